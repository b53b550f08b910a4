"""Finite differences on a padded array, in any number of dimensions.

A line is a run of points along the last axis. A tap is the distance in memory to a neighbour.
"""

from mpi_tdse.arrays import Complexes, Integers, Reals
from mpi_tdse.kernels.compiler import kernel
from mpi_tdse.kernels.memory import (
    double_at,
    flush_denormals,
    load,
    load_reals,
    load_some,
    restore_denormals,
    store_some,
)
from mpi_tdse.kernels.simd import LANES, filled, partwise, times_i, total


@kernel(
    "void(c16[::1], i8[::1], i8[::1], i8, i8, f8[:, ::1], f8[::1], c16[::1], f8, c16[::1], c16)"
)
def apply_stencil(
    padded: Complexes,
    shape: Integers,
    pitches: Integers,
    origin: int,
    strip: int,
    weights: Reals,
    diagonal: Reals,
    target: Complexes,
    keep: float,
    source: Complexes,
    share: complex,
) -> None:
    """target = (stencil + diagonal)·padded + keep·target + share·source.

    `shape` is (planes, lines, points), with a pitch of 0 for an axis that the grid lacks. `target`
    is padded too; `diagonal` and `source` are not. Lines are taken in twos, which share half
    their loads, and `strip` columns at a time, so that their neighbours are still in the cache.
    """
    mode = flush_denormals()
    lines, length, pitch, radius = shape[1], shape[2], pitches[1], weights.shape[1]
    for first in range(0, length, strip):
        for plane in range(shape[0]):
            for line in range(0, lines, 2):
                for column in range(first, min(first + strip, length), LANES):
                    at = origin + plane * pitches[0] + line * pitch + column
                    plain, count = (plane * lines + line) * length + column, length - column
                    twin, twin_plain = at + pitch, plain + length
                    twin_count = count if line + 1 < lines else 0
                    low, high = load(padded, at), load(padded, twin)
                    one = partwise(low, load_reals(diagonal, plain, count))
                    one = one + load(target, at) * keep + load_some(source, plain, count) * share
                    two = partwise(high, load_reals(diagonal, twin_plain, twin_count))
                    two = two + load(target, twin) * keep
                    two = two + load_some(source, twin_plain, twin_count) * share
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
                    store_some(target, at, count, one)
                    store_some(target, twin, twin_count, two)
    restore_denormals(mode)


@kernel("void(c16[::1], i8[::1], f8[::1], i8[::1], f8[::1], f8[::1], f8[:, ::1])")
def derivative_sums(
    padded: Complexes,
    starts: Integers,
    positions: Reals,
    taps: Integers,
    slopes: Reals,
    curvatures: Reals,
    sums: Reals,
) -> None:
    """For the line at each of `starts`: Σ Im ψ̄ψ′, that times `positions`, and Σ Re ψ̄ψ″."""
    mode = flush_denormals()
    length, zero = len(positions), filled(0.0, 0.0)
    for line in range(len(starts)):
        current = moment = bending = zero
        for column in range(0, length, LANES):
            at, count = starts[line] + column, length - column
            centre = load_some(padded, at, count)
            twice = centre + centre
            slope = curvature = zero
            for k in range(len(taps)):
                ahead, behind = load(padded, at + taps[k]), load(padded, at - taps[k])
                slope = slope + (ahead - behind) * slopes[k]
                curvature = curvature + (ahead + behind - twice) * curvatures[k]
            flow = partwise(times_i(centre), slope)
            current = current + flow
            moment = moment + partwise(flow, load_reals(positions, column, count))
            bending = bending + partwise(centre, curvature)
        sums[0, line], sums[1, line], sums[2, line] = total(current), total(moment), total(bending)
    restore_denormals(mode)
