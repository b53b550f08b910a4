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
    """Newton's method. The polynomial loses up to 14 digits to cancellation, so it gets 50."""
    with localcontext(prec=50):
        for _ in range(20):
            x, y = Decimal(root.real), Decimal(root.imag)
            real = imaginary = slope_real = slope_imaginary = Decimal(0)
            for coefficient in coefficients:
                slope_real, slope_imaginary = (
                    slope_real * x - slope_imaginary * y + real,
                    slope_real * y + slope_imaginary * x + imaginary,
                )
                real, imaginary = real * x - imaginary * y + coefficient, real * y + imaginary * x
            value = complex(float(real), float(imaginary))
            better = root - value / complex(float(slope_real), float(slope_imaginary))
            if better == root:
                break
            root = better
    return root
