"""A first guess for shifted solves with one constant H, from the solutions before them.

A state of a few eigenstates keeps all solutions in one small subspace, whatever the shift. The
guess is Galerkin's solution in it, and the iteration then only corrects that.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np

from mpi_tdse.arrays import Complexes
from mpi_tdse.grid.grid import Grid

SIZE = 12  # orthonormal vectors, each of which is kept with its product with H


class Guess:
    """All arrays are flat, and all methods are collective."""

    def __init__(self, grid: Grid, hamiltonian: Callable[[Complexes], Complexes]) -> None:
        self._grid, self._hamiltonian, self._count = grid, hamiltonian, 0
        self._vectors, self._images = grid.zeros(2, SIZE).reshape(2, SIZE, -1)
        self._matrix = np.zeros((SIZE, SIZE), complex)  # of H

    def _overlaps(self, rows: Complexes, vector: Complexes) -> Complexes:
        return np.asarray(self._grid.gram(vector, rows).conj())

    def __call__(self, shift: complex, right_side: Complexes) -> tuple[Complexes, Complexes]:
        """Returns a guess u for (1 + shift·H)u = right_side, and its residual."""
        count = self._count
        vectors, matrix = (
            self._vectors[:count],
            np.eye(count) + shift * self._matrix[:count, :count],
        )
        weights = np.linalg.solve(matrix, self._overlaps(vectors, right_side))
        guess = weights @ vectors
        return guess, right_side - guess - shift * weights @ self._images[:count]

    def add(self, solution: Complexes) -> None:
        """Adds a solution to the subspace. A full one starts again from that solution."""
        count, size = self._count % SIZE, self._grid.norm(solution)
        vectors, new = self._vectors[:count], solution
        for _ in range(2):  # the second pass removes the round-off of the first
            new = new - self._overlaps(vectors, new) @ vectors
        if (left := self._grid.norm(new)) > 1e-26 * size:
            self._vectors[count] = new = new / sqrt(left)
            self._images[count], self._count = self._hamiltonian(new), count + 1
            self._matrix[: count + 1, count] = self._overlaps(
                self._vectors[: count + 1], self._images[count]
            )
            self._matrix[count, :count] = self._grid.gram(new, self._images[:count])
