"""Time each propagator on the ranks that this is launched on, and print a line for each.

    tools/mpiexec -n 2 python tools/benchmarks/scaling.py --points 1024

The steps are timed in rounds, after a first step that sets the propagator up. With --compare, rank 0
takes the same steps alone in each round, and the speed-up of the best round over the best is printed.
--all compares on 1024², on 128³ and on the default example. MPI_TDSE_TRANSPOSE sets the route.
"""

import argparse
import time
from math import inf, prod

from common import tilted_trap  # isort: skip

import mpi_tdse
from mpi_tdse import registry
from mpi_tdse.cli.run import DEFAULT_EXAMPLE
from mpi_tdse.parallel import launcher
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.process_grid import communicator_for
from mpi_tdse.problem import Problem
from mpi_tdse.simulation.stepper import Stepper

PARTS = ("sweeps", "krylov", "stencil", "transposes", "halos", "reductions")


class Timed:
    """A run's steps, without its records."""

    def __init__(self, case: mpi_tdse.Case, comm: Communicator) -> None:
        self.stepper, self._comm = Stepper(Problem(case, comm)), comm
        self.stepper.prepare(lambda _: None)
        self.stepper.advance()
        comm.clock.seconds.clear()
        self.best = inf  # seconds an iteration

    def take(self, steps: int) -> None:
        self._comm.barrier()
        before, start = self.stepper.progress.iterations, time.perf_counter()
        for _ in range(steps):
            self.stepper.advance()
        seconds = self._comm.max(time.perf_counter() - start)
        self.best = min(self.best, seconds / (self.stepper.progress.iterations - before))


def sleep_until_all_are_here(comm: Communicator) -> None:
    """A blocking barrier would spin, and take cycles from a shared core."""
    waiting = comm.mpi.Ibarrier()
    while not waiting.Test():
        time.sleep(0.01)


def measure(case: mpi_tdse.Case, steps: int, rounds: int, compare: bool, grid: str) -> None:
    comm = communicator_for(case, None, grid)
    together, compare = Timed(case, comm), compare and comm.size > 1
    is_single = compare and comm.rank == 0
    single = Timed(case, Communicator(launcher.mpi().COMM_SELF)) if is_single else None
    for _ in range(rounds):
        if single:
            single.take(steps)
        if compare:
            sleep_until_all_are_here(comm)
        together.take(steps)
    seconds, shape = comm.clock.seconds, "×".join(map(str, case.shape))
    booked = sum(seconds.get(part, 0) for part in PARTS)
    shares = ", ".join(f"{part} {seconds[part] / booked:.0%}" for part in PARTS if part in seconds)
    line = f"{together.stepper.choice.name:9} {comm.size:5} ranks {shape:11} "
    line += f"{together.best / prod(case.shape) * 1e9:7.3f} ns a point and iteration ({shares})"
    if comm.rank == 0:
        gain = f", {single.best / together.best:.2f} times one rank" if single else ""
        print(line + gain, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--points", type=int, default=1024, help="along each axis")
    parser.add_argument("--steps", type=int, default=2, help="in a round")
    parser.add_argument("--dimensions", type=int, choices=(2, 3), default=2)
    parser.add_argument("--rounds", type=int, default=5, help="of which the fastest counts")
    parser.add_argument("--process-grid", default="auto")
    parser.add_argument("--compare", action="store_true")
    parser.add_argument("--all", action="store_true")
    given = parser.parse_args()
    sizes, compare = [(given.points, given.steps, given.dimensions)], given.compare or given.all
    for points, steps, dimensions in [(1024, 1, 2), (128, 1, 3)] if given.all else sizes:
        for name in registry.PROPAGATORS:
            case = tilted_trap(points, 1 + steps * given.rounds, dimensions, propagator=name)
            measure(case, steps, given.rounds, compare, given.process_grid)
    if given.all:
        case = mpi_tdse.load_case(DEFAULT_EXAMPLE)
        measure(case, (case.time.steps - 1) // given.rounds, given.rounds, True, given.process_grid)


if __name__ == "__main__":
    main()
