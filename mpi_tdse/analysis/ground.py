"""The lowest stationary states of a case."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.case import Case
from mpi_tdse.diagnostics.resources import require_memory
from mpi_tdse.eigensolvers.condensate import condensate
from mpi_tdse.eigensolvers.lobpcg import Eigenpairs, lowest_states
from mpi_tdse.eigensolvers.stationary import Stationary
from mpi_tdse.errors import InputError
from mpi_tdse.linalg.shifted import ShiftedSolver
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.threads import single_threaded
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.base import Memory
from mpi_tdse.storage.naming import check_output
from mpi_tdse.storage.results import write_states

_BLOCK_COPIES = 12  # of the block of real states, that LOBPCG holds at its peak


@dataclass(frozen=True, eq=False)
class GroundStates:
    """Stationary states of unit norm, in ascending order of energy."""

    energies: Reals
    chemical_potential: float | None  # of a condensate
    residuals: Reals  # ‖Hψ − Eψ‖, which bounds the distance to an eigenvalue of the grid's H
    iterations: int
    path: Path | None
    _states: list[Complexes] = field(repr=False)
    _decomposition: Decomposition = field(repr=False)

    def gather(self, index: int = 0) -> Complexes | None:
        """One state on the whole grid, on rank 0, and None on the others. Collective."""
        return self._decomposition.gather(self._states[index])


def ground(
    case: Case,
    states: int = 1,
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    comm: Any = None,
) -> GroundStates:
    """The lowest eigenstates of a linear case, or the ground state of a condensate. Collective.

    The potential is taken at t = 0. The initial state, a source and absorbing layers play no part.
    """
    comm = Communicator(comm)
    size = _block_size(case, states)
    arrays, fixed_bytes = ShiftedSolver.memory(case, shifts=1)
    require_memory(case, comm, Memory(arrays + _BLOCK_COPIES * size / 2, fixed_bytes))
    path = None if output is None else Path(output)
    if path is not None:
        check_output(path, comm, overwrite)
    problem = Problem(case, comm)
    potential = problem.hamiltonian.potential(0.0)
    for term in problem.hamiltonian.others:
        raise InputError(f"equation.{term.key}: `ground` cannot take this term. Remove it.")
    if comm.max(bool(potential.imag.any())):
        raise InputError("equation.potential: `ground` needs a real one. Drop its imaginary part.")
    with single_threaded(comm.size):
        found, energies = _search(problem, states, size)
    mu = float(found.eigenvalues[0]) if case.equation.interaction else None
    psis, decomposition = [_amplitude(problem, v) for v in found.states], problem.grid.decomposition
    if path is not None:
        values = {"energy": energies, "residual": found.residuals}
        if mu is not None:
            values["chemical_potential"] = found.eigenvalues
        write_states(path, case, decomposition, psis, potential, values, overwrite)
    return GroundStates(energies, mu, found.residuals, found.iterations, path, psis, decomposition)


def _block_size(case: Case, states: int) -> int:
    if states < 1:
        raise InputError(f"The number of states must be at least 1, not {states}.")
    if case.equation.interaction and states > 1:
        raise InputError(
            "equation.interaction: a condensate has a ground state but no ladder of eigenstates. "
            "Ask for one state, or set the interaction to 0."
        )
    size = states + 2 + states // 4
    free = math.prod(axis.points - 2 * (axis.boundary == "wall") for axis in case.axes)
    if 4 * size > free:
        raise InputError(
            f"grid: {free} points are too few for {states} states. Use at least {4 * size}, "
            "or ask for fewer states."
        )
    return size


def _search(problem: Problem, states: int, size: int) -> tuple[Eigenpairs, Reals]:
    case = problem.case
    operator = Stationary(problem.hamiltonian, case.method.tolerance)
    start = np.array([_noise(problem, seed) for seed in range(size)])
    if not case.equation.interaction:
        found = lowest_states(operator, start, states)
        return found, found.eigenvalues
    # A rough linear ground state has no node, and enough noise to break a false symmetry.
    rough = np.abs(lowest_states(operator, start, 1, roughly=True).states[0])
    interaction = problem.hamiltonian.density_coefficient / case.cell_volume
    found = condensate(operator, rough, interaction)
    mean_field = interaction * problem.comm.sum(float(np.sum(found.states**4)))
    return found, found.eigenvalues - mean_field / 2


def _noise(problem: Problem, seed: int) -> Reals:
    """Random numbers that belong to the grid's points, and so are the same on any rank count."""
    grid = problem.grid
    bits = np.random.PCG64(seed).advance(grid.slices[0].start * math.prod(grid.case.shape[1:]))
    return grid.state(np.random.Generator(bits).random(grid.local_shape) - 0.5).real.ravel()


def _amplitude(problem: Problem, vector: Reals) -> Complexes:
    """Of unit norm in the continuum, with a sign that round-off does not decide."""
    sign = problem.comm.sum(float(vector**3 @ (1 + _noise(problem, 0))))
    scale = math.copysign(problem.case.cell_volume**-0.5, sign)
    return problem.grid.state(scale * vector.reshape(problem.grid.local_shape))
