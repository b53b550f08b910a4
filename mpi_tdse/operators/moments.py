"""Sums over a rank's points that give the means and spreads of position and momentum."""

from math import fsum, prod
from typing import NamedTuple

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Integers, Reals
from mpi_tdse.operators.differences import first_derivative, second_derivative
from mpi_tdse.operators.terms.kinetic import Kinetic


class Sums(NamedTuple):
    """Each array but the density has an entry for each axis. Only sums over all ranks count."""

    density: Reals  # |ψ|², which the next call overwrites
    weight: float  # Σ|ψ|²
    overlap: complex  # Σ conj(other)·ψ
    offsets: Reals  # Σ|ψ|²(x − middle)
    squares: Reals  # Σ|ψ|²(x − middle)²
    flows: Reals  # Σ Im ψ̄∂ψ
    bends: Reals  # Σ Re ψ̄∂²ψ
    moments: Reals  # [i, j] is Σ xᵢ Im ψ̄∂ⱼψ, for i ≠ j


class Moments:
    """With the derivatives of the kinetic energy. A call is collective."""

    def __init__(self, kinetic: Kinetic) -> None:
        self._kinetic, grid = kinetic, kinetic.grid
        kernels.load(grid.comm, "moments")
        self._shape, self._spacings = grid.local_shape, np.array([a.spacing for a in grid.axes])
        # Moments are taken about the middle, or a far-off box would cancel the spreads away.
        self.middles = np.array([(axis.min + axis.max) / 2 for axis in grid.axes])
        *across, self._along = (x - m for x, m in zip(grid.coordinates, self.middles, strict=True))
        lines = prod(self._shape[:-1])
        self._across = np.reshape(np.meshgrid(*across, indexing="ij"), (len(across), lines))
        self._density = np.zeros(prod(self._shape) + kernels.simd.LANES)
        # Forward neighbours alone give the sums, since the backward ones are their adjoints.
        # That fails at a wall, where both are taken.
        taps = [(n, 1) for n in range(len(grid.axes))]
        taps += [(n, -1) for n, axis in enumerate(grid.axes) if axis.boundary == "wall"]
        self._axes, self._signs = np.array([] if kinetic.spectral else taps, int).reshape(-1, 2).T
        shares = self._axes == np.arange(len(grid.axes))[:, None]
        self._shares = 2 * shares / shares.sum(1, keepdims=True).clip(min=1)
        radius = kinetic.axes[0].radius
        curvatures = second_derivative(radius)[radius:].copy()
        curvatures[0] /= 2
        self._weights = first_derivative(radius)[radius:].copy(), curvatures
        self._excess = 2 * fsum(curvatures)  # round-off, which a fine grid would magnify
        self._starts: Integers | None = None

    def __call__(self, psi: Complexes, other: Complexes, t: float) -> Sums:
        lines, across = self._line_sums(psi, other, t), self._across
        totals, weighted = lines.sum(0), across @ lines
        if spectral := self._kinetic.spectral:
            gauge = self._kinetic.gauge
            phases = gauge.phases(t) if gauge else [None] * psi.ndim
            found = [spectral.sums(psi, axis, phase) for axis, phase in enumerate(phases)]
            flows, bends, moments = (np.array(each).T for each in zip(*found, strict=True))
        else:
            odd = (self._shares * self._signs).T / self._spacings
            flows = totals[5::3] @ odd
            bends = (self._shares @ totals[7::3] - self._excess * totals[0]) / self._spacings**2
            moments = np.vstack([weighted[:, 5::3], totals[6::3]]) @ odd
            moments += np.outer(self.middles, flows)
        return Sums(
            self._density[: psi.size].reshape(psi.shape),
            totals[0],
            complex(totals[3], totals[4]),
            np.append(weighted[:, 0], totals[1]),
            np.append(across**2 @ lines[:, 0], totals[2]),
            flows,
            bends,
            moments,
        )

    def _line_sums(self, psi: Complexes, other: Complexes, t: float) -> Reals:
        if self._kinetic.spectral:
            inside = np.require(psi, complex, ["C", "W"])
            return self._sums_of(inside, inside.reshape(-1), other)
        padded = self._kinetic.padded(psi)
        return self._sums_of(padded.inside, padded.flat, other)

    def _columns_of(self, axis: int) -> Integers:
        """Those of a line's sums that hold differences along that axis."""
        return 5 + np.flatnonzero(np.repeat(self._axes == axis, 3))

    def _sums_of(self, inside: Complexes, flat: Complexes, other: Complexes) -> Reals:
        strides = np.array(inside.strides) // inside.itemsize
        if self._starts is None:
            index = np.indices(self._shape[:-1]).reshape(self._across.shape)
            self._starts = (inside.ctypes.data - flat.ctypes.data) // 16 + strides[:-1] @ index
        sums = np.empty((len(self._starts), 5 + 3 * len(self._axes)))
        kernels.moments.line_moments(
            flat,
            self._starts,
            self._along,
            strides[self._axes] * self._signs,
            *self._weights,
            other.reshape(-1),
            self._density,
            sums,
        )
        return sums
