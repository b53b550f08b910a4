"""Which checks there are, and at which steps they run. A new check is one more entry here."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from math import inf
from typing import Any

import numpy as np

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.case import Case
from mpi_tdse.diagnostics.checks import (
    edges,
    elements,
    inputs,
    jumps,
    layers,
    magnetic,
    resolution,
    stationary,
    tables,
    time_step,
    walls,
)
from mpi_tdse.diagnostics.checks.sample import Component, Findings, Sample
from mpi_tdse.eigensolvers.search import Search
from mpi_tdse.grid.sampling import is_in_equation
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.base import Propagator

Check = Callable[[Any], Findings]

_OFTEN = 256
_FAINT = 1e-8  # a component that has never had more of the probability is not checked

# Checks of the case alone, before `run`, `check` and `ground`.
CASE_CHECKS: list[Callable[[Case], Findings]] = [
    inputs.time_argument,
    inputs.bare_mass,
    inputs.idle_events,
]
# Checks of a run's states. Each takes a whole Sample or one Component, and runs on the initial
# state and at most about so many later ones. Where two share a topic, the earlier one is heard.
RUN_CHECKS: dict[Check, tuple[type, int]] = {
    edges.reached: (Component, _OFTEN),
    resolution.short_waves: (Component, 32),
    resolution.aliasing: (Component, 0),
    inputs.rescaled_noise: (Sample, 0),
    elements.sharp_fields: (Component, 32),
    elements.coarse_in_run: (Component, 32),
    time_step.phase_error: (Sample, 32),
    time_step.missed_pulse: (Sample, 32),
    time_step.hard_wall: (Component, 0),
    walls.thin: (Component, 0),
    walls.cut_state: (Component, 0),
    jumps.ringing: (Component, 0),
    jumps.unresolved: (Component, _OFTEN),
    resolution.acceleration: (Component, 0),
    magnetic.singular_flux: (Component, 32),
    layers.initial_state: (Component, 0),
    layers.entering_waves: (Sample, _OFTEN),
    tables.coarse_table: (Sample, _OFTEN),
    time_step.step_doubling: (Sample, _OFTEN),
    time_step.energy_drift: (Sample, 1),
    time_step.detector_sampling: (Sample, 32),
    inputs.late_loss: (Sample, _OFTEN),
}
# White noise fills the grid to its shortest waves and to its edges, and is meant to.
_NOT_WITH_NOISE: list[Check] = [
    *(edges.reached, layers.initial_state, layers.entering_waves, walls.cut_state),
    *(resolution.short_waves, resolution.aliasing, resolution.acceleration, jumps.unresolved),
    *(elements.coarse_in_run, elements.sharp_fields),
]
_WITHOUT_STATE: list[Check] = [time_step.missed_pulse]  # while ψ is zero, before a source has acted
# Checks of each component of each state that `ground` finds.
STATIONARY_CHECKS: list[Callable[[Component], Findings]] = [
    edges.pressed,
    walls.thin,
    jumps.ringing,
    jumps.stationary_state,
    magnetic.singular_flux,
    resolution.stationary_state,
    elements.sharp_fields,
    elements.coarse_stationary,
]
_STATIONARY_WITH_NOISE = STATIONARY_CHECKS[:2]


class Inspector:
    """Checks a problem and its states, and gives each warning once. All methods are collective."""

    def __init__(self, problem: Problem, warn: Callable[[str], None]) -> None:
        self._problem, self._warn = problem, warn
        self._topics: set[str] = set()
        self._memory: dict[Any, Any] = {"topics": self._topics}
        steps = problem.case.time.steps if problem.case.has_time else 0
        self._periods = {check: _period(most, steps) for check, (_, most) in RUN_CHECKS.items()}
        noisy = inputs.with_white_noise(problem.case)
        self._has_rough_equation = any(map(is_in_equation, noisy))
        for unwanted in _NOT_WITH_NOISE if noisy else ():
            del self._periods[unwanted]
        self._peak = 0.0
        self._peaks = np.zeros(len(problem.grid.components))
        for check in CASE_CHECKS:
            self._report(check(problem.case))

    def _report(self, findings: Findings) -> None:
        for topic, message in findings:
            if topic not in self._topics:
                self._topics.add(topic)
                self._warn(message)

    def forget_state(self) -> None:
        """Drops the comparisons with earlier states, since ψ has been changed from outside."""
        for key in ("trial", "next trial", "first energies", "pauses"):
            self._memory.pop(key, None)

    def inspect(
        self, psi: Complexes, step: int, propagator: Propagator, *, last: bool = False
    ) -> None:
        """Checks a run's state. It is the `last` one if the run is stopped, or is only checked."""
        problem, time = self._problem, self._problem.case.time
        last, t = last or step == time.steps, time.at(step)
        pauses, progress = {} if last else self._memory.get("pauses", {}), step / time.steps
        due = {  # the components for which each check is due
            check: numbers
            for check, period in self._periods.items()
            if not step or (period and (last or step % period == 0))
            if (numbers := [n for n in range(len(psi)) if pauses.get((check, n), 0) <= progress])
        }
        if not due:
            return
        with problem.comm.clock("observables"):
            norms = problem.grid.norms(psi)
            norm, self._peaks = float(norms.sum()), np.maximum(self._peaks, norms)
            self._peak = max(self._peak, norm)
            subject = f"the state at t = {t:.4g}" if step else "the initial state"
            interval = inf if last else abs(time.step) * _period(_OFTEN, time.steps)
            run = (progress, last, interval, self._memory, propagator)
            sample = Sample(problem, psi, t, subject, norm, self._peak, *run)
            parts = _components(sample, self._peaks)
            for check in due if norm else _WITHOUT_STATE:
                if RUN_CHECKS[check][0] is Sample:
                    self._report(check(sample))
                    continue
                for part in (part for part in parts if part.number in due[check]):
                    self._report(check(part))
        retired = (self._memory.get(n, {}).get("retired", set()) for n in range(len(psi)))
        for check in set.intersection(*retired) | {c for c in due if not RUN_CHECKS[c][1]}:
            self._periods.pop(check, None)

    def inspect_stationary(
        self, states: Sequence[Complexes], search: Search | None, *, is_lowest: bool
    ) -> None:
        """Checks the states from the highest down, as the highest is usually the worst."""
        for number, psi in reversed(list(enumerate(states))):
            norms, t = self._problem.grid.norms(psi), self._problem.hamiltonian.start_time
            subject, norm = f"state {number}" if number else "the ground state", float(norms.sum())
            sample = Sample(self._problem, psi, t, subject, norm, norm)
            if search is not None:
                self._report(stationary.collapse(sample, search))
            if "collapse" not in self._topics:
                if search is not None and is_lowest:
                    self._report(stationary.other_minima(search))
                self._report(stationary.dropped_norm(sample))
                self._report(tables.coarse_table(replace(sample, memory=self._memory)))
                checks = _STATIONARY_WITH_NOISE if self._has_rough_equation else STATIONARY_CHECKS
                for check, part in product(checks, _components(sample, norms)):
                    self._report(check(part))


def _period(most: int, steps: int) -> int:
    """Returns the steps between the runs of a check, or 0. A short run gets fewer checks."""
    least = 1 if most >= _OFTEN else min(16, max(4, steps // 8))
    return most and max(least, -(-steps // most))


def _components(sample: Sample, norms: Reals) -> list[Component]:
    return [
        Component(sample, int(number)) for number in np.flatnonzero(norms > _FAINT * sample.peak)
    ]
