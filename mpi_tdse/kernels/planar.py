"""Arithmetic that emits LLVM for vectors of doubles, with real and imaginary parts kept apart.

In this planar form a complex product needs no shuffle. Python runs these functions once, while a
kernel is compiled, so their loops are unrolled and Numba has no types to infer in them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import copysign, cos, factorial, log, pi, sin, sqrt, tan
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.polynomial import chebyshev

from mpi_tdse.kernels.simd import call, shuffle

_CONTRACT = ("contract",)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the mantissa's low bits


@dataclass(frozen=True)
class Real:
    builder: Any
    value: Any

    def like(self, other: "Real | float") -> "Real":
        if isinstance(other, Real):
            return other
        kind = self.value.type
        return Real(self.builder, ir.Constant(kind, [float(other)] * kind.count))

    def _apply(self, name: str, other: "Real | float") -> "Real":
        emit = getattr(self.builder, name)
        return Real(self.builder, emit(self.value, self.like(other).value, flags=_CONTRACT))

    def __add__(self, other: "Real | float") -> "Real":
        return self._apply("fadd", other)

    def __sub__(self, other: "Real | float") -> "Real":
        return self._apply("fsub", other)

    def __mul__(self, other: "Real | float") -> "Real":
        return self._apply("fmul", other)

    def __truediv__(self, other: "Real | float") -> "Real":
        return self._apply("fdiv", other)

    def __neg__(self) -> "Real":
        return Real(self.builder, self.builder.fneg(self.value, flags=_CONTRACT))

    def plus(self, other: "Real", scale: "Real | float") -> "Real":
        """Returns self + other·scale, as one fused multiply-add."""
        name, kind = f"llvm.fmuladd.v{self.value.type.count}f64", self.value.type
        parts = other.value, self.like(scale).value, self.value
        return Real(self.builder, call(self.builder, name, kind, *parts))

    def sqrt(self) -> "Real":
        name = f"llvm.sqrt.v{self.value.type.count}f64"
        return Real(self.builder, call(self.builder, name, self.value.type, self.value))

    def where(
        self, comparison: str, other: "Real | float", then: "Real", otherwise: "Real"
    ) -> "Real":
        holds = self.builder.fcmp_ordered(comparison, self.value, self.like(other).value)
        return Real(self.builder, self.builder.select(holds, then.value, otherwise.value))

    def pick(self, other: "Real", lanes: Sequence[int]) -> "Real":
        """Returns those lanes of the concatenation of this vector and the other."""
        return Real(self.builder, shuffle(self.builder, self.value, other.value, lanes))

    def bits(self, shift: int = 0) -> Any:
        kind = ir.VectorType(ir.IntType(64), self.value.type.count)
        shifts = ir.Constant(kind, [shift] * kind.count)
        return self.builder.shl(self.builder.bitcast(self.value, kind), shifts)

    def from_bits(self, bits: Any) -> "Real":
        return Real(self.builder, self.builder.bitcast(bits, self.value.type))


@dataclass(frozen=True)
class Complex:
    real: Real
    imag: Real

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Complex | Real | float") -> "Complex":
        if not isinstance(other, Complex):
            return Complex(self.real * other, self.imag * other)
        return (self * other.real).plus(self.times_i(1), other.imag)

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def plus(self, other: "Complex", scale: Real | float) -> "Complex":
        return Complex(self.real.plus(other.real, scale), self.imag.plus(other.imag, scale))

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)

    def times_i(self, sign: int) -> "Complex":
        return Complex(-self.imag, self.real) if sign > 0 else Complex(self.imag, -self.real)

    def squared_modulus(self) -> Real:
        return self.real * self.real + self.imag * self.imag


def dft(values: Sequence[Complex], sign: int, factors: Sequence[Complex | None]) -> list[Complex]:
    """Returns Σⱼ factors[j]·values[j]·exp(sign·2πijk/n) for each k, where None stands for 1."""
    n = len(values)
    if n == 2 and (factor := factors[1]):  # a ± wb in six operations, not eight
        (a,), b = dft(values[:1], sign, factors[:1]), values[1]
        plus = a.plus(b, factor.real).plus(b.times_i(1), factor.imag)
        return [plus, (-plus).plus(a, 2.0)]
    if n % 2 == 0:
        even, odd = (dft(values[first::2], sign, factors[first::2]) for first in (0, 1))
        pairs = [_sum_and_difference(even[k], odd[k], sign * k / n) for k in range(n // 2)]
        return [pair[half] for half in (0, 1) for pair in pairs]
    values = [v * factor if factor else v for v, factor in zip(values, factors, strict=True)]
    half = range(1, n // 2 + 1)
    sums = {j: values[j] + values[n - j] for j in half}
    differences = {j: values[j] - values[n - j] for j in half}
    result = [sum(sums.values(), values[0])] * n
    for k in half:
        symmetric = sum((sums[j] * cos(2 * pi * (j * k % n) / n) for j in half), values[0])
        first, *rest = (differences[j] * sin(2 * pi * (j * k % n) / n) for j in half)
        antisymmetric = sum(rest, first).times_i(sign)
        result[k], result[n - k] = symmetric + antisymmetric, symmetric - antisymmetric
    return result


def _sum_and_difference(a: Complex, b: Complex, turns: float) -> tuple[Complex, Complex]:
    """Returns a ± b·exp(2πi·turns), for a whole number of eighths of a turn."""
    if turns in (0, 0.25, -0.25):
        b = b.times_i(round(4 * turns)) if turns else b
        return a + b, a - b
    assert (8 * turns) % 2 == 1
    scale = copysign(sqrt(0.5), cos(2 * pi * turns))
    b = b + b.times_i(round(tan(2 * pi * turns)))
    return a.plus(b, scale), a.plus(b, -scale)


def _economised(taylor: Sequence[float], radius: float, degree: int) -> list[float]:
    """Cuts a series to that degree, by subtracting Chebyshev polynomials on [−radius, radius]."""
    scaled = np.array(taylor) * radius ** np.arange(len(taylor))
    for top in range(len(taylor) - 1, degree, -1):
        polynomial = chebyshev.cheb2poly([0] * top + [1])
        scaled[: top + 1] -= scaled[top] / polynomial[top] * polynomial
    return list(scaled[: degree + 1] / radius ** np.arange(degree + 1))


def _horner(x: Real, coefficients: Sequence[float]) -> Real:
    result = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = result * x + coefficient
    return result


def exp_i_pi(x: Real) -> Complex:
    """Returns exp(iπx) = (−1)ᵏ exp(iπr), with the nearest integer k and |r| ≤ ½."""
    taylor = [(-1) ** (n // 2) * pi**n / factorial(n) for n in range(26)]
    series = _economised(taylor, 0.5, 16)
    rounded = x + _ROUNDER
    r = x - (rounded - _ROUNDER)
    square, parity = r * r, rounded.bits(63)
    parts = _horner(square, series[::2]), _horner(square, series[1::2]) * r
    return Complex(*(x.from_bits(x.builder.xor(part.bits(), parity)) for part in parts))


def exp_and_mean(x: Real) -> tuple[Real, Real]:
    """Returns exp(x) and its mean over [0, x], which is (exp(x) − 1)/x, without cancellation."""
    low, high = x.like(-708.0), x.like(709.0)
    clipped = x.where("<", low, low, x.where(">", high, high, x))
    rounded = clipped * (1 / log(2)) + (_ROUNDER + 1023)
    k = rounded - (_ROUNDER + 1023)
    r = clipped - k * log(2)
    mean = _horner(r, _economised([1 / factorial(n + 1) for n in range(18)], 0.35, 11))
    value = (mean * r + 1.0) * x.from_bits(rounded.bits(52))
    return value, k.where("==", 0.0, mean, (value - 1.0) / x)
