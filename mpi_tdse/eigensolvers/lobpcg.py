"""The lowest eigenstates of a linear problem, by LOBPCG (Knyazev, SIAM J. Sci. Comput. 23, 517)."""

from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.eigensolvers.stationary import MAX_ITERATIONS, Stationary

_DEPENDENT = 1e-12  # a direction with less of its squared length left is dropped


class Eigenpairs(NamedTuple):
    states: Values  # of unit Euclidean norm
    eigenvalues: Reals
    residuals: Reals
    iterations: int


def lowest_states(
    operator: Stationary, start: Values, wanted: int, *, roughly: bool = False
) -> Eigenpairs:
    """`start` has more vectors than are wanted, so that a degenerate level is never cut."""
    states = _orthonormal(operator, operator.damped(start), start[:0])
    images = operator.apply(states)
    size, directions = len(states), states[:0]
    for iteration in range(MAX_ITERATIONS):
        basis = np.concatenate([states, directions])
        images = np.concatenate([images, operator.apply(directions)])
        values, vectors = operator.comm.broadcast(np.linalg.eigh(operator.products(basis, images)))
        energies, mixing = values[:size], vectors[:, :size].T
        states, moves = mixing @ basis, mixing[:, size:] @ directions
        del basis
        images = operator.apply(states)
        errors = images - energies[:, None] * states
        residuals = operator.residuals(errors)
        operator.report(iteration, residuals[:wanted].max())
        active = residuals > operator.goal(energies[wanted - 1], roughly)
        if not active[:wanted].any():
            return Eigenpairs(states[:wanted], energies[:wanted], residuals[:wanted], iteration)
        steps = operator.precondition(errors[active], operator.potential, energies[-1])
        directions = _orthonormal(operator, np.concatenate([steps, moves[active]]), states)
    raise operator.failure(residuals[:wanted].max())


def _orthonormal(operator: Stationary, block: Values, fixed: Values) -> Values:
    """A basis for what `block` adds to `fixed`. The second pass removes the first's round-off."""
    for _ in range(2):
        block = block - operator.products(fixed, block).T @ fixed
        gram = operator.products(block, block)
        lengths = np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
        values, vectors = operator.comm.broadcast(np.linalg.eigh(gram / np.outer(lengths, lengths)))
        kept = values > _DEPENDENT
        block = (vectors[:, kept] / np.sqrt(values[kept])).T / lengths @ block
    return block
