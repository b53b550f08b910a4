"""What goes into a run's result file and checkpoints, and in which order."""

from bisect import bisect_right
from pathlib import Path

import numpy as np

from mpi_tdse.case import Case
from mpi_tdse.grid.state import Observables, State
from mpi_tdse.problem import Problem
from mpi_tdse.restart.identity import Identity
from mpi_tdse.restart.previous_run import PreviousRun
from mpi_tdse.restart.stop_policy import Decision, StopPolicy
from mpi_tdse.storage.checkpoints import Progress, write_checkpoint
from mpi_tdse.storage.checksums import checksum
from mpi_tdse.storage.layout import Layout
from mpi_tdse.storage.results import ResultWriter, run_labels
from mpi_tdse.storage.transfers import Rows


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
        *,
        propagator: str,
        example: Observables,
    ) -> None:
        """`example` shows the observables' names and types."""
        case, decomposition = problem.case, problem.grid.decomposition
        self._path, self._case, self._decomposition, self._policy = (
            path,
            case,
            decomposition,
            policy,
        )
        self._schedule = Schedule(case, previous)
        self._pending: dict[str, list[complex]] = {}
        extended = previous is not None and previous.case.time.steps < case.time.steps
        if previous is None or extended:
            run = previous.identity.run if previous else None
            identity = Identity.of(problem, run)
        else:
            identity = previous.identity
        self._run = identity.run
        layout = Layout(
            case,
            "run",
            self._schedule.snapshots,
            self._schedule.observations,
            {name: np.result_type(value, 0.0) for name, value in example.items() if name != "t"},
            {"steps": case.time.steps, "propagator": propagator},
            identity.to_json(),
        )
        self._writer = ResultWriter(decomposition, path, layout)
        if previous is None or extended:
            self._writer.create(problem.hamiltonian.potential(0.0))
        if extended:
            self._writer.copy_earlier()
        elif previous is not None:
            self._writer.continue_after(len(previous.snapshots), previous.observations)

    def record(self, state: State, progress: Progress) -> None:
        if self._schedule.observes(state.step):
            for name, value in {"t": state.t, **state.observables}.items():
                self._pending.setdefault(name, []).append(value)
        last = state.step == self._case.time.steps
        subsampled = set(self._case.strides) != {1}
        if last and subsampled:  # before the file counts as complete: it is the way to extend it
            self._checkpoint(state, progress)
        if self._schedule.has_snapshot(state.step):
            self._snapshot(state, progress)
        if state.step == 0:
            self._flush()
            self._writer.publish()
        if last:
            with self._policy.writing():
                self._writer.finish(keep_checkpoint=subsampled)

    def follow(self, decision: Decision, state: State, progress: Progress) -> None:
        if decision.checkpoint:
            self._checkpoint(state, progress)
        elif decision.flush:
            self._flush()

    def salvage(self) -> None:
        """Keeps the observables of a loop that was left, whatever the other ranks are doing."""
        if self._pending:
            self._writer.salvage(self._take_pending())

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

    def _take_pending(self) -> dict[str, list[complex]]:
        pending, self._pending = self._pending, {}
        return pending
