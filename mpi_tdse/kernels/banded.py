"""Banded LU factors, and the sweeps that solve a group of LANES lines at once.

A band holds row i of a matrix of radius r in band[i], with the diagonal in column r. In the NumPy
statements, `dense(band)` is that matrix, `banded(matrix, r)` is its band, and
`line_matrix(factors, group, lane)` is the matrix that `solve_group` inverts on one line.
"""

from typing import Any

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
    store,
)
from mpi_tdse.kernels.simd import (
    LANES,
    full,
    imaginary_parts,
    plus_i_times,
    real_parts,
    reciprocal,
    times_parts,
)

# The matrices of one axis: (lu, strides, band, shift, kinds, walls, scratch).
# If kinds[group] = k ≥ 0, the group's lines share the factors lu[k]. With no `kinds`, k is 0.
# A row of lu[k] whose entry in strides[k] is 2 has zeros at odd distances from the diagonal.
# If k < 0, row i of a line's matrix is that of 1 + band/(1 + shift·walls[~k, i·LANES + lane]),
# and is factorised during the sweep, in `scratch`.
LineFactors = tuple[Complexes, Integers, Complexes, complex, Integers, Reals, Complexes]
LINE_FACTORS = (
    "Tuple((c16[:, :, ::1], i8[:, ::1], c16[:, ::1], c16, i8[::1], f8[:, ::1], c16[::1]))"
)

_ROWS_AHEAD = 8


@kernel("void(c16[:, ::1])")
def factorise(band: Complexes) -> None:
    """Factorises a banded matrix in place and without pivoting.

    It leaves −L left of the diagonal, 1/d on it, and −U/d right of it.

    In NumPy::

        _, lower, upper = scipy.linalg.lu(dense(band))
        d = upper.diagonal()
        lu = np.diag(1 / d) - np.tril(lower, -1) - np.triu(upper, 1) / d[:, None]
        band[:] = banded(lu, band.shape[1] // 2)
    """
    mode = flush_denormals()
    rows, width = band.shape
    radius = width // 2
    for row in range(rows):
        pivot = band[row, radius]
        inverse = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2))
        band[row, radius] = inverse
        last = min(radius, rows - 1 - row)
        for first in range(1, radius + 1, LANES):
            at, count = row * width + radius + first, radius + 1 - first
            upper = masked_load(band, at, count) * -inverse
            masked_store(band, at, count, upper)
            for below in range(1, last + 1):
                under = at + below * (width - 1)
                product = upper * band[row + below, radius - below]
                masked_store(band, under, count, masked_load(band, under, count) + product)
        for below in range(1, last + 1):
            band[row + below, radius - below] *= -inverse
    restore_denormals(mode)


@helper
def row_scale(wall: Reals, shift: complex, at: int, count: int) -> Any:
    """Returns 1/(1 + shift·wall). It is exactly zero where |shift·wall|² overflows."""
    heights = load_reals(wall, at, count)
    return reciprocal(full(1.0, 0.0) + times_parts(heights, full(shift.real, shift.imag)))


@helper
def _substitute(
    lu: Complexes,
    strides: Integers,
    data: Complexes,
    starts: Integers,
    offset: int,
    lines: int,
    tile: Complexes,
    upcoming: Integers,
    copy_back: bool,
) -> None:
    """Does the forward and the back substitution with factors that all lanes share.

    Real and imaginary parts of the factors go to separate sums, so that a term is two fused
    multiply-adds. The nearest row comes last, since it is the latest to be computed.
    """
    rows, width = lu.shape
    radius = width // 2
    for row in range(rows):
        if not len(upcoming):
            prefetch(data, starts[min(row + _ROWS_AHEAD, rows - 1)] + offset)
        for stream in range(0, len(upcoming), 2):
            prefetch(data, upcoming[stream] + row * LANES)
        direct, crossed = masked_load(data, starts[row] + offset, lines), full(0.0, 0.0)
        diagonal, stride = 2 * (row * width + radius), strides[row]
        k = min(radius, row) & -stride
        while k > 0:
            known = load(tile, (row - k) * LANES)
            direct = direct + known * double_at(lu, diagonal - 2 * k)
            crossed = crossed + known * double_at(lu, diagonal - 2 * k + 1)
            k -= stride
        store(tile, row * LANES, plus_i_times(direct, crossed))
    for row in range(rows - 1, -1, -1):
        for stream in range(1, len(upcoming), 2):
            prefetch(data, upcoming[stream] + (rows - 1 - row) * LANES)
        diagonal, stride = 2 * (row * width + radius), strides[row]
        known = load(tile, row * LANES)
        direct, crossed = known * double_at(lu, diagonal), known * double_at(lu, diagonal + 1)
        k = min(radius, rows - 1 - row) & -stride
        while k > 0:
            known = load(tile, (row + k) * LANES)
            direct = direct + known * double_at(lu, diagonal + 2 * k)
            crossed = crossed + known * double_at(lu, diagonal + 2 * k + 1)
            k -= stride
        solved = plus_i_times(direct, crossed)
        store(tile, row * LANES, solved)
        if copy_back:
            masked_store(data, starts[row] + offset, lines, solved)


@helper
def _eliminate(
    band: Complexes,
    shift: complex,
    wall: Reals,
    data: Complexes,
    starts: Integers,
    offset: int,
    lines: int,
    tile: Complexes,
    scratch: Complexes,
) -> None:
    """Does Gaussian elimination with a matrix for each lane, row by row, so that L is never stored.

    `scratch` holds the real and the imaginary parts of the current row of L, then all of −U/d.
    """
    rows, width = band.shape
    radius, zero = width // 2, full(0.0, 0.0)
    for row in range(rows):
        scale, inverse = row_scale(wall, shift, row * LANES, LANES), zero
        value, first = masked_load(data, starts[row] + offset, lines), max(0, radius - row)
        for j in range(first, width):
            direct = scale * band[row, j].real + full(1.0 * (j == radius), 0.0)
            crossed = scale * band[row, j].imag
            for k in range(max(first, j - radius), min(j, radius)):
                upper = load(scratch, ((row - radius + k + 2) * radius + j - k - 1) * LANES)
                direct = direct + times_parts(upper, load(scratch, 2 * k * LANES))
                crossed = crossed + times_parts(upper, load(scratch, (2 * k + 1) * LANES))
            entry = plus_i_times(direct, crossed)
            if j < radius:
                store(scratch, 2 * j * LANES, real_parts(entry))
                store(scratch, (2 * j + 1) * LANES, imaginary_parts(entry))
                value = value - load(tile, (row - radius + j) * LANES) * entry
            elif j == radius:
                inverse = reciprocal(entry)
                store(tile, row * LANES, value * inverse)
            else:
                at = ((row + 2) * radius + j - radius - 1) * LANES
                store(scratch, at, zero - entry * inverse)
    for row in range(rows - 1, -1, -1):
        value = load(tile, row * LANES)
        for k in range(min(radius, rows - 1 - row), 0, -1):
            upper = load(scratch, ((row + 2) * radius + k - 1) * LANES)
            value = value + load(tile, (row + k) * LANES) * upper
        store(tile, row * LANES, value)
        masked_store(data, starts[row] + offset, lines, value)


@helper
def solve_group(
    factors: LineFactors,
    group: int,
    data: Complexes,
    starts: Integers,
    offset: int,
    lines: int,
    tile: Complexes,
    upcoming: Integers,
    copy_back: bool,
) -> None:
    """Solves the neighbouring `lines` whose row i is at data[starts[i] + offset].

    The solution is left in `tile`, and in `data` too if `copy_back`. Meanwhile a tile's worth of
    memory is prefetched from each of the offsets `upcoming`, which count from `data`.
    """
    lu, strides, band, shift, kinds, walls, scratch = factors
    kind = kinds[group] if len(kinds) else 0
    if kind >= 0:
        _substitute(lu[kind], strides[kind], data, starts, offset, lines, tile, upcoming, copy_back)
    else:
        _eliminate(band, shift, walls[~kind], data, starts, offset, lines, tile, scratch)


@kernel(f"void({LINE_FACTORS}, c16[::1], i8[::1], i8, i8, i8, c16[::1])")
def sweep_across(
    factors: LineFactors,
    data: Complexes,
    starts: Integers,
    lines: int,
    planes: int,
    plane_size: int,
    tile: Complexes,
) -> None:
    """Solves, in each plane, `lines` lines that lie side by side in memory.

    In NumPy::

        for plane, line in np.ndindex(planes, lines):
            at, group = plane * plane_size + starts + line, plane * -(-lines // LANES)
            matrix = line_matrix(factors, group + line // LANES, line % LANES)
            data[at] = np.linalg.solve(matrix, data[at])
    """
    mode, group = flush_denormals(), 0
    for plane in range(planes):
        for first in range(0, lines, LANES):
            offset = plane * plane_size + first
            solve_group(factors, group, data, starts, offset, lines - first, tile, starts[:0], True)
            group += 1
    restore_denormals(mode)


@kernel("void(c16[:, ::1], c16[::1], i8[::1], i8, i8, i8, c16[::1])")
def multiply_across(
    band: Complexes,
    data: Complexes,
    starts: Integers,
    lines: int,
    planes: int,
    plane_size: int,
    tile: Complexes,
) -> None:
    """Multiplies lines that lie as in `sweep_across` by a banded matrix.

    In NumPy::

        for plane in range(planes):
            at = plane * plane_size + starts[:, None] + np.arange(lines)
            data[at] = dense(band) @ data[at]
    """
    mode = flush_denormals()
    rows, radius = band.shape[0], band.shape[1] // 2
    for plane in range(planes):
        for first in range(0, lines, LANES):
            offset, count = plane * plane_size + first, lines - first
            for row in range(rows):
                store(tile, row * LANES, masked_load(data, starts[row] + offset, count))
            for row in range(rows):
                direct = crossed = full(0.0, 0.0)
                for k in range(max(0, row - radius), min(rows, row + radius + 1)):
                    known, weight = load(tile, k * LANES), band[row, k - row + radius]
                    direct, crossed = direct + known * weight.real, crossed + known * weight.imag
                masked_store(data, starts[row] + offset, count, plus_i_times(direct, crossed))
    restore_denormals(mode)


@kernel("void(c16[::1], f8[::1], c16)")
def scale_rows(data: Complexes, wall: Reals, shift: complex) -> None:
    """Divides by the diagonal that the walls give the matrix.

    In NumPy::

        data /= 1 + shift * wall
    """
    mode = flush_denormals()
    for at in range(0, len(data), LANES):
        count = len(data) - at
        scale = row_scale(wall, shift, at, count)
        masked_store(data, at, count, masked_load(data, at, count) * scale)
    restore_denormals(mode)
