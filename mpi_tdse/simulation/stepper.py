"""A run's preparation, which `check` shares, and its current state."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import perf_counter
from weakref import proxy

from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case
from mpi_tdse.diagnostics.detectors import Detectors
from mpi_tdse.diagnostics.observables import Observer
from mpi_tdse.grid.events import Events
from mpi_tdse.grid.grid import Grid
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
        self._observer = observer = Observer(problem)
        self.was_changed = False  # whether an event or a script has changed ψ since the last step
        self.with_grounds: Callable[[Case], Case] | None = None  # lets a script change ψ
        self._unchanged: tuple[Complexes, Progress] | None = None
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
        self._offer_changes()

    def advance(self) -> None:
        self.state._expire()
        started = self._stopwatch()
        t, end, events = self.t, self._time.at(self.progress.step + 1), self.problem.events
        self.was_changed, self._unchanged = False, None
        for event in [*events.leading_to(self.progress.step + 1), None]:
            until = end if event is None else event.t
            if until != t:
                dt = self._time.step if (t, until) == (self.t, end) else until - t
                self._controller.advance(self.psi, t, dt)
            if event is not None:
                events.apply(self.psi, event)
                self._controller.forget_state()
                t, self.was_changed = until, True
        self.seconds += self._stopwatch() - started
        self.progress = Progress(
            self.progress.step + 1,
            self._inherited.iterations + self._controller.iterations,
            self._inherited.subdivided + self._controller.subdivided,
            self._controller.control,
        )
        self._renew_state()

    def multiply(self, factor: object, component: str | None) -> None:
        """Does what `State.apply` asks for."""
        case, comm, before = self.problem.case, self.problem.comm, self.psi.copy()
        assert self.with_grounds is not None
        event = {"t": self.t, "multiply": factor, "component": component}
        with comm.collective_errors():
            case = case.replace({"events": {"apply": event}})
        events = Events(Grid(self.with_grounds(case), comm))
        events.apply(self.psi, *events.leading_to(self.progress.step))
        self._unchanged, self.was_changed = self._unchanged or (before, self.progress), True
        self._controller.forget_state()
        self.detectors.discount(before, self.psi)
        self._observer.supplied += self.problem.grid.norm(self.psi) - self.problem.grid.norm(before)

    def to_resume_from(self) -> tuple[State, Progress]:
        """Returns this step's state as it was yielded, since a resumed script changes it again."""
        if self._unchanged is None:
            return self.state, self.progress
        psi, progress = self._unchanged
        return State(progress.step, self.t, self.problem.grid, psi, self._observe), progress

    def _renew_state(self) -> None:
        step = self.progress.step
        if step % self.problem.case.output.observe_every == 0 or step == self._time.steps:
            self.detectors.record(self.psi, self.t)
        self.state = State(step, self.t, self.problem.grid, self.psi, self._observe)
        self._offer_changes()

    def _offer_changes(self) -> None:
        if self.with_grounds is not None:
            self.state._multiply = partial(Stepper.multiply, proxy(self))

    def _stopwatch(self) -> float:
        """Reads a clock that stands still while fields are evaluated and kernels are loaded."""
        booked = self.problem.comm.clock.seconds
        return perf_counter() - booked.get("fields", 0.0) - booked.get("kernels", 0.0)
