"""The finite-difference Hamiltonian on a rank's points, applied as a stencil."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import prod

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Integers, Mask, Reals, aligned_zeros
from mpi_tdse.operators.axis_kinetic import AxisKinetic
from mpi_tdse.operators.differences import first_derivative, second_derivative
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.halos import Halo

_LINE = 4  # complex numbers in a cache line
_STRIP_BYTES = 2**18  # of a second-level cache, for the rows that the stencil spans
_STRIP_3D = 128  # columns


class Padded:
    """A rank's points inside a border of ghost points."""

    def __init__(self, shape: tuple[int, ...], inside: tuple[slice, ...]) -> None:
        lead = -inside[-1].start % _LINE
        # The kernel reads whole SIMD vectors, and one line more where their number is odd.
        self.flat = aligned_zeros(lead + prod(shape) + shape[-1] + kernels.simd.LANES)[lead:]
        self.whole = self.flat[: prod(shape)].reshape(shape)
        self.inside = self.whole[inside]


class Stencil:
    """The kinetic energy of all axes, to which each use adds its own real diagonal.

    An absorbing layer is left out here: only the banded solves include it.
    """

    def __init__(
        self,
        decomposition: Decomposition,
        kinetics: Sequence[AxisKinetic],
        excluded: Mask | None = None,
    ) -> None:
        """At the `excluded` points, every result is zero."""
        self.decomposition, self.kinetics = decomposition, tuple(kinetics)
        kernels.load(decomposition.comm, "stencil")
        self._radius = radius = kinetics[0].radius
        shape = [points + 2 * radius for points in decomposition.local_shape]
        if len(shape) > 1:
            # An odd number of cache lines keeps successive rows in different cache sets.
            shape[-1] = _LINE * (-(-shape[-1] // _LINE) | 1)
        self._shape = tuple(shape)
        self._inside = tuple(slice(radius, radius + points) for points in decomposition.local_shape)
        strides = [prod(shape[axis + 1 :]) for axis in range(len(shape))]
        starts: Integers = np.array([radius])
        for stride, rows in zip(strides[:-1], self._inside, strict=False):
            starts = np.add.outer(starts, stride * np.arange(rows.start, rows.stop)).ravel()
        self._starts = starts
        self._excluded = None
        if excluded is not None:
            self._excluded = np.ravel_multi_index([i + radius for i in excluded.nonzero()], shape)
        self._taps = np.outer(strides, np.arange(1, radius + 1))
        lanes, missing = kernels.simd.LANES, 3 - len(shape)
        strip = lanes * max(1, _STRIP_BYTES // (16 * lanes * (2 * radius + 4)))
        band = 2 * shape[0]
        if not missing:  # the cache must hold a band of lines for each plane that the stencil spans
            strip = _STRIP_3D
            band = 2 * max(1, _STRIP_BYTES // (16 * min(strip, shape[-1]) * (2 * radius + 1)))
        self._kernel = partial(
            kernels.stencil.apply_stencil,
            shape=np.array([1] * missing + list(decomposition.local_shape)),
            pitches=np.array([0] * missing + strides),
            origin=radius * sum(strides),
            strip=strip,
            band=band,
        )
        split = [axis for axis in range(len(shape)) if axis == 0 or decomposition.is_split(axis)]
        self._halos = [Halo(decomposition, *kinetics[axis].images, axis) for axis in split]
        self._copies = [
            ((slice(None),) * number + (ghosts,), (slice(None),) * number + (sources,), sign < 0)
            for number, kinetic in enumerate(kinetics)
            if number not in split
            for ghosts, sources, sign in _ghost_runs(kinetic)
        ]
        self.weights: Reals = np.zeros((3, radius))
        self.weights[missing:] = [k.weights[radius + 1 :] for k in kinetics]
        self.centre = float(sum(k.weights[radius] for k in kinetics))

    def padded(self) -> Padded:
        """A new array of zeros."""
        return Padded(self._shape, self._inside)

    def fill_ghosts(self, padded: Padded) -> None:
        for halo in self._halos:
            halo.exchange(padded.whole)
        for ghosts, sources, is_mirrored in self._copies:
            padded.whole[ghosts] = padded.whole[sources]
            if is_mirrored:
                padded.whole[ghosts] *= -1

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
        """target = (stencil + diagonal)·padded + beta·target + alpha·source, in one pass."""
        if not has_ghosts:
            self.fill_ghosts(padded)
        with self.decomposition.comm.clock("stencil"):
            self._kernel(
                padded.flat,
                weights=weights,
                diagonal=diagonal.reshape(-1),
                target=target.flat,
                beta=beta,
                source=padded.flat if source is None else source.reshape(-1),
                alpha=alpha,
            )
            if self._excluded is not None:
                target.flat[self._excluded] = 0

    def derivative_sums(self, padded: Padded, axis: int, positions: Reals) -> Reals:
        """Σ Im ψ̄∂ψ, the same times `positions`, and Σ Re ψ̄∂²ψ, each over the last axis."""
        spacing, side = self.kinetics[axis].axis.spacing, slice(self._radius + 1, None)
        slopes = first_derivative(self._radius)[side] / spacing
        curvatures = second_derivative(self._radius)[side] / spacing**2
        sums = np.empty((3, len(self._starts)))
        kernels.stencil.derivative_sums(
            padded.flat, self._starts, positions, self._taps[axis], slopes, curvatures, sums
        )
        return sums.reshape(3, *self.decomposition.local_shape[:-1])


def _ghost_runs(kinetic: AxisKinetic) -> Iterator[tuple[slice, slice, float]]:
    """(ghosts, the points that they repeat, sign) along an axis that a rank holds whole."""
    radius, points, boundary = kinetic.radius, kinetic.axis.points, kinetic.axis.boundary
    sources, signs = kinetic.images
    for first in (0, points + radius):
        if boundary in ("wall", "periodic") and radius < points - 1:
            start, step = sources[first] + radius, -1 if boundary == "wall" else 1
            yield slice(first, first + radius), slice(start, start + step * radius, step), step
            continue
        # A stencil that is wider than the axis may wrap around it several times.
        for ghost in np.flatnonzero(signs[first : first + radius]) + first:
            source = sources[ghost] + radius
            yield slice(ghost, ghost + 1), slice(source, source + 1), signs[ghost]
