"""The lowest stationary states of a case."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.bases import bases_of
from mpi_tdse.case import Case
from mpi_tdse.diagnostics.checks.inspector import Inspector
from mpi_tdse.diagnostics.resources import require_memory
from mpi_tdse.eigensolvers import bogoliubov
from mpi_tdse.eigensolvers.minimiser import HISTORY
from mpi_tdse.eigensolvers.search import SHORTLIST, find_levels, has_real_states
from mpi_tdse.errors import InputError
from mpi_tdse.linalg.shifted import ShiftedSolver
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.threads import single_threaded
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.base import Memory
from mpi_tdse.storage.naming import check_output
from mpi_tdse.storage.results import Excitations, write_states

_BLOCK_COPIES = 12  # of the block of states, that LOBPCG holds at its peak
_SHORTEST_PAUSE = 2.0  # seconds between lines of progress


@dataclass(frozen=True, eq=False)
class GroundStates:
    """Stationary states of norm `equation.norm` or 1, by ascending energy per particle."""

    energies: Reals
    chemical_potential: float | None  # of a condensate
    residuals: Reals  # ‖Hψ − Eψ‖, which bounds the distance to an eigenvalue of the grid's H
    iterations: int  # that led to these states
    path: Path | None
    _states: list[Complexes] = field(repr=False)
    _decomposition: Decomposition = field(repr=False)
    warnings: tuple[str, ...] = ()
    chemical_potentials: dict[str, float] = field(default_factory=dict)  # by component
    minima: tuple[float, ...] = ()  # the lowest distinct ones of a nonlinear energy, ascending
    starts: int = 1  # from which those were found
    total_iterations: int = 0  # from all starts, and for the test of the Hessian
    is_saddle: bool = False  # whether the energy curves downward in some direction
    excitations: Reals = field(default_factory=lambda: np.zeros(0))  # Re ħω of Bogoliubov's modes
    growth_rates: Reals = field(default_factory=lambda: np.zeros(0))  # Im ω of each, or 0
    _modes: Values = field(default_factory=lambda: np.zeros(0), repr=False)

    def gather_mode(self, index: int = 0) -> tuple[Complexes, Complexes] | None:
        """Returns u and v of an excitation on rank 0, and None on the others. Collective."""
        u, v = map(self._decomposition.gather, self._modes[index])
        return None if u is None or v is None else (u, v)

    def as_dict(self) -> dict[str, Any]:
        """Returns what --json prints, without the keys that do not apply."""
        keys = ["energies", "chemical_potential", "residuals", "iterations", "path", "warnings"]
        keys += ["minima", "starts", "total_iterations", "is_saddle"] * bool(self.minima)
        keys += ["excitations", "growth_rates"] * bool(len(self.excitations))
        found = {key: np.asarray(getattr(self, key)).tolist() for key in keys}
        return found | {"path": self.path and str(self.path)}

    def gather(self, index: int = 0) -> Complexes | None:
        """Returns one state on the whole grid, on rank 0, and None on the others. Collective."""
        return self._decomposition.gather(self._states[index])


def find_states(
    case: Case,
    states: int,
    comm: Communicator,
    notify: Callable[[str], object] | None = None,
    path: Path | None = None,
    *,
    overwrite: bool = False,
    from_initial: bool = False,
    excitations: int = 0,
) -> GroundStates:
    """Does the work of `ground`, for a case whose ground fields have been computed. Collective."""
    size = _block_size(case, states)
    arrays, fixed_bytes = ShiftedSolver.memory(case, shifts=1)
    is_real = has_real_states(case.traits) and not from_initial
    copies = _BLOCK_COPIES * size + 2 * (HISTORY + SHORTLIST) * bool(case.traits.nonlinear)
    if excitations:
        _check_excitations(case, states, excitations)
    copies = max(copies // (1 + is_real), bogoliubov.arrays_for(excitations))
    require_memory(case, comm, Memory(arrays + copies, fixed_bytes))
    if path is not None:
        check_output(path, comm, overwrite)
    problem, messages = Problem(case, comm), _Messages(notify if comm.rank == 0 else None)
    inspector = Inspector(problem, messages.warn)
    potential = problem.hamiltonian.potential(problem.hamiltonian.start_time)
    if comm.max(bool(potential.imag.any())):
        raise InputError("equation.potential: `ground` needs a real one. Drop its imaginary part.")
    with single_threaded(comm.size):
        found = find_levels(problem, states, size, messages.progress, from_initial)
        modes = bogoliubov.find_modes(problem, found, excitations, messages.progress)
    search = found.search
    inspector.inspect_stationary(found.states, search, is_lowest=not from_initial)
    mus = search.chemical_potentials.tolist() if search else []
    mu = mus[0] if search and len(set(search.groups)) == 1 else None
    by_component = dict(zip(case.components, mus, strict=False))
    grid, warnings = problem.grid, tuple(messages.warnings)
    decomposition, public = (
        grid.decomposition,
        [grid.public(grid.physical(s)) for s in found.states],
    )
    amplitudes = grid.public(grid.physical(modes.amplitudes), axis=2)
    excited = Excitations(modes.energies, modes.growth_rates, amplitudes)
    if path is not None:
        values = {"energy": found.energies, "residual": found.residuals}
        values |= {} if mu is None else {"chemical_potential": np.array(mu)}
        values |= {f"{name}.chemical_potential": np.array(v) for name, v in by_component.items()}
        potential = grid.public(grid.with_walls(potential))
        write_states(
            path, case, decomposition, public, potential, values, overwrite, excited, warnings
        )
    counts = (found.residuals, found.iterations)
    result = GroundStates(
        found.energies, mu, *counts, path, public, decomposition, warnings, by_component
    )
    result = replace(result, total_iterations=found.total_iterations, _modes=amplitudes)
    result = replace(result, excitations=modes.energies, growth_rates=modes.growth_rates)
    if search is None:
        return result
    return replace(result, minima=search.minima, starts=search.starts, is_saddle=search.is_saddle)


class _Messages:
    """Passes on warnings, and progress at ever longer intervals, to keep a log short."""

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
    size = states + 2 + states // 4
    free = math.prod(int((~basis.pinned).sum()) for basis in bases_of(case))
    if 4 * size > free:
        raise InputError(
            f"grid: {free} points are too few for {states} states. Use at least {4 * size}, "
            "or ask for fewer states."
        )
    return size


def _check_excitations(case: Case, states: int, count: int) -> None:
    if count < 0 or states > 1:
        raise InputError("--excitations needs a positive number, and no --states beyond the first.")
    if 2 * count + 4 > (points := math.prod(case.shape) * case.traits.components):
        raise InputError(
            f"grid: {points} values of ψ are too few for {count} excitations. Add points."
        )
