"""Operations on a tile: WIDTH lines of the grid, side by side, while they are in the cache.

Row i of a tile holds point i of each line, as WIDTH real parts and then WIDTH imaginary parts.
"""

from collections.abc import Callable
from functools import partial
from math import pi
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from mpi_tdse.kernels.planar import Complex, Real, dft, exp_and_mean, exp_i_pi
from mpi_tdse.kernels.simd import ARRAY, LANES, SIMD, broadcast, operation, vector

WIDTH = LANES // 2  # doubles in a register
PHASE_ROWS = 4  # taken together, so that their polynomials hide each other's latency
RADICES = (2, 3, 4, 5, 7, 8)
FORWARD, MULTIPLY, INVERSE = range(3)  # the kinds of FFT pass

_INDEX = types.intp


def _doubles(builder: Any, data: Any, offset: Any, skip: int, length: int) -> Any:
    """The address of a vector that starts `skip` doubles after element `offset`."""
    first = builder.bitcast(builder.gep(data, [offset]), ir.DoubleType().as_pointer())
    return builder.bitcast(builder.gep(first, [offset.type(skip)]), vector(length).as_pointer())


def _load(builder: Any, data: Any, offset: Any, skip: int = 0, length: int = WIDTH) -> Real:
    return Real(builder, builder.load(_doubles(builder, data, offset, skip, length), align=8))


def _store(data: Any, offset: Any, skip: int, real: Real) -> None:
    real.builder.store(real.value, _doubles(real.builder, data, offset, skip, WIDTH), align=8)


def _at(builder: Any, first: Any, step: Any, count: Any) -> Any:
    """first + step·count, where either factor may be a Python integer."""
    step, count = (first.type(n) if isinstance(n, int) else n for n in (step, count))
    return builder.add(first, builder.mul(step, count))


def _row(builder: Any, tile: Any, row: Any, later: int = 0) -> Complex:
    at = _at(builder, row.type(later * WIDTH), row, WIDTH)
    return Complex(_load(builder, tile, at), _load(builder, tile, at, WIDTH))


def _set_row(builder: Any, tile: Any, row: Any, value: Complex, later: int = 0) -> None:
    at = _at(builder, row.type(later * WIDTH), row, WIDTH)
    _store(tile, at, 0, value.real)
    _store(tile, at, WIDTH, value.imag)


def _scalar(builder: Any, table: Any, index: Any, length: int = WIDTH) -> Complex:
    """One complex number of an array, in every lane."""
    parts = (_load(builder, table, index, part, 1) for part in (0, 1))
    return Complex(*(part.pick(part, [0] * length) for part in parts))


def _planar(low: Real, high: Real) -> Complex:
    count = 2 * low.value.type.count
    return Complex(*(low.pick(high, range(part, count, 2)) for part in (0, 1)))


def _interleaved(value: Complex, first: int, count: int) -> Real:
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


@operation(types.none, ARRAY, _INDEX, ARRAY, _INDEX)
def read_across(builder: Any, tile: Any, row: Any, data: Any, offset: Any) -> None:
    """One row, from WIDTH consecutive numbers."""
    halves = (_load(builder, data, offset, skip) for skip in (0, WIDTH))
    _set_row(builder, tile, row, _planar(*halves))


@operation(types.none, ARRAY, _INDEX, ARRAY, _INDEX)
def write_across(builder: Any, tile: Any, row: Any, data: Any, offset: Any) -> None:
    value = _row(builder, tile, row)
    for skip in (0, WIDTH):
        _store(data, offset, skip, _interleaved(value, skip // 2, WIDTH // 2))


@operation(types.none, ARRAY, _INDEX, ARRAY, _INDEX, _INDEX)
def read_along(builder: Any, tile: Any, row: Any, data: Any, offset: Any, pitch: Any) -> None:
    """WIDTH/2 rows, from lines that lie `pitch` apart."""
    lines = [_load(builder, data, _at(builder, offset, pitch, n)) for n in range(WIDTH)]
    for n, part in enumerate(_transposed(lines)):
        _store(tile, builder.mul(row, row.type(WIDTH)), n * WIDTH, part)


@operation(types.none, ARRAY, _INDEX, ARRAY, _INDEX, _INDEX)
def write_along(builder: Any, tile: Any, row: Any, data: Any, offset: Any, pitch: Any) -> None:
    at = builder.mul(row, row.type(WIDTH))
    parts = [_load(builder, tile, at, n * WIDTH) for n in range(WIDTH)]
    for n, line in enumerate(_transposed(parts)):
        _store(data, _at(builder, offset, pitch, n), 0, line)


@operation(types.none, ARRAY, _INDEX, _INDEX, ARRAY, _INDEX, types.boolean)
def copy_point(
    builder: Any, tile: Any, row: Any, lane: Any, data: Any, offset: Any, inward: Any
) -> None:
    """One number into the tile, or out of it."""
    doubles = builder.bitcast(tile, ir.DoubleType().as_pointer())
    for part in (0, 1):
        inner = _doubles(builder, doubles, _at(builder, lane, row, 2 * WIDTH), part * WIDTH, 1)
        outer = _doubles(builder, data, offset, part, 1)
        value = builder.load(builder.select(inward, outer, inner))
        builder.store(value, builder.select(inward, inner, outer))


@operation(types.none, ARRAY, _INDEX)
def clear_row(builder: Any, tile: Any, row: Any) -> None:
    zero = Real(builder, ir.Constant(vector(WIDTH), None))
    _set_row(builder, tile, row, Complex(zero, zero))


@operation(types.none, ARRAY, _INDEX, _INDEX, types.float64)
def copy_row(builder: Any, tile: Any, target: Any, source: Any, factor: Any) -> None:
    scale = Real(builder, broadcast(builder, factor, WIDTH))
    _set_row(builder, tile, target, _row(builder, tile, source) * scale)


@operation(types.none, ARRAY, _INDEX, _INDEX)
def add_row(builder: Any, tile: Any, target: Any, source: Any) -> None:
    _set_row(builder, tile, target, _row(builder, tile, target) + _row(builder, tile, source))


@operation(types.none, ARRAY, _INDEX, _INDEX, _INDEX, ARRAY, _INDEX)
def add_multiples(
    builder: Any, tile: Any, first: Any, count: Any, source: Any, factors: Any, start: Any
) -> None:
    """tile[first + i] += factors[start + i]·tile[source], for each i below `count`."""
    value = _row(builder, tile, source)
    with cgutils.for_range(builder, count) as loop:
        row, factor = builder.add(first, loop.index), builder.add(start, loop.index)
        weight = _scalar(builder, factors, factor)
        total = _row(builder, tile, row) + value * weight.real + value.times_i(1) * weight.imag
        _set_row(builder, tile, row, total)


@operation(types.float64, ARRAY, _INDEX)
def largest_square(builder: Any, tile: Any, row: Any) -> Any:
    squares, half = _row(builder, tile, row).squared_modulus(), WIDTH
    while half := half // 2:
        other = squares.pick(squares, [lane ^ half for lane in range(WIDTH)])
        squares = squares.where(">", other, squares, other)
    return builder.extract_element(squares.value, row.type(0))


@operation(types.none, ARRAY, _INDEX, _INDEX, _INDEX)
def add_product(builder: Any, tile: Any, target: Any, left: Any, right: Any) -> None:
    """tile[target] += conj(tile[left])·tile[right]."""
    product = _row(builder, tile, left).conjugate() * _row(builder, tile, right)
    _set_row(builder, tile, target, _row(builder, tile, target) + product)


@operation(types.none, ARRAY, _INDEX, _INDEX, ARRAY, _INDEX)
def add_power(builder: Any, tile: Any, target: Any, row: Any, weights: Any, index: Any) -> None:
    """tile[target] += |tile[row]|²·weights[index]."""
    power, weight = _row(builder, tile, row).squared_modulus(), _scalar(builder, weights, index)
    _set_row(builder, tile, target, _row(builder, tile, target).plus(weight, power))


@operation(types.none, ARRAY, ARRAY, _INDEX, ARRAY, ARRAY, _INDEX)
def fft_pass(
    builder: Any, tile: Any, passes: Any, number: Any, twiddles: Any, multipliers: Any, start: Any
) -> None:
    """One row of `passes`: (kind, radix, first row, blocks, stride, first twiddle).

    FORWARD is a step of decimation in frequency, and INVERSE undoes it but for a factor. MULTIPLY
    is the last forward step, the product with multipliers[start + row], and the first inverse one.
    """
    kind, radix, first, blocks, stride, first_twiddle = (
        builder.load(builder.gep(passes, [_at(builder, number.type(n), number, 6)]))
        for n in range(6)
    )
    done = builder.append_basic_block()
    switch = builder.switch(_at(builder, kind, radix, 3), done)
    for size in RADICES:
        for case in (FORWARD, MULTIPLY, INVERSE):
            switch.add_case(kind.type(case + 3 * size), body := builder.append_basic_block())
            builder.position_at_end(body)
            with cgutils.for_range(builder, blocks) as block:
                if case == MULTIPLY:
                    base = _at(builder, first, block.index, size)
                    _multiply(builder, tile, base, size, multipliers, builder.add(start, base))
                else:
                    base = _at(builder, first, builder.mul(block.index, stride), size)
                    with cgutils.for_range(builder, stride) as j:
                        row = builder.add(base, j.index)
                        rows = [_at(builder, row, stride, q) for q in range(size)]
                        twiddle = _at(builder, first_twiddle, j.index, size - 1)
                        _butterfly(builder, tile, rows, twiddles, twiddle, case == FORWARD)
            builder.branch(done)
    builder.position_at_end(done)


def _butterfly(
    builder: Any, tile: Any, rows: list[Any], twiddles: Any, first: Any, forward: bool
) -> None:
    values, ones = [_row(builder, tile, row) for row in rows], [None] * len(rows)
    turns = [_scalar(builder, twiddles, _at(builder, first, 1, q)) for q in range(len(rows) - 1)]
    if forward:
        mean, *waves = dft(values, -1, ones)
        values = [mean, *(wave * turn for wave, turn in zip(waves, turns, strict=True))]
    else:
        values = dft(values, 1, [None, *(turn.conjugate() for turn in turns)])
    for row, value in zip(rows, values, strict=True):
        _set_row(builder, tile, row, value)


def _multiply(builder: Any, tile: Any, row: Any, size: int, multipliers: Any, first: Any) -> None:
    spectrum = dft([_row(builder, tile, row, q) for q in range(size)], -1, [None] * size)
    factors = [_scalar(builder, multipliers, _at(builder, first, 1, q)) for q in range(size)]
    for q, value in enumerate(dft(spectrum, 1, factors)):
        _set_row(builder, tile, row, value, q)


def _joined(parts: list[Real]) -> Real:
    if len(parts) == 1:
        return parts[0]
    low, high = _joined(parts[: len(parts) // 2]), _joined(parts[len(parts) // 2 :])
    return low.pick(high, range(2 * low.value.type.count))


@operation(types.none, *[ARRAY, _INDEX] * 3, _INDEX, types.boolean)
def potential_flow(
    builder: Any,
    tile: Any,
    rows: Any,
    fields: Any,
    first_field: Any,
    weights: Any,
    first_weight: Any,
    count: Any,
    is_complex: Any,
) -> None:
    """Solves ψ′ = −i(u + g|ψ|²)ψ over unit time: u = Σ weights[j]·fields[j], g = weights[count].

    With z = 2 Im u, ψ gains the factor exp(−iu − ig|ψ|²(exp(z) − 1)/z).
    `rows` is a multiple of PHASE_ROWS.
    """
    length, zero = PHASE_ROWS * WIDTH, rows.type(0)
    pitch = _at(builder, zero, rows, WIDTH)

    def weight(index: Any) -> Complex:
        return _scalar(builder, weights, builder.add(first_weight, index), length)

    def factor(row: Any, psi: Complex, with_loss: bool) -> Complex:
        half_turns, exponent = _Sum(builder, length), _Sum(builder, length)
        with cgutils.for_range(builder, count) as j:
            at = _at(builder, _at(builder, first_field, row, WIDTH), j.index, pitch)
            field = partial(_load, builder, fields, at, 0, length)
            half_turns.add(weight(j.index).real * (-1 / pi), field)
            if with_loss:
                exponent.add(weight(j.index).imag, field)
        g = weight(count).real * (-1 / pi)
        if not with_loss:
            half_turns.add(g, psi.squared_modulus)
            return exp_i_pi(half_turns.total())
        growth, mean = exp_and_mean(exponent.total())
        half_turns.add(g, lambda: psi.squared_modulus() * mean * (growth * 0.5 + 0.5))
        return exp_i_pi(half_turns.total()) * growth

    with builder.if_else(is_complex) as branches:
        for branch, with_loss in zip(branches, (True, False), strict=True):
            step = rows.type(PHASE_ROWS)
            with branch, cgutils.for_range_slice(builder, zero, rows, step) as (row, _):
                psi = _rows(builder, tile, row)
                _set_rows(builder, tile, row, psi * factor(row, psi, with_loss))


class _Sum:
    """A sum that spends nothing on a term whose weight, the same in all lanes, is zero."""

    def __init__(self, builder: Any, length: int) -> None:
        self._builder, self._slot = builder, cgutils.alloca_once(builder, vector(length))
        builder.store(ir.Constant(vector(length), None), self._slot)

    def add(self, weight: Real, term: Callable[[], Real]) -> None:
        builder = self._builder
        scalar = builder.extract_element(weight.value, ir.IntType(32)(0))
        with builder.if_then(builder.fcmp_unordered("!=", scalar, scalar.type(0))):
            builder.store(self.total().plus(term(), weight).value, self._slot)

    def total(self) -> Real:
        return Real(self._builder, self._builder.load(self._slot))


def _rows(builder: Any, tile: Any, row: Any) -> Complex:
    values = [_row(builder, tile, row, n) for n in range(PHASE_ROWS)]
    return Complex(_joined([v.real for v in values]), _joined([v.imag for v in values]))


def _set_rows(builder: Any, tile: Any, row: Any, value: Complex) -> None:
    for n in range(PHASE_ROWS):
        parts = (p.pick(p, range(n * WIDTH, (n + 1) * WIDTH)) for p in (value.real, value.imag))
        _set_row(builder, tile, row, Complex(*parts), n)


@operation(SIMD, SIMD)
def exponential(builder: Any, exponent: Any) -> Any:
    """exp(z) of interleaved complex numbers."""
    whole = Real(builder, exponent)
    real, imag = (whole.pick(whole, range(part, 2 * LANES, 2)) for part in (0, 1))
    return _interleaved(exp_i_pi(imag * (1 / pi)) * exp_and_mean(real)[0], 0, LANES).value


@operation(SIMD, SIMD, SIMD, SIMD, types.float64)
def rotated(builder: Any, own: Any, other: Any, angle: Any, sign: Any) -> Any:
    """cos|z|·own − i·sinc|z|·z·other, of interleaved numbers. A `sign` of −1 conjugates z."""
    wholes = (Real(builder, value) for value in (own, other, angle))
    a, b, z = (Complex(*(w.pick(w, range(p, 2 * LANES, 2)) for p in (0, 1))) for w in wholes)
    size = (z.squared_modulus() + 1e-300).sqrt()
    turn = exp_i_pi(size * (1 / pi))
    z = Complex(z.real, z.imag * Real(builder, broadcast(builder, sign, LANES)))
    return _interleaved((a * turn.real).plus((z * b).times_i(-1), turn.imag / size), 0, LANES).value
