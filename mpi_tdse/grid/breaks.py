"""The value of a potential or a mass at a break, where two elements share a point.

Each element takes the field from its own inside, so the point gets the mean of the two sides,
weighted as the elements share it. Where the breaks of all axes meet, the potential may be infinite,
as 1/r is. Each corner then takes it at the distance that makes its element's quadrature exact for
1/r. Nothing here communicates.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from itertools import product

import numpy as np

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.bases import ElementBasis, bases_of
from mpi_tdse.bases.polynomials import gauss_rule
from mpi_tdse.case import Case
from mpi_tdse.case.quadrature import lobatto_rule

Sampler = Callable[[float], Values]
OnMesh = Callable[[Sequence[Reals]], Sampler]  # makes a sampler for the mesh of these coordinates


def across_breaks(case: Case, lines: Sequence[Reals], on: OnMesh, *, harmonic: bool) -> Sampler:
    """Returns a sampler on the mesh of `lines`. With `harmonic`, it takes the mean of 1/f."""
    found = [np.flatnonzero(np.isin(x, a.breaks)) for x, a in zip(lines, case.axes, strict=True)]
    if not any(map(len, found)):
        return on(lines)
    bases = {
        n: b for n, b in enumerate(bases_of(case)) if isinstance(b, ElementBasis) and len(found[n])
    }
    extended, shares = list(lines), {}
    for axis, basis in bases.items():
        places = lines[axis][found[axis]]
        extended[axis] = np.r_[lines[axis], places - basis.margin, places + basis.margin]
        shares[axis] = np.array([basis.sides(place)[1] for place in places]).T
    sample, shape = on(extended), list(map(len, extended))

    @cache
    def corners(point: tuple[int, ...]) -> list[tuple[float, Sampler]]:
        return _corners(list(bases.values()), [x[n] for x, n in zip(lines, point, strict=True)], on)

    def mean(t: float) -> Values:
        given = np.broadcast_to(sample(t), shape)
        values = 1 / given if harmonic else given.astype(np.result_type(given, float))
        for axis, (before, after) in shares.items():
            own, sides = np.split(np.moveaxis(values, axis, -1), [len(lines[axis])], -1)
            means = before * sides[..., : len(before)] + after * sides[..., len(before) :]
            # A pole along the whole break stays infinite, and is refused.
            own[..., found[axis]] = np.where(
                np.isfinite(own[..., found[axis]]), means, own[..., found[axis]]
            )
            values = np.moveaxis(own, -1, axis)
        for point in product(*found) if len(lines) > 1 else ():
            if not np.isfinite(given[point]):
                values[point] = sum(share * corner(t).item() for share, corner in corners(point))
        return 1 / values if harmonic else values

    return mean


def _corners(
    bases: list[ElementBasis], point: list[float], on: OnMesh
) -> list[tuple[float, Sampler]]:
    """Returns each element's share of a singular point's weight, and the field's sampler in it."""
    sides = [zip(*basis.sides(x), strict=True) for basis, x in zip(bases, point, strict=True)]
    found = []
    for corner in product(*sides):
        widths, shares = np.transpose(corner)
        offset = (
            widths / np.linalg.norm(widths) / _inverse_distance(np.abs(widths), bases[0].degree)
        )
        found.append((float(shares.prod()), on((point + offset)[:, None])))
    return found


def _inverse_distance(widths: Reals, degree: int) -> float:
    """Returns the value of 1/r at a box's corner r = 0, with which Lobatto's rule is exact."""

    def integral(rules: list[tuple[Reals, Reals]]) -> float:
        """Sums 1/r over the box's points but r = 0, with these rules on [0, 1]."""
        squares = reduce(
            np.add.outer, [(x * w) ** 2 for (x, _), w in zip(rules, widths, strict=True)]
        )
        weights = reduce(np.multiply.outer, [weights for _, weights in rules])
        return float(np.sum(weights / np.sqrt(np.where(squares, squares, np.inf))))

    # By the divergence theorem, the mean of 1/r is a sum over the far faces, where it is smooth.
    count, face, rule = len(widths), (np.ones(1), np.ones(1)), lobatto_rule(degree)
    faces = ([face if n == far else gauss_rule(64) for n in range(count)] for far in range(count))
    exact = sum(map(integral, faces)) / (count - 1)
    return float((exact - integral([rule] * count)) / rule[1][0] ** count)
