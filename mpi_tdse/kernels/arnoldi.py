"""The small least-squares problem of GMRES. It sees inner products, never the grid.

T·V[:k] = V[:k+1]·H, for orthogonal vectors V that are left unnormalised. H has ones under its
diagonal. With g its left null vector, g[0] = 1, the least residual is (Σ |g|²/‖V‖²)^(−1/2), so no
rotations are needed. The rows of `columns` are H's columns, `null` is g, `squares` is ‖V‖², and the
next vector is Tv + Σ weights·V.

Every rank repeats this work, so it limits the speed-up. Between two sweeps the caches are cold,
and in Python it would take a tenth of a millisecond.
"""

import math

from mpi_tdse.arrays import Complexes, Integers, Reals
from mpi_tdse.kernels.compiler import kernel

# A new vector's squared norm, ‖w‖² − Σ|h|², cancels, so it is clamped at this fraction of ‖w‖².
_CANCELLATION = 1e-2
_TINY = 1e-307  # stands in for a squared norm that has underflowed


@kernel("void(c16[::1], i8[::1], c16[::1], c16[::1])")
def add_rows(data: Complexes, starts: Integers, scratch: Complexes, total: Complexes) -> None:
    """Adds the ranks' values pairwise, as MPI does, so that the route changes no result.

    In NumPy::

        total[:] = data[starts[:, None] + np.arange(len(total))].sum(0)
    """
    for column in range(len(total)):
        for row in range(len(starts)):
            scratch[row] = data[starts[row] + column]
        gap = 1
        while gap < len(starts):
            for row in range(0, len(starts) - gap, 2 * gap):
                scratch[row] += scratch[row + gap]
            gap *= 2
        total[column] = scratch[0]


@kernel("UniTuple(f8, 2)(c16[::1], c16[:, ::1], c16[::1], f8[::1], c16[::1])")
def extend(
    products: Complexes, columns: Complexes, null: Complexes, squares: Reals, weights: Complexes
) -> tuple[float, float]:
    """Takes ⟨V[j], w⟩ for each j, ‖w‖² and ‖v‖², where v is the newest V and w = (T − 1)v.

    Returns ‖v‖ and the least residual, which is NaN after an overflow. The next vector's norm is
    an estimate, until the true one arrives with the next products.

    In NumPy::

        k, overlaps, (whole, newest) = len(products) - 3, products[:-2], products[-2:].real
        squares[k] = newest
        column = overlaps / squares[: k + 1]
        squares[k + 1] = max(whole - abs(column * overlaps).sum(), _CANCELLATION * whole)
        column[k] += 1
        columns[k, : k + 1], weights[: k + 2] = column, [*-column, 1]
        null[0] = 1
        null[k + 1] = -null[: k + 1] @ column
        return newest**0.5, (abs(null**2 / squares)[: k + 2].sum()) ** -0.5
    """
    k = len(products) - 3
    whole, newest = products[k + 1].real, products[k + 2].real
    if not math.isfinite(whole + newest):
        return math.sqrt(newest), math.nan
    squares[k], rest = max(newest, _TINY), whole
    null[0], null[k + 1], weights[k + 1] = 1, 0, 1
    for j in range(k + 1):
        entry = complex(products[j].real / squares[j], products[j].imag / squares[j])
        rest -= abs(entry * products[j])
        entry += j == k
        columns[k, j], weights[j] = entry, -entry
        null[k + 1] -= null[j] * entry
    squares[k + 1] = max(rest, _CANCELLATION * whole, 1e-40 * squares[k], _TINY)
    inverse = 0.0
    for j in range(k + 2):
        inverse = math.hypot(inverse, abs(null[j]) / math.sqrt(squares[j]))
    return math.sqrt(newest), 1 / inverse if k or newest else 0.0


@kernel("c16(f8, c16, c16[::1], c16[:, ::1], c16[::1], f8[::1], c16[::1])")
def solution(
    residual: float,
    scale: complex,
    solved: Complexes,
    columns: Complexes,
    null: Complexes,
    squares: Reals,
    weights: Complexes,
) -> complex:
    """Computes the weights of GMRES's solution after len(solved) iterations: scale·u = Σ solved·V.

    Returns α, and changes the weights so that the residual vector is α·work + Σ weights·V.

    In NumPy::

        k = len(solved)
        left = (null.conj() * residual**2 / squares)[: k + 1]
        triangle = np.eye(k) + np.triu(columns[:k, 1 : k + 1].T, 1)
        solved[:] = scale * np.linalg.solve(triangle, -left[1:])
        weights[: k + 1] = [*left[:k], 0] + left[k] * weights[: k + 1]
        return left[k]
    """
    k = len(solved)
    alpha: complex = null[k].conjugate() * (residual**2 / squares[k])
    weights[k] *= alpha
    left = alpha
    for row in range(k - 1, -1, -1):
        solved[row] = -scale * left
        for later in range(row + 1, k):
            solved[row] -= columns[later, row + 1] * solved[later]
        left = null[row].conjugate() * (residual**2 / squares[row])
        weights[row] = left + alpha * weights[row]
    return alpha
