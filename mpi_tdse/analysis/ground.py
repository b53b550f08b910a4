"""`ground`: the lowest stationary states of a case, and their excitations."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi_tdse.case import Case
from mpi_tdse.case.stationary import component_alone
from mpi_tdse.parallel.process_grid import ProcessGrid, communicator_for
from mpi_tdse.simulation.ground_fields import GroundFields
from mpi_tdse.simulation.stationary import GroundStates, find_states

_ONLY_OF_RUNS = ("observables", "overlaps", "integrals", "events", "scan")


def ground(
    case: Case,
    states: int = 1,
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    comm: Any = None,
    notify: Callable[[str], object] | None = None,
    process_grid: ProcessGrid = None,
    from_initial: bool = False,
    component: str | None = None,
    excitations: int = 0,
) -> GroundStates:
    """Finds the lowest eigenstates of a linear case, or a condensate's ground state. Collective.

    The potential is taken at time.start. A source and layers play no part. With `from_initial`, it
    finds the local minimum of the energy near the initial state, such as a vortex. With a
    `component`, that one is solved alone. `excitations` is the number of Bogoliubov modes to find.
    `notify` gets the progress and the warnings, on rank 0.
    """
    comm, earlier = communicator_for(case, comm, process_grid), list[str]()
    if case.overlaps or case.events or case.scan:
        case = case.replace(dict.fromkeys(_ONLY_OF_RUNS))
    case = case if component is None else component_alone(case, component)
    path = None if output is None else Path(output)
    with GroundFields(comm, warn=earlier.append) as grounds:
        case = grounds.bound(case, unused_by_ground(case, from_initial))
        if notify is not None and comm.rank == 0:
            for warning in earlier:
                notify(f"warning: {warning}")
        options = {"overwrite": overwrite, "from_initial": from_initial}
        found = find_states(case, states, comm, notify, path, **options, excitations=excitations)
    return replace(found, warnings=(*earlier, *found.warnings))


def unused_by_ground(case: Case, from_initial: bool) -> tuple[str, ...]:
    """Returns the last parts of the keys of the fields that a search for states does not read."""
    gives_norms = any(own.norm is None for own in case.components.values())
    return ("exact",) if from_initial or gives_norms else ("exact", "initial")
