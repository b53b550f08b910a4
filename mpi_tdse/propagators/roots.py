"""The roots of the numerator of the [M/M] Padé approximant of e^z."""

from decimal import Decimal, localcontext
from functools import cache
from math import factorial

import numpy as np


@cache
def pade_roots(order: int) -> tuple[complex, ...]:
    """Correct to the last bit. Conjugates are neighbours, those nearest the real axis first."""
    coefficients = [
        factorial(2 * order - k) // (factorial(k) * factorial(order - k))
        for k in range(order, -1, -1)
    ]
    guesses = sorted(np.roots([float(c) for c in coefficients]), key=lambda z: -z.imag)
    roots = []
    for guess in reversed(guesses[: (order + 1) // 2]):
        root = _polish(coefficients, complex(guess))
        roots += [root, root.conjugate()] if root.imag else [root]
    return tuple(roots)


def _polish(coefficients: list[int], root: complex) -> complex:
    """Newton's method, z ← z − p(z)/p′(z)."""
    derivative = [power * c for power, c in enumerate(reversed(coefficients))][:0:-1]
    for _ in range(8):
        root -= _evaluate(coefficients, root) / _evaluate(derivative, root)
    return root


def _evaluate(coefficients: list[int], z: complex) -> complex:
    """Horner's rule with 50 digits, since up to 14 are lost to cancellation."""
    x, y, real, imag = map(Decimal, (z.real, z.imag, 0, 0))
    with localcontext(prec=50):
        for coefficient in coefficients:
            real, imag = real * x - imag * y + coefficient, real * y + imag * x
    return complex(real, imag)
