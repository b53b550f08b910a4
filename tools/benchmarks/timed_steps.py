"""Timing a run's steps on several ranks, for scaling.py and hosts.py."""

import time

import mpi_tdse
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.problem import Problem
from mpi_tdse.simulation.stepper import Stepper


class Timed:
    """A run's steps without its records, after a first one that sets the propagator up."""

    def __init__(self, case: mpi_tdse.Case, comm: Communicator) -> None:
        self.stepper = Stepper(Problem(case, comm))
        self.stepper.prepare(lambda _: None)
        self.stepper.advance()
        comm.clock.seconds.clear()
        self.seconds, self.iterations = 0.0, 0

    def take(self, steps: int, waits_for: Communicator) -> None:
        before, start = self.stepper.progress.iterations, time.perf_counter()
        for _ in range(steps):
            self.stepper.advance()
        self.seconds += max(waits_for.allgather(time.perf_counter() - start))
        self.iterations += self.stepper.progress.iterations - before

    @property
    def rate(self) -> float:
        return self.iterations / self.seconds


def sleep_until_all_are_here(comm: Communicator) -> None:
    """A blocking barrier would spin, and take cycles from a shared core."""
    waiting = comm.mpi.Ibarrier()
    while not waiting.Test():
        time.sleep(0.01)
