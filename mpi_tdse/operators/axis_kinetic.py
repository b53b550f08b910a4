"""The kinetic energy along one axis, K = −(ħ²/2m)∂², and its flow exp(−iτK/ħ).

On a "zero" or "absorbing" axis the stencil's matrix K is not a convolution. But its exponential
differs from one only among the points that a wave can connect with an end within τ. That corner of
the matrix is banded. It is computed from K itself, and added to the FFT's result.
"""

from functools import cached_property, lru_cache

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, density_of
from mpi_tdse.bases import StencilBasis, bases_of
from mpi_tdse.bases.polynomials import second_derivative
from mpi_tdse.case import Case
from mpi_tdse.operators import fft_plans
from mpi_tdse.operators.fft_plans import Convolutions

MOST_EDGE_POINTS = {"zero": 256, "absorbing": 512}  # of both ends: the side of a dense matrix
_ROUND_OFF = 2e-16
_TAYLOR_RADIUS, _TAYLOR_TERMS = 2.0, 28  # of a matrix whose exponential is exact to round-off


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


def kinetic_flows(kinetic: AxisKinetic, times: Reals, lanes: int = 1) -> Convolutions:
    """Returns exp(−iτK/ħ) for each of these times τ, as convolutions with corrections at the ends.

    Where the corner of a "zero" axis is too large, a wall one spacing outside each end takes its
    place. That is the same matrix for r = 1, and otherwise differs only while ψ touches the end.
    """
    axis, longest = kinetic.axis, float(np.abs(times).max())

    def symbols(wave_numbers: Reals) -> Complexes:
        return np.exp(np.outer(-1j * times / kinetic.hbar, kinetic.symbol(wave_numbers)))

    size = edge_points(kinetic, longest)
    if not size or (axis.boundary == "zero" and size > MOST_EDGE_POINTS["zero"]):
        return fft_plans.convolutions(axis, symbols, _noise(kinetic, longest), lanes)
    # The corner is the same on a shorter axis, which lacks the middle of this one.
    length, index = fft_plans.fast_length(axis.points, lanes), np.arange(size)
    circulant = np.fft.ifft(symbols(fft_plans.wave_numbers(length - axis.points + size)))
    # Its second half mirrors the first, whose columns need only the rows that they reach.
    width = min(max(reach(kinetic, longest), kinetic.basis.radius), size // 2)
    half, offsets = (size + 1) // 2, np.arange(-width, width + 1)
    exact = _exponentials(kinetic, min(size, half + width), -1j * times / kinetic.hbar)
    columns = index[:half, None]
    rows = (columns + offsets) % size
    corners = exact[:, rows.clip(max=exact.shape[1] - 1), columns] * (rows < exact.shape[1])
    corners -= circulant[:, rows - columns]
    if 2 * width == size:  # the first and the last offset are the same row
        corners[..., [0, -1]] /= 2
    squares = np.maximum(*(density_of(corners[..., width::way]) for way in (1, -1)))
    squares[squares < (8 * _noise(kinetic, longest)) ** 2] = 0
    tails = np.maximum.accumulate(squares[..., ::-1], -1)[..., ::-1]
    mirrored = index[size - half - 1 :: -1]
    places = np.where(index < size // 2, index, index - size) % axis.points
    return fft_plans.circulants(
        symbols(fft_plans.wave_numbers(length)), axis.points, lanes
    )._replace(
        edges=places[np.arange(-width, size + width) % size],
        corrections=np.ascontiguousarray(np.concatenate([corners, corners[:, mirrored, ::-1]], 1)),
        tails=np.ascontiguousarray(np.concatenate([tails, tails[:, mirrored]], 1)),
    )


def _exponentials(kinetic: AxisKinetic, count: int, factors: Complexes) -> Complexes:
    """Returns exp(factor·K) for each factor, where K is cut off after `count` or more points."""
    shared = min(kinetic.axis.points, count + -count % 32)  # by steps of a similar length
    if kinetic.axis.boundary == "zero":
        energies, modes = _eigenpairs(kinetic, shared)
        modes = modes[:count]
        return np.array([modes * np.exp(factor * energies) @ modes.T for factor in factors])
    angles, orders = factors * kinetic.highest / 2, np.arange(_TAYLOR_TERMS)
    squarings = np.ceil(np.log2(np.maximum(1, np.abs(angles) / _TAYLOR_RADIUS))).astype(int)
    angles = (angles / 2**squarings)[:, None]
    weights = np.exp(angles) * np.cumprod(np.where(orders, angles / orders.clip(1), 1), 1)
    found = (weights @ _powers(kinetic, shared)).reshape(-1, shared, shared)[:, :count, :count]
    found += 1e-40  # or the products would be full of subnormal numbers, which are slow
    for matrix, times in zip(found, squarings, strict=True):
        for _ in range(times):
            matrix[...] = matrix @ matrix
    return np.asarray(found)


def _first_points(kinetic: AxisKinetic, count: int) -> Complexes:
    """Returns the first rows and columns of K as a dense matrix."""
    band, index = kinetic.band, np.arange(count)
    columns = index - index[:, None] + (width := band.shape[1]) // 2
    inside = (columns >= 0) & (columns < width)
    return np.where(inside, band[index[:, None], columns.clip(0, width - 1)], 0)


@lru_cache(maxsize=12)
def _eigenpairs(kinetic: AxisKinetic, count: int) -> tuple[Reals, Reals]:
    return np.linalg.eigh(_first_points(kinetic, count).real)


@lru_cache(maxsize=3)
def _powers(kinetic: AxisKinetic, count: int) -> Complexes:
    """Returns the powers of X = 2K/highest − 1 on the first points, one to a row."""
    from scipy.sparse import csr_array

    powers = np.empty((_TAYLOR_TERMS, count, count), complex)
    powers[0] = np.eye(count)
    matrix = csr_array(2 / kinetic.highest * _first_points(kinetic, count) - powers[0])
    for order in range(1, _TAYLOR_TERMS):
        powers[order] = matrix @ powers[order - 1]
    return powers.reshape(_TAYLOR_TERMS, -1)
