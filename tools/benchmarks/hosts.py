"""The scaling model against runs on two hosts, at two link rates. Needs root.

    python tools/benchmarks/hosts.py

tools/private-hosts makes the hosts. The model is given what a user could measure without the
parallel code: one rank's time for the case, and the link's latency and rate from plain messages.
"""

import argparse
import os
import subprocess
import sys
from itertools import product
from pathlib import Path
from time import perf_counter

from common import tilted_trap  # isort: skip

import numpy as np
from timed_steps import Timed

from mpi_tdse import registry
from mpi_tdse.diagnostics.scaling import Cluster, Projection
from mpi_tdse.parallel import launcher
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.process_grid import communicator_for

TOOLS = Path(__file__).resolve().parents[1]
SIZES = ((640, 2), (72, 3))  # points and dimensions


def one_way_seconds(comm: Communicator, size: int, count: int) -> float:
    """Of a message between the first rank and the last: half of the median round trip."""
    message, times, peer = np.zeros(size, np.uint8), [], comm.size - 1 - comm.rank
    turns = (comm.mpi.Recv, comm.mpi.Send) if comm.rank else (comm.mpi.Send, comm.mpi.Recv)
    for _ in range(count if comm.rank in (0, comm.size - 1) else 0):
        start = perf_counter()
        for call in turns:
            call(message, peer)
        times.append(perf_counter() - start)
    return comm.broadcast(float(np.median(times or [0])) / 2)


def compare(rate: str, rounds: int) -> None:
    comm, size = Communicator(), 2**22
    latency, link = one_way_seconds(comm, 8, 200), size / one_way_seconds(comm, size, 3)
    cluster = Cluster(comm.size // 2, link, latency)
    if comm.rank == 0:
        print(f"{rate}: {link * 8e-6:.0f} Mbit/s and {latency * 1e6:.0f} µs measured")
    for (points, dimensions), name in product(SIZES, registry.PROPAGATORS):
        case = tilted_trap(points, 1 + rounds, dimensions, propagator=name)
        own = Communicator(launcher.mpi().COMM_SELF)
        apart, together = Timed(case, own), Timed(case, communicator_for(case, None, "auto"))
        for _ in range(rounds):
            apart.take(1, comm)
            together.take(1, comm)
        single, measured = apart.seconds, together.seconds
        model = Projection(case, name, cluster, single, apart.iterations, rounds)
        predicted = model.time(comm.size)
        if comm.rank == 0:
            print(
                f"  {name:9} {'×'.join(map(str, case.shape)):8} one rank {single:.3f} s, measured "
                f"{measured:.3f} s, predicted {predicted:.3f} s ({predicted / measured - 1:+.0%})",
                flush=True,
            )
    compare_routes(comm, rounds)


def compare_routes(comm: Communicator, rounds: int) -> None:
    """Padé with overlaps, which it chooses here, against Padé with transposes."""
    case, runs = tilted_trap(SIZES[0][0], 1 + rounds), []
    for route in ("shared", ""):
        os.environ["MPI_TDSE_TRANSPOSE"] = route
        runs.append(Timed(case, communicator_for(case, None, "auto")))
    for _, run in product(range(rounds), runs):
        run.take(1, comm)
    transposed, overlapped = runs
    first, second = (run.stepper.psi for run in runs)
    squares = comm.sum(np.array([np.linalg.norm(first - second), np.linalg.norm(first)]) ** 2)
    if comm.rank == 0:
        print(
            f"  overlaps are {transposed.seconds / overlapped.seconds:.1f} times as fast as "
            f"transposes, with {overlapped.iterations} iterations for {transposed.iterations}, "
            f"and ψ differs by {np.sqrt(squares[0] / squares[1]):.0e}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rates", nargs="+", default=["200mbit", "1gbit"])
    parser.add_argument("--slots", type=int, default=1, help="ranks a host; each needs a core")
    parser.add_argument("--rounds", type=int, default=2, help="of one step; their times are added")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.inside:
        compare(given.rates[0], given.rounds)
        return
    # In another process, as MPI cannot be launched from MPI: the hosts get copies of the kernels.
    warm = "from common import *; [mpi_tdse.run(tilted_trap(16, 1, propagator=name)) "
    warm += f"for name in {list(registry.PROPAGATORS)}]"
    subprocess.run([sys.executable, "-c", warm], check=True, cwd=Path(__file__).parent)
    for rate in given.rates:
        command: list[object] = [TOOLS / "private-hosts", "--slots", given.slots, "--rate", rate]
        command += [TOOLS / "mpiexec", "-n", 2 * given.slots, sys.executable, __file__, "--inside"]
        command += ["--rates", rate, "--rounds", given.rounds]
        subprocess.run(list(map(str, command)), check=True)


if __name__ == "__main__":
    main()
