"""The passes over memory of one ADI iteration, besides the sweeps across lines.

The newest Krylov vector is never stored by itself. It is `work` plus a combination of the rows
of `basis`, and is formed by the pass that needs it next.
"""

from mpi_tdse.arrays import Complexes, Integers
from mpi_tdse.kernels.banded import substitute
from mpi_tdse.kernels.compiler import helper, kernel
from mpi_tdse.kernels.memory import (
    BLOCK,
    flush_denormals,
    load,
    load_some,
    restore_denormals,
    store,
    store_some,
    transpose_block,
)
from mpi_tdse.kernels.simd import (
    LANES,
    filled,
    joined,
    partwise,
    reciprocal,
    times_i,
    total,
)


@helper
def _combination(
    work: Complexes, share: complex, basis: Complexes, weights: Complexes, at: int, count: int
) -> complex:
    value = load_some(work, at, count)
    direct, crossed = value * share.real, value * share.imag
    for row in range(len(weights)):
        value = load_some(basis, row * basis.shape[1] + at, count)
        direct = direct + value * weights[row].real
        crossed = crossed + value * weights[row].imag
    combined: complex = joined(direct, crossed)
    return combined


@kernel("f8(c16[::1], c16, c16[:, ::1], c16[::1], c16[::1])")
def combine(
    work: Complexes, share: complex, basis: Complexes, weights: Complexes, target: Complexes
) -> float:
    """target = share·work + Σ weights·basis. Returns its squared norm."""
    mode = flush_denormals()
    squares = filled(0.0, 0.0)
    for at in range(0, len(target), LANES):
        value = _combination(work, share, basis, weights, at, len(target) - at)
        store_some(target, at, len(target) - at, value)
        squares = squares + partwise(value, value)
    result: float = total(squares)
    restore_denormals(mode)
    return result


@kernel("void(c16[::1], c16[:, ::1], i8, c16[::1], c16[::1])")
def project(
    work: Complexes, basis: Complexes, newest: int, sums: Complexes, products: Complexes
) -> None:
    """For w = work + basis[newest + 1] − basis[newest]: ⟨basis[j], w⟩ up to newest, then ‖w‖²."""
    mode = flush_denormals()
    pitch = basis.shape[1]
    squares = filled(0.0, 0.0)
    for row in range(2 * newest + 2):
        store(sums, row * LANES, squares)
    for at in range(0, len(work), LANES):
        count = len(work) - at
        value = load_some(work, at, count) + (
            load_some(basis, (newest + 1) * pitch + at, count)
            - load_some(basis, newest * pitch + at, count)
        )
        turned = times_i(value)
        squares = squares + partwise(value, value)
        for row in range(newest + 1):
            known = load_some(basis, row * pitch + at, count)
            real, imaginary = 2 * row * LANES, (2 * row + 1) * LANES
            store(sums, real, load(sums, real) + partwise(known, value))
            store(sums, imaginary, load(sums, imaginary) - partwise(known, turned))
    for row in range(newest + 1):
        real, imaginary = 2 * row * LANES, (2 * row + 1) * LANES
        products[row] = complex(total(load(sums, real)), total(load(sums, imaginary)))
    products[newest + 1] = total(squares)
    restore_denormals(mode)


@kernel(
    "f8(c16[:, ::1], i8[::1], b1, c16[::1], c16, c16[::1], c16, c16[:, ::1], c16[::1], "
    "c16[::1], c16[::1], c16, b1, c16[:, ::1])"
)
def sweep_along(
    factors: Complexes,
    starts: Integers,
    folded: bool,
    remainder: Complexes,
    shift: complex,
    work: Complexes,
    share: complex,
    basis: Complexes,
    weights: Complexes,
    formed: Complexes,
    target: Complexes,
    keep: complex,
    final: bool,
    tiles: Complexes,
) -> float:
    """Form v = share·work + Σ weights·basis and solve (1 + aW)(1 + aC) u = v, C the last axis.

    Within an iteration: formed = v, target = u and work = a(C + W)u, and ‖v‖² is returned.
    If `final`: target = keep·target + u.
    """
    mode = flush_denormals()
    length = factors.shape[0]
    lines = len(remainder) // length
    tile, folded_tile, solved = tiles[0], tiles[1], tiles[2]
    pitch = (length + LANES - 1) // LANES * LANES + BLOCK
    one, squares = filled(1.0, 0.0), filled(0.0, 0.0)
    for first in range(0, lines, LANES):
        last = min(first + LANES, lines)
        for group in range(first, last, BLOCK):
            for line in range(group, min(group + BLOCK, last)):
                for column in range(0, length, LANES):
                    at, count = line * length + column, length - column
                    value = _combination(work, share, basis, weights, at, count)
                    scaled = value * reciprocal(one + load_some(remainder, at, count) * shift)
                    store(solved, (line - group) * pitch + column, scaled)
                    if not final:
                        squares = squares + partwise(value, value)
                        store_some(formed, at, count, value)
                        store_some(work, at, count, scaled)
            for column in range(0, length, BLOCK):
                transpose_block(solved, column, pitch, tile, column * LANES + group - first, LANES)
        if folded:
            substitute(factors, tile, starts, 0, LANES, folded_tile, tile, 0, True)
        else:
            substitute(factors, tile, starts, 0, LANES, tile, work, last * length, False)
        for group in range(first, last, BLOCK):
            for column in range(0, length, BLOCK):
                transpose_block(tile, column * LANES + group - first, LANES, solved, column, pitch)
            for line in range(group, min(group + BLOCK, last)):
                for column in range(0, length, LANES):
                    at, count = line * length + column, length - column
                    value = load(solved, (line - group) * pitch + column)
                    if final:
                        value = value + load_some(target, at, count) * keep
                    else:
                        potential = value * (load_some(remainder, at, count) * shift)
                        store_some(work, at, count, load_some(work, at, count) - value + potential)
                    store_some(target, at, count, value)
    result: float = total(squares)
    restore_denormals(mode)
    return result
