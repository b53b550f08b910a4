"""Which checks there are, and at which steps they run. A new check is one more entry here."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import inf
from typing import Any

from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case
from mpi_tdse.diagnostics.checks import (
    edges,
    functions,
    jumps,
    layers,
    potential,
    pulses,
    records,
    spacing,
    stationary,
    time_step,
    trial_step,
    units,
    walls,
)
from mpi_tdse.diagnostics.checks.sample import Findings, Sample
from mpi_tdse.diagnostics.measures import squared
from mpi_tdse.grid.state import State
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.base import Propagator

_MOST = 256

# Of the case alone, before `run`, `check` and `ground`.
CASE_CHECKS: list[Callable[[Case], Findings]] = [functions.time_argument, units.bare_mass]

# Of a run's states, each with about how many times it runs after the initial state, at most.
CHECKS: dict[Callable[[Sample], Findings], int] = {
    edges.reflection: _MOST,
    spacing.short_waves: 32,
    spacing.aliasing: 0,
    time_step.phase_error: 32,
    pulses.missed: 32,
    trial_step.hard_wall: 0,
    trial_step.step_doubling: _MOST,
    trial_step.energy_drift: 1,
    walls.thin: 0,
    walls.cut_state: 0,
    jumps.ringing: 0,
    jumps.unresolved: _MOST,
    potential.acceleration: 0,
    layers.force: _MOST,
    records.detector_sampling: 32,
}

# Of each state that `ground` finds.
STATIONARY_CHECKS: list[Callable[[Sample], Findings]] = [
    stationary.dropped_norm,
    stationary.box,
    walls.thin,
    jumps.ringing,
    stationary.singular_points,
    stationary.spacing,
]

# These get ψ with all its components. The others get one component at a time.
OF_ALL_COMPONENTS = (
    time_step.phase_error,
    pulses.missed,
    trial_step.step_doubling,
    trial_step.energy_drift,
    stationary.dropped_norm,
)
_FAINT = 1e-8  # a component with less of the probability is not checked


class Inspector:
    """Checks a problem and its states, and gives each warning once. All is collective."""

    def __init__(self, problem: Problem, warn: Callable[[str], None]) -> None:
        self._problem, self._warn = problem, warn
        self._topics: set[str] = set()
        self._memory: dict[str, Any] = {}
        self._checks, self._peak = dict(CHECKS), 0.0
        for check in CASE_CHECKS:
            self._report(check(problem.case))

    def _report(self, findings: Findings) -> None:
        for topic, message in findings:
            if topic not in self._topics:
                self._topics.add(topic)
                self._warn(message)

    def inspect(
        self, state: State, propagator: str, stepping: Propagator, *, last: bool = False
    ) -> None:
        """A state of a run. It is the `last` one if the run is being stopped, or only checked."""
        problem, psi, time = self._problem, state.local, self._problem.case.time
        last, step = last or state.step == time.steps, state.step
        if not (due := [c for c, most in self._checks.items() if self._is_due(step, most, last)]):
            return
        with problem.comm.clock("observables"):
            weight = problem.comm.sum(squared(psi))
            self._peak = peak = max(self._peak, weight)
            subject = f"the state at t = {state.t:.4g}" if state.step else "the initial state"
            interval = inf if last else abs(time.step) * max(1, time.steps // _MOST)
            run = (propagator, state.step / time.steps, last, interval, self._memory, stepping)
            sample = Sample(problem, psi, state.t, subject, weight, peak, *run)
            self._run(due if weight else [pulses.missed], sample)  # ψ is zero until a source acts
        memories = [self._memory.get(f"component {name}", {}) for name in problem.case.components]
        retired = (memory.get("retired", set()) for memory in memories or [self._memory])
        for check in set.intersection(*retired) | {c for c in due if not self._checks[c]}:
            self._checks.pop(check, None)

    def inspect_stationary(self, states: Sequence[Complexes], t: float) -> None:
        """From the highest state down, as that is usually the worst."""
        for number, psi in reversed(list(enumerate(states))):
            weight = self._problem.comm.sum(squared(psi))
            subject = f"state {number}" if number else "the ground state"
            sample = Sample(self._problem, psi, t, subject, weight, weight)
            self._report(stationary.collapse(sample))
            self._run([] if "collapse" in self._topics else STATIONARY_CHECKS, sample)

    def _run(self, checks: list[Callable[[Sample], Findings]], sample: Sample) -> None:
        is_split = self._problem.case.components and not set(checks) <= set(OF_ALL_COMPONENTS)
        parts = list(self._components(sample)) if is_split else [sample]
        for check in checks:
            for each in [sample] if check in OF_ALL_COMPONENTS else parts:
                self._report(check(each))

    def _components(self, sample: Sample) -> Iterator[Sample]:
        """Their errors are relative to the whole state."""
        problem = self._problem
        for name, part, psi in zip(
            problem.case.components, problem.components, sample.psi, strict=True
        ):
            if problem.comm.sum(squared(psi)) > _FAINT * sample.peak:
                subject, memory = f"the component {name} of {sample.subject}", sample.memory
                yield replace(
                    sample,
                    problem=part,
                    psi=psi,
                    subject=subject,
                    memory=memory.setdefault(f"component {name}", {}),
                )

    def _is_due(self, step: int, most: int, last: bool) -> bool:
        """A short run gets fewer checks, in proportion."""
        if step == 0 or not most:
            return step == 0
        shortest = 1 if most >= _MOST else 512 // most
        return last or step % max(shortest, self._problem.case.time.steps // most) == 0
