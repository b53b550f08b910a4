"""Sums over a rank's points that give the means and spreads of position and momentum."""

from math import fsum, prod

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Integers, Reals, density_of
from mpi_tdse.bases.polynomials import first_derivative, second_derivative
from mpi_tdse.operators.banded_kinetic import BandedKinetic
from mpi_tdse.operators.kinetic import Kinetic, Moments
from mpi_tdse.operators.stencil_kinetic import StencilKinetic

_OWN_COLUMNS = 5  # of a line's sums, before the three of each axis: see kernels/moments.py


class MomentSums:
    """Computes one component's Moments with the derivatives of its kinetic energy. Collective."""

    def __init__(self, kinetic: Kinetic) -> None:
        assert isinstance(kinetic, StencilKinetic)
        self.kinetic, grid = kinetic, kinetic.grid
        self.positions = self.directions = list(grid.case.grid)
        kernels.load(grid.comm, "moments")
        self._shape, self._steps = grid.local_shape, np.array([b.resolution for b in grid.bases])
        # Positions count from the middle, or round-off would ruin the spreads in a far-off box.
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
        is_own = self._axes == np.arange(len(grid.axes))[:, None]
        self._tap_weights = 2 * is_own / is_own.sum(1, keepdims=True).clip(min=1)
        radius = grid.case.method.stencil_radius
        curvatures = second_derivative(radius)[radius:].copy()
        curvatures[0] /= 2
        self._weights = first_derivative(radius)[radius:].copy(), curvatures
        self._excess = 2 * fsum(curvatures)  # round-off, which a fine grid would magnify
        self._starts: Integers | None = None

    def __call__(self, psi: Complexes, other: Complexes, t: float) -> Moments:
        """Returns the Moments of ψ. In a rotating frame, qA includes the rotation's mΩ(−y, x)."""
        lines, across = self._line_sums(psi, other, t), self._across
        totals, weighted = lines.sum(0), across @ lines
        if spectral := self.kinetic.spectral:
            phases = dict(enumerate(self.kinetic.phases(t)))
            found = [spectral.sums(psi, axis, phases.get(axis)) for axis in range(psi.ndim)]
            current, laplacian, angular = (np.array(each).T for each in zip(*found, strict=True))
        else:
            odd = (self._tap_weights * self._signs).T / self._steps
            current = totals[5::3] @ odd
            second = self._tap_weights @ totals[7::3] - self._excess * totals[0]
            laplacian = second / self._steps**2
            angular = np.vstack([weighted[:, 5::3], totals[6::3]]) @ odd
            angular += np.outer(self.middles, current)
        return Moments(
            self._density[: psi.size].reshape(psi.shape),
            totals[0],
            complex(totals[3], totals[4]),
            np.append(weighted[:, 0], totals[1]),
            np.append(across**2 @ lines[:, 0], totals[2]),
            current,
            laplacian,
            angular,
        )

    def in_inertial_frame(self, psi: Complexes, other: Complexes, t: float) -> Moments:
        """Returns the Moments of p − qA without the rotation's part, as −ΩLz needs them."""
        sums, case, mesh = self(psi, other, t), self.kinetic.case, self.kinetic.grid.mesh
        for axis in range(2 if case.equation.rotation else 0):
            rate = (2 * axis - 1) * case.masses[axis] * case.equation.rotation / case.equation.hbar
            weighted = sums.density * (rate * mesh[1 - axis])
            products = np.array([np.sum(weighted * coordinate) for coordinate in mesh])
            sums.laplacian[axis] -= rate * (2 * sums.angular[1 - axis, axis] + products[1 - axis])
            sums.current[axis] += weighted.sum()
            sums.angular[:, axis] += products
        return sums._replace(kinetic=-float(sums.laplacian @ self.kinetic.coefficients))

    def _line_sums(self, psi: Complexes, other: Complexes, t: float) -> Reals:
        kinetic = self.kinetic
        if kinetic.spectral:
            inside = np.require(psi, complex, ["C", "W"])
            return self._sums_of(inside, inside.reshape(-1), other)
        if kinetic.gauge is None:
            padded = kinetic.padded(psi)
            return self._sums_of(padded.inside, padded.flat, other)
        sums, other = np.zeros(0), kinetic.without_phase(other, 0, t)
        for axis, phase in enumerate(kinetic.phases(t)):  # each axis has a gauge of its own
            padded = kinetic.padded_in_gauge(psi, axis, phase)
            found = self._sums_of(padded.inside, padded.flat, other)
            own = _OWN_COLUMNS + np.flatnonzero(np.repeat(self._axes == axis, 3))
            sums = sums if axis else found
            sums[:, own] = found[:, own]
        return sums

    def _sums_of(self, inside: Complexes, flat: Complexes, other: Complexes) -> Reals:
        strides = np.array(inside.strides) // inside.itemsize
        if self._starts is None:
            index = np.indices(self._shape[:-1]).reshape(self._across.shape)
            self._starts = (inside.ctypes.data - flat.ctypes.data) // 16 + strides[:-1] @ index
        sums = np.empty((len(self._starts), _OWN_COLUMNS + 3 * len(self._axes)))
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


class BandedSums:
    """Computes one component's Moments. It is collective.

    The `positions` are the axes, but z takes the place of θ. Only x, y and z have a momentum.
    """

    def __init__(self, kinetic: BandedKinetic) -> None:
        self._kinetic, grid = kinetic, kinetic.grid
        self.positions = [name.replace("theta", "z") for name in grid.case.grid]
        self.directions = [name for name in self.positions if name in ("x", "y", "z")]
        self.middles = np.array([(a.min + a.max) / 2 * (a.name in "xyz") for a in grid.axes])
        self._offsets = [x - middle for x, middle in zip(grid.mesh, self.middles, strict=True)]
        if "theta" in grid.case.grid:
            self._offsets[1] = grid.mesh[0] * np.cos(grid.mesh[1])

    def in_inertial_frame(self, psi: Complexes, other: Complexes, t: float) -> Moments:
        """Returns the Moments of p − qA without the rotation's part, as −ΩLz needs them."""
        kinetic, density = self._kinetic, density_of(psi)
        grid, equation, mesh = kinetic.grid, kinetic.case.equation, kinetic.grid.mesh
        energy = grid.local_inner(psi, kinetic.apply(psi, kinetic.phases(t))).real
        currents, laplacian = [], []
        for axis in map(self.positions.index, self.directions):
            slope = kinetic.slope(psi, axis, t)
            if equation.rotation and axis < 2:
                rate = (2 * axis - 1) * kinetic.masses[axis] * equation.rotation / equation.hbar
                shift = rate * mesh[1 - axis]
                added = shift * (2 * (psi.conj() * slope).imag + shift * density)
                energy += kinetic.coefficients[axis] * float(added.sum())
                slope += 1j * shift * psi
            currents.append((psi.conj() * slope).imag)
            laplacian.append(-grid.local_inner(slope, slope).real)
        return Moments(
            density,
            float(density.sum()),
            grid.local_inner(other, psi),
            np.array([np.sum(density * x) for x in self._offsets]),
            np.array([np.sum(density * x**2) for x in self._offsets]),
            np.array([current.sum() for current in currents]),
            np.array(laplacian),
            np.array([[np.sum(x * current) for current in currents] for x in mesh]),
            energy,
        )


def moment_sums(kinetic: Kinetic) -> MomentSums | BandedSums:
    return BandedSums(kinetic) if isinstance(kinetic, BandedKinetic) else MomentSums(kinetic)
