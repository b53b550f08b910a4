"""Centred Lagrange interpolation along an axis, which detectors and filtered fields share."""

from functools import cache
from math import comb

import numpy as np

from mpi_tdse.arrays import Reals


def lagrange_weights(offsets: Reals, reach: int) -> Reals:
    """For each offset in [0, 1), the weights of the 2·reach points 1 − reach … reach."""
    count = 2 * reach
    distances = offsets[:, None] - np.arange(1 - reach, 1 + reach)
    barycentric = np.array([(-1) ** k * comb(count - 1, k) for k in range(count)], float)
    weights: Reals = barycentric / np.where(np.abs(distances) < 1e-100, 1e-100, distances)
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


@cache
def gauss_rule(count: int) -> tuple[Reals, Reals]:
    """The Gauss–Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
