"""Looking a case over without running it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tdse.arrays import Complexes, Values
from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.diagnostics import resources
from mpi_tdse.grid.sampling import sampler
from mpi_tdse.diagnostics.resolution import ResolutionChecks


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
    comm = Communicator(comm)
    warnings: list[str] = []
    if ranks is None:
        resources.require_memory(case, comm)
        if case.has_time:
            resources.require_disk(case, comm, Path.cwd() / case.name, warnings.append)
    if shortage := resources.memory_shortage(case, comm):
        warnings.append(f"the fields and the physics were not checked, as {shortage}.")
    else:
        _check_fields(case, Decomposition(comm, case.shape), warnings.append)
    ranks = ranks or comm.size
    if ranks > case.shape[0]:
        warnings.append(f"x has {case.shape[0]} points, so of {ranks} ranks some have no rows.")
    return CheckReport(
        ranks,
        resources.memory_per_rank(case, ranks),
        resources.output_bytes(case) if case.has_time else 0,
        resources.checkpoint_bytes(case),
        tuple(warnings),
    )


def _check_fields(case: Case, decomposition: Decomposition, warn: Callable[[str], None]) -> None:
    equation = case.equation
    optional = [key for key in ("exact", "source") if getattr(equation, key) is not None]
    with decomposition.comm.collective_errors():
        for key in (*optional, *(f"observables.{name}" for name in case.observables)):
            sampler(case, key, decomposition.rows)(case.time.end if case.has_time else 0.0)
        potential = sampler(case, "potential", decomposition.rows)(0.0)
        if equation.initial is None and not case.has_time:
            return
        initial = sampler(case, "initial", decomposition.rows)(0.0)
    psi = _as_state(case, decomposition, initial)
    if case.has_time:
        checks = ResolutionChecks(case, decomposition, warn, case.method.propagator, thorough=True)
        checks.inspect_start(psi, potential)


def _as_state(case: Case, decomposition: Decomposition, initial: Values) -> Complexes:
    psi = initial.astype(np.complex128)
    norm = decomposition.comm.sum(float(np.vdot(psi, psi).real)) * case.cell_volume
    if norm == 0 and case.equation.source is None:
        raise InputError(
            "equation.initial: it is zero at every grid point. Put the packet inside the grid, "
            "and make it wider than the spacing."
        )
    if norm and case.equation.normalize:
        psi /= np.sqrt(norm)
    return psi
