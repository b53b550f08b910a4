"""The small least-squares problem of GMRES. It sees inner products, never the grid."""

import math
from operator import mul

# A new vector's squared norm, ‖w‖² − Σ|h|², cancels, so it is clamped at this fraction of ‖w‖².
_CANCELLATION = 1e-2
_TINY = 1e-307  # stands in for a squared norm that has underflowed


class Arnoldi:
    """T·V[:k] = V[:k+1]·H, for orthogonal vectors V that are left unnormalised.

    H has ones under its diagonal. With g its left null vector, g[0] = 1, the least residual is
    (Σ |g|²/‖V‖²)^(−1/2), so no rotations are needed. The newest vector's norm is first an
    estimate, and is replaced by the true one when that arrives with the next products.
    At these sizes, lists are several times as fast as arrays.
    """

    def __init__(self) -> None:
        self._columns: list[list[complex]] = []
        self._null: list[complex] = [1]
        self._squares = [1.0]
        self.next_weights: list[complex] = []
        self.start = self.residual = math.nan

    def extend(self, products: list[complex]) -> None:
        """Take ⟨V[j], w⟩ for each j, ‖w‖² and ‖v‖², where v is the newest V and w = (T − 1)v."""
        overlaps, whole, newest = products[:-2], products[-2].real, products[-1].real
        squares = self._squares
        if not self._columns:
            self.start = math.sqrt(newest)
        if not math.isfinite(whole + newest):
            self.residual = math.nan
            return
        squares[-1] = newest = max(newest, _TINY)
        column = [overlap / square for overlap, square in zip(overlaps, squares, strict=True)]
        rest = whole - sum(map(abs, map(mul, column, overlaps)))
        squares.append(max(rest, _CANCELLATION * whole, 1e-40 * newest, _TINY))
        column[-1] += 1
        self._columns.append(column)
        self._null.append(-sum(map(mul, self._null, column)))
        self.next_weights = [-entry for entry in column] + [1]
        inverse = math.hypot(*(abs(g) / s**0.5 for g, s in zip(self._null, squares, strict=True)))
        self.residual = 1 / inverse if self.start else 0.0

    def solution(self) -> tuple[list[complex], complex, list[complex]]:
        """(y, α, z): the solution is Σ y·V, and its residual is α·work + Σ z·V."""
        left = [
            g.conjugate() * (self.residual**2 / square)
            for g, square in zip(self._null, self._squares, strict=True)
        ]
        weights: list[complex] = []
        for row in range(len(self._columns), 0, -1):
            later = zip(self._columns[row:], weights, strict=True)
            weights.insert(0, -left[row] - sum(column[row] * weight for column, weight in later))
        alpha, left[-1] = left[-1], 0
        return weights, alpha, [a + alpha * b for a, b in zip(left, self.next_weights, strict=True)]
