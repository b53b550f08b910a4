"""The kinetic energy along one axis, K = −(ħ²/2m)∂², and its flow exp(−iτK/ħ).

On a "zero" or "absorbing" axis the stencil's matrix K is not a convolution. But its exponential
differs from one only among the points that a wave can connect with an end within τ. That corner of
the matrix is computed from K itself, and added to the FFT's result.
"""

from functools import cached_property, lru_cache

import numpy as np

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.bases import StencilBasis, bases_of
from mpi_tdse.bases.polynomials import second_derivative
from mpi_tdse.case import Case
from mpi_tdse.operators import fft_plans
from mpi_tdse.operators.fft_plans import Convolutions

MOST_EDGE_POINTS = {"zero": 256, "absorbing": 512}  # of both ends: the side of a dense matrix
_ROUND_OFF = 2e-16


class AxisKinetic:
    """A basis's operators for −∂², scaled by ħ²/2m. `direction` is as in `AxisBasis.entries`."""

    def __init__(self, basis: StencilBasis, hbar: float, mass: float, direction: int = 1) -> None:
        self.basis, self.axis, self.hbar, self.mass = basis, basis.axis, hbar, mass
        self.coefficient, self._direction = hbar**2 / (2 * mass), direction
        self.hopping = self.coefficient / basis.resolution**2  # a long wave has this times (kh)²
        self.highest = self.coefficient * basis.highest  # K's eigenvalues lie from 0 to this
        self.weights: Reals = self.coefficient * basis.stencil

    def without_layer(self) -> "AxisKinetic":
        """Returns the symmetric stencil matrix, with neither layers nor spectral derivatives."""
        return AxisKinetic(StencilBasis(self.axis, self.basis.radius), self.hbar, self.mass, 0)

    def symbol(self, wave_numbers: Reals) -> Reals:
        return self.coefficient * self.basis.symbol(wave_numbers)

    def twisted_symbol(self, wave_numbers: Reals, twists: Reals) -> Reals:
        return self.coefficient * self.basis.twisted_symbol(wave_numbers, twists)

    @property
    def rows(self) -> Complexes:
        return self.coefficient * self.basis.rows(self._direction)

    @cached_property
    def band(self) -> Complexes:
        return self.coefficient * self.basis.band(self._direction)


def direction_of(case: Case) -> int:
    """Returns −1 for a run that goes backwards in time, and otherwise 1."""
    return -1 if case.has_time and case.time.step < 0 else 1


def axis_kinetics(case: Case) -> tuple[AxisKinetic, ...]:
    """Returns the kinetic energy of each axis of a uniform grid."""
    direction = direction_of(case)
    bases = (basis for basis in bases_of(case) if isinstance(basis, StencilBasis))
    pairs = zip(bases, case.masses, strict=True)
    return tuple(AxisKinetic(basis, case.equation.hbar, mass, direction) for basis, mass in pairs)


def _noise(kinetic: AxisKinetic, time: float) -> float:
    return _ROUND_OFF * (1 + kinetic.highest * time / kinetic.hbar)


def reach(kinetic: AxisKinetic, time: float) -> int:
    """Returns how many points the flow over that time spans, to round-off."""
    if kinetic.basis.is_spectral:
        return fft_plans.period(kinetic.axis) // 2
    # A wave moves at most 2·highest/πħ points in unit time.
    bound = int(kinetic.highest * time / kinetic.hbar) + 16 * kinetic.basis.radius + 32
    if bound > 4 * kinetic.axis.points + 4096:
        return bound
    angle, length = -kinetic.hopping * time / kinetic.hbar, fft_plans.fast_length(4 * bound)
    return _reach(kinetic.basis.radius, angle, length, _noise(kinetic, time))


@lru_cache(maxsize=64)
def _reach(radius: int, angle: float, length: int, noise: float) -> int:
    stencil = np.zeros(length)
    stencil[np.arange(-radius, radius + 1)] = second_derivative(radius)
    weights = np.fft.ifft(np.exp(-1j * angle * np.fft.fft(stencil).real))
    return fft_plans.reach_of(weights[None], noise)


def has_edges(kinetic: AxisKinetic) -> bool:
    return not kinetic.basis.is_spectral and kinetic.axis.boundary in MOST_EDGE_POINTS


def edge_points(kinetic: AxisKinetic, time: float) -> int:
    """Returns the number of points, at both ends together, where the flow is not a convolution."""
    axis = kinetic.axis
    if not has_edges(kinetic):
        return 0
    each = (
        max(reach(kinetic, time), kinetic.basis.radius)
        + int(axis.layer / kinetic.basis.resolution)
        + 1
    )
    return min(axis.points, 2 * each)


def kinetic_flows(kinetic: AxisKinetic, times: Reals) -> Convolutions:
    """Returns exp(−iτK/ħ) for each of these times τ, as convolutions with corrections at the ends.

    Where the corner of a "zero" axis is too large, a wall one spacing outside each end takes its
    place. That is the same matrix for r = 1, and otherwise differs only while ψ touches the end.
    """
    axis, longest = kinetic.axis, float(np.abs(times).max())

    def symbols(wave_numbers: Reals) -> Complexes:
        return np.exp(np.outer(-1j * times / kinetic.hbar, kinetic.symbol(wave_numbers)))

    size = edge_points(kinetic, longest)
    if not size or (axis.boundary == "zero" and size > MOST_EDGE_POINTS["zero"]):
        return fft_plans.convolutions(axis, symbols, _noise(kinetic, longest))
    # The corner is the same on a shorter axis, which lacks the middle of this one.
    length = fft_plans.fast_length(axis.points)
    index = np.arange(size)
    circulant = np.fft.ifft(symbols(fft_plans.wave_numbers(length - axis.points + size)))
    exact = _exponentials(kinetic, size, -1j * times / kinetic.hbar)
    corners = exact - circulant[:, index[:, None] - index]
    inward = np.where(index % 2, -1 - index // 2, index // 2)  # 0, −1, 1, −2 …
    corrections = np.ascontiguousarray(corners[:, inward][:, :, inward].transpose(0, 2, 1))
    squares = np.abs(corrections) ** 2
    squares[squares < (8 * _noise(kinetic, longest)) ** 2] = 0
    tails = np.ascontiguousarray(np.maximum.accumulate(squares[..., ::-1], -1)[..., ::-1])
    flows = fft_plans.circulants(symbols(fft_plans.wave_numbers(length)), axis.points)
    return flows._replace(edges=inward % axis.points, corrections=corrections, tails=tails)


def _shortened(kinetic: AxisKinetic, size: int) -> Complexes:
    """Returns K as a dense matrix, on an axis of `size` points with the same two ends."""
    band, index = kinetic.band, np.arange(size)
    rows = band[np.where(index < size // 2, index, index - size)]
    columns = index - index[:, None] + (width := band.shape[1]) // 2
    inside = (columns >= 0) & (columns < width)
    return np.where(inside, rows[index[:, None], columns.clip(0, width - 1)], 0)


@lru_cache(maxsize=12)
def _eigenpairs(kinetic: AxisKinetic, size: int) -> tuple[Reals, Reals]:
    return np.linalg.eigh(_shortened(kinetic, size).real)


def _exponentials(kinetic: AxisKinetic, size: int, factors: Complexes) -> Complexes:
    if kinetic.axis.boundary == "zero":
        energies, modes = _eigenpairs(kinetic, size)
        return np.array([modes * np.exp(factor * energies) @ modes.T for factor in factors])
    from scipy.linalg import expm

    matrix = _shortened(kinetic, size)
    return np.array([expm(factor * matrix) for factor in factors])
