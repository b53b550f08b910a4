"""The lowest stationary states of a case."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.case import Case
from mpi_tdse.diagnostics.checks.inspector import Inspector
from mpi_tdse.diagnostics.resources import require_memory
from mpi_tdse.eigensolvers.condensate import condensate
from mpi_tdse.eigensolvers.lobpcg import Eigenpairs, lowest_states
from mpi_tdse.eigensolvers.stationary import Stationary
from mpi_tdse.errors import InputError
from mpi_tdse.linalg.shifted import ShiftedSolver
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.process_grid import ProcessGrid, communicator_for
from mpi_tdse.parallel.threads import single_threaded
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.base import Memory
from mpi_tdse.storage.checksums import contiguous_runs
from mpi_tdse.storage.naming import check_output
from mpi_tdse.storage.results import write_states
from mpi_tdse.storage.transfers import Rows

_BLOCK_COPIES = 12  # of the block of real states, that LOBPCG holds at its peak
_SHORTEST_PAUSE = 2.0  # seconds between lines of progress


@dataclass(frozen=True, eq=False)
class GroundStates:
    """Stationary states of norm `equation.norm` or 1, by ascending energy per particle."""

    energies: Reals
    chemical_potential: float | None  # of a condensate
    residuals: Reals  # ‖Hψ − Eψ‖, which bounds the distance to an eigenvalue of the grid's H
    iterations: int
    path: Path | None
    _states: list[Complexes] = field(repr=False)
    _decomposition: Decomposition = field(repr=False)
    warnings: tuple[str, ...] = ()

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
    notify: Callable[[str], object] | None = None,
    process_grid: ProcessGrid = None,
) -> GroundStates:
    """The lowest eigenstates of a linear case, or the ground state of a condensate. Collective.

    The potential is taken at time.start. The initial state, a source and layers play no part.
    `notify` gets the progress and the warnings, on rank 0.
    """
    comm = communicator_for(case, comm, process_grid)
    size = _block_size(case, states)
    arrays, fixed_bytes = ShiftedSolver.memory(case, shifts=1)
    require_memory(case, comm, Memory(arrays + _BLOCK_COPIES * size / 2, fixed_bytes))
    path = None if output is None else Path(output)
    if path is not None:
        check_output(path, comm, overwrite)
    problem, messages = Problem(case, comm), _Messages(notify if comm.rank == 0 else None)
    inspector = Inspector(problem, messages.warn)
    potential = problem.hamiltonian.potential(problem.hamiltonian.start_time)
    for term in problem.hamiltonian.others:
        raise InputError(f"equation.{term.key}: `ground` cannot take this term. Remove it.")
    if comm.max(bool(potential.imag.any())):
        raise InputError("equation.potential: `ground` needs a real one. Drop its imaginary part.")
    with single_threaded(comm.size):
        found, energies = _search(problem, states, size, messages)
    mu = float(found.eigenvalues[0]) if case.equation.interaction else None
    psis, decomposition = [_amplitude(problem, v) for v in found.states], problem.grid.decomposition
    inspector.inspect_stationary(psis, problem.hamiltonian.start_time)
    if path is not None:
        values = {"energy": energies, "residual": found.residuals}
        if mu is not None:
            values["chemical_potential"] = found.eigenvalues
        write_states(path, case, decomposition, psis, potential, values, overwrite)
    counts, warnings = (found.residuals, found.iterations), tuple(messages.warnings)
    return GroundStates(energies, mu, *counts, path, psis, decomposition, warnings)


class _Messages:
    """Lines of progress come more rarely as the search goes on, so that a log stays short."""

    def __init__(self, notify: Callable[[str], object] | None) -> None:
        self.warnings: list[str] = []
        self._notify = notify or (lambda _: None)
        self._start, self._due = monotonic(), _SHORTEST_PAUSE

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        self._notify(f"warning: {message}")

    def progress(self, iteration: int, residual: float) -> None:
        if (elapsed := monotonic() - self._start) >= self._due:
            self._due = elapsed + max(_SHORTEST_PAUSE, elapsed / 5)
            self._notify(f"iteration {iteration}: residual {residual:.1e} after {elapsed:.0f} s")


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


def _search(
    problem: Problem, states: int, size: int, messages: _Messages
) -> tuple[Eigenpairs, Reals]:
    case = problem.case
    operator = Stationary(problem.hamiltonian, case.method.tolerance, messages.progress)
    start = np.array([_noise(problem, seed) for seed in range(size)])
    if not case.equation.interaction:
        found = lowest_states(operator, start, states)
        return found, found.eigenvalues
    # A rough linear ground state has no node, and enough noise to break a false symmetry.
    rough = np.abs(lowest_states(operator, start, 1, roughly=True).states[0])
    interaction = problem.hamiltonian.density_coefficient * _norm(case) / case.cell_volume
    found = condensate(operator, rough, interaction)
    mean_field = interaction * problem.comm.sum(float(np.sum(found.states**4)))
    return found, found.eigenvalues - mean_field / 2


def _norm(case: Case) -> float:
    return case.equation.norm or 1.0


def _noise(problem: Problem, seed: int) -> Reals:
    """Random numbers that belong to the grid's points, and so are the same on any rank count."""
    grid = problem.grid
    values = np.empty(grid.local_shape)
    for first, run in contiguous_runs(Rows.of(grid.decomposition, values)):
        np.random.Generator(np.random.PCG64(seed).advance(first)).random(out=run)
    return grid.state(values - 0.5).real.ravel()


def _amplitude(problem: Problem, vector: Reals) -> Complexes:
    """Of the case's norm in the continuum, with a sign that round-off does not decide."""
    sign = problem.comm.sum(float(vector**3 @ (1 + _noise(problem, 0))))
    scale = math.copysign(math.sqrt(_norm(problem.case) / problem.case.cell_volume), sign)
    return problem.grid.state(scale * vector.reshape(problem.grid.local_shape))
