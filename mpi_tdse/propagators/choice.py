"""From a case's method to a propagator: the refusals, and the choice that "auto" makes."""

from math import inf, prod
from typing import NamedTuple

from mpi_tdse import registry
from mpi_tdse.errors import InputError
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.adaptive import first_plan
from mpi_tdse.propagators.controller import FixedSteps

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
    """Why that propagator cannot take steps of this Hamiltonian, if it cannot. Collective."""
    if hamiltonian.blocks[0].kinetic.spectral and not registry.propagator(name).takes_spectral:
        return "needs derivatives = 'stencil'"
    grids = hamiltonian.grid.components or [hamiltonian.grid]
    if any(grid.excluded is not None for grid in grids) and not registry.propagator(name).takes_inf:
        return "cannot take a potential that is inf"
    unmet = registry.unmet_requirement(name, hamiltonian.traits)
    return unmet or registry.propagator(name).obstacle(hamiltonian, dt)


def choose(problem: Problem, started_with: str | None = None) -> Choice:
    """The case's propagator, or a resumed run's. InputError if it is unsuitable. Collective."""
    choice = _by_name(problem)
    if started_with is not None and started_with != choice.name:
        choice = Choice(started_with, "the run was started with it")
    if registry.propagator(choice.name).is_adaptive(problem.case):
        return choice._replace(time_error=_wanted_error(problem))
    return choice


def faster_with_auto(problem: Problem, name: str, iterations: float | None = None) -> str | None:
    """A note, if the run is long and "auto" would be several times as fast. Collective.

    `iterations` are those of a step. If they are not known, a trial step counts them.
    """
    case, kind, points = problem.case, registry.propagator(name), prod(problem.case.shape)
    if case.method.propagator == "auto":
        return None
    if iterations is None:
        seconds = _estimate(problem, name, 0.0).seconds_per_point
        if 10 * seconds * points < _LONG_RUN:  # even with ten times the fewest iterations
            return None
        seconds = _estimate(problem, name, inf).seconds_per_point
    else:
        seconds = case.time.steps * kind.seconds_per_point(case, iterations, 1)
    if seconds * points < _LONG_RUN:
        return None
    auto = problem.with_method(case._with_method(propagator="auto"))
    rivals = [n for n in registry.PROPAGATORS if not objection(n, auto.hamiltonian, case.time.step)]
    limit = seconds / _WORTH_A_NOTE
    best = min((_estimate(auto, each, limit) for each in rivals if each != name), default=None)
    if best is None or best.seconds_per_point > limit:
        return None
    gain = float(f"{seconds / best.seconds_per_point:.1g}")
    return (
        f'with method.propagator = "auto" this run would use {registry.propagator(best.name).title}'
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
    reasons += [f"{registry.propagator(n).title} {text}" for n, text in objections.items() if text]
    return Choice(chosen, "; ".join(reasons) or None)


def _spectral_refusal(problem: Problem, name: str) -> str:
    able = next(each for each in registry.PROPAGATORS if registry.propagator(each).takes_spectral)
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
    """By modelled cost at equal accuracy. Timings would differ between ranks and runs."""
    estimates: list[_Estimate] = []
    # The default comes last: its trial step is skipped if even its least cost is too high.
    for name in sorted(names, key=lambda name: name == registry.DEFAULT):
        limit = min(estimates).seconds_per_point if estimates else inf
        estimates.append(_estimate(problem, name, limit))
    best, second, *_ = estimates = sorted(estimates)
    gain = f"so it should be {second.seconds_per_point / best.seconds_per_point:.1f} times as fast"
    return best.name, [*(each.work for each in estimates), gain]


def _estimate(problem: Problem, name: str, limit: float) -> _Estimate:
    """A lower bound, if that is above `limit` already."""
    case, kind, error = problem.case, registry.propagator(name), _wanted_error(problem)
    steps, overhead = case.time.steps, 1.0
    if kind.is_adaptive(case):
        plan = first_plan(problem, kind, error)
        case, steps, overhead = plan.case, plan.steps, _CHECKING
    elif case.method.propagator == "auto":
        steps = max(steps, kind.steps_for(case, _phase(problem), error := _MAX_ERROR))
    iterations, count = kind.fewest_iterations(case, 0.0), "at least"
    if kind.may_fail and kind.is_adaptive(case) and len(case.axes) > 1:
        # Long steps take several iterations a solve, and beyond this range fail to converge.
        fastest = max(block.kinetic.bounds(0.0)[1] for block in problem.hamiltonian.blocks)
        radians = fastest * case.time.duration / problem.hamiltonian.hbar
        iterations, steps = 3 * iterations, max(steps, int(radians / _MAX_RADIANS))
    if overhead * steps * kind.seconds_per_point(case, iterations, 1) < limit:
        iterations, count = _iterations_per_step(problem.with_method(case), name, steps), "about"
    work = f"{kind.title} takes {count} {iterations} iterations a step"
    if steps > case.time.steps:
        work += f" and needs {steps} steps for an error of {error:.2g}"
    return _Estimate(overhead * steps * kind.seconds_per_point(case, iterations, 1), name, work)


def _wanted_error(problem: Problem) -> float:
    """`time_error`; or else less than the default propagator's error with the case's settings.

    That is taken at a typical energy of the state, whose highest energies make it larger.
    """
    case, default = problem.case, registry.propagator(registry.DEFAULT)
    if case.method.time_error is not None:
        return case.method.time_error
    if all(each.linear and each.constant and each.hermitian for each in problem.hamiltonian.traits):
        return 10 * _MIN_ERROR  # as the alternative is a propagator that is exact in time
    phase = _phase(problem) / case.time.steps
    error = min(
        max(0.5 * case.time.steps * default.phase_error(case, phase), _MIN_ERROR), _MAX_ERROR
    )
    return float(f"{error:.1g}")  # so that round-off does not change it in a resumed run


def _phase(problem: Problem) -> float:
    return problem.energies.typical * problem.case.time.duration / problem.hamiltonian.hbar


def _iterations_per_step(problem: Problem, name: str, steps: int) -> int:
    kind, time = registry.propagator(name), problem.case.time
    if not kind.has_phase_error:  # a splitting's stages are known, and its plans are costly
        return kind.fewest_iterations(problem.case, 0.0)
    trial, dt = kind(problem), (time.end - time.start) / steps
    if (known := trial.iterations_per_step(dt)) is not None:
        return known
    if kind.is_adaptive(problem.case):
        trial.tolerance = max(1e-15, 0.03 * _wanted_error(problem) / steps)
    psi = problem.grid.state(problem.initial_state)
    FixedSteps(trial, lambda _: None).advance(psi, time.start, dt)
    return trial.iterations
