"""The finite-difference Hamiltonian on a rank's points, applied as a stencil."""

from collections.abc import Iterator, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Integers, Mask, Reals, aligned_zeros
from mpi_tdse.bases import StencilBasis
from mpi_tdse.operators.axis_kinetic import AxisKinetic
from mpi_tdse.parallel.decomposition import Decomposition, led_by_first, node_block
from mpi_tdse.parallel.halos import Halo

_LINE = 4  # complex numbers in a cache line
_STRIP_BYTES = 2**18  # of a second-level cache, for the rows that the stencil spans
_STRIP_3D = 128  # columns


class Padded(NamedTuple):
    """A rank's points, `inside`, in a border of ghost points. The other two start at its corner."""

    flat: Complexes
    whole: Complexes
    inside: Complexes


def padded_size(points: Sequence[int], radius: int) -> int:
    """Returns how many complex numbers a block and its ghosts take, in whole cache lines."""
    shape = _padded_shape(points, radius)
    # The kernel reads whole SIMD vectors, and one line more where their number is odd.
    return _LINE * ((prod(shape) + shape[-1] + kernels.simd.LANES) // _LINE + 2)


def _padded_shape(points: Sequence[int], radius: int) -> tuple[int, ...]:
    shape = [count + 2 * radius for count in points]
    if len(shape) > 1:
        # An odd number of cache lines keeps successive rows in different cache sets.
        shape[-1] = _LINE * (-(-shape[-1] // _LINE) | 1)
    return tuple(shape)


class Stencil:
    """The kinetic energy of all axes, to which each use adds its own real diagonal.

    An absorbing layer is left out here: only the banded solves include it.
    """

    def __init__(
        self,
        decomposition: Decomposition,
        kinetics: Sequence[AxisKinetic],
        excluded: Mask | None = None,
        nodes: Sequence[int] | None = None,
    ) -> None:
        """`excluded` marks the points at which every result is zero.

        Ranks with the same label in `nodes` share their padded arrays, as in a NodeStencil.
        """
        self.decomposition, self.kinetics, self.excluded = decomposition, tuple(kinetics), excluded
        kernels.load(decomposition.comm, "stencil")
        self.radius = radius = kinetics[0].basis.radius
        nodes = nodes or range(decomposition.comm.size)
        block = node_block(decomposition, nodes)
        assert block is not None
        self._block, self._shape = block, (shape := _padded_shape(block.shape, radius))
        self._inside = tuple(slice(radius, radius + points) for points in decomposition.local_shape)
        strides = [prod(shape[axis + 1 :]) for axis in range(len(shape))]
        indices = np.zeros((len(shape), 0), int) if excluded is None else excluded.nonzero()
        self.excluded_places = np.ravel_multi_index([i + radius for i in indices], shape)
        lanes, missing = kernels.simd.LANES, 3 - len(shape)
        strip = lanes * max(1, _STRIP_BYTES // (16 * lanes * (2 * radius + 4)))
        band = 2 * shape[0]
        if not missing:  # the cache must hold a band of lines for each plane that the stencil spans
            strip = _STRIP_3D
            band = 2 * max(1, _STRIP_BYTES // (16 * min(strip, shape[-1]) * (2 * radius + 1)))
        extent, pitches = [1] * missing + [*decomposition.local_shape], [0] * missing + strides
        self.layout = np.array(extent), np.array(pitches), radius * sum(strides), strip, band
        split = [axis for axis in range(len(shape)) if axis == 0 or decomposition.is_split(axis)]
        self._halos = []
        for axis in split:
            own = led_by_first(decomposition, nodes, axis)
            self._halos.append(
                Halo(decomposition.along(axis), own, axis, *kinetics[axis].basis.ghosts)
            )
        self._copies = [
            ((*self._inside[:number], ghosts), (*self._inside[:number], sources), sign < 0)
            for number, kinetic in enumerate(kinetics)
            if number not in split
            for ghosts, sources, sign in _ghost_runs(kinetic.basis)
        ]
        self.weights: Reals = np.zeros((3, radius))
        self.weights[missing:] = [k.weights[radius + 1 :] for k in kinetics]
        self.centre = float(sum(k.weights[radius] for k in kinetics))

    def padded(self, memory: Complexes | None = None) -> Padded:
        """Returns a new array of zeros, or one in that memory."""
        shape, corner = self._shape, self._block.corner
        if memory is None:
            memory = aligned_zeros(padded_size(self._block.shape, self.radius))
        flat = memory[-self.radius % _LINE :]
        whole = flat[: prod(shape)].reshape(shape)[tuple(slice(at, None) for at in corner)]
        return Padded(flat[np.ravel_multi_index(corner, shape) :], whole, whole[self._inside])

    def fill_ghosts(self, padded: Padded) -> None:
        for ghosts, sources, is_mirrored in self._copies:
            padded.whole[ghosts] = padded.whole[sources]
            if is_mirrored:
                padded.whole[ghosts] *= -1
        self._exchange_halos(padded)

    def ghost_table(self, scratch: Padded) -> Integers:
        """Returns what `fill_ghosts` does on one rank, as rows of (ghost, source, sign).

        The first two are places in a flat array. `scratch` must be zero, and is left so.
        """
        places = np.arange(scratch.whole.size).reshape(scratch.whole.shape)
        scratch.inside[...] = 1 + places[self._inside]
        self.fill_ghosts(scratch)
        scratch.inside[...] = 0
        ghosts = np.flatnonzero(scratch.flat.real)
        copies = scratch.flat.real[ghosts].astype(np.int64)
        scratch.flat[ghosts] = 0
        return np.column_stack([ghosts, np.abs(copies) - 1, np.sign(copies)])

    def _exchange_halos(self, padded: Padded) -> None:
        for halo in self._halos:
            halo.exchange(padded.whole)

    def apply(
        self,
        padded: Padded,
        weights: Reals,
        diagonal: Reals,
        target: Padded,
        *,
        beta: float = 0.0,
        alpha: complex = 0j,
        source: Complexes | None = None,
        has_ghosts: bool = False,
    ) -> None:
        """Sets target = (stencil + diagonal)·padded + beta·target + alpha·source, in one pass."""
        if not has_ghosts:
            self.fill_ghosts(padded)
        with self.decomposition.comm.clock("stencil"):
            added = padded.flat if source is None else source.reshape(-1)
            kernels.stencil.apply_stencil(
                padded.flat,
                *self.layout,
                weights,
                diagonal.reshape(-1),
                target.flat,
                beta,
                added,
                alpha,
            )
            if self.excluded is not None:
                target.flat[self.excluded_places] = 0


def _ghost_runs(basis: StencilBasis) -> Iterator[tuple[slice, slice, float]]:
    """Yields (ghosts, the points that they repeat, sign) along an axis that a rank holds whole."""
    radius, points, boundary = basis.radius, basis.size, basis.axis.boundary
    sources, signs = basis.ghosts
    for first in (0, points + radius):
        if boundary in ("wall", "periodic") and radius < points - 1:
            start, step = sources[first] + radius, -1 if boundary == "wall" else 1
            yield slice(first, first + radius), slice(start, start + step * radius, step), step
            continue
        # A stencil that is wider than the axis may wrap around it several times.
        for ghost in np.flatnonzero(signs[first : first + radius]) + first:
            source = sources[ghost] + radius
            yield slice(ghost, ghost + 1), slice(source, source + 1), signs[ghost]
