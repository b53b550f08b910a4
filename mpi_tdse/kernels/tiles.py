"""Operations on a tile: WIDTH lines of the grid, side by side, while they are in the cache.

Row i of a tile holds point i of each line, as WIDTH real parts and then WIDTH imaginary parts.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from mpi_tdse.kernels.planar import Complex, Real, dft
from mpi_tdse.kernels.simd import ARRAY, LANES, broadcast, operation, vector

WIDTH = LANES // 2  # doubles in a register
PHASE_ROWS = 4  # taken together, so that their polynomials hide each other's latency
RADICES = (2, 3, 4, 5, 7, 8)
FORWARD, MULTIPLY, INVERSE = range(3)  # the kinds of FFT pass

INDEX = types.intp


def _doubles(builder: Any, data: Any, offset: Any, skip: int, length: int) -> Any:
    """Returns the address of a vector that starts `skip` doubles after element `offset`."""
    first = builder.bitcast(builder.gep(data, [offset]), ir.DoubleType().as_pointer())
    return builder.bitcast(builder.gep(first, [offset.type(skip)]), vector(length).as_pointer())


def load_doubles(builder: Any, data: Any, offset: Any, skip: int = 0, length: int = WIDTH) -> Real:
    return Real(builder, builder.load(_doubles(builder, data, offset, skip, length), align=8))


def _store(data: Any, offset: Any, skip: int, real: Real) -> None:
    real.builder.store(real.value, _doubles(real.builder, data, offset, skip, WIDTH), align=8)


def index_at(builder: Any, first: Any, step: Any, count: Any) -> Any:
    """Returns first + step·count, where either factor may be a Python integer."""
    step, count = (first.type(n) if isinstance(n, int) else n for n in (step, count))
    return builder.add(first, builder.mul(step, count))


def row_of(builder: Any, tile: Any, row: Any, later: int = 0) -> Complex:
    at = index_at(builder, row.type(later * WIDTH), row, WIDTH)
    return Complex(load_doubles(builder, tile, at), load_doubles(builder, tile, at, WIDTH))


def set_row(builder: Any, tile: Any, row: Any, value: Complex, later: int = 0) -> None:
    at = index_at(builder, row.type(later * WIDTH), row, WIDTH)
    _store(tile, at, 0, value.real)
    _store(tile, at, WIDTH, value.imag)


def in_all_lanes(builder: Any, table: Any, index: Any, length: int = WIDTH) -> Complex:
    """Loads one complex number of an array into every lane."""
    parts = (load_doubles(builder, table, index, part, 1) for part in (0, 1))
    return Complex(*(part.pick(part, [0] * length) for part in parts))


def _planar(low: Real, high: Real) -> Complex:
    count = 2 * low.value.type.count
    return Complex(*(low.pick(high, range(part, count, 2)) for part in (0, 1)))


def interleaved(value: Complex, first: int, count: int) -> Real:
    lanes = value.real.value.type.count
    return value.real.pick(value.imag, [first + i // 2 + i % 2 * lanes for i in range(2 * count)])


def _transposed(rows: list[Real]) -> list[Real]:
    """Swaps the off-diagonal blocks of side 1, 2, 4 …"""
    for side in (1 << level for level in range(WIDTH.bit_length() - 1)):
        upper = [WIDTH + (i ^ side) if i & side else i for i in range(WIDTH)]
        lower = [WIDTH + i if i & side else i | side for i in range(WIDTH)]
        rows = [
            rows[n & ~side].pick(rows[n | side], lower if n & side else upper) for n in range(WIDTH)
        ]
    return rows


@operation(types.none, ARRAY, INDEX, ARRAY, INDEX)
def read_across(builder: Any, tile: Any, row: Any, data: Any, offset: Any) -> None:
    """Loads one row of a tile from WIDTH consecutive numbers."""
    halves = (load_doubles(builder, data, offset, skip) for skip in (0, WIDTH))
    set_row(builder, tile, row, _planar(*halves))


@operation(types.none, ARRAY, INDEX, ARRAY, INDEX)
def write_across(builder: Any, tile: Any, row: Any, data: Any, offset: Any) -> None:
    value = row_of(builder, tile, row)
    for skip in (0, WIDTH):
        _store(data, offset, skip, interleaved(value, skip // 2, WIDTH // 2))


@operation(types.none, ARRAY, INDEX, ARRAY, INDEX, INDEX)
def read_along(builder: Any, tile: Any, row: Any, data: Any, offset: Any, pitch: Any) -> None:
    """Loads WIDTH/2 rows of a tile from lines that lie `pitch` apart."""
    lines = [load_doubles(builder, data, index_at(builder, offset, pitch, n)) for n in range(WIDTH)]
    for n, part in enumerate(_transposed(lines)):
        _store(tile, builder.mul(row, row.type(WIDTH)), n * WIDTH, part)


@operation(types.none, ARRAY, INDEX, ARRAY, INDEX, INDEX)
def write_along(builder: Any, tile: Any, row: Any, data: Any, offset: Any, pitch: Any) -> None:
    at = builder.mul(row, row.type(WIDTH))
    parts = [load_doubles(builder, tile, at, n * WIDTH) for n in range(WIDTH)]
    for n, line in enumerate(_transposed(parts)):
        _store(data, index_at(builder, offset, pitch, n), 0, line)


@operation(types.none, ARRAY, INDEX, INDEX, ARRAY, INDEX, types.boolean)
def copy_point(
    builder: Any, tile: Any, row: Any, lane: Any, data: Any, offset: Any, inward: Any
) -> None:
    """Copies one number into the tile, or out of it."""
    doubles = builder.bitcast(tile, ir.DoubleType().as_pointer())
    for part in (0, 1):
        inner = _doubles(builder, doubles, index_at(builder, lane, row, 2 * WIDTH), part * WIDTH, 1)
        outer = _doubles(builder, data, offset, part, 1)
        value = builder.load(builder.select(inward, outer, inner))
        builder.store(value, builder.select(inward, inner, outer))


@operation(types.none, ARRAY, INDEX)
def clear_row(builder: Any, tile: Any, row: Any) -> None:
    zero = Real(builder, ir.Constant(vector(WIDTH), None))
    set_row(builder, tile, row, Complex(zero, zero))


@operation(types.none, ARRAY, INDEX, INDEX, types.float64)
def copy_row(builder: Any, tile: Any, target: Any, source: Any, factor: Any) -> None:
    scale = Real(builder, broadcast(builder, factor, WIDTH))
    set_row(builder, tile, target, row_of(builder, tile, source) * scale)


@operation(types.none, ARRAY, INDEX, INDEX)
def add_row(builder: Any, tile: Any, target: Any, source: Any) -> None:
    set_row(builder, tile, target, row_of(builder, tile, target) + row_of(builder, tile, source))


@operation(types.none, ARRAY, INDEX, INDEX, INDEX, ARRAY, INDEX)
def add_multiples(
    builder: Any, tile: Any, first: Any, count: Any, source: Any, factors: Any, start: Any
) -> None:
    """Adds factors[start + i]·tile[source] to tile[first + i], for each i below `count`."""
    value = row_of(builder, tile, source)
    with cgutils.for_range(builder, count) as loop:
        row, factor = builder.add(first, loop.index), builder.add(start, loop.index)
        weight = in_all_lanes(builder, factors, factor)
        total = row_of(builder, tile, row) + value * weight.real + value.times_i(1) * weight.imag
        set_row(builder, tile, row, total)


@operation(types.float64, ARRAY, INDEX)
def largest_square(builder: Any, tile: Any, row: Any) -> Any:
    squares, half = row_of(builder, tile, row).squared_modulus(), WIDTH
    while half := half // 2:
        other = squares.pick(squares, [lane ^ half for lane in range(WIDTH)])
        squares = squares.where(">", other, squares, other)
    return builder.extract_element(squares.value, row.type(0))


@operation(types.none, ARRAY, INDEX, INDEX, INDEX)
def add_product(builder: Any, tile: Any, target: Any, left: Any, right: Any) -> None:
    """Adds conj(tile[left])·tile[right] to tile[target]."""
    product = row_of(builder, tile, left).conjugate() * row_of(builder, tile, right)
    set_row(builder, tile, target, row_of(builder, tile, target) + product)


@operation(types.none, ARRAY, INDEX, INDEX, ARRAY, INDEX)
def add_power(builder: Any, tile: Any, target: Any, row: Any, weights: Any, index: Any) -> None:
    """Adds |tile[row]|²·weights[index] to tile[target]."""
    power, weight = (
        row_of(builder, tile, row).squared_modulus(),
        in_all_lanes(builder, weights, index),
    )
    set_row(builder, tile, target, row_of(builder, tile, target).plus(weight, power))


@operation(types.none, ARRAY, INDEX, ARRAY)
def mix_lanes(builder: Any, tile: Any, row: Any, tables: Any) -> None:
    """Multiplies a row by a Toeplitz matrix, whose entry [i, j] is table[WIDTH + i − j].

    Each row's table in `tables` has 2·WIDTH real parts, and then as many imaginary ones.
    """
    at, table = (index_at(builder, row.type(0), row, size) for size in (WIDTH, 2 * WIDTH))
    products = []
    for j in range(WIDTH):
        parts = (load_doubles(builder, tile, at, j + skip, 1) for skip in (0, WIDTH))
        column = (load_doubles(builder, tables, table, skip - j) for skip in (WIDTH, 3 * WIDTH))
        products.append(
            Complex(*column) * Complex(*(part.pick(part, [0] * WIDTH) for part in parts))
        )
    while len(products) > 1:
        products = [*products[2:], products[0] + products[1]]
    set_row(builder, tile, row, products[0])


@operation(types.none, ARRAY, INDEX, ARRAY, INDEX, ARRAY, ARRAY, INDEX)
def fft_pass(
    builder: Any,
    tile: Any,
    kind: Any,
    passes: Any,
    number: Any,
    twiddles: Any,
    multipliers: Any,
    start: Any,
) -> None:
    """Does one pass of an FFT on a tile.

    A row of `passes` describes it as (kind, radix, first row, blocks, stride, first twiddle).

    FORWARD is a step of decimation in frequency, and INVERSE undoes it but for a factor. MULTIPLY
    is the last forward step, the product with multipliers[start + row], and the first inverse one.
    """
    radix, first, blocks, stride, first_twiddle = (
        builder.load(builder.gep(passes, [index_at(builder, number.type(n), number, 6)]))
        for n in range(1, 6)
    )
    done = builder.append_basic_block()
    switch = builder.switch(index_at(builder, kind, radix, 3), done)
    for size in RADICES:
        for case in (FORWARD, MULTIPLY, INVERSE):
            switch.add_case(kind.type(case + 3 * size), body := builder.append_basic_block())
            builder.position_at_end(body)
            with cgutils.for_range(builder, blocks) as block:
                if case == MULTIPLY:
                    base = index_at(builder, first, block.index, size)
                    _multiply(builder, tile, base, size, multipliers, builder.add(start, base))
                else:
                    base = index_at(builder, first, builder.mul(block.index, stride), size)
                    with cgutils.for_range(builder, stride) as j:
                        row = builder.add(base, j.index)
                        rows = [index_at(builder, row, stride, q) for q in range(size)]
                        twiddle = index_at(builder, first_twiddle, j.index, size - 1)
                        _butterfly(builder, tile, rows, twiddles, twiddle, case == FORWARD)
            builder.branch(done)
    builder.position_at_end(done)


def _butterfly(
    builder: Any, tile: Any, rows: list[Any], twiddles: Any, first: Any, forward: bool
) -> None:
    values, ones = [row_of(builder, tile, row) for row in rows], [None] * len(rows)
    turns = [
        in_all_lanes(builder, twiddles, index_at(builder, first, 1, q))
        for q in range(len(rows) - 1)
    ]
    if forward:
        mean, *waves = dft(values, -1, ones)
        values = [mean, *(wave * turn for wave, turn in zip(waves, turns, strict=True))]
    else:
        values = dft(values, 1, [None, *(turn.conjugate() for turn in turns)])
    for row, value in zip(rows, values, strict=True):
        set_row(builder, tile, row, value)


def _multiply(builder: Any, tile: Any, row: Any, size: int, multipliers: Any, first: Any) -> None:
    spectrum = dft([row_of(builder, tile, row, q) for q in range(size)], -1, [None] * size)
    factors = [
        in_all_lanes(builder, multipliers, index_at(builder, first, 1, q)) for q in range(size)
    ]
    for q, value in enumerate(dft(spectrum, 1, factors)):
        set_row(builder, tile, row, value, q)
