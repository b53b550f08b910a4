"""Products with banded matrices, and their LU factors, where each line may have its own matrix.

A matrix is stored by rows. Row i has the entries offsets[i] … offsets[i + 1] − 1, whose columns
start at first[i]. Neither end of a row lies left of the previous row's, so the factors fit too.

Lines lie in memory as in banded.py, and are taken in groups of LANES. An array of their own values
is indexed [group, entry, lane], with LANES lanes, or one for a single line.

In the NumPy statements, `unpacked(first, offsets, values)` is the dense matrix, and `each_line`
yields a line's places in `data`, its group and its lane.
"""

from mpi_tdse.arrays import Complexes, Integers
from mpi_tdse.kernels.compiler import helper, kernel
from mpi_tdse.kernels.memory import (
    double_at,
    flush_denormals,
    load,
    masked_load,
    masked_store,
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

_MATRICES = "i8[::1], i8[::1], c16[:, :, ::1]"
_LINES = "c16[::1], i8[::1], i8, i8, i8, c16[::1]"


@kernel(f"void({_MATRICES}, b1, {_LINES})")
def multiply(
    first: Integers,
    offsets: Integers,
    values: Complexes,
    is_shared: bool,
    data: Complexes,
    starts: Integers,
    lines: int,
    planes: int,
    plane_size: int,
    tile: Complexes,
) -> None:
    """Multiplies each line by its matrix. If that `is_shared`, it is values[0, :, 0].

    In NumPy::

        for at, group, lane in each_line(starts, lines, planes, plane_size):
            own = values[0, :, 0] if is_shared else values[group, :, lane]
            data[at] = unpacked(first, offsets, own) @ data[at]
    """
    mode, group = flush_denormals(), 0
    _, entries, lanes = values.shape
    for plane in range(planes):
        for line in range(0, lines, LANES):
            offset, count = plane * plane_size + line, lines - line
            for row in range(len(first)):
                store(tile, row * LANES, masked_load(data, starts[row] + offset, count))
            for row in range(len(first)):
                direct = crossed = full(0.0, 0.0)
                for entry in range(offsets[row], offsets[row + 1]):
                    known = load(tile, (first[row] + entry - offsets[row]) * LANES)
                    if is_shared:
                        direct = direct + known * double_at(values, 2 * entry)
                        crossed = crossed + known * double_at(values, 2 * entry + 1)
                    else:
                        own = masked_load(values, (group * entries + entry) * lanes, lanes)
                        direct = direct + known * own
                masked_store(data, starts[row] + offset, count, plus_i_times(direct, crossed))
            group += 1
    restore_denormals(mode)


@helper
def _factorise_one(
    first: Integers,
    offsets: Integers,
    lu: Complexes,
    shared: Complexes,
    diagonal: Complexes,
    shift: complex,
) -> None:
    """Does what `factorise` does for a single line, which would leave most of a vector idle."""
    for row in range(len(first)):
        origin = offsets[row] - first[row]
        for entry in range(offsets[row], offsets[row + 1]):
            lu[entry, 0] = shift * shared[entry]
        lu[origin + row, 0] += 1 + shift * diagonal[row, 0]
        for above in range(first[row], row):
            pivot = offsets[above] + above - first[above]
            lu[origin + above, 0] = factor = lu[origin + above, 0] * lu[pivot, 0]
            for j in range(1, offsets[above + 1] - pivot):
                lu[origin + above + j, 0] -= factor * lu[pivot + j, 0]
        value = lu[origin + row, 0]
        lu[origin + row, 0] = value.conjugate() * (1 / (value.real**2 + value.imag**2))


@helper
def _solve_one(
    first: Integers,
    offsets: Integers,
    lu: Complexes,
    data: Complexes,
    starts: Integers,
    offset: int,
    tile: Complexes,
) -> None:
    """Does what `solve` does for a single line."""
    for row in range(len(first)):
        origin, value = offsets[row] - first[row], data[starts[row] + offset]
        for column in range(first[row], row):
            value -= lu[origin + column, 0] * tile[column]
        tile[row] = value
    for row in range(len(first) - 1, -1, -1):
        origin, value = offsets[row] - first[row], tile[row]
        for column in range(offsets[row + 1] - origin - 1, row, -1):
            value -= lu[origin + column, 0] * tile[column]
        tile[row] = data[starts[row] + offset] = value * lu[origin + row, 0]


@kernel(f"void({_MATRICES}, c16[::1], c16[:, :, ::1], c16, c16[::1])")
def factorise(
    first: Integers,
    offsets: Integers,
    lu: Complexes,
    shared: Complexes,
    diagonals: Complexes,
    shift: complex,
    tile: Complexes,
) -> None:
    """Sets `lu` to the factors of 1 + shift·(shared + diagonal) on each line, without pivoting.

    It leaves L left of the diagonal, U right of it, and the inverse of U's diagonal on it.
    `diagonals` is indexed [group, row, lane].

    In NumPy::

        for group, lane in np.ndindex(len(lu), lu.shape[2]):
            matrix = unpacked(first, offsets, shared) + np.diag(diagonals[group, :, lane])
            _, lower, upper = scipy.linalg.lu(np.eye(len(first)) + shift * matrix)
            both = np.tril(lower, -1) + np.triu(upper, 1) + np.diag(1 / upper.diagonal())
            lu[group, :, lane] = both[unpacked(first, offsets, np.ones(len(shared))) > 0]
    """
    mode, rows = flush_denormals(), len(first)
    groups, entries, lanes = lu.shape
    for group in range(groups):
        if lanes == 1:
            _factorise_one(first, offsets, lu[group], shared, diagonals[group], shift)
            continue
        for row in range(rows):
            start, length, left = offsets[row], offsets[row + 1] - offsets[row], row - first[row]
            for k in range(length):
                value = shift * shared[start + k]
                store(tile, k * LANES, full(value.real, value.imag))
            diagonal = load(diagonals, (group * rows + row) * LANES) * shift
            store(tile, left * LANES, load(tile, left * LANES) + diagonal + full(1.0, 0.0))
            for k in range(left):
                above = first[row] + k
                pivot = offsets[above] + above - first[above]
                at = (group * entries + pivot) * lanes
                factor = load(tile, k * LANES) * load(lu, at)
                store(tile, k * LANES, factor)
                for j in range(1, offsets[above + 1] - pivot):
                    product = load(lu, at + j * LANES) * factor
                    store(tile, (k + j) * LANES, load(tile, (k + j) * LANES) - product)
            store(tile, left * LANES, reciprocal(load(tile, left * LANES)))
            for k in range(length):
                at = (group * entries + start + k) * lanes
                store(lu, at, load(tile, k * LANES))
    restore_denormals(mode)


@kernel(f"void({_MATRICES}, {_LINES})")
def solve(
    first: Integers,
    offsets: Integers,
    lu: Complexes,
    data: Complexes,
    starts: Integers,
    lines: int,
    planes: int,
    plane_size: int,
    tile: Complexes,
) -> None:
    """Solves each line with its own factors, which are from `factorise`.

    In NumPy::

        for at, group, lane in each_line(starts, lines, planes, plane_size):
            both = unpacked(first, offsets, lu[group, :, lane])
            upper = np.triu(both, 1) + np.diag(1 / both.diagonal())
            data[at] = np.linalg.solve((np.eye(len(at)) + np.tril(both, -1)) @ upper, data[at])
    """
    mode, group, rows, zero = flush_denormals(), 0, len(first), full(0.0, 0.0)
    _, entries, lanes = lu.shape
    for plane in range(planes):
        if lanes == 1 and lines:
            _solve_one(first, offsets, lu[plane], data, starts, plane * plane_size, tile)
            continue
        for line in range(0, lines, LANES):
            offset, count = plane * plane_size + line, lines - line
            for row in range(rows):
                origin, direct, crossed = group * entries + offsets[row] - first[row], zero, zero
                for column in range(first[row], row):
                    known = load(tile, column * LANES)
                    entry = load(lu, (origin + column) * LANES)
                    direct = direct + times_parts(known, real_parts(entry))
                    crossed = crossed + times_parts(known, imaginary_parts(entry))
                given = masked_load(data, starts[row] + offset, count)
                store(tile, row * LANES, given - plus_i_times(direct, crossed))
            for row in range(rows - 1, -1, -1):
                origin, direct, crossed = group * entries + offsets[row] - first[row], zero, zero
                for column in range(first[row] + offsets[row + 1] - offsets[row] - 1, row, -1):
                    known = load(tile, column * LANES)
                    entry = load(lu, (origin + column) * LANES)
                    direct = direct + times_parts(known, real_parts(entry))
                    crossed = crossed + times_parts(known, imaginary_parts(entry))
                value = load(tile, row * LANES) - plus_i_times(direct, crossed)
                value = value * load(lu, (origin + row) * LANES)
                store(tile, row * LANES, value)
                masked_store(data, starts[row] + offset, count, value)
            group += 1
    restore_denormals(mode)
