"""The pointwise part of collocation: a time-dependent or nonlinear potential at every stage."""

from typing import Any

from mpi_tdse.arrays import Complexes
from mpi_tdse.kernels.compiler import helper, kernel
from mpi_tdse.kernels.krylov import combination
from mpi_tdse.kernels.memory import (
    flush_denormals,
    masked_load,
    masked_store,
    prefetch,
    restore_denormals,
    store,
)
from mpi_tdse.kernels.simd import LANES, times_i, times_parts

_AHEAD = 4 * LANES  # there are more streams than the hardware prefetcher follows


@helper
def _cubic(value: Any) -> Any:
    """|value|²·value."""
    rotated = times_i(value)
    return times_parts(value, times_parts(value, value) + times_parts(rotated, rotated))


@kernel(
    "void(c16[::1], c16[:, ::1], c16[:, ::1], c16[:, ::1], c16[:, ::1], f8, c16[:, ::1], "
    "c16[:, ::1], b1, c16[:, ::1])"
)
def update_stages(
    psi: Complexes,
    corrections: Complexes,
    to_stages: Complexes,
    increments: Complexes,
    potentials: Complexes,
    interaction: float,
    mixing: Complexes,
    pending: Complexes,
    first: bool,
    tiles: Complexes,
) -> None:
    """Correct the stages Y = ψ + increments, and add the change in the forcing to `pending`.

    The forcing is (potential + interaction·|Y|²)Y. One row of `potentials` may serve all stages.
    In the `first` call of a step, the increments and the forcing start from zero.

    In NumPy::

        n = len(psi)
        old = 0 * psi if first else psi + increments[:, :n]
        increments[:, :n] = (not first) * increments[:, :n] + to_stages @ corrections[:, :n]
        new = psi + increments[:, :n]
        cubic = abs(new) ** 2 * new - abs(old) ** 2 * old
        pending[:, :n] += mixing @ (potentials[:, :n] * (new - old) + interaction * cubic)
    """
    mode = flush_denormals()
    stages, pitch = increments.shape
    potential_pitch = potentials.shape[1] if len(potentials) > 1 else 0
    for at in range(0, len(psi), LANES):
        count = len(psi) - at
        start = masked_load(psi, at, count)
        for stage in range(stages):
            here = stage * pitch + at
            prefetch(increments, here + _AHEAD)
            prefetch(corrections, here + _AHEAD)
            step = combination(psi, 0j, corrections, to_stages[stage], at, count)
            potential = masked_load(potentials, stage * potential_pitch + at, count)
            if first:
                masked_store(increments, here, count, step)
                change = (start + step) * potential + _cubic(start + step) * interaction
            else:
                old = masked_load(increments, here, count)
                masked_store(increments, here, count, old + step)
                change, old = step * potential, start + old
                if interaction:
                    change = change + (_cubic(old + step) - _cubic(old)) * interaction
            store(tiles, stage * tiles.shape[1], change)
        for stage in range(stages):
            here = stage * pitch + at
            prefetch(pending, here + _AHEAD)
            change = combination(psi, 0j, tiles, mixing[stage], 0, LANES)
            masked_store(pending, here, count, masked_load(pending, here, count) + change)
    restore_denormals(mode)
