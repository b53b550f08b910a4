"""A run's preparation, which `check` shares, and its current state."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

from mpi_tdse.arrays import Complexes
from mpi_tdse.diagnostics.detectors import Detectors
from mpi_tdse.diagnostics.observables import Observer
from mpi_tdse.grid.state import State
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.base import Propagator, propagator_class
from mpi_tdse.propagators.choice import Choice, choose
from mpi_tdse.propagators.controllers import AdaptiveSteps, FixedSteps
from mpi_tdse.restart.previous_run import PreviousRun
from mpi_tdse.storage.checkpoints import Progress, SavedState


class Stepper:
    """Holds a run's state. Call `prepare`, and then `advance` for each step. It is collective."""

    def __init__(
        self,
        problem: Problem,
        saved: tuple[SavedState, Complexes] | None = None,
        previous: PreviousRun | None = None,
    ) -> None:
        """Starts from a state that the `previous` run saved, or else from the initial one."""
        self.problem, self._time = problem, problem.case.time
        self.choice = Choice("")
        self.seconds = 0.0  # spent in the propagator
        observer = Observer(problem)
        self._inherited = self.progress = saved[0].progress if saved else Progress()
        self.psi = saved[1] if saved else problem.grid.state(problem.initial_state)
        earlier = previous.fluxes_before(self.progress.step) if previous else {}
        self.detectors = detectors = Detectors(problem, earlier)
        # Not a method: the state would then keep this stepper's arrays alive in a reference cycle.
        self._observe = lambda psi, t: observer(psi, t) | detectors(psi, t)
        self._renew_state()

    @property
    def t(self) -> float:
        return self._time.at(self.progress.step)

    @property
    def propagator(self) -> Propagator:
        return self._controller.propagator

    def prepare(self, notify: Callable[[str], None], propagator: str | None = None) -> None:
        """Makes the propagator: the case's, or the one that a resumed run has used so far."""
        problem = self.problem
        if problem.has_exact:  # so that a fault in it shows at once
            problem.grid.of_all_components("exact", self._time.end)
        started = self._stopwatch()
        self.choice = choice = choose(problem, propagator)
        kind = propagator_class(choice.name)
        self._controller: AdaptiveSteps | FixedSteps
        if choice.time_error is None:
            self._controller = FixedSteps(kind(problem), notify)
        else:
            self._controller = AdaptiveSteps(
                problem, kind, choice.time_error, self.progress.control
            )
        self.progress = replace(self.progress, control=self._controller.control)
        self.seconds += self._stopwatch() - started

    def advance(self) -> None:
        self.state._expire()
        started = self._stopwatch()
        self._controller.advance(self.psi, self.t, self._time.step)
        self.seconds += self._stopwatch() - started
        self.progress = Progress(
            self.progress.step + 1,
            self._inherited.iterations + self._controller.iterations,
            self._inherited.subdivided + self._controller.subdivided,
            self._controller.control,
        )
        self._renew_state()

    def _renew_state(self) -> None:
        step = self.progress.step
        if step % self.problem.case.output.observe_every == 0 or step == self._time.steps:
            self.detectors.record(self.psi, self.t)
        self.state = State(step, self.t, self.problem.grid, self.psi, self._observe)

    def _stopwatch(self) -> float:
        """Reads a clock that stands still while fields are evaluated and kernels are loaded."""
        booked = self.problem.comm.clock.seconds
        return perf_counter() - booked.get("fields", 0.0) - booked.get("kernels", 0.0)
