"""Steps that are too long for the state or for a field, and records that are too far apart."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from math import ceil, exp, hypot, inf, log1p, pi, sqrt

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss

from mpi_tdse.arrays import Complexes
from mpi_tdse.diagnostics.checks.sample import (
    LARGE_ERROR,
    Component,
    Findings,
    Sample,
    likely,
    percent,
)
from mpi_tdse.diagnostics.detectors import integrates_flux
from mpi_tdse.grid.sampling import find_field
from mpi_tdse.linalg.preconditioner import ConvergenceError
from mpi_tdse.propagators.base import Propagator
from mpi_tdse.propagators.planning import is_adaptive, steps_for

_NODES, _WEIGHTS = hermegauss(5)[0], hermegauss(5)[1] / sqrt(2 * pi)  # of a normal distribution
_TRIALS, _STEPS_BETWEEN = 16, 80  # in a run, at most
# The forecast knows nothing of the frequencies of a changing H, nor of a few faint and fast waves.
# So a forecast above 1e-6 is measured, or above 1e-4 if H is constant and the steps are many.
_DOUBTFUL, _VERY_DOUBTFUL, _FEW = 1e-6, 1e-4, 32
_WALL_PHASE = 3.0  # radians a step
_DETECTOR_ERROR = 0.002
_PULSE_ERROR = 1e-3
_TOLERANCE = 1e-6  # of ∫|f| dt
_MEASURED, _MAX_PIECES = 2, 16  # steps in one check, and smooth pieces in a step


def _with_fixed_steps(sample: Sample) -> Propagator | None:
    """Returns the run's propagator, or None if a controller chooses and checks its steps."""
    propagator = sample.propagator
    return (
        None if not propagator or is_adaptive(type(propagator), sample.problem.case) else propagator
    )


def _to_be_measured(sample: Sample) -> Propagator | None:
    """Returns the run's propagator if its steps are fixed, and no formula clears them."""
    propagator = _with_fixed_steps(sample)
    # A fault of the grid makes fast waves of its own, which shorter steps would not remove.
    is_doubtful = "doubts" in sample.memory and not sample.memory["topics"]
    is_predicted = propagator and propagator.predicts_error(sample.problem.case)
    return None if is_predicted and not is_doubtful else propagator


def phase_error(sample: Sample) -> Findings:
    """Warns of the propagator's error in exp(−iEt/ħ), over the state's energies."""
    case, propagator = sample.problem.case, _with_fixed_steps(sample)
    if not (propagator and propagator.predicts_error(case) and propagator.order(case)):
        return
    if (scales := sample.energies) is None:
        return
    # The fast waves make the error. The energy is taken as log-normal, above its mean less 2⟨K⟩.
    room = 2 * abs(scales.kinetic) + scales.spread or 1.0
    width = sqrt(log1p((scales.spread / room) ** 2))
    energies = scales.mean + room * np.expm1(width * _NODES - width**2 / 2)
    energies = np.abs(energies - propagator.reference_energy)
    phases, steps = energies * case.time.duration / case.equation.hbar, case.time.steps
    errors = np.minimum(2, [propagator.phase_error(case, each / steps) * steps for each in phases])
    error = sqrt(_WEIGHTS @ errors**2 * sample.norm / sample.peak)
    least = _VERY_DOUBTFUL if steps > _FEW and case.is_autonomous_linear else _DOUBTFUL
    if least < error <= LARGE_ERROR:
        sample.memory["doubts"] = True
    if error > LARGE_ERROR:
        energy, phase = scales.typical, float(phases[-2:].mean())
        order = f", or method.{propagator.order_key}" if propagator.order_key else ""
        message = (
            f"the time step is too long for the energy of {sample.subject} (about {energy:.3g}). "
            f"{likely(error)} Raise time.steps to {steps_for(type(propagator), case, phase, 1e-3)} "
            f"or more{order}; or set method.time_error."
        )
        yield "time step", message


def step_doubling(sample: Sample) -> Findings:
    """Warns if one step and two half steps differ by much, when multiplied by the number of steps.

    That test costs three steps. So a state is first kept for two of the run's own steps, and is
    cleared if one step of twice the length agrees with them.
    """
    time, memory = sample.problem.case.time, sample.memory
    steps, step = time.steps, round(sample.progress * time.steps)
    if not (propagator := _to_be_measured(sample)):
        return
    if "trial" not in memory and memory.get("next trial", 0) <= step < steps:
        memory["next trial"] = step + max(steps // _TRIALS, min(_STEPS_BETWEEN, (steps + 1) // 2))
        memory["trial"] = step, replace(sample, psi=sample.psi.copy())
    if "trial" not in memory:
        sample.pause(step_doubling, memory.get("next trial", 0) / steps)
        return
    if step < memory["trial"][0] + 2 and not sample.is_last:
        return
    (first, kept), counted, error = memory.pop("trial"), propagator.iterations, inf
    with suppress(ConvergenceError):
        if step == first + 2:
            error = _doubling_error(propagator, kept, time.step, sample.psi)
    for parts in (2**n for n in range(11) if error >= LARGE_ERROR):  # as the run divides a step
        with suppress(ConvergenceError):
            error = _doubling_error(propagator, kept, time.step / parts / 2)
            break
    propagator.iterations = counted
    if LARGE_ERROR < error < inf:
        memory["next trial"] = steps
        order = propagator.order(kept.problem.case) or 1
        enough = ceil(steps * max(2, (error / 1e-3) ** (1 / order)))
        subject = f"the time step is too long for {propagator.title}, in {kept.subject}."
        yield "time step", f"{subject} {likely(error)} {_remedy(f'to about {enough} or more')}"


def _doubling_error(
    propagator: Propagator, sample: Sample, dt: float, after_two: Complexes | None = None
) -> float:
    """Estimates the error of a run with steps of 2·dt, from the state `after_two` steps of dt."""
    if after_two is None:
        after_two = sample.psi.copy()
        for number in (0, 1):
            propagator.step(after_two, sample.t + number * dt, dt)
    propagator.step(psi := sample.psi.copy(), sample.t, 2 * dt)
    psi -= after_two
    return sample.duration / abs(2 * dt) * sqrt(sample.problem.grid.norm(psi) / sample.peak)


def energy_drift(sample: Sample) -> Findings:
    """Warns if a conserved energy drifts. That shows errors between trials, as in a collision."""
    propagator = _to_be_measured(sample)
    if not (propagator and sample.problem.hamiltonian.traits.is_constant_hermitian):
        return
    if "first energies" not in sample.memory:
        sample.memory["first energies"] = sample.energies
    elif sample.is_last and (first := sample.memory["first energies"]) and sample.energies:
        scale = max(first.kinetic, first.spread, sample.problem.hamiltonian.hbar / sample.duration)
        if (drift := abs(sample.energies.mean - first.mean) / scale) > LARGE_ERROR:
            size = f"the energy has drifted by {percent(drift)} or more of the kinetic energy"
            subject = f"the time step is too long for {propagator.title}"
            yield "time step", f"{subject}: {size}. {_remedy()}"


def hard_wall(part: Component) -> Findings:
    """Warns if V rises by more than the highest kinetic energy, within two points of ψ's reach."""
    propagator, hbar = part.sample.propagator, part.case.equation.hbar
    if not propagator or propagator.is_function_of_h or part.case.traits.irregular:
        return
    turn = _WALL_PHASE * hbar / abs(part.case.time.step)
    least = [max(turn, 2 * kinetic.highest) for kinetic in part.kinetic.axes]
    if not (2 * np.array(part.slopes) > least).any() or not part.energies:
        return
    potential, reachable, height = (
        part.potential,
        part.energies.mean + 2 * part.energies.spread,
        0.0,
    )
    for axis, lowest in enumerate(least):
        lines = part.grid.decomposition.extended(potential, 2, axis)
        rises = np.abs(lines[2:] - lines[:-2])[np.minimum(lines[2:], lines[:-2]) < reachable]
        height = max(height, rises[rises > lowest].max(initial=0))
    if height := part.grid.comm.max(float(height)):
        message = (
            f"the potential has a hard wall, {height:.3g} high, at which {propagator.title} is "
            f"wrong unless its steps are under about {hbar / height:.1g}. Chebyshev and Padé take "
            'long steps there: set method.propagator = "auto".'
        )
        yield "time step", message


def _remedy(how_far: str = "") -> str:
    raised = f"Raise time.steps {how_far}".strip()
    return f"{raised}, or set method.time_error. At steep walls, other propagators do better."


def detector_sampling(sample: Sample) -> Findings:
    """Warns of too few records: a sum over a Gaussian flux is off by 2·exp(−(πħ/ΔE·Δt)²/2)."""
    case = sample.problem.case
    is_coupled = bool(case.traits.coupled_pairs)  # each component's part is then an integral
    names = [
        n for n, at in case.detectors.items() if is_coupled or integrates_flux(sample.problem, at)
    ]
    if not names or sample.energies is None:
        return
    phase = sample.energies.spread * sample.duration / case.equation.hbar
    records = ceil(case.time.steps / case.output.observe_every)
    if phase and (error := 2 * exp(-((pi * records / phase) ** 2) / 2)) > _DETECTOR_ERROR:
        message = (
            f"the records are too far apart for detectors.{names[0]}: what has crossed it may be "
            f"off by {percent(error)}. Raise time.steps / output.observe_every to "
            f"{ceil(4 * phase)} or more."
        )
        yield "records", message


def missed_pulse(sample: Sample) -> Findings:
    """Warns if the steps miss a part of a field.

    The worst steps are measured on the initial state, and again once the run has passed them.
    """
    problem, case, propagator, memory = (
        sample.problem,
        sample.problem.case,
        sample.propagator,
        sample.memory,
    )
    if (
        not propagator
        or not (order := propagator.order(case))
        or is_adaptive(type(propagator), case)
    ):
        return
    if "rough steps" not in memory:
        memory["rough steps"] = problem.timeline.rough_steps(order, _TOLERANCE)
    rough, now = memory["rough steps"], round(sample.progress * case.time.steps)
    if not sample.is_initial:
        memory["rough steps"] = [each for each in rough if each.step >= now]
        rough = [each for each in rough if each.step < now]
    # A scheme that does not sample at Gauss's nodes is not exact for a switch at mid-step.
    nodes = max(1, order // 2) | (not propagator.is_function_of_h)
    for step, key, fraction in rough[:_MEASURED]:
        others = hypot(*(each.fraction for each in rough)) / max(fraction, rough[0].fraction)
        if (error := others * _pulse_error(sample, step, nodes)) > _PULSE_ERROR:
            memory["rough steps"] = []
            message = (
                f"{find_field(case, key)[0]} changes too fast for the time step, between t = "
                f"{case.time.at(step):.6g} and {case.time.at(step + 1):.6g}. {likely(error)} Set "
                "method.time_error, such as 1e-6: the run then finds its own substeps."
            )
            yield "pulse", message
            return


def _pulse_error(sample: Sample, step: int, nodes: int) -> float:
    """Returns the error in ψ that one step makes, to first order.

    It comes from the errors of Gauss's rule with so many nodes in ∫H(t)ψ dt and ∫t·H(t)ψ dt.
    """
    problem, hamiltonian, time = (
        sample.problem,
        sample.problem.hamiltonian,
        sample.problem.case.time,
    )
    edges = [time.at(step)]
    while edges[-1] != (end := time.at(step + 1)):
        is_last = len(edges) == _MAX_PIECES
        edges.append(end if is_last else problem.timeline.smooth_until(edges[-1], end, _TOLERANCE))
    middle = time.at(step + 0.5)
    pieces = [(edges[0], end, nodes, -1), *((a, b, 10, 1) for a, b in pairwise(edges))]
    missing, moment = np.zeros((2, *sample.psi.shape), complex)
    for start, stop, count, sign in pieces:
        for node, weight in zip(*leggauss(count), strict=True):
            t = float(start + (stop - start) * (1 + node) / 2)
            part = (
                sign
                * weight
                * (stop - start)
                / 2
                / hamiltonian.hbar
                * hamiltonian.drive(sample.psi, t)
            )
            missing += part
            moment += (t - middle) * part
    frequency = (sample.energies.spread if sample.energies else 0) / hamiltonian.hbar
    size = problem.grid.norm(missing) + frequency**2 * problem.grid.norm(moment)
    return sqrt(size / (sample.peak or size or 1))
