"""A step that is too long for a propagator whose error follows no energy, and is measured."""

from contextlib import suppress
from math import ceil, sqrt

import numpy as np

from mpi_tdse import registry
from mpi_tdse.diagnostics.checks.sample import LARGE_ERROR, Findings, Sample, likely, percent
from mpi_tdse.diagnostics.measures import squared
from mpi_tdse.linalg.shifted import ConvergenceError

_TRIALS, _STEPS_BETWEEN = 16, 80  # in a run at most; a trial costs three steps
_WALL_PHASE = 3.0  # radians a step


def step_doubling(sample: Sample) -> Findings:
    """The difference between one step and two halves, times the number of steps."""
    case, kind = sample.problem.case, registry.propagator(sample.propagator)
    steps, memory = case.time.steps, sample.memory
    step = round(sample.progress * steps)
    if not _applies(sample) or step == steps or step < memory.get("next trial", 0):
        return
    memory["next trial"] = step + max(steps // _TRIALS, min(_STEPS_BETWEEN, (steps + 1) // 2))
    if (error := _run_error(sample)) > LARGE_ERROR:
        memory["next trial"] = steps
        enough = ceil(steps * max(2, (error / 1e-3) ** (1 / (kind.order(case) or 1))))
        subject = f"the time step is too long for {kind.title}, in {sample.subject}."
        yield "time step", f"{subject} {likely(error)} {_remedy(f'to about {enough} or more')}"


def energy_drift(sample: Sample) -> Findings:
    """Whatever happens between the trials, such as a collision, shows in a conserved energy."""
    traits = sample.problem.hamiltonian.traits
    is_conserved = all(each.linear and each.constant and each.hermitian for each in traits)
    if not (_applies(sample) and is_conserved):
        return
    if "first energies" not in sample.memory:
        sample.memory["first energies"] = sample.energies
    elif sample.is_last and (first := sample.memory["first energies"]) and sample.energies:
        least = sample.problem.hamiltonian.hbar / sample.duration
        scale = max(first.kinetic, first.typical - abs(first.mean), least)
        if (drift := abs(sample.energies.mean - first.mean) / scale) > LARGE_ERROR:
            title = registry.propagator(sample.propagator).title
            size = f"the energy has drifted by {percent(drift)} or more of the kinetic energy"
            yield "time step", f"the time step is too long for {title}: {size}. {_remedy()}"


def hard_wall(sample: Sample) -> Findings:
    """A rise beyond the grid's highest kinetic energy, within two points of where ψ can go."""
    kind, hamiltonian = registry.propagator(sample.propagator), sample.problem.hamiltonian
    if kind.has_phase_error or not sample.energies:
        return
    potential, energies = hamiltonian.potential(sample.t).real, sample.energies
    turn = _WALL_PHASE * hamiltonian.hbar / abs(sample.problem.case.time.step)
    reachable = energies.mean + 2 * (energies.typical - abs(energies.mean))
    height = 0.0
    for axis, kinetic in enumerate(hamiltonian.kinetic.axes):
        following = sample.problem.grid.decomposition.following(potential, 2, axis)
        lines = np.moveaxis(np.concatenate([potential, following], axis), axis, 0)
        rises = np.abs(lines[2:] - lines[:-2])[np.minimum(lines[2:], lines[:-2]) < reachable]
        height = max(height, rises[rises > max(turn, 2 * kinetic.highest)].max(initial=0))
    if height := sample.problem.comm.max(float(height)):
        default = registry.propagator(registry.DEFAULT).title
        message = (
            f"the potential has a hard wall, {height:.3g} high, at which {kind.title} is wrong "
            f"unless its steps are under about {hamiltonian.hbar / height:.1g}. {default} takes "
            f'long steps there: set method.propagator = "{registry.DEFAULT}".'
        )
        yield "time step", message


def _applies(sample: Sample) -> bool:
    kind = registry.propagator(sample.propagator)
    return not (kind.is_adaptive(sample.problem.case) or kind.has_phase_error)


def _remedy(how_far: str = "") -> str:
    default = registry.propagator(registry.DEFAULT).title
    raised = f"Raise time.steps {how_far}".strip()
    return f"{raised}, or set method.time_error. At steep walls {default} does better."


def _run_error(sample: Sample) -> float:
    problem, time = sample.problem, sample.problem.case.time
    if "trial propagator" not in sample.memory:
        sample.memory["trial propagator"] = registry.propagator(sample.propagator)(problem)
    propagator = sample.memory["trial propagator"]
    for parts in (2**n for n in range(11)):  # as the run itself divides a step that fails
        whole, halves, dt = sample.psi.copy(), sample.psi.copy(), time.step / parts
        with suppress(ConvergenceError):
            propagator.step(whole, sample.t, dt)
            for half in (0, 1):
                propagator.step(halves, sample.t + half * dt / 2, dt / 2)
            whole -= halves
            return float(parts * time.steps * sqrt(problem.comm.sum(squared(whole)) / sample.peak))
    return 0.0
