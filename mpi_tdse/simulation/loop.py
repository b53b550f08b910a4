"""The time loop: step, observe, write, stop."""

import os
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from math import inf
from pathlib import Path
from time import monotonic
from typing import Any

from mpi_tdse.case import Case
from mpi_tdse.case.durations import parse_duration
from mpi_tdse.diagnostics.checks.inspector import Inspector
from mpi_tdse.diagnostics.resources import require_disk, require_memory
from mpi_tdse.errors import InputError, TdseError, for_caller
from mpi_tdse.grid.sampling import has_field
from mpi_tdse.grid.state import State
from mpi_tdse.parallel.process_grid import ProcessGrid, communicator_for
from mpi_tdse.parallel.signals import Requests, catch_signals
from mpi_tdse.parallel.threads import single_threaded
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.choice import Choice, faster_with_auto
from mpi_tdse.restart.previous_run import PreviousRun
from mpi_tdse.restart.recorder import Recorder, Schedule, StopPolicy
from mpi_tdse.simulation.ground_fields import GroundFields
from mpi_tdse.simulation.progress import progress_bar
from mpi_tdse.simulation.stepper import Stepper
from mpi_tdse.simulation.summary import Summary, summarise
from mpi_tdse.storage.naming import claim


class Simulation:
    """A run of a case. Iterating over it, on all ranks, yields the state at every step.

    `output` names the result file; with None, nothing is written. An existing file is replaced
    with `overwrite`, or continued with `resume`. After `wall_time` (seconds, or as in "1h30m"),
    or on SIGUSR1, SIGTERM or Ctrl-C, a run with a file ends early, with a checkpoint. `comm` is
    an mpi4py communicator, by default the world. `notify` gets the messages, on rank 0.
    `progress` shows a bar on standard error. `process_grid` is the ranks along x and y of a 3D
    grid, as in (4, 2), or "auto"; by default only x is split.
    """

    _is_checked = True
    _grounds: GroundFields | None = None  # those that several runs share

    def __init__(
        self,
        case: Case,
        output: str | os.PathLike[str] | None = None,
        *,
        overwrite: bool = False,
        resume: bool = False,
        wall_time: float | str | None = None,
        comm: Any = None,
        notify: Callable[[str], object] | None = None,
        progress: bool = False,
        process_grid: ProcessGrid = None,
    ) -> None:
        self._deadline = inf if wall_time is None else monotonic() + parse_duration(wall_time)
        _check_arguments(case, output, overwrite, resume)
        self.case = case
        self.path = None if output is None else Path(output)
        self.first_step = 0
        self._overwrite, self._resume, self._notify = overwrite, resume, notify
        self._comm = communicator_for(case, comm, process_grid)
        self.process_grid = self._comm.process_grid
        self._warnings: list[str] = []
        self._summary: Summary | None = None
        self._started, self._shows_progress = False, progress
        require_memory(case, self._comm)

    @property
    def summary(self) -> Summary:
        """How the run went, once the loop has ended."""
        if self._summary is None:
            raise TdseError("There is no summary until the loop over the simulation has ended.")
        return self._summary

    def __iter__(self) -> Iterator[State]:
        if self._started:
            raise TdseError("A Simulation runs once. Make a new one to run or resume the case.")
        self._started = True
        with ExitStack() as stack:
            # Nothing on this stack communicates as it unwinds: one rank may be leaving alone.
            requests = stack.enter_context(catch_signals()) if self.path else Requests()
            path, previous = self._claim(self.path, stack) if self.path else (None, None)
            grounds = self._grounds or GroundFields(self._comm, path, self._warn)
            stack.enter_context(grounds)
            if previous is None and self._grounds is None:
                grounds.discard_earlier()
            problem = Problem(grounds.bound(self.case), self._comm)
            stack.enter_context(single_threaded(self._comm.size))
            if previous is not None and previous.is_finished:
                yield from self._revisit(problem, previous)
                return
            stepper = self._start(problem, previous)
            first = previous.first if previous else stepper.state.observables
            stepper.with_grounds, self._stepper = grounds.bound, stepper
            stack.callback(delattr, self, "_stepper")
            stepper.prepare(self._tell, previous.propagator if previous else None)
            every = self.case.output.checkpoint_every
            policy, recorder = StopPolicy(self._comm, requests, self._deadline, every), None
            if path is not None:
                choice = stepper.choice
                with self._comm.clock("output"):
                    recorder = Recorder(path, problem, policy, previous, choice, first, self._warn)
                stack.callback(recorder.salvage)
            bar = None
            if self._shows_progress and self._comm.rank == 0:
                bar = stack.enter_context(progress_bar(self.case.time.steps, self.first_step))
            stop = yield from self._loop(stepper, policy, recorder, bar)
            ends = (first, stepper.state.observables)
            self._summary = summarise(stepper, ends, self.path, self._warnings, stop)

    def _loop(
        self, stepper: Stepper, policy: StopPolicy, recorder: Recorder | None, bar: Any
    ) -> Generator[State, None, str | None]:
        """Returns what stopped the run, if it ended early."""
        inspector = Inspector(stepper.problem, self._warn) if self._is_checked else None
        while True:
            state = stepper.state
            if inspector is not None:
                if stepper.was_changed:
                    inspector.forget_state()
                inspector.inspect(stepper.psi, state.step, stepper.propagator)
            if recorder is not None:
                recorder.record(state, stepper.progress, stepper.detectors.latest)
            yield state
            if inspector is not None and stepper.was_changed:
                inspector.forget_state()
            if state.step == self.case.time.steps:
                return None
            if recorder is not None or self._deadline < inf:
                decision = policy.decide()
                if recorder is not None:
                    recorder.follow(decision, *stepper.to_resume_from())
                if decision.stop:
                    if inspector is not None and state.step:  # for errors that add up
                        inspector.inspect(stepper.psi, state.step, stepper.propagator, last=True)
                    return decision.stop
            stepper.advance()
            if stepper.progress.step == 1 < self.case.time.steps and self._is_checked:
                name, iterations = stepper.choice.name, stepper.progress.iterations
                if note := faster_with_auto(stepper.problem, name, iterations):
                    self._tell(f"note: {note}")
            if bar is not None:
                bar.update()

    def _claim(self, path: Path, stack: ExitStack) -> tuple[Path, PreviousRun | None]:
        """Locks the result file, and reads what an earlier launch left in it."""
        may_exist = self._overwrite or self._resume
        claimed = stack.enter_context(claim(path, self._comm, may_exist=may_exist))
        if not claimed.locked:
            self._warn(f"the file system has no locks: let no other job write {path}.")
        resumes = self._resume and claimed.exists
        previous = PreviousRun.read(claimed.path, self._comm, self.case) if resumes else None
        if previous is None or previous.is_extended:
            require_disk(self.case, self._comm, claimed.path, self._warn)
        return claimed.path, previous

    def _start(self, problem: Problem, previous: PreviousRun | None) -> Stepper:
        if previous is None:
            return Stepper(problem)
        usable = range(Schedule(self.case, previous).first_gap + 1)
        found = previous.latest_state(problem, usable, self._warn)
        stepper = Stepper(problem, found, previous)
        self.first_step = stepper.state.step
        self._tell(f"Resuming {self.path} at step {self.first_step}, t = {stepper.t:g}.")
        for note in previous.notes(self.case):
            self._tell(note)
        return stepper

    def _revisit(self, problem: Problem, previous: PreviousRun) -> Iterator[State]:
        """Leaves a finished run as it is, and yields its last state if that has been kept."""
        self.first_step = steps = self.case.time.steps
        found = previous.latest_state(problem, range(steps, steps + 1), self._warn)
        self._tell(f"{self.path} is finished already: there is nothing to do.")
        stepper = Stepper(problem, found, previous)
        stepper.choice = Choice(previous.propagator)
        stepper.progress = previous.snapshots[-1].progress
        if found is not None:
            yield stepper.state
        ends = (previous.first, previous.last)
        self._summary = summarise(stepper, ends, self.path, self._warnings)

    def _tell(self, message: str) -> None:
        if self._notify is not None and self._comm.rank == 0:
            self._notify(message)

    def _warn(self, message: str) -> None:
        self._warnings.append(message := for_caller(message))
        self._tell(f"warning: {message}")


def run(
    case: Case,
    output: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    wall_time: float | str | None = None,
    comm: Any = None,
    notify: Callable[[str], object] | None = None,
    progress: bool = False,
    process_grid: ProcessGrid = None,
) -> Summary:
    """Runs a case to its end, or until it is stopped. The arguments are those of `Simulation`."""
    simulation = Simulation(
        case,
        output,
        overwrite=overwrite,
        resume=resume,
        wall_time=wall_time,
        comm=comm,
        notify=notify,
        progress=progress,
        process_grid=process_grid,
    )
    for _ in simulation:
        pass
    return simulation.summary


def _check_arguments(case: Case, output: object, overwrite: bool, resume: bool) -> None:
    if not isinstance(case, Case):
        raise InputError(f"A simulation needs a Case, not {case!r}. Use load_case(…) or Case(…).")
    if case.scan:
        raise InputError(
            "scan: this case has a table [scan], so it is for the command `scan`. For one run, "
            "give each scanned key a value, or drop the table with --set scan=none."
        )
    if resume and overwrite:
        raise InputError("--resume continues a file, and --overwrite replaces it. Give only one.")
    if resume and output is None:
        raise InputError("To resume, name the result file as `output`.")
    _ = case.time  # refuses a case that has none
    if not has_field(case, "initial"):
        raise InputError('equation.initial: missing. A run needs initial = "…" in [equation].')
