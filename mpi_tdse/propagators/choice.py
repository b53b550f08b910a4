"""From a case's method to a propagator: the refusals, and the choice that "auto" makes."""

from typing import NamedTuple

from mpi_tdse import registry
from mpi_tdse.errors import InputError
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.controller import FixedSteps

_TIME_ERROR = 1e-6  # a propagator that is worse with the case's steps is charged for more steps


class Choice(NamedTuple):
    name: str
    reason: str | None = None  # why "auto" chose it


def objection(name: str, hamiltonian: Hamiltonian, dt: float) -> str | None:
    """Why that propagator cannot take steps of this Hamiltonian, if it cannot. Collective."""
    if hamiltonian.kinetic.spectral and not registry.propagator(name).takes_spectral:
        return "needs derivatives = 'stencil'"
    unmet = registry.unmet_requirement(name, hamiltonian.traits)
    return unmet or registry.propagator(name).obstacle(hamiltonian, dt)


def choose(problem: Problem) -> Choice:
    """The case's propagator. Raises InputError if it cannot solve the problem. Collective."""
    name, dt = problem.case.method.propagator, problem.case.time.step
    names = registry.PROPAGATORS if name == "auto" else [name]
    objections = {each: objection(each, problem.hamiltonian, dt) for each in names}
    usable = [each for each, text in objections.items() if text is None]
    if not usable and problem.hamiltonian.kinetic.spectral:
        raise InputError(_spectral_refusal(problem, name))
    if not usable:
        raise InputError(registry.refusal(name, str(objections[name])))
    usable = [each for each in usable if registry.propagator(each).has_phase_error] or usable
    if len(usable) > 1:
        return _cheapest(problem, usable)
    reasons = (f"{registry.propagator(n).title} {text}" for n, text in objections.items() if text)
    return Choice(usable[0], "; ".join(reasons) or None)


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


def _cheapest(problem: Problem, names: list[str]) -> Choice:
    """By modelled cost at equal accuracy. Timings would differ between ranks and runs."""
    case, hamiltonian = problem.case, problem.hamiltonian
    energy = hamiltonian.energy_scales(problem.initial_state, case.time.start).typical
    phase = energy * case.time.duration / hamiltonian.hbar
    estimates: list[tuple[float, str, str]] = []
    # The default comes last: its trial step is skipped if even its least cost is too high.
    for name in sorted(names, key=lambda name: name == registry.DEFAULT):
        kind = registry.propagator(name)
        steps = max(case.time.steps, kind.steps_for(case, phase, _TIME_ERROR))
        iterations, count = kind.fewest_iterations(case, 0.0), "at least"
        if not estimates or steps * kind.seconds_per_point(case, iterations, 1) < min(estimates)[0]:
            iterations, count = _iterations_per_step(problem, name, steps), "about"
        work = f"{kind.title} takes {count} {iterations} iterations a step"
        if steps > case.time.steps:
            work += f" and needs {steps} steps for an error of {_TIME_ERROR:g}"
        estimates.append((steps * kind.seconds_per_point(case, iterations, 1), name, work))
    (least, name, work), (second, _, other_work) = sorted(estimates)[:2]
    gain = f"so it should be {second / least:.1f} times as fast"
    return Choice(name, f"{work}; {other_work}; {gain}")


def _iterations_per_step(problem: Problem, name: str, steps: int) -> int:
    trial, time = registry.propagator(name)(problem), problem.case.time
    dt, psi = (time.end - time.start) / steps, problem.grid.state(problem.initial_state)
    if (known := trial.iterations_per_step(dt)) is not None:
        return known
    FixedSteps(trial, lambda _: None).advance(psi, time.start, dt)
    return trial.iterations
