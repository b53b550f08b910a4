"""The small least-squares problem of GMRES. It sees inner products, never the grid."""

import math

import numpy as np

from mpi_tdse.arrays import Complexes

# Pythagoras gives a new vector's norm by a difference, which is not trusted below this fraction.
_CANCELLATION = 1e-2


class Arnoldi:
    """T·V[:k] = V[:k+1]·H, for orthogonal vectors V that are left unnormalised.

    H has ones under its diagonal. With g its left null vector, g[0] = 1, the least residual is
    (Σ |g|²/‖V‖²)^(−1/2), so no rotations are needed. The newest vector's norm is first an
    estimate, and is replaced by the true one when that arrives with the next products.
    """

    def __init__(self, size: int) -> None:
        self._matrix = np.zeros((size + 1, size), complex)
        self._null = np.ones(size + 1, complex)
        self._squares = np.ones(size + 1)
        self._count = 0
        self.next_weights: Complexes = np.empty(0, complex)
        self.start = self.residual = math.nan

    def extend(self, products: Complexes) -> None:
        """Take ⟨V[j], w⟩ for each j, ‖w‖² and ‖v‖², where v is the newest V and w = (T − 1)v."""
        k, squares = self._count, self._squares
        self._count += 1
        whole, squares[k] = products[-2].real, products[-1].real
        if k == 0:
            self.start = math.sqrt(squares[0])
        if not math.isfinite(whole + squares[k]):
            self.residual = math.nan
            return
        if squares[k] == 0:
            whole = squares[k] = 1e-200 * (squares[0] or 1)
        column = products[:-2] / squares[: k + 1]
        rest = whole - np.vdot(column, products[:-2]).real
        squares[k + 1] = max(rest, _CANCELLATION * whole, 1e-40 * squares[k])
        column[k] += 1
        self._matrix[: k + 1, k], self._matrix[k + 1, k] = column, 1
        self._null[k + 1] = -(self._null[: k + 1] @ column)
        self.next_weights = np.append(-column, 1)
        null = self._null[: k + 2]
        self.residual = np.vdot(null, null / squares[: k + 2]).real ** -0.5 if self.start else 0.0

    def solution(self) -> tuple[Complexes, complex, Complexes]:
        """The solution's weights; and the residual, as a share of the newest vector and weights."""
        k = self._count
        left = self._null[: k + 1].conj() / self._squares[: k + 1] * self.residual**2
        weights = np.zeros(k, complex)
        for row in range(k, 0, -1):
            weights[row - 1] = -left[row] - self._matrix[row, row:k] @ weights[row:]
        share = left[k]
        left[k] = 0
        return weights, share, left + share * self.next_weights
