"""Looking a case over without running it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tdse.arrays import Complexes, Values
from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.parallel.slabs import Slab
from mpi_tdse.parallel.team import Team
from mpi_tdse.simulation import resources
from mpi_tdse.simulation.fields import sampler
from mpi_tdse.simulation.physics import Lookout


@dataclass(frozen=True)
class CheckReport:
    """Sizes are in bytes; the output's is without compression."""

    ranks: int
    memory_per_rank: int
    output_bytes: int
    checkpoint_bytes: int
    warnings: tuple[str, ...]


def check(case: Case, ranks: int | None = None, *, comm: Any = None) -> CheckReport:
    """Evaluates the case's fields, and tells what a run would need and warn of. Collective.

    Without `ranks` that is a run here and now, and a case that does not fit is refused. With
    it, the run may be on a larger machine.
    """
    if ranks is not None and ranks < 1:
        raise InputError(f"The number of ranks must be at least 1, not {ranks}.")
    team = Team(comm)
    warnings: list[str] = []
    if ranks is None:
        resources.require_memory(case, team)
        if case.has_time:
            resources.require_disk(case, team, Path.cwd() / case.name, warnings.append)
    if shortage := resources.memory_shortage(case, team):
        warnings.append(f"the fields and the physics were not checked, as {shortage}.")
    else:
        _check_fields(case, Slab(team, case.shape), warnings.append)
    ranks = ranks or team.size
    if ranks > case.shape[0]:
        warnings.append(f"x has {case.shape[0]} points, so of {ranks} ranks some have no rows.")
    return CheckReport(
        ranks,
        resources.memory_per_rank(case, ranks),
        resources.output_bytes(case) if case.has_time else 0,
        resources.checkpoint_bytes(case),
        tuple(warnings),
    )


def _check_fields(case: Case, slab: Slab, warn: Callable[[str], None]) -> None:
    equation = case.equation
    optional = [key for key in ("exact", "source") if getattr(equation, key) is not None]
    with slab.team.together():
        for key in (*optional, *(f"observables.{name}" for name in case.observables)):
            sampler(case, key, slab.rows)(case.time.end if case.has_time else 0.0)
        potential = sampler(case, "potential", slab.rows)(0.0)
        if equation.initial is None and not case.has_time:
            return
        initial = sampler(case, "initial", slab.rows)(0.0)
    psi = _as_state(case, slab, initial)
    if case.has_time:
        lookout = Lookout(case, slab, warn, case.method.propagator, thorough=True)
        lookout.inspect_start(psi, potential)


def _as_state(case: Case, slab: Slab, initial: Values) -> Complexes:
    psi = initial.astype(np.complex128)
    norm = slab.team.sum(float(np.vdot(psi, psi).real)) * case.cell_volume
    if norm == 0 and case.equation.source is None:
        raise InputError(
            "equation.initial: it is zero at every grid point. Put the packet inside the grid, "
            "and make it wider than the spacing."
        )
    if norm and case.equation.normalize:
        psi /= np.sqrt(norm)
    return psi
