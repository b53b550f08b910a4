"""The error of each observable at the end time, from the runs that estimate the error of ψ."""

from collections.abc import Sequence
from contextlib import suppress

from mpi_tdse.analysis.convergence import variants
from mpi_tdse.analysis.convergence.runs import Solution
from mpi_tdse.case import Case
from mpi_tdse.diagnostics.component_observables import observer_of
from mpi_tdse.errors import InputError
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.problem import Problem


def observable_errors(
    case: Case, comm: Communicator, pairs: Sequence[tuple[Solution, Solution]]
) -> dict[str, float | None]:
    """The changes from the first to the second of each pair add up. None if one is unknown."""
    measured = [[_observables(case, comm, solution) for solution in pair] for pair in pairs]
    names = {**pairs[0][0].observables, **case.observables}
    return {
        name: abs(sum(worse[name] - better[name] for worse, better in measured))
        if all(name in values for pair in measured for values in pair)
        else None
        for name in names
    }


def _observables(case: Case, comm: Communicator, solution: Solution) -> dict[str, complex]:
    """The runs leave out the case's own, which may be costly, or be undefined on another grid."""
    on_grid = [] if solution.case.axes == case.axes else variants.tabulated(case)
    own = {name: f for name, f in case.observables.items() if f"observables.{name}" not in on_grid}
    with suppress(InputError):
        if own:
            observer = observer_of(Problem(solution.case.replace({"observables": own}), comm))
            return {**observer(solution.psi, case.time.end), **solution.observables}
    return dict(solution.observables)
