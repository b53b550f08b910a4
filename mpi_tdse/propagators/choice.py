"""From a case's method to a propagator: the refusals, and the choice that "auto" makes."""

from math import inf, prod
from typing import NamedTuple

from mpi_tdse import registry
from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.base import Propagator, propagator_class
from mpi_tdse.propagators.controllers import FixedSteps, first_plan
from mpi_tdse.propagators.planning import is_adaptive, steps_for

# Without `time_error`, "auto" aims at the default propagator's error, but within these limits.
_MIN_ERROR, _MAX_ERROR = 1e-12, 1e-6
_CHECKING = 1.6  # the adaptive controller's work for each substep that it keeps
_MAX_RADIANS = 150  # of the grid's shortest wave, in a trial step
_LONG_RUN, _WORTH_A_NOTE = 10.0, 3.0  # seconds on one core; and the gain


class Choice(NamedTuple):
    name: str
    reason: str | None = None  # why "auto" chose it
    time_error: float | None = None  # if its substeps are adaptive


def objection(name: str, hamiltonian: Hamiltonian, dt: float) -> str | None:
    """Returns why that propagator cannot take steps of this Hamiltonian, or None. Collective."""
    kind = propagator_class(name)
    if hamiltonian.grid.case.method.derivatives == "spectral" and not kind.takes_spectral:
        return "needs derivatives = 'stencil'"
    return hamiltonian.traits.objection_to(name) or kind.refuses(hamiltonian, dt)


def choose(problem: Problem, started_with: str | None = None) -> Choice:
    """Returns the case's propagator, or a resumed run's.

    Raises InputError if it is unsuitable. Collective.
    """
    choice = _by_name(problem)
    if started_with is not None and started_with != choice.name:
        choice = Choice(started_with, "the run was started with it")
    if is_adaptive(propagator_class(choice.name), problem.case):
        return choice._replace(time_error=_wanted_error(problem))
    return choice


def faster_with_auto(problem: Problem, name: str, iterations: float | None = None) -> str | None:
    """Returns a note, if the run is long and "auto" would be several times as fast. Collective.

    `iterations` are those of a step. If they are not known, a trial step counts them.
    """
    case, kind, points = problem.case, propagator_class(name), prod(problem.case.shape)
    if case.method.propagator == "auto":
        return None
    if iterations is None:
        seconds = _estimate(problem, case, name, 0.0).seconds_per_point
        if 10 * seconds * points < _LONG_RUN:  # even with ten times the fewest iterations
            return None
        seconds = _estimate(problem, case, name, inf).seconds_per_point
    else:
        seconds = case.time.steps * kind.cost(case).seconds(iterations, 1)
    if seconds * points < _LONG_RUN:
        return None
    auto = case._with_method(propagator="auto")
    rivals = [
        n for n in registry.PROPAGATORS if not objection(n, problem.hamiltonian, case.time.step)
    ]
    limit = seconds / _WORTH_A_NOTE
    best = min((_estimate(problem, auto, n, limit) for n in rivals if n != name), default=None)
    if best is None or best.seconds_per_point > limit:
        return None
    gain = float(f"{seconds / best.seconds_per_point:.1g}")
    return (
        f'with method.propagator = "auto" this run would use {propagator_class(best.name).title}'
        f", and be about {gain:g} times as fast at no loss of accuracy."
    )


def _by_name(problem: Problem) -> Choice:
    name, dt = problem.case.method.propagator, problem.case.time.step
    names = registry.PROPAGATORS if name == "auto" else [name]
    objections = {each: objection(each, problem.hamiltonian, dt) for each in names}
    usable = [each for each, text in objections.items() if text is None]
    if not usable and problem.case.method.derivatives == "spectral":
        raise InputError(_spectral_refusal(problem, name))
    if not usable:
        raise InputError(registry.refusal(name, str(objections[name])))
    chosen, reasons = _cheapest(problem, usable) if len(usable) > 1 else (usable[0], [])
    reasons += [f"{propagator_class(n).title} {text}" for n, text in objections.items() if text]
    return Choice(chosen, "; ".join(reasons) or None)


def _spectral_refusal(problem: Problem, name: str) -> str:
    able = next(each for each in registry.PROPAGATORS if propagator_class(each).takes_spectral)
    if text := objection(able, problem.hamiltonian, problem.case.time.step):
        return (
            f"method.derivatives: 'spectral' needs the propagator {able!r}, which {text}. "
            f"Use 'stencil', with {registry.DEFAULT!r}."
        )
    return (
        f"method.derivatives: the propagator {name!r} cannot take 'spectral'. "
        f"Set method.propagator to {able!r}, or use 'stencil'."
    )


class _Estimate(NamedTuple):
    seconds_per_point: float
    name: str
    work: str


def _cheapest(problem: Problem, names: list[str]) -> tuple[str, list[str]]:
    """Returns the propagator with the least modelled cost at equal accuracy, and the reasons.

    Timings are not used, as they would differ between ranks and runs.
    """
    estimates: list[_Estimate] = []
    # The default comes last: its trial step is skipped if even its least cost is too high.
    for name in sorted(names, key=lambda name: name == registry.DEFAULT):
        limit = min(estimates).seconds_per_point if estimates else inf
        estimates.append(_estimate(problem, problem.case, name, limit))
    best, second, *_ = estimates = sorted(estimates)
    gain = f"so it should be {second.seconds_per_point / best.seconds_per_point:.1f} times as fast"
    return best.name, [*(each.work for each in estimates), gain]


def _estimate(problem: Problem, case: Case, name: str, limit: float) -> _Estimate:
    """Models the cost of a run with the [method] of `case`. Above `limit` it is a lower bound."""
    kind, error = propagator_class(name), _wanted_error(problem)
    steps, overhead, adapts = case.time.steps, 1.0, is_adaptive(kind, case)
    if adapts:
        plan = first_plan(problem, case, kind, error)
        case, steps, overhead = plan.case, plan.steps, _CHECKING
    elif case.method.propagator == "auto":
        phase = kind.frequency(problem) / 1.5 * case.time.duration
        steps = max(steps, steps_for(kind, case, phase, error := _MAX_ERROR))
    cost = kind.cost(case)
    iterations, count = cost.iterations, "at least"
    if kind.may_fail and adapts and len(case.axes) > 1:
        # Long steps take several iterations a solve, and beyond this range fail to converge.
        fastest = max(kinetic.typical for kinetic in problem.hamiltonian.kinetic)
        radians = fastest * case.time.duration / problem.hamiltonian.hbar
        iterations, steps = 3 * iterations, max(steps, int(radians / _MAX_RADIANS))
    if overhead * steps * cost.seconds(iterations, 1) < limit:
        count = "about"
        if not cost.is_count_exact:
            iterations = _iterations_per_step(kind(problem, case), steps)
    work = f"{kind.title} takes {count} {iterations} iterations a step"
    if steps > case.time.steps:
        work += f" and needs {steps} steps for an error of {error:.2g}"
    return _Estimate(overhead * steps * cost.seconds(iterations, 1), name, work)


def _wanted_error(problem: Problem) -> float:
    """Returns `time_error`, or else less than the default propagator's error on this case.

    That is taken at a typical energy of the state, whose highest energies make it larger.
    """
    case, default = problem.case, propagator_class(registry.DEFAULT)
    if case.method.time_error is not None:
        return case.method.time_error
    if problem.hamiltonian.traits.is_constant_hermitian:
        return 10 * _MIN_ERROR  # as the alternative is a propagator that is exact in time
    phase = _phase(problem) / case.time.steps
    error = min(
        max(0.5 * case.time.steps * default.phase_error(case, phase), _MIN_ERROR), _MAX_ERROR
    )
    return float(f"{error:.1g}")  # so that round-off does not change it in a resumed run


def _phase(problem: Problem) -> float:
    return problem.energies.typical * problem.case.time.duration / problem.hamiltonian.hbar


def _iterations_per_step(trial: Propagator, steps: int) -> int:
    problem, time = trial.problem, trial.case.time
    if (known := trial.iterations_per_step(dt := (time.end - time.start) / steps)) is not None:
        return known
    if is_adaptive(type(trial), trial.case):
        trial.tolerance = max(1e-15, 0.03 * _wanted_error(problem) / steps)
    psi = problem.grid.state(problem.initial_state)
    FixedSteps(trial, lambda _: None).advance(psi, time.start, dt)
    return trial.iterations
