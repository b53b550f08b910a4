"""Finite differences on a padded array, in any number of dimensions.

A line is a run of points along the last axis. A tap is the distance in memory to a neighbour.
"""

from mpi_tdse.arrays import Complexes, Integers, Reals
from mpi_tdse.kernels.compiler import helper, kernel
from mpi_tdse.kernels.memory import (
    double_at,
    flush_denormals,
    load,
    load_reals,
    masked_load,
    masked_store,
    prefetch,
    restore_denormals,
)
from mpi_tdse.kernels.simd import LANES, full, times_parts


@helper
def _apply(
    padded: Complexes,
    shape: Integers,
    pitches: Integers,
    origin: int,
    strip: int,
    band: int,
    weights: Reals,
    diagonal: Reals,
    target: Complexes,
    beta: float,
    source: Complexes,
    alpha: complex,
) -> None:
    lines, length, pitch, radius = shape[1], shape[2], pitches[1], weights.shape[1]
    for column in range(0, 0 if pitch else length, LANES):  # in one dimension
        at, count = origin + column, length - column
        one = times_parts(load(padded, at), load_reals(diagonal, column, count))
        one = one + load(target, at) * beta + masked_load(source, column, count) * alpha
        for k in range(1, radius + 1):
            along = double_at(weights, 2 * radius + k - 1)
            one = one + (load(padded, at - k) + load(padded, at + k)) * along
        masked_store(target, at, count, one)
    bands = -(-lines // band) if pitch else 0
    for block in range(-(-length // strip) * bands):
        first, top = block // bands * strip, block % bands * band
        bottom = min(top + band, lines)
        for plane in range(shape[0]):
            for line in range(top, bottom, 2):
                # In 3D a band's lines end too soon for the processor's own prefetching.
                planes_on, lines_on = (0, 2) if line + 2 < bottom else (1, top - line)
                ahead = planes_on * pitches[0] + lines_on * pitch
                flat_ahead = (planes_on * lines + lines_on) * length
                for column in range(first, min(first + strip, length), LANES):
                    at = origin + plane * pitches[0] + line * pitch + column
                    flat, count = (plane * lines + line) * length + column, length - column
                    twin, twin_flat = at + pitch, flat + length
                    twin_count = count if line + 1 < lines else 0
                    for j in range(2 if pitches[0] else 0):
                        prefetch(padded, at + ahead + j * pitch + radius * pitches[0])
                        prefetch(target, at + ahead + j * pitch)
                        prefetch(source, flat + flat_ahead + j * length)
                        prefetch(diagonal, flat + flat_ahead + j * length)
                        if line - top < radius:  # the lines beside the band, in the next plane
                            prefetch(padded, at + pitches[0] + (j - radius) * pitch)
                            prefetch(padded, at + pitches[0] + (j + band) * pitch)
                    low, high = load(padded, at), load(padded, twin)
                    one = times_parts(low, load_reals(diagonal, flat, count))
                    one = one + load(target, at) * beta + masked_load(source, flat, count) * alpha
                    two = times_parts(high, load_reals(diagonal, twin_flat, twin_count))
                    two = two + load(target, twin) * beta
                    two = two + masked_load(source, twin_flat, twin_count) * alpha
                    for k in range(1, radius + 1):
                        across = double_at(weights, radius + k - 1)
                        lower, higher = load(padded, at - k * pitch), load(padded, twin + k * pitch)
                        one, two = one + (lower + high) * across, two + (low + higher) * across
                        low, high = lower, higher
                        along = double_at(weights, 2 * radius + k - 1)
                        one = one + (load(padded, at - k) + load(padded, at + k)) * along
                        two = two + (load(padded, twin - k) + load(padded, twin + k)) * along
                    for k in range(1, radius + 1 if pitches[0] else 0):
                        tap, weight = k * pitches[0], double_at(weights, k - 1)
                        one = one + (load(padded, at - tap) + load(padded, at + tap)) * weight
                        two = two + (load(padded, twin - tap) + load(padded, twin + tap)) * weight
                    masked_store(target, at, count, one)
                    masked_store(target, twin, twin_count, two)


@kernel(
    "void(c16[::1], i8[::1], i8[::1], i8, i8, i8, f8[:, ::1], f8[::1], c16[::1], f8, c16[::1], c16)"
)
def apply_stencil(
    padded: Complexes,
    shape: Integers,
    pitches: Integers,
    origin: int,
    strip: int,
    band: int,
    weights: Reals,
    diagonal: Reals,
    target: Complexes,
    beta: float,
    source: Complexes,
    alpha: complex,
) -> None:
    """Sets target = (stencil + diagonal)·padded + beta·target + alpha·source.

    `shape` is (planes, lines, points), with a pitch of 0 for an axis that the grid lacks. `target`
    is padded too; `diagonal` and `source` are not. Lines are taken in twos, which share half
    their loads. All planes are taken for `strip` columns of an even `band` of lines at a time, so
    that their neighbours are still in the cache.

    In NumPy::

        at = origin + pitches @ np.indices(shape).reshape(3, -1)
        result = diagonal * padded[at] + beta * target[at] + alpha * source
        for (axis, k), weight in np.ndenumerate(weights):
            tap = (k + 1) * pitches[axis]
            result += weight * (padded[at - tap] + padded[at + tap])
        target[at] = result
    """
    mode = flush_denormals()
    _apply(
        padded, shape, pitches, origin, strip, band, weights, diagonal, target, beta, source, alpha
    )
    restore_denormals(mode)


@kernel(
    "void(c16[:, :, ::1], i8, f8[::1], c16[::1], c16[:, ::1], i8[::1], i8[::1], i8, i8, i8,"
    " f8[:, :, ::1], f8[:, ::1], i8[:, ::1], i8[::1], i8[:, ::1], c16[:, ::1])"
)
def recur(
    arrays: Complexes,
    newest: int,
    betas: Reals,
    alphas: Complexes,
    source: Complexes,
    shape: Integers,
    pitches: Integers,
    origin: int,
    strip: int,
    band: int,
    weights: Reals,
    diagonals: Reals,
    ghosts: Integers,
    walls: Integers,
    pairs: Integers,
    couplings: Complexes,
) -> None:
    """Takes steps of φₖ₊₁ = Xφₖ + βₖφₖ₋₁ + αₖ·source, where X is stencils and couplings.

    arrays[newest] is φₖ, and the other is φₖ₋₁. Each has a padded array for each component, laid
    out as for `apply_stencil`. A row of `ghosts` is (place, source, sign). φ is zero at `walls`.

    In NumPy::

        at = origin + pitches @ np.indices(shape).reshape(3, -1)
        for step, (beta, alpha) in enumerate(zip(betas, alphas)):
            newer, older = arrays[(newest + step) % 2], arrays[(newest + step + 1) % 2]
            newer[:, ghosts[:, 0]] = newer[:, ghosts[:, 1]] * ghosts[:, 2]
            result = diagonals * newer[:, at] + beta * older[:, at] + alpha * source
            for (own, axis, k), weight in np.ndenumerate(weights):
                tap = (k + 1) * pitches[axis]
                result[own] += weight * (newer[own, at - tap] + newer[own, at + tap])
            for (row, column), values in zip(pairs, couplings):
                result[row] += values * newer[column, at]
                result[column] += values.conj() * newer[row, at]
            older[:, at] = result
            older.ravel()[walls] = 0
    """
    mode, length = flush_denormals(), shape[2]
    for step in range(len(betas)):
        newer, older = arrays[(newest + step) & 1], arrays[(newest + step + 1) & 1]
        for own in range(len(newer)):
            given = newer[own]
            for n in range(len(ghosts)):
                value = given[ghosts[n, 1]]
                given[ghosts[n, 0]] = value if ghosts[n, 2] > 0 else -value
            _apply(
                given,
                shape,
                pitches,
                origin,
                strip,
                band,
                weights[own],
                diagonals[own],
                older[own],
                betas[step],
                source[own],
                alphas[step],
            )
        for n in range(len(pairs)):
            upper, lower = pairs[n, 0] * newer.shape[1], pairs[n, 1] * newer.shape[1]
            for line in range(shape[0] * shape[1]):
                start = origin + line // shape[1] * pitches[0] + line % shape[1] * pitches[1]
                for column in range(0, length, LANES):
                    at, count = start + column, length - column
                    value = masked_load(couplings[n], line * length + column, count)
                    added = value * load(newer, lower + at)
                    masked_store(older, upper + at, count, load(older, upper + at) + added)
                    added = times_parts(value, full(1.0, -1.0)) * load(newer, upper + at)
                    masked_store(older, lower + at, count, load(older, lower + at) + added)
        for n in range(len(walls)):
            older.flat[walls[n]] = 0
    restore_denormals(mode)
