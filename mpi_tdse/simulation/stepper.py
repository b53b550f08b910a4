"""A problem's current state, and the count and cost of the steps that led to it."""

from collections.abc import Callable
from time import perf_counter

from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.grid.state import State
from mpi_tdse.storage.checkpoints import Progress, SavedState


class Stepper:
    """Call `start`, `prepare`, and then `advance` for each step. All are collective."""

    def __init__(self, case: Case, comm: Communicator) -> None:
        # Late, so that a refusal does not wait for the compiler.
        from mpi_tdse.diagnostics.observables import Observer
        from mpi_tdse.problem import Problem

        self.problem = Problem(case, comm)
        self.decomposition = self.problem.decomposition
        self.progress = Progress()
        self.name = ""
        self.reason: str | None = None
        self.seconds = 0.0
        self._time = case.time
        self._booked = comm.clock.seconds
        self._observer = Observer(self.problem)

    @property
    def t(self) -> float:
        return self._time.end * (self.progress.step / self._time.steps)

    def start(self, saved: tuple[SavedState, Complexes] | None) -> None:
        """From a saved state, or else from the initial one."""
        self._inherited = self.progress = saved[0].progress if saved else Progress()
        self._psi = saved[1] if saved else self.problem.initial()
        self._renew_state()

    def prepare(self, notify: Callable[[str], None]) -> None:
        started = self._stopwatch()
        self._propagator = self.problem.propagator(notify)
        self.seconds += self._stopwatch() - started
        self.name, self.reason = self._propagator.name, self._propagator.reason

    def advance(self) -> None:
        self.state._expire()
        started = self._stopwatch()
        self._propagator.advance(self._psi, self.t)
        self.seconds += self._stopwatch() - started
        self.progress = Progress(
            self.progress.step + 1,
            self._inherited.iterations + self._propagator.iterations,
            self._inherited.subdivided + self._propagator.subdivided,
        )
        self._renew_state()

    def errors(self) -> tuple[float | None, float | None]:
        if self.problem.case.equation.exact is None:
            return None, None
        return self.problem.errors(self._psi, self.t)

    def _renew_state(self) -> None:
        self.state = State(self.progress.step, self.t, self.decomposition, self._psi, self._observer)

    def _stopwatch(self) -> float:
        """A clock that stands still while fields are evaluated."""
        return perf_counter() - self._booked.get("fields", 0.0)
