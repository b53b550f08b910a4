"""The convergence study."""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import Any

from mpi_tdse.analysis.convergence import reference, variants
from mpi_tdse.analysis.convergence.estimate import estimate
from mpi_tdse.analysis.convergence.levels import LevelStudy
from mpi_tdse.analysis.convergence.reference import OutOfReachError
from mpi_tdse.analysis.convergence.report import Convergence, settings_of
from mpi_tdse.analysis.convergence.runs import Runs
from mpi_tdse.analysis.convergence.search import SettingsSearch
from mpi_tdse.case import Case
from mpi_tdse.case.tables import Output
from mpi_tdse.errors import InputError, SolverError
from mpi_tdse.parallel.process_grid import ProcessGrid, communicator_for
from mpi_tdse.simulation.ground_fields import GroundFields

_ROUND_OFF = 1e-12  # of the norm
_DEFAULT_SNAPSHOTS = Output.model_fields["snapshots"].default


def converge(
    case: Case,
    target: float | None = None,
    *,
    comm: Any = None,
    notify: Callable[[str], None] | None = None,
    process_grid: ProcessGrid = None,
    states: int | None = None,
    from_initial: bool = False,
) -> Convergence:
    """Estimates the L2 error of `case` at its end time by refining it, and splits it by cause.

    With a `target`, it also looks for cheap settings that reach that error: the result has them
    as `better`, or else an `obstacle`. `notify` is told of each run, on rank 0. Collective.

    With `states`, or for a case without [time], the errors are those of the lowest energies.
    With `from_initial`, they are those of the local minimum that `ground` then finds.
    """
    if target is not None and not 0 < target < inf:
        raise InputError(f"The target must be an L2 error above 0, such as 1e-8, not {target:g}.")
    comm = communicator_for(case, comm, process_grid)
    if states is not None or from_initial or not case.has_time:
        count = 1 if states is None else states
        return LevelStudy(case, count, comm, notify, from_initial).estimate(target)
    with GroundFields(comm) as grounds:
        return _study(Runs(grounds.bound(case), comm, notify), case, target)


def _study(runs: Runs, case: Case, target: float | None) -> Convergence:
    result = replace(estimate(runs, case, target), target=target)
    if target is None:
        return result
    try:
        _require_reachable(runs, result, target)
        return _with_better_case(runs, result, target)
    except OutOfReachError as error:
        return replace(result, obstacle=str(error))
    except (InputError, SolverError) as error:
        return replace(result, obstacle=f"a run that it needs failed. {error}")


def _require_reachable(runs: Runs, result: Convergence, target: float) -> None:
    if not runs.size:
        raise OutOfReachError("ψ is zero everywhere, so there is nothing to resolve.")
    if target < 0.99 * _ROUND_OFF * runs.size:
        raise OutOfReachError(
            f"round-off hides errors below about {_ROUND_OFF * runs.size:.0e} in a state of "
            "this norm."
        )
    # A coarse grid or a long step can send spurious waves to the edges.
    box, grid, time = (result.parts[name] or 0 for name in ("box", "grid", "time"))
    if box > max(2 * target, 3 * grid, 3 * time):
        raise reference.box_too_small(box, runs.case, refined=False)


def _with_better_case(runs: Runs, result: Convergence, target: float) -> Convergence:
    case, notes = result.case, result.notes
    aim = min(target, 0.03 * runs.size)  # beyond, distances no longer tell how far off a run is
    if tabulated := " and ".join(variants.tabulated(case)):
        best = reference.find_reference_on_grid(runs, aim, tabulated)
        notes += (f"The points were kept for {tabulated}: the target holds on this grid and box.",)
    else:
        best = reference.find_reference(runs, aim)
    search, gaps = SettingsSearch(runs, best), len(case.snapshot_steps()) - 1 or 1
    cheapest, error, cost = search.cheapest(gaps, fixed_grid=bool(tabulated))
    if cheapest.time.steps == gaps and case.output.snapshots == _DEFAULT_SNAPSHOTS:
        # Snapshots that nobody asked for are not worth half of the run.
        fewer = search.cheapest(1, fixed_grid=bool(tabulated))
        if fewer[2] < cost / 2 and fewer[0].time.steps < gaps:
            notes += (
                f"So few steps give only {fewer[0].time.steps + 1} snapshots. For all {gaps + 1}, "
                f"take {variants.describe(cheapest)}.",
            )
            cheapest, error, cost = fewer
    if cost > max(1.0, 4 * search.fastest) and case.method.propagator != "auto":
        gain = float(f"{cost / search.fastest:.1g}")
        notes += (f'With method.propagator = "auto" it would be about {gain:g} times as fast.',)
    changes = settings_of(cheapest)
    every = round(case.output.observe_every * cheapest.time.steps / case.time.steps)
    if case.output.observe_every > 1:
        changes["output.observe_every"] = max(1, every)
    result = replace(result, better=case.replace(changes), better_error=error, notes=notes)
    return replace(result, relative_cost=cost / runs.given.cost)
