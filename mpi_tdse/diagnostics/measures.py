"""Rough measures of a distributed state, from differences. Each is collective, and cheap."""

from collections.abc import Iterator
from math import prod

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.case import Case
from mpi_tdse.parallel.decomposition import Decomposition

_BLOCK_POINTS = 2**16


def squared(values: Values) -> float:
    """Σ|values|² on this rank."""
    return float(np.vdot(values, values).real)


def windows(decomposition: Decomposition, values: Values, overlap: int) -> Iterator[Values]:
    """Blocks of this rank's rows, each with the `overlap` rows that follow it in the grid."""
    following = decomposition.following(values, overlap) if overlap else values[:0]
    rows = max(1, 2 * overlap, _BLOCK_POINTS // prod(decomposition.shape[1:]))
    for start in range(0, len(values), rows):
        block = values[start : start + rows + overlap]
        missing = rows + overlap - len(block)
        yield np.concatenate([block, following[:missing]]) if missing and len(following) else block


def differences(
    decomposition: Decomposition, values: Values, axis: int, order: int
) -> Iterator[Values]:
    """The `order`-th differences in blocks. They multiply a wave by (2 sin(kh/2))^order."""
    for window in windows(decomposition, values, order if axis == 0 else 0):
        yield np.diff(window, order, axis)


def roughness(decomposition: Decomposition, psi: Complexes, axis: int, order: int) -> float:
    """Σ|ψ(k)|² sin(kh/2)^(2·order): the higher the order, the more only the shortest waves."""
    total = sum(map(squared, differences(decomposition, psi, axis, order)), 0.0)
    return decomposition.comm.sum(total) / 4.0**order


def sharpest_step(decomposition: Decomposition, values: Reals, axis: int) -> float:
    """About the height of the largest jump or spike. A smooth function has none."""
    blocks = differences(decomposition, values, axis, 8)
    return (
        decomposition.comm.max(max((float(np.abs(b).max(initial=0)) for b in blocks), default=0.0))
        / 35
    )


def mean_drop(decomposition: Decomposition, psi: Complexes, potential: Reals, axis: int) -> float:
    """Σ|ψ|² × how far the potential falls from there, along lines of the axis."""
    lowest = potential.min(axis, initial=np.inf, keepdims=True)
    if axis == 0:
        lowest = decomposition.comm.min(lowest)
    return decomposition.comm.sum(float(np.vdot(psi, psi * (potential - lowest)).real))


def hopping_energies(case: Case) -> list[float]:
    """ħ²/(2mh²) for each axis: the energy of a wave is this times (kh)²."""
    pairs = zip(case.axes, case.masses, strict=True)
    return [case.equation.hbar**2 / (2 * mass * axis.spacing**2) for axis, mass in pairs]


def edge_weights(decomposition: Decomposition, psi: Complexes) -> Reals:
    """Σ|ψ|² over the outer fiftieth at both ends of each axis, and last, over everything."""
    sums = []
    for axis, points in enumerate(decomposition.shape):
        band, start = max(1, round(points / 50)), decomposition.rows.start if axis == 0 else 0
        lines = np.moveaxis(psi, axis, 0)
        low, high = lines[: max(0, band - start)], lines[max(0, points - band - start) :]
        sums.append(squared(low) + squared(high))
    return decomposition.comm.sum(np.array([*sums, squared(psi)]))
