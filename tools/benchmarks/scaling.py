"""Time each propagator on the ranks that this is launched on, and print a line for each.

    tools/mpiexec -n 2 python tools/benchmarks/scaling.py --points 1024

The steps are timed in rounds, after a first step that sets the propagator up. With --compare, each
round also has rank 0 take the same steps alone, which gives the speed-up; and then all ranks take
them apart, which gives the speed-up that the machine would allow without any communication.
--all compares on 1024², on 128³ and on the default example. MPI_TDSE_TRANSPOSE sets the route.
"""

import argparse
from math import prod

from common import tilted_trap  # isort: skip

from timed_steps import Timed, sleep_until_all_are_here

import mpi_tdse
from mpi_tdse import registry
from mpi_tdse.cli.parser import DEFAULT_EXAMPLE
from mpi_tdse.parallel import launcher
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.process_grid import communicator_for

PARTS = ("sweeps", "krylov", "stencil", "transposes", "halos", "reductions")


def measure(case: mpi_tdse.Case, steps: int, rounds: int, compare: bool, grid: str) -> None:
    comm = communicator_for(case, None, grid)
    together, compare = Timed(case, comm), compare and comm.size > 1
    if compare:
        own = Communicator(launcher.mpi().COMM_SELF)
        apart, single = Timed(case, own), Timed(case, own) if comm.rank == 0 else None
    for _ in range(rounds):
        if compare:
            if single:
                single.take(steps, own)
            sleep_until_all_are_here(comm)
            apart.take(steps, comm)
        comm.barrier()
        together.take(steps, comm)
    seconds, shape = comm.clock.seconds, "×".join(map(str, case.shape))
    booked = sum(seconds.get(part, 0) for part in PARTS)
    shares = ", ".join(f"{part} {seconds[part] / booked:.0%}" for part in PARTS if part in seconds)
    line = f"{together.stepper.choice.name:9} {comm.size:5} ranks {shape:11} "
    line += f"{1e9 / together.rate / prod(case.shape):7.3f} ns a point and iteration ({shares})"
    if compare and single:
        line += f", {together.rate / single.rate:.2f} times one rank"
        line += f" (apart {comm.size * apart.rate / single.rate:.2f})"
    if comm.rank == 0:
        print(line, flush=True)


def atom(steps: int) -> mpi_tdse.Case:
    """Hydrogen in a constant field, on 2400 × 128 points."""
    return mpi_tdse.Case(
        grid={
            "r": {"max": 400, "points": 2400, "grading": "1 + 2*tanh(r/10)"},
            "theta": {"points": 128},
        },
        equation={"potential": "-1/r + 0.002*z", "initial": "exp(-r)/sqrt(pi)"},
        time={"end": 0.2 * steps, "steps": steps},
        method={"tolerance": 1e-8},
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--points", type=int, default=1024, help="along each axis")
    parser.add_argument("--steps", type=int, default=2, help="in a round")
    parser.add_argument("--dimensions", type=int, choices=(2, 3), default=2)
    parser.add_argument("--rounds", type=int, default=5, help="whose times are added")
    parser.add_argument("--process-grid", default="auto")
    parser.add_argument("--compare", action="store_true")
    parser.add_argument("--all", action="store_true")
    parser.add_argument("--sphere", action="store_true", help="compare on r and θ instead")
    given = parser.parse_args()
    if given.sphere:
        measure(atom(1 + given.rounds), 1, given.rounds, True, "auto")
        return
    sizes, compare = [(given.points, given.steps, given.dimensions)], given.compare or given.all
    for points, steps, dimensions in [(1024, 1, 2), (128, 1, 3)] if given.all else sizes:
        for name in registry.PROPAGATORS:
            case = tilted_trap(points, 1 + steps * given.rounds, dimensions, propagator=name)
            measure(case, steps, given.rounds, compare, given.process_grid)
    if given.all:
        case = mpi_tdse.load_case(DEFAULT_EXAMPLE)
        measure(case, 3, (case.time.steps - 1) // 3, True, given.process_grid)


if __name__ == "__main__":
    main()
