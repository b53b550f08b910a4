"""Central finite differences of order 2r, exact until they are rounded once."""

from fractions import Fraction
from functools import cache
from math import factorial

import numpy as np

from mpi_tdse.arrays import Reals


def _slopes(radius: int) -> list[Fraction]:
    return [
        Fraction(
            (-1) ** (k + 1) * factorial(radius) ** 2,
            k * factorial(radius - k) * factorial(radius + k),
        )
        for k in range(1, radius + 1)
    ]


def _frozen(weights: list[Fraction]) -> Reals:
    array = np.array([float(weight) for weight in weights])
    array.flags.writeable = False
    return array


@cache
def first_derivative(radius: int) -> Reals:
    """The weights of the points −r … r, at unit spacing."""
    side = _slopes(radius)
    return _frozen([*(-weight for weight in reversed(side)), Fraction(0), *side])


@cache
def second_derivative(radius: int) -> Reals:
    """The weights of the points −r … r, at unit spacing."""
    side = [2 * weight / k for k, weight in enumerate(_slopes(radius), start=1)]
    return _frozen([*reversed(side), -2 * sum(side, Fraction(0)), *side])
