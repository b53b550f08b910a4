"""Finite differences on a padded array, in any number of dimensions.

A line is a run of points along the last axis, and `starts` holds where each begins in the
padded array. A tap is the distance in memory to a neighbour, on both sides.
"""

from mpi_tdse.arrays import Complexes, Integers, Reals
from mpi_tdse.operators.kernels.compiler import kernel
from mpi_tdse.operators.kernels.memory import (
    flush_denormals,
    load,
    load_reals,
    load_some,
    prefetch,
    restore_denormals,
    store_some,
)
from mpi_tdse.operators.kernels.packs import LANES, filled, partwise, times_i, total


@kernel("void(c16[::1], i8[::1], i8, i8, i8[::1], f8[::1], f8[::1], c16[::1], f8, c16[::1], c16)")
def apply_stencil(
    padded: Complexes,
    starts: Integers,
    length: int,
    strip: int,
    taps: Integers,
    weights: Reals,
    diagonal: Reals,
    target: Complexes,
    keep: float,
    source: Complexes,
    share: complex,
) -> None:
    """target = (stencil + diagonal)·padded + keep·target + share·source.

    `target` is padded too; `diagonal` and `source` are not. The lines are taken `strip` columns
    at a time, so that a point's neighbours in other lines are still in the cache.
    """
    mode = flush_denormals()
    reach = 0
    for tap in taps:
        reach = max(reach, tap)
    for first in range(0, length, strip):
        for line in range(len(starts)):
            step = starts[min(line + 1, len(starts) - 1)] - starts[line]
            for column in range(first, min(first + strip, length), LANES):
                at, plain, count = starts[line] + column, line * length + column, length - column
                prefetch(padded, at + reach + step)
                prefetch(target, at + step)
                prefetch(source, plain + length)
                value = partwise(load(padded, at), load_reals(diagonal, plain, count))
                for k in range(len(taps)):
                    pair = load(padded, at + taps[k]) + load(padded, at - taps[k])
                    value = value + pair * weights[k]
                rest = load(target, at) * keep + load_some(source, plain, count) * share
                store_some(target, at, count, value + rest)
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
    """For each line: Σ Im ψ̄ψ′, the same weighted by `positions`, and Σ Re ψ̄ψ″."""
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
