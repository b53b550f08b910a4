"""Lagrange interpolation, Gauss–Legendre quadrature and central finite differences."""

from fractions import Fraction
from functools import cache
from math import perm

import numpy as np

from mpi_tdse.arrays import Reals, Values


def lagrange_weights(places: Values, nodes: Values) -> Reals:
    """Returns w[i, j], so that Σⱼ w[i, j]·f(nodes[j]) interpolates f at places[i].

    This is the barycentric formula, which is stable for any number of nodes.
    """
    gaps = np.subtract.outer(nodes, nodes) * (4 / (np.ptp(nodes) or 1))  # scaled against overflow
    np.fill_diagonal(gaps, 1)
    distances = np.subtract.outer(places, nodes)
    weights: Reals = 1 / (gaps.prod(1) * np.where(np.abs(distances) < 1e-100, 1e-100, distances))
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def differentiation_matrix(nodes: Reals) -> Reals:
    """Returns the matrix from a polynomial's values at the nodes to its derivative's."""
    gaps = np.subtract.outer(nodes, nodes) + np.eye(len(nodes))
    products = (gaps * (4 / np.ptp(nodes))).prod(1)  # scaled against overflow
    matrix: Reals = products[:, None] / products / gaps
    return np.asarray(matrix - np.diag(matrix.sum(1)))


@cache
def gauss_rule(count: int) -> tuple[Reals, Reals]:
    """Returns the Gauss–Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def integration_weights(nodes: Values, start: float, end: float) -> Reals:
    """Returns w, so that Σ w·f(nodes) integrates f's interpolating polynomial over that range."""
    places, weights = gauss_rule((len(nodes) + 1) // 2)
    return (end - start) * weights @ lagrange_weights(start + (end - start) * places, nodes)


@cache
def first_derivative(radius: int) -> Reals:
    """Returns the weights of the points −r … r in ∂ψ, to the order 2r and at unit spacing."""
    side = _slopes(radius)
    return _rounded([*(-weight for weight in reversed(side)), Fraction(0), *side])


@cache
def second_derivative(radius: int) -> Reals:
    """Returns the weights of the points −r … r in ∂²ψ, to the order 2r and at unit spacing."""
    side = [2 * weight / k for k, weight in enumerate(_slopes(radius), start=1)]
    return _rounded([*reversed(side), -2 * sum(side, Fraction(0)), *side])


def _slopes(radius: int) -> list[Fraction]:
    """Returns the first derivative's weights (−1)ᵏ⁺¹ (r!)² / (k (r − k)! (r + k)!), k = 1 … r."""
    steps = range(1, radius + 1)
    return [Fraction((-1) ** (k + 1) * perm(radius, k), k * perm(radius + k, k)) for k in steps]


def _rounded(weights: list[Fraction]) -> Reals:
    array = np.array([float(weight) for weight in weights])
    array.flags.writeable = False
    return array
