"""Time each propagator on the ranks that this is launched on, and print a line for each.

    tools/mpiexec -n 2 python tools/benchmarks/scaling.py --points 1024

With --compare, rank 0 also runs the same case alone, in turns, and the speed-up is printed.
--all compares on 1024², on 128³ and on the default example. MPI_TDSE_TRANSPOSE sets the route.
"""

import argparse
import time
from math import prod

from common import tilted_trap  # isort: skip

import mpi_tdse
from mpi_tdse import registry
from mpi_tdse.cli.run import DEFAULT_EXAMPLE
from mpi_tdse.parallel import launcher
from mpi_tdse.parallel.communicator import Communicator

PARTS = ("sweeps", "krylov", "stencil", "transposes", "halos", "reductions")


def alone(case: mpi_tdse.Case, comm: Communicator) -> float:
    seconds = 0.0
    if comm.rank == 0:
        seconds = mpi_tdse.run(case, comm=launcher.mpi().COMM_SELF).propagate_seconds
    # A blocking barrier would spin, and take cycles from a shared core.
    waiting = comm.mpi.Ibarrier()
    while not waiting.Test():
        time.sleep(0.02)
    return seconds


def measure(case: mpi_tdse.Case, rounds: int, compare: bool, process_grid: str) -> None:
    comm, runs, singles = Communicator(), [], []
    for _ in range(rounds):
        runs.append(mpi_tdse.run(case, process_grid=process_grid))
        if compare and comm.size > 1:
            singles.append(alone(case, comm))
    best = min(runs, key=lambda summary: summary.propagate_seconds)
    seconds, shape = best.propagate_seconds, "×".join(map(str, case.shape))
    each = seconds / best.iterations / prod(case.shape)
    booked = sum(best.seconds.get(part, 0) for part in PARTS)
    shares = [f"{p} {best.seconds[p] / booked:.0%}" for p in PARTS if p in best.seconds]
    line = f"{best.propagator:9} {comm.size:5} ranks {shape:11} {seconds:8.3f} s "
    line += f"{each * 1e9:7.3f} ns a point and iteration ({', '.join(shares)})"
    if comm.rank == 0:
        gain = f", {min(singles) / seconds:.2f} times one rank" if singles else ""
        print(line + gain, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--points", type=int, default=1024, help="along each axis")
    parser.add_argument("--steps", type=int, default=10)
    parser.add_argument("--dimensions", type=int, choices=(2, 3), default=2)
    parser.add_argument("--rounds", type=int, default=1, help="of which the fastest counts")
    parser.add_argument("--process-grid", default="auto")
    parser.add_argument("--compare", action="store_true")
    parser.add_argument("--all", action="store_true")
    given = parser.parse_args()
    sizes = [(given.points, given.steps, given.dimensions)]
    if given.all:
        sizes = [(1024, 3, 2), (128, 2, 3)]
    cases = [tilted_trap(*size, propagator=name) for size in sizes for name in registry.PROPAGATORS]
    if given.all:
        cases.append(mpi_tdse.load_case(DEFAULT_EXAMPLE))
    for case in cases:
        measure(case, given.rounds, given.compare or given.all, given.process_grid)


if __name__ == "__main__":
    main()
