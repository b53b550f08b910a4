"""What goes into a run's result file and checkpoints, and in which order."""

from bisect import bisect_right
from pathlib import Path

import numpy as np

from mpi_tdse.arrays import Values
from mpi_tdse.case import Case
from mpi_tdse.parallel.slabs import Slab
from mpi_tdse.simulation.identity import Identity
from mpi_tdse.simulation.resume import Earlier
from mpi_tdse.simulation.state import Observables, State
from mpi_tdse.simulation.stopping import Decision, Timekeeper
from mpi_tdse.storage.checkpoints import Progress, write_checkpoint
from mpi_tdse.storage.checksums import checksum
from mpi_tdse.storage.layout import Layout
from mpi_tdse.storage.results import ResultWriter, run_labels
from mpi_tdse.storage.transfers import Rows


class Schedule:
    """The steps still to be recorded. Nothing in a file is ever written twice or taken back."""

    def __init__(self, case: Case, earlier: Earlier | None = None) -> None:
        self._every, self._last = case.output.observe_every, case.time.steps
        stored = earlier.snapshots if earlier else []
        self._observed = earlier.observed_step if earlier else -1
        planned = case.snapshot_steps()
        to_come = planned[bisect_right(planned, stored[-1].progress.step if stored else -1) :]
        self._snapshots = set(to_come)
        regular = range((self._observed // self._every + 1) * self._every, self._last, self._every)
        self.snapshots = len(stored) + len(to_come)
        self.observations = (earlier.observations if earlier else 0) + len(regular)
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
        case: Case,
        slab: Slab,
        keeper: Timekeeper,
        earlier: Earlier | None,
        *,
        propagator: str,
        potential: Values,
        example: Observables,
    ) -> None:
        """`example` shows the observables' names and types."""
        self._path, self._case, self._slab, self._keeper = path, case, slab, keeper
        self._schedule = Schedule(case, earlier)
        self._pending: dict[str, list[complex]] = {}
        extended = earlier is not None and earlier.case.time.steps < case.time.steps
        if earlier is None or extended:
            run = earlier.identity.run if earlier else None
            identity = Identity.of(case, slab, case.time.end, run)
        else:
            identity = earlier.identity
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
        self._writer = ResultWriter(slab, path, layout)
        if earlier is None or extended:
            self._writer.create(potential)
        if extended:
            self._writer.copy_earlier()
        elif earlier is not None:
            self._writer.continue_after(len(earlier.snapshots), earlier.observations)

    def record(self, state: State, progress: Progress) -> None:
        if self._schedule.observes(state.step):
            for name, value in {"t": state.t, **state.observables}.items():
                self._pending.setdefault(name, []).append(value)
        last = state.step == self._case.time.steps
        thinned = set(self._case.strides) != {1}
        if last and thinned:  # before the file counts as complete: it is the way to extend it
            self._checkpoint(state, progress)
        if self._schedule.has_snapshot(state.step):
            self._snapshot(state, progress)
        if state.step == 0:
            self._flush()
            self._writer.publish()
        if last:
            with self._keeper.writing():
                self._writer.finish(keep_checkpoint=thinned)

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
        with self._keeper.writing():
            rows = Rows.of(self._slab, state.local, self._case.strides)
            labels = run_labels(state.t, progress, checksum(self._slab.team, rows))
            self._writer.append(self._take_pending(), rows, labels)

    def _checkpoint(self, state: State, progress: Progress) -> None:
        self._flush()  # a checkpoint is of no use if the file has a gap before it
        with self._keeper.writing(checkpoint=True):
            write_checkpoint(self._path, self._slab, state.local, progress, self._run)

    def _flush(self) -> None:
        if self._pending:
            with self._keeper.writing():
                self._writer.append(self._take_pending())

    def _take_pending(self) -> dict[str, list[complex]]:
        pending, self._pending = self._pending, {}
        return pending
