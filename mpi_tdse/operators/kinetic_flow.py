"""exp(−iτK/ħ) along one axis, for every boundary.

On a "zero" or "absorbing" axis the stencil's matrix K is no convolution. But its exponential
differs from one only among the points that a wave can connect with an end within τ. That corner
is computed from K itself, and added to the FFT's result.
"""

from functools import lru_cache

import numpy as np

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.operators import convolution
from mpi_tdse.operators.axis_kinetic import AxisKinetic
from mpi_tdse.operators.convolution import Convolutions
from mpi_tdse.operators.differences import second_derivative

MOST_EDGE_POINTS = {"zero": 256, "absorbing": 512}  # of both ends: the side of a dense matrix
_ROUND_OFF = 2e-16


def _noise(kinetic: AxisKinetic, time: float) -> float:
    return _ROUND_OFF * (1 + kinetic.highest * time / kinetic.hbar)


def reach(kinetic: AxisKinetic, time: float) -> int:
    """How many points the flow over that time spans, to round-off."""
    if kinetic.is_spectral:
        return convolution.period(kinetic.axis) // 2
    # A wave moves at most 2·highest/πħ points in unit time.
    bound = int(kinetic.highest * time / kinetic.hbar) + 16 * kinetic.radius + 32
    if bound > 4 * kinetic.axis.points + 4096:
        return bound
    angle, length = kinetic.scale * time / kinetic.hbar, convolution.fast_length(4 * bound)
    return _reach(kinetic.radius, angle, length, _noise(kinetic, time))


@lru_cache(maxsize=64)
def _reach(radius: int, angle: float, length: int, noise: float) -> int:
    stencil = np.zeros(length)
    stencil[np.arange(-radius, radius + 1)] = second_derivative(radius)
    weights = np.fft.ifft(np.exp(-1j * angle * np.fft.fft(stencil).real))
    return convolution.reach_of(weights[None], noise)


def has_edges(kinetic: AxisKinetic) -> bool:
    return not kinetic.is_spectral and kinetic.axis.boundary in MOST_EDGE_POINTS


def edge_points(kinetic: AxisKinetic, time: float) -> int:
    """The number of points, at both ends together, where the flow is no convolution."""
    axis = kinetic.axis
    if not has_edges(kinetic):
        return 0
    each = max(reach(kinetic, time), kinetic.radius) + int(axis.layer / axis.spacing) + 1
    return min(axis.points, 2 * each)


def kinetic_flows(kinetic: AxisKinetic, times: Reals) -> Convolutions:
    """The flows over each of these times.

    Where the corner of a "zero" axis is too large, a wall one spacing outside each end takes its
    place. That is the same matrix for r = 1, and otherwise differs only while ψ touches the end.
    """
    axis, longest = kinetic.axis, float(np.abs(times).max())

    def symbols(wave_numbers: Reals) -> Complexes:
        return np.exp(np.outer(-1j * times / kinetic.hbar, kinetic.symbol(wave_numbers)))

    size = edge_points(kinetic, longest)
    if not size or (axis.boundary == "zero" and size > MOST_EDGE_POINTS["zero"]):
        return convolution.convolutions(axis, symbols, _noise(kinetic, longest))
    # The corner is the same on a shorter axis, which lacks the middle of this one.
    length = convolution.fast_length(axis.points)
    index = np.arange(size)
    circulant = np.fft.ifft(symbols(convolution.wave_numbers(length - axis.points + size)))
    exact = _exponentials(kinetic, size, -1j * times / kinetic.hbar)
    corners = exact - circulant[:, index[:, None] - index]
    inward = np.where(index % 2, -1 - index // 2, index // 2)  # 0, −1, 1, −2 …
    corrections = np.ascontiguousarray(corners[:, inward][:, :, inward].transpose(0, 2, 1))
    squares = np.abs(corrections) ** 2
    squares[squares < (8 * _noise(kinetic, longest)) ** 2] = 0
    tails = np.ascontiguousarray(np.maximum.accumulate(squares[..., ::-1], -1)[..., ::-1])
    flows = convolution.circulants(symbols(convolution.wave_numbers(length)), axis.points)
    return flows._replace(edges=inward % axis.points, corrections=corrections, tails=tails)


def _shortened(kinetic: AxisKinetic, size: int) -> Complexes:
    """K as a dense matrix, on an axis of `size` points with the same two ends."""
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
