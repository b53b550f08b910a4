"""The pointwise part of collocation: potentials, interactions and couplings at every stage."""

from typing import Any

from mpi_tdse.arrays import Complexes, Integers, Reals
from mpi_tdse.kernels.compiler import helper, kernel
from mpi_tdse.kernels.krylov import combination
from mpi_tdse.kernels.memory import (
    double_at,
    flush_denormals,
    load,
    masked_load,
    masked_store,
    prefetch,
    restore_denormals,
    store,
)
from mpi_tdse.kernels.simd import LANES, full, times_i, times_parts

_AHEAD = 4 * LANES  # there are more streams than the hardware prefetcher follows
# A component's scratch vectors. The changes in its stages' forcing follow them.
_STEP, _OLD, _NEW, _OLD_DENSITY, _NEW_DENSITY, SCRATCH_ROWS = range(6)


@helper
def _density(value: Any) -> Any:
    """Returns |value|², in both parts of each lane."""
    rotated = times_i(value)
    return times_parts(value, value) + times_parts(rotated, rotated)


@helper
def _interaction(tiles: Complexes, weights: Reals, own: int, state: int, density: int) -> Any:
    """Returns Σ weights·|Yⱼ|²·Y, with the old or the new stages."""
    total = full(0.0, 0.0)
    for other in range(len(weights)):
        total = total + load(tiles[other], density * LANES) * double_at(weights, other)
    return times_parts(total, load(tiles[own], state * LANES))


@helper
def _add_to(tile: Complexes, row: int, value: Any) -> None:
    store(tile, row * LANES, load(tile, row * LANES) + value)


@kernel(
    "void(c16[:, ::1], c16[:, :, ::1], c16[:, ::1], c16[:, ::1], c16[:, :, ::1], f8[:, ::1], "
    "i8[:, ::1], c16[:, ::1], c16[:, :, ::1], c16[:, :, ::1], c16[:, :, ::1])"
)
def update_stages(
    psi: Complexes,
    rows: Complexes,
    to_stages: Complexes,
    guesses: Complexes,
    potentials: Complexes,
    interactions: Reals,
    pairs: Integers,
    couplings: Complexes,
    mixing: Complexes,
    pending: Complexes,
    tiles: Complexes,
) -> None:
    """Corrects the stages Y = ψ + increments, and adds the change in their forcing to `pending`.

    The first axis is the component. `rows` ends with the corrections and then the increments.
    One row of `potentials` may serve all stages, and `interactions` may be empty. In the first call
    of a step there are `guesses`, and the increments and the forcing start from zero.

    In NumPy::

        n, stages, psi = psi.shape[1], len(to_stages), psi[:, None]
        corrections, increments = rows[:, -2 * stages : -stages, :n], rows[:, -stages:, :n]

        def forcing(y):
            image = potentials[..., :n] * y
            image += np.tensordot(interactions, abs(y) ** 2, 1) * y if len(interactions) else 0
            for (row, column), values in zip(pairs, couplings):
                image[row] += values * y[column]
                image[column] += values.conj() * y[row]
            return image

        old = 0 if len(guesses) else forcing(psi + increments)
        new = guesses[..., None] * psi if len(guesses) else increments + to_stages @ corrections
        increments[...] = new
        pending[..., :n] += mixing @ (forcing(psi + new) - old)
    """
    mode, zero, is_first = flush_denormals(), full(0.0, 0.0), len(guesses) > 0
    (components, size), stages, pitch = psi.shape, len(to_stages), rows.shape[2]
    last = rows.shape[1] - stages
    potential_pitch = potentials.shape[2] if potentials.shape[1] > 1 else 0
    for at in range(0, size, LANES):
        count = size - at
        for stage in range(stages):
            here, change = stage * pitch + at, SCRATCH_ROWS + stage
            for own in range(components):
                corrections, increments = rows[own, last - stages : last], rows[own, last:]
                prefetch(increments, here + _AHEAD)
                prefetch(corrections, here + _AHEAD)
                start, tile = masked_load(psi[own], at, count), tiles[own]
                if is_first:
                    increment = start * guesses[own, stage]
                    old, step = zero, start + increment
                else:
                    step = combination(psi, 0j, corrections, to_stages[stage], at, count)
                    increment = masked_load(increments, here, count)
                    old, increment = start + increment, increment + step
                masked_store(increments, here, count, increment)
                potential = masked_load(potentials[own], stage * potential_pitch + at, count)
                store(tile, change * LANES, step * potential)
                store(tile, _STEP * LANES, step)
                if len(interactions):
                    store(tile, _OLD * LANES, old)
                    store(tile, _NEW * LANES, old + step)
                    store(tile, _OLD_DENSITY * LANES, _density(old))
                    store(tile, _NEW_DENSITY * LANES, _density(old + step))
            for own in range(len(interactions)):
                after = _interaction(tiles, interactions[own], own, _NEW, _NEW_DENSITY)
                before = _interaction(tiles, interactions[own], own, _OLD, _OLD_DENSITY)
                _add_to(tiles[own], change, after - before)
            for pair in range(len(pairs)):
                upper, lower = tiles[pairs[pair, 0]], tiles[pairs[pair, 1]]
                values = masked_load(couplings[pair], at, count)
                _add_to(upper, change, load(lower, _STEP * LANES) * values)
                values = times_parts(values, full(1.0, -1.0))
                _add_to(lower, change, load(upper, _STEP * LANES) * values)
        for own in range(components):
            changes, target = tiles[own, SCRATCH_ROWS:], pending[own]
            for stage in range(stages):
                here = stage * pitch + at
                prefetch(target, here + _AHEAD)
                mixed = combination(psi, 0j, changes, mixing[own, stage], 0, LANES)
                masked_store(target, here, count, masked_load(target, here, count) + mixed)
    restore_denormals(mode)
