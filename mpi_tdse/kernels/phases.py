"""The exact flows of potentials and couplings, on the rows of tiles and on SIMD vectors.

On tiles, a flow's generator is u = Σ weights[j]·fields[j], with real fields. `tiles` has one tile
of `height` rows for each component, and `rows` is a multiple of PHASE_ROWS.
"""

from collections.abc import Callable, Iterator
from functools import partial
from math import pi
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils, types

from mpi_tdse.kernels.planar import Complex, Real, exp_and_mean, exp_i_pi
from mpi_tdse.kernels.simd import ARRAY, LANES, SIMD, broadcast, operation, vector
from mpi_tdse.kernels.tiles import (
    INDEX,
    PHASE_ROWS,
    WIDTH,
    in_all_lanes,
    index_at,
    interleaved,
    load_doubles,
    row_of,
    set_row,
)

_LENGTH = PHASE_ROWS * WIDTH
# tiles, height, two indices, rows, fields, count, weights, is_complex
_FLOW = (types.none, ARRAY, INDEX, INDEX, INDEX, INDEX, ARRAY, INDEX, ARRAY, types.boolean)


class _Sum:
    """A sum that spends nothing on a term whose weight, the same in all lanes, is zero."""

    def __init__(self, builder: Any) -> None:
        self._builder, self._slot = builder, cgutils.alloca_once(builder, vector(_LENGTH))
        builder.store(ir.Constant(vector(_LENGTH), None), self._slot)

    def add(self, weight: Real, term: Callable[[], Real]) -> None:
        builder = self._builder
        scalar = builder.extract_element(weight.value, ir.IntType(32)(0))
        with builder.if_then(builder.fcmp_unordered("!=", scalar, scalar.type(0))):
            builder.store(self.total().plus(term(), weight).value, self._slot)

    def total(self) -> Real:
        return Real(self._builder, self._builder.load(self._slot))


class _Generator(NamedTuple):
    builder: Any
    rows: Any
    fields: Any
    terms: Any
    weights: Any

    def weight(self, index: Any) -> Complex:
        return in_all_lanes(self.builder, self.weights, index, _LENGTH)

    def on_each_row(self, is_complex: Any) -> Iterator[tuple[Any, _Sum, _Sum | None]]:
        """Emits a loop for a complex u and one for a real u, and yields the row, Re u and Im u."""
        builder, zero, step = self.builder, self.rows.type(0), self.rows.type(PHASE_ROWS)
        with builder.if_else(is_complex) as branches:
            for branch, has_imag in zip(branches, (True, False), strict=True):
                with branch, cgutils.for_range_slice(builder, zero, self.rows, step) as (row, _):
                    real, imag = _Sum(builder), _Sum(builder) if has_imag else None
                    with cgutils.for_range(builder, self.terms) as j:
                        at = index_at(
                            builder, zero, index_at(builder, row, j.index, self.rows), WIDTH
                        )
                        field = partial(load_doubles, builder, self.fields, at, 0, _LENGTH)
                        real.add(self.weight(j.index).real, field)
                        if imag:
                            imag.add(self.weight(j.index).imag, field)
                    yield row, real, imag


@operation(*_FLOW)
def potential_flow(
    builder: Any, tiles: Any, height: Any, own: Any, components: Any, *generator: Any
) -> None:
    """Solves ψ′ = −i(u + Σ gⱼ|ψⱼ|²)ψ for one component over unit time. g follows u's weights.

    With z = 2 Im u ≠ 0, only its own g counts, and ψ gains exp(−iu − ig|ψ|²(exp(z) − 1)/z).
    """
    u = _Generator(builder, *generator[:-1])
    for row, angle, exponent in u.on_each_row(generator[-1]):
        mine = index_at(builder, row, own, height)
        psi = _rows(builder, tiles, mine)
        if exponent:
            growth, mean = exp_and_mean(exponent.total())
            density = psi.squared_modulus() * mean * (growth * 0.5 + 0.5)
            total = angle.total().plus(density, u.weight(builder.add(u.terms, own)).real)
            factor = exp_i_pi(total * (-1 / pi)) * growth
        else:
            with cgutils.for_range(builder, components) as j:
                other = partial(_density, builder, tiles, index_at(builder, row, j.index, height))
                angle.add(u.weight(builder.add(u.terms, j.index)).real, other)
            factor = exp_i_pi(angle.total() * (-1 / pi))
        _set_rows(builder, tiles, mine, psi * factor)


@operation(*_FLOW)
def coupling_flow(
    builder: Any, tiles: Any, height: Any, upper: Any, lower: Any, *generator: Any
) -> None:
    """Solves upper′ = −iu·lower and lower′ = −iū·upper over unit time."""
    for row, real, imag in _Generator(builder, *generator[:-1]).on_each_row(generator[-1]):
        places = [index_at(builder, row, component, height) for component in (upper, lower)]
        a, b = (_rows(builder, tiles, place) for place in places)
        if imag:
            u = Complex(real.total(), imag.total())
            cosine, sinc = _cos_and_sinc(u)
            turned = [(b * u, sinc), (a * u.conjugate(), sinc)]
        else:
            turn = exp_i_pi(real.total() * (1 / pi))
            cosine, turned = turn.real, [(b, turn.imag), (a, turn.imag)]
        for place, own, (other, sine) in zip(places, (a, b), turned, strict=True):
            _set_rows(builder, tiles, place, (own * cosine).plus(other.times_i(-1), sine))


def _cos_and_sinc(z: Complex) -> tuple[Real, Real]:
    size = (z.squared_modulus() + 1e-300).sqrt()
    turn = exp_i_pi(size * (1 / pi))
    return turn.real, turn.imag / size


def _joined(parts: list[Real]) -> Real:
    if len(parts) == 1:
        return parts[0]
    low, high = _joined(parts[: len(parts) // 2]), _joined(parts[len(parts) // 2 :])
    return low.pick(high, range(2 * low.value.type.count))


def _rows(builder: Any, tile: Any, row: Any) -> Complex:
    values = [row_of(builder, tile, row, n) for n in range(PHASE_ROWS)]
    return Complex(_joined([v.real for v in values]), _joined([v.imag for v in values]))


def _density(builder: Any, tile: Any, row: Any) -> Real:
    return _rows(builder, tile, row).squared_modulus()


def _set_rows(builder: Any, tile: Any, row: Any, value: Complex) -> None:
    for n in range(PHASE_ROWS):
        parts = (p.pick(p, range(n * WIDTH, (n + 1) * WIDTH)) for p in (value.real, value.imag))
        set_row(builder, tile, row, Complex(*parts), n)


def _planar(builder: Any, value: Any) -> Complex:
    whole = Real(builder, value)
    return Complex(*(whole.pick(whole, range(part, 2 * LANES, 2)) for part in (0, 1)))


@operation(SIMD, SIMD)
def exponential(builder: Any, exponent: Any) -> Any:
    """Returns exp(z) of interleaved complex numbers."""
    z = _planar(builder, exponent)
    return interleaved(exp_i_pi(z.imag * (1 / pi)) * exp_and_mean(z.real)[0], 0, LANES).value


@operation(SIMD, SIMD, SIMD, SIMD, types.float64)
def rotated(builder: Any, own: Any, other: Any, angle: Any, sign: Any) -> Any:
    """Returns cos|z|·own − i·sinc|z|·z·other, interleaved. A `sign` of −1 conjugates z."""
    a, b, z = (_planar(builder, value) for value in (own, other, angle))
    cosine, sinc = _cos_and_sinc(z)
    z = Complex(z.real, z.imag * Real(builder, broadcast(builder, sign, LANES)))
    return interleaved((a * cosine).plus((z * b).times_i(-1), sinc), 0, LANES).value
