"""One run of a scan, made on one group of ranks and kept in memory."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from mpi_tdse.analysis.ground import unused_by_ground
from mpi_tdse.arrays import Values
from mpi_tdse.case import Case
from mpi_tdse.diagnostics.observables import Observer
from mpi_tdse.grid.grid import Grid
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.process_grid import communicator_for
from mpi_tdse.parallel.threads import single_threaded
from mpi_tdse.problem import Problem
from mpi_tdse.simulation.ground_fields import GroundFields
from mpi_tdse.simulation.loop import Simulation
from mpi_tdse.simulation.stationary import find_states
from mpi_tdse.storage.scan_journal import Record


@dataclass(frozen=True)
class Search:
    """The options of `ground`, for a scan of stationary states."""

    states: int
    excitations: int
    from_initial: bool


def evolved(
    case: Case, comm: Communicator, grounds: GroundFields, must_stop: Callable[[], bool]
) -> Record | None:
    """Returns the run's record, whole on the group's rank 0, or None if stopped. Collective."""
    simulation = Simulation(case, comm=comm.mpi, process_grid="auto")
    simulation._grounds, snapshots = grounds, set(case.snapshot_steps())
    series, arrays = defaultdict[str, list[Any]](list), defaultdict[str, list[Any]](list)
    for state in simulation:
        stepper = simulation._stepper
        if state.step % case.output.observe_every == 0 or state.step == case.time.steps:
            for name, value in {"t": state.t, **state.observables}.items():
                series[name].append(value)
            for name, plane in stepper.detectors.latest.items():
                arrays[f"detectors/{name}"].append(plane)
        if state.step in snapshots:
            arrays["t"].append(state.t)
            arrays["psi"].append(_thinned(state.gather(), case))
        if state.step == 0:
            potential = _thinned(_potential(stepper.problem), case)
        if state.step < case.time.steps and must_stop():
            return None
    stored = {name: np.array(values) for name, values in arrays.items()} | {"potential": potential}
    columns = {name: np.array(values) for name, values in series.items()}
    return Record(simulation.summary.as_dict(), columns, stored)


def stationary(case: Case, comm: Communicator, grounds: GroundFields, search: Search) -> Record:
    """Returns the record of the case's stationary states, with their observables. Collective."""
    comm = communicator_for(case, comm.mpi, "auto")
    case = grounds.bound(
        case.replace({"events": None}), unused_by_ground(case, search.from_initial)
    )
    options: dict[str, Any] = asdict(search)
    found = find_states(case, comm=comm, **options)
    problem, rows = Problem(case, comm), []
    states = [_as_state(problem.grid, psi) for psi in found._states]
    problem.initial_state = states[0]
    with single_threaded(comm.size):
        observe = Observer(problem)
        for number, psi in enumerate(states):
            values = observe(psi, case.start_time) | {"energy": found.energies[number]}
            dynamic = ("autocorrelation", "absorbed")
            rows.append({n: v for n, v in values.items() if n.rpartition(".")[2] not in dynamic})
    final = dict(rows[0])
    if found.chemical_potential is not None:
        final["chemical_potential"] = found.chemical_potential
    final |= {f"{name}.chemical_potential": mu for name, mu in found.chemical_potentials.items()}
    lists = {"excitation": found.excitations, "growth_rate": found.growth_rates}
    for name, numbers in (
        {"energy": found.energies[: len(rows) * (len(rows) > 1)]} | lists
    ).items():
        final |= {f"{name}_{n}": value for n, value in enumerate(numbers.tolist())}
    plain = {n: [v.real, v.imag] if isinstance(v, complex) else float(v) for n, v in final.items()}
    summary = {"finished": True, **found.as_dict(), "ranks": comm.size, "observables": plain}
    numbers = np.arange(len(rows), dtype=float)
    columns = {"t": numbers, **{name: np.array([row[name] for row in rows]) for name in rows[0]}}
    psi = np.array([found.gather(number) for number in range(len(rows))])
    return Record(summary, columns, {"t": numbers, "psi": psi, "potential": _potential(problem)})


def _as_state(grid: Grid, psi: Values) -> Any:
    return grid.state(grid.scaled(psi.reshape(grid.state_shape)))


def _potential(problem: Problem) -> Any:
    grid, values = problem.grid, problem.hamiltonian.potential(problem.case.start_time)
    dtype = complex if problem.comm.max(np.iscomplexobj(values)) else float
    return grid.decomposition.gather(grid.public(grid.with_walls(values)).astype(dtype))


def _thinned(values: Any, case: Case) -> Any:
    kept = (slice(None, None, stride) for stride in case.strides)
    return None if values is None else values[..., *kept]
