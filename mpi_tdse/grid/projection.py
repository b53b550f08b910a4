"""A function with jumps, projected onto the wave numbers that the grid holds.

f_j = (1/h) ∫ f(x) L((x − x_j)/h) dx along each axis, where L is the cardinal function of centred
Lagrange interpolation, a sinc of finite reach. Then h Σ f_j ρ_j is the exact integral of f times
the interpolant of ρ, wherever the jumps of f fall. A polynomial keeps its values. On
finite elements and on θ, each point's own polynomial takes the place of L.

Each cell between grid points is integrated by Gauss's rule. In a cell where f is not smooth, f is
first replaced by its least-squares polynomial over many more points. Nothing here communicates.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from itertools import product
from math import prod

import numpy as np

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.bases import AxisBasis
from mpi_tdse.bases.polynomials import gauss_rule, lagrange_weights

Function = Callable[[Sequence[Reals]], Values]  # of coordinates that broadcast against each other

# By the number of axes: the reach of L, the Gauss nodes along a cell, and how many places along
# each axis of a rough cell are told apart.
_REACH = {1: 16, 2: 16, 3: 8}
_NODES = {1: 12, 2: 5, 3: 3}
_PLACES = {1: 4096, 2: 1974, 3: 256}
_BLOCK_POINTS = 2**19


def project(
    function: Function,
    bases: Sequence[AxisBasis],
    region: Sequence[slice],
    *,
    roughly: bool = False,
) -> Values:
    """Returns the projection on a region of the grid, with NaN near any non-finite value.

    With `roughly`, a jump is located only to about a tenth of a cell, which is much faster.
    """
    reach, cells = _REACH[len(bases)], _Cells(function, bases)
    spans = [range(*part.indices(b.size)) for b, part in zip(bases, region, strict=True)]
    if not all(spans):
        return np.zeros([len(span) for span in spans])
    first, *others = (b.cells_near(span, reach) for b, span in zip(bases, spans, strict=True))
    points = len(first) * prod(map(len, others)) * _NODES[len(bases)] ** len(bases)
    blocks = []
    for rows in np.array_split(first, min(len(first), 1 + points // _BLOCK_POINTS)):
        values = cells.at_nodes([rows, *others], roughly)
        for axis in range(len(others), 0, -1):
            values = _average(values, axis, bases[axis], spans[axis], reach)
        blocks.append(values)
    values = _average(np.concatenate(blocks), 0, bases[0], spans[0], reach)
    return values[tuple(slice(None, None, span.step) for span in spans)]


def _average(values: Values, axis: int, basis: AxisBasis, points: range, reach: int) -> Values:
    """Integrates over the cells along `axis`. The last index runs over their Gauss nodes."""
    return np.moveaxis(basis.average(np.moveaxis(values, axis, 0), points, reach), 0, axis)


class _Cells:
    """Samples a function at places given in spacings from each axis's first point."""

    def __init__(self, function: Function, bases: Sequence[AxisBasis]) -> None:
        self._function, self._bases = function, bases
        # The same on every rank, so that all of them take the same cells for rough.
        probe = self._sample(np.ix_(*(np.linspace(0.3, b.size - 1.4, 24) for b in bases)))
        self._negligible = 1e-7 * np.abs(probe[np.isfinite(probe)]).max(initial=0)

    def _sample(self, places: Sequence[Reals]) -> Values:
        """Evaluates the function.

        Beyond its ends, a periodic axis repeats and any other is mirrored.
        """
        pairs = zip(self._bases, places, strict=True)
        coordinates = [basis.position_inside(place) for basis, place in pairs]
        shape = np.broadcast_shapes(*(place.shape for place in places))
        values = self._function(coordinates)
        return np.broadcast_to(values, shape).astype(np.result_type(values, float))

    def _in_each(self, cells: Sequence[Reals], offsets: Reals) -> Values:
        """Evaluates the function at these offsets in each cell.

        The result is indexed by the cell along each axis, and then by the combination of offsets.
        """
        mesh, count = np.ix_(*cells, *[offsets] * len(cells)), len(cells)
        values = self._sample([mesh[n] + mesh[count + n] for n in range(count)])
        return values.reshape(*values.shape[:count], -1)

    def at_nodes(self, cells: Sequence[Values], roughly: bool) -> Values:
        """Returns the function at the Gauss nodes, smoothed in rough cells unless `roughly`.

        The result is indexed by the cell along each axis, and then by the node along each axis.
        """
        count, nodes = len(cells), gauss_rule(_NODES[len(cells)])[0]
        values = self._in_each(cells, nodes)
        # A pole, or a line of them, may hit a few of a cell's nodes. A wall covers more.
        infinite = np.count_nonzero(~np.isfinite(values), -1)
        is_rough = (infinite > 0) & (infinite <= len(nodes) ** max(0, count - 2))
        if not roughly:
            corners = self._in_each(cells, np.array([0.0, 1.0]))
            misfit = np.abs(values @ _to_corners(count) - corners).max(-1)
            variation = np.abs(np.diff(values, axis=-1)).max(-1)
            is_rough |= ~(misfit <= 0.02 * variation + self._negligible + 1e-300)
        if not len(rough := np.argwhere(is_rough)):
            return values.reshape(*values.shape[:count], *[len(nodes)] * count)
        offsets, fit = _fine_points(count)
        for some in np.array_split(rough, 1 + len(rough) * len(offsets) // _BLOCK_POINTS):
            places = [cells[n][some[:, n], None] + offsets[:, n] for n in range(count)]
            values[tuple(some.T)] = self._fine_values(places) @ fit
        return values.reshape(*values.shape[:count], *[len(nodes)] * count)

    def _fine_values(self, places: Sequence[Reals]) -> Values:
        """Evaluates the function at the fine points of rough cells.

        In 1D, the two values beside a cell's largest step are means over still finer points.
        """
        values = self._sample(places)
        if len(places) == 1:
            offsets, cells = _fine_points(1)[0][:, 0], np.arange(len(values))
            step = np.abs(np.diff(values)).argmax(axis=1)
            for side in (step, step + 1):
                finer = places[0][cells, side, None] + (offsets - 0.5) / len(offsets)
                values[cells, side] = self._sample([finer]).mean(axis=1)
        return values


def _basis(offsets: Reals, dimensions: int) -> Reals:
    """Returns, at each offset, the polynomials that are 1 at one Gauss node and 0 at the others."""
    return lagrange_weights(offsets, gauss_rule(_NODES[dimensions])[0])


@cache
def _to_corners(dimensions: int) -> Values:
    line: Values = _basis(np.array([0.0, 1.0]), dimensions).T
    return reduce(np.kron, [line] * dimensions)


@cache
def _fine_points(dimensions: int) -> tuple[Reals, Values]:
    """Returns points in a cell, and the least-squares map from values there to values at the nodes.

    They are spread evenly, have the cell's mirror symmetries, and are equally spaced in their
    projection on each axis. So a face normal to an axis is located as well as on a line.
    """
    count = _PLACES[dimensions] // 2
    steps = {1: [], 2: [0.6180339887], 3: [0.7548776662, 0.5698402910]}[dimensions]
    ranks = [np.arange(count), *((np.arange(count) * s % 1).argsort().argsort() for s in steps)]
    corner = (np.array(ranks).T + 0.5) / (2 * count)
    sides = product((1, 0), repeat=dimensions)
    points = np.concatenate([np.where(s, corner, 1 - corner) for s in sides])
    if dimensions == 1:
        points = np.sort(points, axis=0)
    basis = np.ones((len(points), 1))
    for offsets in points.T:
        basis = (basis[:, :, None] * _basis(offsets, dimensions)[:, None]).reshape(len(points), -1)
    return points, np.linalg.solve(basis.T @ basis, basis.T).T
