"""The one time loop: step, observe, write, stop."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from math import inf
from pathlib import Path
from time import monotonic
from typing import Any

from mpi_tdse.case import Case
from mpi_tdse.case.units import parse_duration
from mpi_tdse.diagnostics.resolution import ResolutionChecks
from mpi_tdse.diagnostics.resources import require_disk, require_memory
from mpi_tdse.errors import InputError, TdseError
from mpi_tdse.grid.state import Observables, State
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.signals import Requests, catch_signals
from mpi_tdse.parallel.threads import single_threaded
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.choice import Choice
from mpi_tdse.restart.previous_run import PreviousRun
from mpi_tdse.restart.recorder import Recorder, Schedule
from mpi_tdse.restart.stop_policy import StopPolicy
from mpi_tdse.simulation.stepper import Stepper
from mpi_tdse.simulation.summary import Summary, drift
from mpi_tdse.storage.naming import Claim, claim


class Simulation:
    """A run of a case. Iterating over it, on all ranks, yields the state at every step.

    `output` names the result file; with None, nothing is written. An existing file is replaced
    with `overwrite`, or continued with `resume`. After `wall_time` (seconds, or as in "1h30m"),
    or on SIGUSR1, SIGTERM or Ctrl-C, a run with a file ends early, with a checkpoint. `comm` is
    an mpi4py communicator, by default the world. `notify` gets the messages, on rank 0.
    """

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
    ) -> None:
        self._deadline = inf if wall_time is None else monotonic() + parse_duration(wall_time)
        _check_arguments(case, output, overwrite, resume)
        self.case = case
        self.path = None if output is None else Path(output)
        self.first_step = 0
        self._overwrite, self._resume, self._notify = overwrite, resume, notify
        self._comm = Communicator(comm)
        self._warnings: list[str] = []
        self._summary: Summary | None = None
        self._started = False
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
            claimed, previous = self._claim(stack)
            stepper = Stepper(Problem(self.case, self._comm))
            stack.enter_context(single_threaded(self._comm.size))
            if previous is not None:
                previous.require_same_fields(stepper.problem)
            if previous and previous.complete and previous.case.time.steps == self.case.time.steps:
                yield from self._revisit(stepper, previous)
                return
            every = self.case.output.checkpoint_every
            policy = StopPolicy(self._comm, requests, self._deadline, every)
            first, recorder = self._prepare(stepper, policy, claimed, previous)
            if recorder is not None:
                stack.callback(recorder.salvage)
            yield from self._loop(stepper, policy, recorder, first)

    def _loop(
        self, stepper: Stepper, policy: StopPolicy, recorder: Recorder | None, first: Observables
    ) -> Iterator[State]:
        watched = recorder is not None or self._notify is not None
        checks = ResolutionChecks(
            stepper.problem, self._warn, stepper.choice.name, thorough=watched
        )
        stop = None
        while True:
            state = stepper.state
            checks.inspect(state)
            if recorder is not None:
                recorder.record(state, stepper.progress)
            yield state
            if state.step == self.case.time.steps:
                break
            if recorder is not None or self._deadline < inf:
                decision = policy.decide()
                if recorder is not None:
                    recorder.follow(decision, state, stepper.progress)
                if stop := decision.stop:
                    break
            stepper.advance()
        self._summarise(stepper, first, state.observables, stepper.errors(), stop)

    def _claim(self, stack: ExitStack) -> tuple[Claim | None, PreviousRun | None]:
        if self.path is None:
            return None, None
        may_exist = self._overwrite or self._resume
        claimed = stack.enter_context(claim(self.path, self._comm, may_exist=may_exist))
        if not claimed.locked:
            self._warn(f"the file system has no locks: let no other job write {self.path}.")
        previous = None
        if self._resume and claimed.exists:
            previous = PreviousRun.read(claimed.path, self._comm, self.case)
        if previous is None or previous.case.time.steps < self.case.time.steps:
            require_disk(self.case, self._comm, claimed.path, self._warn)
        return claimed, previous

    def _prepare(
        self,
        stepper: Stepper,
        policy: StopPolicy,
        claimed: Claim | None,
        previous: PreviousRun | None,
    ) -> tuple[Observables, Recorder | None]:
        """Sets the stepper at its first state. Returns the observables at t = 0, too."""
        found = None
        if previous is not None:
            usable = range(Schedule(self.case, previous).first_gap + 1)
            found = previous.latest_state(stepper.problem.grid.decomposition, usable, self._warn)
        stepper.start(found)
        self.first_step = stepper.state.step
        if previous is not None:
            self._tell(f"Resuming {self.path} at step {self.first_step}, t = {stepper.state.t:g}.")
        first = previous.first if previous else stepper.state.observables
        stepper.prepare(self._tell, previous.propagator if previous else None)
        if claimed is None:
            return first, None
        with self._comm.clock("output"):
            name = stepper.choice.name
            return first, Recorder(
                claimed.path, stepper.problem, policy, previous, propagator=name, example=first
            )

    def _revisit(self, stepper: Stepper, previous: PreviousRun) -> Iterator[State]:
        """A finished run is left as it is. Its last state is yielded, if it has been kept."""
        self._tell(f"{self.path} is finished already: there is nothing to do.")
        self.first_step = steps = self.case.time.steps
        found = previous.latest_state(
            stepper.problem.grid.decomposition, range(steps, steps + 1), self._warn
        )
        stepper.choice, stepper.progress = (
            Choice(previous.propagator),
            previous.snapshots[-1].progress,
        )
        if found is not None:
            stepper.start(found)
            yield stepper.state
        errors = stepper.errors() if found else (None, None)
        self._summarise(stepper, previous.first, previous.last, errors, None)

    def _summarise(
        self,
        stepper: Stepper,
        first: Observables,
        last: Observables,
        errors: tuple[float | None, float | None],
        stop: str | None,
    ) -> None:
        propagate_seconds, seconds = self._comm.broadcast(
            (stepper.seconds, dict(self._comm.clock.seconds))
        )
        self._summary = Summary(
            finished=stop is None,
            stopped_by=stop,
            path=self.path,
            ranks=self._comm.size,
            steps=stepper.progress.step,
            t=stepper.t,
            propagator=stepper.choice.name,
            reason=stepper.choice.reason,
            iterations=stepper.progress.iterations,
            subdivided=stepper.progress.subdivided,
            propagate_seconds=propagate_seconds,
            seconds=seconds,
            norm=float(last["norm"].real),
            norm_drift=drift(first["norm"], last["norm"]),
            energy=float(last["energy"].real),
            energy_drift=drift(first["energy"], last["energy"], first["kinetic"]),
            e2=errors[0],
            e_inf=errors[1],
            warnings=tuple(self._warnings),
        )

    def _tell(self, message: str) -> None:
        if self._notify is not None and self._comm.rank == 0:
            self._notify(message)

    def _warn(self, message: str) -> None:
        self._warnings.append(message)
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
    )
    for _ in simulation:
        pass
    return simulation.summary


def _check_arguments(case: Case, output: object, overwrite: bool, resume: bool) -> None:
    if not isinstance(case, Case):
        raise InputError(f"A simulation needs a Case, not {case!r}. Use load_case(…) or Case(…).")
    if resume and overwrite:
        raise InputError("--resume continues a file, and --overwrite replaces it. Give only one.")
    if resume and output is None:
        raise InputError("To resume, name the result file as `output`.")
    if not case.has_time:
        raise InputError("time: missing. A run needs a table [time] with end and steps.")
    if case.equation.initial is None:
        raise InputError('equation.initial: missing. A run needs initial = "…" in [equation].')
