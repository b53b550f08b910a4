"""What goes into a run's result file and checkpoints, when to write it, and when to stop."""

import signal
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case
from mpi_tdse.grid.state import Observables, State
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.signals import Requests
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.choice import Choice
from mpi_tdse.restart.identity import Identity
from mpi_tdse.restart.previous_run import PreviousRun
from mpi_tdse.storage.checkpoints import Progress, write_checkpoint
from mpi_tdse.storage.checksums import checksum
from mpi_tdse.storage.layout import Layout
from mpi_tdse.storage.results import ResultWriter, run_labels
from mpi_tdse.storage.transfers import Rows

_FLUSH_EVERY = 10.0  # seconds for which observables may wait in memory
_OUT_OF_TIME = 1000  # a stop code that is not the number of any signal


class Decision(NamedTuple):
    stop: str | None
    checkpoint: bool
    flush: bool


class StopPolicy:
    """Watches the wall clock and the signals. The ranks decide together, as theirs differ."""

    def __init__(
        self, comm: Communicator, requests: Requests, deadline: float, checkpoint_every: float
    ) -> None:
        self._comm, self._requests = comm, requests
        self._deadline, self._checkpoint_every = deadline, checkpoint_every
        self._checkpointed = self._flushed = monotonic()
        self._decided: float | None = None
        self._longest_write = 0.0

    def decide(self) -> Decision:
        """Returns what to do before the next step, agreed in one allreduce."""
        now, requests = monotonic(), self._requests
        votes = [
            requests.stop or _OUT_OF_TIME * self._out_of_time(now),
            requests.checkpoint or now - self._checkpointed >= self._checkpoint_every,
            now - self._flushed >= _FLUSH_EVERY,
        ]
        self._decided = now
        stop, checkpoint, flush = self._comm.max(np.array(votes, np.int64)).tolist()
        if checkpoint:
            requests.checkpoint = False
        reason = "the wall time" if stop == _OUT_OF_TIME else stop and signal.Signals(stop).name
        return Decision(reason or None, bool(stop or checkpoint), bool(flush))

    def _out_of_time(self, now: float) -> bool:
        """Returns whether one more step and a checkpoint would overrun. The first never does."""
        if self._decided is None:
            return False
        return now + (now - self._decided) + self._longest_write >= self._deadline

    @contextmanager
    def writing(self, *, checkpoint: bool = False) -> Iterator[None]:
        """Times a write.

        Intervals count from its end, so that a slow disk cannot take all the time.
        """
        started = monotonic()
        with self._comm.clock("output"):
            yield
        self._flushed = monotonic()
        self._longest_write = max(self._longest_write, self._flushed - started)
        if checkpoint:
            self._checkpointed = self._flushed


class Schedule:
    """The steps still to be recorded. Nothing in a file is ever written twice or taken back."""

    def __init__(self, case: Case, previous: PreviousRun | None = None) -> None:
        self._every, self._last = case.output.observe_every, case.time.steps
        stored = previous.snapshots if previous else []
        self._observed = previous.observed_step if previous else -1
        planned = case.snapshot_steps()
        to_come = planned[bisect_right(planned, stored[-1].progress.step if stored else -1) :]
        self._snapshots = set(to_come)
        regular = range((self._observed // self._every + 1) * self._every, self._last, self._every)
        self.snapshots = len(stored) + len(to_come)
        self.observations = (previous.observations if previous else 0) + len(regular)
        self.observations += self._observed < self._last
        self.first_gap = min([*to_come[:1], *regular[:1], self._last])

    def observes(self, step: int) -> bool:
        return step > self._observed and (step % self._every == 0 or step == self._last)

    def has_snapshot(self, step: int) -> bool:
        return step in self._snapshots


class Recorder:
    """Records the states of one launch. All methods but `salvage` are collective."""

    def __init__(
        self,
        path: Path,
        problem: Problem,
        policy: StopPolicy,
        previous: PreviousRun | None,
        choice: Choice,
        example: Observables,
        warn: Callable[[str], None],
    ) -> None:
        """`example` is a state's observables, which show their names and types."""
        self._case = case = problem.case
        self._path, self._decomposition, self._policy = path, problem.grid.decomposition, policy
        self._schedule = schedule = Schedule(case, previous)
        self._pending: dict[str, list[Any]] = {}
        continued = None if previous is None or previous.is_extended else previous
        run = previous.identity.run if previous else None
        identity = continued.identity if continued else Identity.of(problem, run)
        self._run, self._warn = identity.run, warn
        self._real = {name for name in case.observables if np.isrealobj(example[name])}
        self._reported: set[str] = set()
        # A resumed run goes on with the observables that its file has.
        self._names = [name for name in (previous.first if previous else example) if name != "t"]
        columns = {name: np.result_type(example[name], 0.0) for name in self._names}
        attributes: dict[str, str | float] = {"steps": case.time.steps, "propagator": choice.name}
        if choice.time_error is not None:
            attributes["time_error"] = choice.time_error
        lengths = (schedule.snapshots, schedule.observations)
        layout = Layout(case, "run", *lengths, columns, attributes, identity.to_json())
        self._writer = ResultWriter(self._decomposition, path, layout)
        if continued:
            self._writer.continue_after(len(continued.snapshots), continued.observations)
        else:
            potential = problem.hamiltonian.potential(case.time.start)
            self._writer.create(problem.grid.public(problem.grid.with_walls(potential)))
            if previous:
                self._writer.copy_earlier()

    def record(self, state: State, progress: Progress, planes: Mapping[str, Complexes]) -> None:
        """Records what is due at this step. `planes` has ψ and vψ on each detector."""
        if self._schedule.observes(state.step):
            for name, plane in planes.items():
                self._pending.setdefault(f"detectors/{name}", []).append(plane)
            for name, value in [("t", state.t), *((n, state.observables[n]) for n in self._names)]:
                self._pending.setdefault(name, []).append(self._storable(name, value, state.t))
        last = state.step == self._case.time.steps
        subsampled = set(self._case.strides) != {1}
        if last and subsampled:  # extending the run needs the whole ψ, so write it before finishing
            self._checkpoint(state, progress)
        if self._schedule.has_snapshot(state.step):
            self._snapshot(state, progress)
        if state.step == 0:
            self._flush()
            self._writer.publish()
        if last:
            with self._policy.writing():
                self._writer.finish(keep_checkpoint=subsampled)

    def _storable(self, name: str, value: complex, t: float) -> complex:
        """Returns the value in the type of its series, which was fixed when the file was made."""
        if name not in self._real:
            return value
        if value.imag and name not in self._reported:
            self._reported.add(name)
            self._warn(
                f"observables.{name} is {value:.3g} at t = {t:.4g}, but the file stores its real "
                "part only. Add 0j to what the function returns, and start anew."
            )
        return value.real

    def follow(self, decision: Decision, state: State, progress: Progress) -> None:
        if decision.checkpoint:
            self._checkpoint(state, progress)
        elif decision.flush:
            self._flush()

    def salvage(self) -> None:
        """Writes the pending observables when the loop is left early. It does not communicate."""
        if self._pending:
            self._writer.salvage(self._take_pending())
        self._writer.close()

    def _snapshot(self, state: State, progress: Progress) -> None:
        with self._policy.writing():
            rows = Rows.of(self._decomposition, state.local, self._case.strides)
            labels = run_labels(state.t, progress, checksum(self._decomposition.comm, rows))
            self._writer.append(self._take_pending(), rows, labels)

    def _checkpoint(self, state: State, progress: Progress) -> None:
        self._flush()  # a checkpoint is of no use if the file has a gap before it
        with self._policy.writing(checkpoint=True):
            write_checkpoint(self._path, self._decomposition, state.local, progress, self._run)

    def _flush(self) -> None:
        if self._pending:
            with self._policy.writing():
                self._writer.append(self._take_pending())

    def _take_pending(self) -> dict[str, list[Any]]:
        pending, self._pending = self._pending, {}
        return pending
