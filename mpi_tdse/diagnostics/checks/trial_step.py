"""A step that is too long for a propagator whose error follows no energy, and is measured."""

from contextlib import suppress
from dataclasses import replace
from math import ceil, inf, sqrt

import numpy as np

from mpi_tdse import registry
from mpi_tdse.diagnostics.checks.sample import LARGE_ERROR, Findings, Sample, likely, percent
from mpi_tdse.diagnostics.measures import squared
from mpi_tdse.linalg.shifted import ConvergenceError
from mpi_tdse.propagators.base import Propagator

_TRIALS, _STEPS_BETWEEN = 16, 80  # in a run, at most
_WALL_PHASE = 3.0  # radians a step


def step_doubling(sample: Sample) -> Findings:
    """The difference between one step and two halves, times the number of steps.

    That costs three steps. So a state is first kept for two of the run's own steps, and is cleared
    if one step of twice the length agrees with them.
    """
    steps, memory = sample.problem.case.time.steps, sample.memory
    step = round(sample.progress * steps)
    if sample.stepping is None or not _applies(sample):
        return
    if "trial" not in memory and memory.get("next trial", 0) <= step < steps:
        memory["next trial"] = step + max(steps // _TRIALS, min(_STEPS_BETWEEN, (steps + 1) // 2))
        memory["trial"] = step, replace(sample, psi=sample.psi.copy())
    if "trial" not in memory or (step < memory["trial"][0] + 2 and not sample.is_last):
        return
    (first, kept), propagator = memory.pop("trial"), sample.stepping
    counted = propagator.iterations
    is_cleared = step == first + 2 and _doubled_error(propagator, kept, sample) < LARGE_ERROR
    error = 0.0 if is_cleared else _run_error(propagator, kept)
    propagator.iterations = counted
    if error > LARGE_ERROR:
        memory["next trial"] = steps
        order = propagator.order(kept.problem.case) or 1
        enough = ceil(steps * max(2, (error / 1e-3) ** (1 / order)))
        subject = f"the time step is too long for {propagator.title}, in {kept.subject}."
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
    if kind.has_phase_error:
        return
    turn = _WALL_PHASE * hamiltonian.hbar / abs(sample.problem.case.time.step)
    least = [max(turn, 2 * kinetic.highest) for kinetic in hamiltonian.kinetic.axes]
    if not (2 * np.array(sample.slopes) > least).any() or not sample.energies:
        return
    potential, energies = hamiltonian.potential(sample.t).real, sample.energies
    reachable = energies.mean + 2 * (energies.typical - abs(energies.mean))
    height = 0.0
    for axis, lowest in enumerate(least):
        following = sample.problem.grid.decomposition.following(potential, 2, axis)
        lines = np.moveaxis(np.concatenate([potential, following], axis), axis, 0)
        rises = np.abs(lines[2:] - lines[:-2])[np.minimum(lines[2:], lines[:-2]) < reachable]
        height = max(height, rises[rises > lowest].max(initial=0))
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


def _doubled_error(propagator: Propagator, earlier: Sample, later: Sample) -> float:
    """That of a run with half as many steps."""
    problem, psi = earlier.problem, earlier.psi.copy()
    with suppress(ConvergenceError):
        propagator.step(psi, earlier.t, 2 * problem.case.time.step)
        psi -= later.psi
        return problem.case.time.steps / 2 * sqrt(problem.comm.sum(squared(psi)) / earlier.peak)
    return inf


def _run_error(propagator: Propagator, sample: Sample) -> float:
    problem, time = sample.problem, sample.problem.case.time
    for parts in (2**n for n in range(11)):  # as the run itself divides a step that fails
        whole, halves, dt = sample.psi.copy(), sample.psi.copy(), time.step / parts
        with suppress(ConvergenceError):
            propagator.step(whole, sample.t, dt)
            for half in (0, 1):
                propagator.step(halves, sample.t + half * dt / 2, dt / 2)
            whole -= halves
            return float(parts * time.steps * sqrt(problem.comm.sum(squared(whole)) / sample.peak))
    return 0.0
