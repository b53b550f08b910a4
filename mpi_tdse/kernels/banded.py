"""Banded LU factors, and the substitution that solves LANES lines with them at once.

A band holds row i of a matrix of radius r in band[i], with the diagonal in column r. In the NumPy
statements, `dense(band)` is that matrix, `banded(matrix, r)` is its band, and `unfactorised(lu)`
is the matrix that `factorise` made `lu` from.
"""

from mpi_tdse.arrays import Complexes, Integers
from mpi_tdse.kernels.compiler import helper, kernel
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
from mpi_tdse.kernels.simd import LANES, full, plus_i_times

_ROWS_AHEAD = 8


@kernel("void(c16[:, ::1])")
def factorise(band: Complexes) -> None:
    """In place, without pivoting: −L left of the diagonal, 1/d on it, −U/d right of it.

    In NumPy::

        _, lower, upper = scipy.linalg.lu(dense(band))
        d = upper.diagonal()
        lu = np.diag(1 / d) - np.tril(lower, -1) - np.triu(upper, 1) / d[:, None]
        band[:] = banded(lu, band.shape[1] // 2)
    """
    rows, radius = band.shape[0], band.shape[1] // 2
    for row in range(rows):
        pivot = band[row, radius]
        inverse = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2))
        right = band[row, radius + 1 :]
        for below in range(1, min(radius, rows - 1 - row) + 1):
            multiplier = -band[row + below, radius - below] * inverse
            band[row + below, radius - below] = multiplier
            updated = band[row + below, radius - below + 1 :]
            for k in range(radius):
                updated[k] += multiplier * right[k]
        band[row, radius] = inverse
        for k in range(radius):
            right[k] *= -inverse


@helper
def substitute(
    factors: Complexes,
    data: Complexes,
    starts: Integers,
    offset: int,
    lines: int,
    tile: Complexes,
    upcoming: Complexes,
    ahead: int,
    strided: bool,
) -> None:
    """Solve in place the neighbouring `lines` whose point i is at data[starts[i] + offset].

    Real and imaginary parts of the factors go to separate sums, so that a term is two fused
    multiply-adds. The nearest row comes last, since it is the latest to be computed.
    If not `strided`, the solution is left in `tile`, and `upcoming[ahead:]` is prefetched.
    """
    rows, width = factors.shape
    radius = width // 2
    for row in range(rows):
        if strided:
            prefetch(data, starts[min(row + _ROWS_AHEAD, rows - 1)] + offset)
        else:
            prefetch(upcoming, ahead + row * LANES)
        direct, crossed = masked_load(data, starts[row] + offset, lines), full(0.0, 0.0)
        for k in range(max(0, radius - row), radius):
            known = load(tile, (row - radius + k) * LANES)
            direct = direct + known * double_at(factors, 2 * (row * width + k))
            crossed = crossed + known * double_at(factors, 2 * (row * width + k) + 1)
        store(tile, row * LANES, plus_i_times(direct, crossed))
    for row in range(rows - 1, -1, -1):
        diagonal = 2 * (row * width + radius)
        known = load(tile, row * LANES)
        direct = known * double_at(factors, diagonal)
        crossed = known * double_at(factors, diagonal + 1)
        for k in range(min(radius, rows - 1 - row), 0, -1):
            known = load(tile, (row + k) * LANES)
            direct = direct + known * double_at(factors, diagonal + 2 * k)
            crossed = crossed + known * double_at(factors, diagonal + 2 * k + 1)
        solved = plus_i_times(direct, crossed)
        store(tile, row * LANES, solved)
        if strided:
            masked_store(data, starts[row] + offset, lines, solved)


@kernel("void(c16[:, ::1], c16[::1], i8[::1], i8, i8, i8, c16[::1])")
def sweep_across(
    factors: Complexes,
    data: Complexes,
    starts: Integers,
    lines: int,
    planes: int,
    plane_size: int,
    tile: Complexes,
) -> None:
    """Solve, in each plane, `lines` lines that lie side by side in memory.

    In NumPy::

        for plane in range(planes):
            at = plane * plane_size + starts[:, None] + np.arange(lines)
            data[at] = np.linalg.solve(unfactorised(factors), data[at])
    """
    mode = flush_denormals()
    for plane in range(planes):
        for first in range(0, lines, LANES):
            offset = plane * plane_size + first
            substitute(factors, data, starts, offset, lines - first, tile, data, 0, True)
    restore_denormals(mode)
