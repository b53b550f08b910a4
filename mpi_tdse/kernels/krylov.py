"""The passes over memory of one ADI iteration, besides the sweeps across lines.

The newest Krylov vector is never stored by itself. It is `work` plus a combination of the rows
of `basis`, and is vector by the pass that needs it next.
"""

from typing import Any

from mpi_tdse.arrays import Complexes, Integers
from mpi_tdse.kernels.banded import substitute
from mpi_tdse.kernels.compiler import helper, kernel
from mpi_tdse.kernels.memory import (
    BLOCK,
    flush_denormals,
    load,
    masked_load,
    masked_store,
    restore_denormals,
    store,
    transpose_block,
)
from mpi_tdse.kernels.simd import (
    LANES,
    full,
    plus_i_times,
    reciprocal,
    sum_parts,
    times_i,
    times_parts,
)


@helper
def _combination(
    work: Complexes, alpha: complex, basis: Complexes, weights: Complexes, at: int, count: int
) -> Any:
    value = masked_load(work, at, count)
    direct, crossed = value * alpha.real, value * alpha.imag
    for row in range(len(weights)):
        value = masked_load(basis, row * basis.shape[1] + at, count)
        direct = direct + value * weights[row].real
        crossed = crossed + value * weights[row].imag
    return plus_i_times(direct, crossed)


@kernel("f8(c16[::1], c16, c16[:, ::1], c16[::1], c16[::1])")
def combine(
    work: Complexes, alpha: complex, basis: Complexes, weights: Complexes, target: Complexes
) -> float:
    """target = alpha·work + Σ weights·basis. Returns its squared norm.

    In NumPy::

        target[:] = alpha * work + weights @ basis[: len(weights), : len(work)]
        return np.vdot(target, target).real
    """
    mode = flush_denormals()
    squares = full(0.0, 0.0)
    for at in range(0, len(target), LANES):
        value = _combination(work, alpha, basis, weights, at, len(target) - at)
        masked_store(target, at, len(target) - at, value)
        squares = squares + times_parts(value, value)
    restore_denormals(mode)
    return float(sum_parts(squares))


@kernel("void(c16[::1], c16[:, ::1], i8, c16[::1], c16[::1])")
def project(
    work: Complexes, basis: Complexes, newest: int, scratch: Complexes, products: Complexes
) -> None:
    """The inner products of one GMRES iteration, for w = (T − 1)·basis[newest].

    In NumPy::

        vectors = basis[: newest + 2, : len(work)]
        w = work + vectors[-1] - vectors[-2]
        products[: newest + 2] = [*(vectors[:-1].conj() @ w), np.vdot(w, w)]
    """
    mode = flush_denormals()
    pitch = basis.shape[1]
    squares = full(0.0, 0.0)
    for row in range(2 * newest + 2):
        store(scratch, row * LANES, squares)
    for at in range(0, len(work), LANES):
        count = len(work) - at
        value = masked_load(work, at, count) + (
            masked_load(basis, (newest + 1) * pitch + at, count)
            - masked_load(basis, newest * pitch + at, count)
        )
        rotated = times_i(value)
        squares = squares + times_parts(value, value)
        for row in range(newest + 1):
            known = masked_load(basis, row * pitch + at, count)
            real, imag = 2 * row * LANES, (2 * row + 1) * LANES
            store(scratch, real, load(scratch, real) + times_parts(known, value))
            store(scratch, imag, load(scratch, imag) - times_parts(known, rotated))
    for row in range(newest + 1):
        real, imag = 2 * row * LANES, (2 * row + 1) * LANES
        products[row] = complex(sum_parts(load(scratch, real)), sum_parts(load(scratch, imag)))
    products[newest + 1] = sum_parts(squares)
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
    alpha: complex,
    basis: Complexes,
    weights: Complexes,
    vector: Complexes,
    target: Complexes,
    beta: complex,
    final: bool,
    tiles: Complexes,
) -> float:
    """Form v = alpha·work + Σ weights·basis and solve (1 + aW)(1 + aC) u = v, C the last axis.

    `starts` is LANES times the grid point of each row of `factors`, and W is `remainder`.

    In NumPy::

        v = alpha * work + weights @ basis[: len(weights), : len(work)]
        scaled, order = v / (1 + shift * remainder), starts // LANES
        u = scaled.reshape(-1, len(order)).copy()
        u[:, order] = np.linalg.solve(unfactorised(factors), u[:, order].T).T
        u = u.ravel()
        if final:
            target[:] = beta * target + u
            return 0
        vector[:], target[:], work[:] = v, u, scaled - u + shift * remainder * u  # a(C + W)u
        return np.vdot(v, v).real
    """
    mode = flush_denormals()
    length = factors.shape[0]
    lines = len(remainder) // length
    tile, folded_tile, solved = tiles[0], tiles[1], tiles[2]
    pitch = (length + LANES - 1) // LANES * LANES + BLOCK
    one, squares = full(1.0, 0.0), full(0.0, 0.0)
    for first in range(0, lines, LANES):
        last = min(first + LANES, lines)
        for group in range(first, last, BLOCK):
            for line in range(group, min(group + BLOCK, last)):
                for column in range(0, length, LANES):
                    at, count = line * length + column, length - column
                    value = _combination(work, alpha, basis, weights, at, count)
                    scaled = value * reciprocal(one + masked_load(remainder, at, count) * shift)
                    store(solved, (line - group) * pitch + column, scaled)
                    if not final:
                        squares = squares + times_parts(value, value)
                        masked_store(vector, at, count, value)
                        masked_store(work, at, count, scaled)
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
                        value = value + masked_load(target, at, count) * beta
                    else:
                        change = value * (masked_load(remainder, at, count) * shift) - value
                        masked_store(work, at, count, masked_load(work, at, count) + change)
                    masked_store(target, at, count, value)
    restore_denormals(mode)
    return float(sum_parts(squares))
