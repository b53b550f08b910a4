"""Central finite differences of order 2r, computed as fractions and rounded once."""

from fractions import Fraction
from functools import cache
from math import perm

import numpy as np

from mpi_tdse.arrays import Reals


def _slopes(radius: int) -> list[Fraction]:
    """The first derivative's weights at k = 1 … r: (−1)ᵏ⁺¹ (r!)² / (k (r − k)! (r + k)!)."""
    steps = range(1, radius + 1)
    return [Fraction((-1) ** (k + 1) * perm(radius, k), k * perm(radius + k, k)) for k in steps]


def _read_only(weights: list[Fraction]) -> Reals:
    array = np.array([float(weight) for weight in weights])
    array.flags.writeable = False
    return array


@cache
def first_derivative(radius: int) -> Reals:
    """The weights of the points −r … r, at unit spacing."""
    side = _slopes(radius)
    return _read_only([*(-weight for weight in reversed(side)), Fraction(0), *side])


@cache
def second_derivative(radius: int) -> Reals:
    """The weights of the points −r … r, at unit spacing."""
    side = [2 * weight / k for k, weight in enumerate(_slopes(radius), start=1)]
    return _read_only([*reversed(side), -2 * sum(side, Fraction(0)), *side])
