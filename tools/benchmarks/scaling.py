"""Time both propagators on the ranks that this is launched on, and print a line for each.

    mpirun -n 2 python tools/benchmarks/scaling.py --points 1024

With --compare, rank 0 also runs the same case alone, in turns, and the speed-up is printed.
"""

import argparse
import time

from common import tilted_trap  # isort: skip

import mpi_tdse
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


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--points", type=int, default=1024, help="along each axis")
    parser.add_argument("--steps", type=int, default=10)
    parser.add_argument("--dimensions", type=int, choices=(2, 3), default=2)
    parser.add_argument("--rounds", type=int, default=1, help="of which the fastest counts")
    parser.add_argument("--compare", action="store_true")
    arguments = parser.parse_args()
    comm = Communicator()
    for name in ("pade", "chebyshev"):
        case = tilted_trap(arguments.points, arguments.steps, arguments.dimensions, propagator=name)
        runs, singles = [], []
        for _ in range(arguments.rounds):
            runs.append(mpi_tdse.run(case))
            if arguments.compare and comm.size > 1:
                singles.append(alone(case, comm))
        best = min(runs, key=lambda summary: summary.propagate_seconds)
        seconds = best.propagate_seconds
        each = seconds / best.iterations / arguments.points**arguments.dimensions
        booked = sum(best.seconds.get(part, 0) for part in PARTS)
        shares = [f"{p} {best.seconds[p] / booked:.0%}" for p in PARTS if p in best.seconds]
        line = f"{name:9} {comm.size:5} ranks {seconds:8.3f} s {each * 1e9:7.3f} ns a point and "
        line += f"iteration ({', '.join(shares)})"
        if comm.rank == 0:
            print(line + (f", {min(singles) / seconds:.2f} times one rank" if singles else ""))


if __name__ == "__main__":
    main()
