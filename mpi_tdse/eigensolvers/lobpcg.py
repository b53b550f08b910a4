"""The lowest eigenpairs of a Hermitian operator, by LOBPCG.

Knyazev, SIAM J. Sci. Comput. 23, 517 (2001). A block has one flattened vector in each row.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.grid.grid import Grid

_DEPENDENT = 1e-12  # a direction with less of its squared length left is dropped


class Operator(Protocol):
    """What LOBPCG needs of an operator. All methods are collective."""

    grid: Grid

    def apply(self, block: Values) -> Values: ...

    def residuals(self, errors: Values, eigenvalues: Reals) -> Reals:
        """Returns the size of each Av − λv."""

    def improve(self, errors: Values, eigenvalue: float, vector: Values) -> Values:
        """Applies a preconditioner that suits the eigenpairs up to this one."""


class Eigenpairs(NamedTuple):
    states: Values  # orthonormal
    eigenvalues: Reals
    residuals: Reals
    iterations: int


def lowest_states(
    operator: Operator,
    start: Values,
    wanted: int,
    goal: Callable[[Reals], float],
    most: int,
    report: Callable[[float], None],
) -> Eigenpairs:
    """Returns the `wanted` lowest eigenpairs, after `most` iterations at the latest. Collective.

    `start` has more vectors than that, so that a degenerate level is never cut. `goal` gives the
    residual to reach from the wanted eigenvalues, and `report` gets the largest in each iteration.
    """
    grid = operator.grid
    states = orthonormal(grid, start, start[:0])
    images = operator.apply(states)
    size, directions = len(states), states[:0]
    for iteration in range(most + 1):
        basis = np.concatenate([states, directions])
        images = np.concatenate([images, operator.apply(directions)])
        values, vectors = grid.comm.broadcast(np.linalg.eigh(grid.gram(basis, images)))
        energies, mixing = values[:size], vectors[:, :size].T
        states, moves = mixing @ basis, mixing[:, size:] @ directions
        del basis
        images = operator.apply(states)
        errors = images - energies[:, None] * states
        residuals = operator.residuals(errors, energies)
        report(residuals[:wanted].max())
        active = residuals > goal(energies[:wanted])
        if not active[:wanted].any() or iteration == most:
            break
        steps = operator.improve(errors[active], energies[-1], states[-1])
        directions = orthonormal(grid, np.concatenate([steps, moves[active]]), states)
    return Eigenpairs(states[:wanted], energies[:wanted], residuals[:wanted], iteration)


def orthonormal(grid: Grid, block: Values, fixed: Values) -> Values:
    """Returns an orthonormal basis for the part of `block` that is orthogonal to `fixed`.

    A second pass removes the round-off of the first.
    """
    for _ in range(2):
        block = block - grid.gram(fixed, block).T @ fixed
        gram = grid.gram(block, block)
        lengths = np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
        values, vectors = grid.comm.broadcast(np.linalg.eigh(gram / np.outer(lengths, lengths)))
        kept = values > _DEPENDENT
        block = (vectors[:, kept] / np.sqrt(values[kept])).T / lengths @ block
    return block
