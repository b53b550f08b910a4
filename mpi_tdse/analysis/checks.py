"""Checking a case without running it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi_tdse.case import Case
from mpi_tdse.diagnostics import resources
from mpi_tdse.diagnostics.checks.inspector import Inspector
from mpi_tdse.diagnostics.scaling import Projection
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import all_fields, has_field
from mpi_tdse.parallel.process_grid import ProcessGrid, communicator_for, resolve
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.choice import faster_with_auto
from mpi_tdse.simulation.ground_fields import GroundFields
from mpi_tdse.simulation.stepper import Stepper


@dataclass(frozen=True)
class CheckReport:
    """What `check` found. Sizes are in bytes, and that of the output is without compression."""

    ranks: int
    memory_per_rank: int
    output_bytes: int
    checkpoint_bytes: int
    warnings: tuple[str, ...]
    process_grid: tuple[int, int] = (1, 1)  # the ranks along x and y
    speed_up: float | None = None  # over one rank, by a model of a cluster; None without [time]
    useful_ranks: int | None = None  # the most that reach half of the ideal speed-up, likewise
    notes: tuple[str, ...] = ()  # advice on speed


def check(
    case: Case, ranks: int | None = None, *, comm: Any = None, process_grid: ProcessGrid = None
) -> CheckReport:
    """Evaluates the case's fields, and tells what a run would need and warn of. Collective.

    Without `ranks` that is a run here and now, and a case that does not fit is refused. With
    it, the run may be on a larger machine.
    """
    if ranks is not None and ranks < 1:
        raise InputError(f"The number of ranks must be at least 1, not {ranks}.")
    comm = communicator_for(case, comm, process_grid if ranks is None else "auto")
    grid = comm.process_grid if ranks is None else resolve(process_grid, case, ranks)
    warnings, notes = list[str](), list[str]()
    if ranks is None:
        resources.require_memory(case, comm)
        if case.has_time:
            resources.require_disk(case, comm, Path.cwd() / case.name, warnings.append)
    propagator = resources.possible_propagators(case)[0]
    if shortage := resources.memory_shortage(case, comm):
        warnings.append(f"the fields and the physics were not checked, as {shortage}.")
    else:
        with GroundFields(comm, warn=warnings.append) as grounds:
            problem = Problem(grounds.bound(case), comm)
            propagator = _prepare(problem, warnings.append, notes) or propagator
    ranks = ranks or comm.size
    for axis, parts in zip(case.axes, grid, strict=False):
        if parts > axis.points:
            idle = f"so of {ranks} ranks some have no rows."
            warnings.append(f"{axis.name} has {axis.points} points, {idle}")
    projection = Projection.of(case, propagator) if case.has_time else None
    return CheckReport(
        ranks,
        resources.memory_per_rank(case, grid),
        resources.output_bytes(case) if case.has_time else 0,
        resources.checkpoint_bytes(case),
        tuple(warnings),
        grid,
        projection.speed_up(ranks, grid) if projection else None,
        projection.useful_ranks() if projection else None,
        tuple(notes),
    )


def _prepare(problem: Problem, warn: Callable[[str], None], notes: list[str]) -> str | None:
    """Does all that a run does before its first step, and evaluates the fields at the end time.

    Returns the name of the propagator, if the case has a [time].
    """
    case, inspector = problem.case, Inspector(problem, warn)
    end = case.time.end if case.has_time else 0.0
    for key in (key for key in all_fields(case) if key not in ("initial", "exact")):
        problem.grid.field(key)(end)
    if problem.has_exact:
        problem.grid.of_all_components("exact", end)
    if case.has_time:
        stepper = Stepper(problem)
        stepper.prepare(lambda _: None)
        inspector.inspect(stepper.psi, 0, stepper.propagator, last=True)
        notes += filter(None, [faster_with_auto(problem, stepper.choice.name)])
        return stepper.choice.name
    if has_field(case, "initial"):
        _ = problem.initial_state
    return None
