"""The quadrature rules whose nodes are the points of finite elements and of the axis θ."""

from functools import cache
from math import prod

import numpy as np
from numpy.polynomial.legendre import Legendre

from mpi_tdse.arrays import Reals


@cache
def lobatto_rule(degree: int) -> tuple[Reals, Reals]:
    """Returns the degree + 1 Gauss–Lobatto nodes and weights on [0, 1]. Both ends are nodes."""
    legendre = Legendre.basis(degree)
    nodes = np.r_[-1.0, _roots(legendre.deriv()), 1.0]
    nodes = (nodes - nodes[::-1]) / 2
    return (nodes + 1) / 2, 1 / (degree * (degree + 1) * legendre(nodes) ** 2)


@cache
def radau_rule(degree: int) -> tuple[Reals, Reals]:
    """Returns the degree + 1 Gauss–Radau nodes and weights on [0, 1]. 1 is a node, and 0 is not."""
    legendre = Legendre.basis(degree)
    nodes = np.r_[_roots(Legendre.basis(degree + 1) - legendre)[:-1], 1.0]
    return (nodes + 1) / 2, (1 + nodes) / (2 * ((degree + 1) * legendre(nodes)) ** 2)


def _roots(polynomial: Legendre) -> Reals:
    """Returns the real roots in ascending order, refined by a step of Newton's method."""
    roots = np.sort(polynomial.roots().real)
    return np.asarray(roots - polynomial(roots) / polynomial.deriv()(roots))


@cache
def polar_rule(count: int, m: int) -> tuple[Reals, Reals, Reals]:
    """Returns cos θ in descending order, the weights of ∫ d cos θ, and the partial waves there.

    The rule is Gauss's for |Yₗₘ|² with l = m … m + count − 1, where m ≥ 0. Column k of the
    orthogonal matrix of partial waves is √weights·Yₗₘ for l = m + k, up to a constant.
    """
    # The nodes are the eigenvalues of cos θ among the partial waves (Golub and Welsch).
    upper = m + np.arange(1.0, count)
    side = np.sqrt((upper**2 - m**2) / (4 * upper**2 - 1))
    values, vectors = np.linalg.eigh(np.diag(side, 1) + np.diag(side, -1))
    cosines, waves = (values[::-1] - values) / 2, (vectors * np.sign(vectors[0])).T[::-1]
    lowest = (1 - cosines**2) ** m / (2 * prod(2 * k / (2 * k + 1) for k in range(1, m + 1)))
    return cosines, waves[:, 0] ** 2 / lowest, waves
