"""What goes into a run's result file and checkpoints, and in which order."""

from bisect import bisect_right
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case
from mpi_tdse.grid.state import Observables, State
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.choice import Choice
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
        choice: Choice,
        example: Observables,
        warn: Callable[[str], None],
    ) -> None:
        """`example` shows the observables' names and types."""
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
        columns = {name: np.result_type(v, 0.0) for name, v in example.items() if name != "t"}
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
            self._writer.create(problem.grid.with_walls(potential))
            if previous:
                self._writer.copy_earlier()

    def record(self, state: State, progress: Progress, planes: Mapping[str, Complexes]) -> None:
        """`planes` has ψ and vψ on each detector."""
        if self._schedule.observes(state.step):
            for name, plane in planes.items():
                self._pending.setdefault(f"detectors/{name}", []).append(plane)
            for name, value in {"t": state.t, **state.observables}.items():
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
        """A series has one type, which was fixed when the file was made."""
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
