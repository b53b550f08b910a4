"""The passes over memory of one ADI iteration, besides the sweeps across lines.

The newest Krylov vector is never stored by itself. It is `work` plus a combination of the rows
of `basis`, and is formed by the pass that needs it next.
"""

from typing import Any

from mpi_tdse.arrays import Complexes, Integers, Reals
from mpi_tdse.kernels.banded import LINE_FACTORS, LineFactors, row_scale, solve_group
from mpi_tdse.kernels.compiler import helper, kernel
from mpi_tdse.kernels.memory import (
    BLOCK,
    distance,
    double_at,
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

_PREFETCHED = 2**15  # complex numbers: half of a small L2 cache


@helper
def combination(
    work: Complexes, alpha: complex, basis: Complexes, weights: Complexes, at: int, count: int
) -> Any:
    """Returns alpha·work + Σ weights·basis. An array whose weight is zero is not read."""
    direct = crossed = full(0.0, 0.0)
    if alpha.real or alpha.imag:
        value = masked_load(work, at, count)
        direct, crossed = value * alpha.real, value * alpha.imag
    for row in range(len(weights)):
        real, imag = double_at(weights, 2 * row), double_at(weights, 2 * row + 1)
        if real or imag:
            value = masked_load(basis, row * basis.shape[1] + at, count)
            direct, crossed = direct + value * real, crossed + value * imag
    return plus_i_times(direct, crossed)


@kernel("f8(c16[::1], c16, c16[:, ::1], c16[::1], c16[::1])")
def combine(
    work: Complexes, alpha: complex, basis: Complexes, weights: Complexes, target: Complexes
) -> float:
    """Sets target = alpha·work + Σ weights·basis. Returns its squared norm.

    In NumPy::

        target[:] = alpha * work + weights @ basis[: len(weights), : len(work)]
        return np.vdot(target, target).real
    """
    mode = flush_denormals()
    squares = full(0.0, 0.0)
    for at in range(0, len(target), LANES):
        value = combination(work, alpha, basis, weights, at, len(target) - at)
        masked_store(target, at, len(target) - at, value)
        squares = squares + times_parts(value, value)
    restore_denormals(mode)
    return float(sum_parts(squares))


@kernel("void(c16[::1], c16[:, ::1], i8, c16[::1], c16[::1])")
def project(
    work: Complexes, basis: Complexes, newest: int, scratch: Complexes, products: Complexes
) -> None:
    """Computes the inner products of one GMRES iteration, for w = (T − 1)·basis[newest].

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


@helper
def _pointwise(remainder: Complexes, wall: Reals, shift: complex, at: int, count: int) -> Any:
    """Returns aW, which is divided by the diagonal where there are walls."""
    value = masked_load(remainder, at, count) * shift
    return value * row_scale(wall, shift, at, count) if len(wall) else value


@kernel(
    f"f8({LINE_FACTORS}, i8[::1], b1, c16[::1], f8[::1], c16[::1], c16, c16[:, ::1], c16[::1], "
    "c16[::1], c16[::1], c16[::1], c16, b1, c16[:, ::1], i8[::1])"
)
def sweep_along(
    factors: LineFactors,
    starts: Integers,
    folded: bool,
    remainder: Complexes,
    wall: Reals,
    work: Complexes,
    alpha: complex,
    basis: Complexes,
    weights: Complexes,
    vector: Complexes,
    product: Complexes,
    target: Complexes,
    beta: complex,
    final: bool,
    tiles: Complexes,
    scratch: Integers,
) -> float:
    """Forms v = alpha·work + Σ weights·basis and solves (1 + aW)(1 + aC) u = v, C the last axis.

    `starts` is LANES times the grid point of each row of the factors. W is `remainder`, and `wall`
    is empty if there are no walls. An output may be one of the inputs.

    In NumPy::

        v, shift = alpha * work + weights @ basis[: len(weights), : len(work)], factors[3]
        pointwise = shift * remainder / (1 + shift * wall if len(wall) else 1)
        scaled, order = v / (1 + pointwise), starts // LANES
        u = scaled.copy()
        for line, values in enumerate(u.reshape(-1, len(order))):
            matrix = line_matrix(factors, line // LANES, line % LANES)
            values[order] = np.linalg.solve(matrix, values[order])
        if final:
            target[:] = beta * target + u
            return 0
        vector[:], target[:], product[:] = v, u, scaled - u + pointwise * u  # a(C + W)u
        return np.vdot(v, v).real
    """
    mode = flush_denormals()
    length, shift = len(starts), factors[3]
    lines = len(remainder) // length
    tile, solved = tiles[0], tiles[2]
    sums = tiles[1] if folded else tile
    pitch = (length + LANES - 1) // LANES * LANES + BLOCK
    one, squares = full(1.0, 0.0), full(0.0, 0.0)
    # The substitution is bound by arithmetic, so the next lines of every array arrive meanwhile.
    streams = 0
    for row in range(len(weights)):
        if weights[row] != 0:
            scratch[streams] = distance(tile, basis) + row * basis.shape[1]
            streams += 1
    for array in (remainder, target, work, vector, product):
        scratch[streams], known = distance(tile, array), False
        for stream in range(streams):
            known |= scratch[stream] == scratch[streams]
        streams += not known
    upcoming = scratch[: max(1, min(streams, _PREFETCHED // (LANES * length)))]
    for first in range(0, lines, LANES):
        last = min(first + LANES, lines)
        for block in range(first, last, BLOCK):
            for line in range(block, min(block + BLOCK, last)):
                for column in range(0, length, LANES):
                    at, count = line * length + column, length - column
                    value = combination(work, alpha, basis, weights, at, count)
                    scaled = value * reciprocal(one + _pointwise(remainder, wall, shift, at, count))
                    store(solved, (line - block) * pitch + column, scaled)
                    if not final:
                        squares = squares + times_parts(value, value)
                        masked_store(vector, at, count, value)
                        masked_store(product, at, count, scaled)
            for column in range(0, length, BLOCK):
                transpose_block(solved, column, pitch, tile, column * LANES + block - first, LANES)
        for stream in range(len(upcoming)):
            upcoming[stream] += LANES * length
        solve_group(factors, first // LANES, tile, starts, 0, LANES, sums, upcoming, folded)
        for block in range(first, last, BLOCK):
            for column in range(0, length, BLOCK):
                transpose_block(tile, column * LANES + block - first, LANES, solved, column, pitch)
            for line in range(block, min(block + BLOCK, last)):
                for column in range(0, length, LANES):
                    at, count = line * length + column, length - column
                    value = load(solved, (line - block) * pitch + column)
                    if not final:
                        change = value * _pointwise(remainder, wall, shift, at, count) - value
                        masked_store(product, at, count, masked_load(product, at, count) + change)
                    elif beta != 0:
                        value = value + masked_load(target, at, count) * beta
                    masked_store(target, at, count, value)
    restore_denormals(mode)
    return float(sum_parts(squares))
