"""A scan of small runs on one rank and on two, against the same runs in a plain loop.

    tools/mpiexec -n 2 python tools/benchmarks/scans.py

The loop is `run` on each case, without a file. "Apart" is two such loops side by side, each with
half of the runs, which is the most that the machine allows.
"""

import tempfile
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

from common import tilted_trap  # isort: skip

from timed_steps import sleep_until_all_are_here

import mpi_tdse
from mpi_tdse.parallel import launcher
from mpi_tdse.parallel.communicator import Communicator

RUNS, ROUNDS = 40, 5


def main() -> None:
    comm, alone = Communicator(), launcher.mpi().COMM_SELF
    ends = [0.4 + 0.001 * n for n in range(RUNS)]
    case = tilted_trap(64, 20).replace({"scan": {"time.end": ends}})
    cases = [case.replace({"time.end": end}) for end in ends]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(comm.broadcast(folder)) / "scan.h5"

        def loop(some: list[mpi_tdse.Case]) -> None:
            for each in some:
                mpi_tdse.run(each, comm=alone)

        tasks: dict[str, Callable[[], object]] = {
            "loop": lambda: comm.rank or loop(cases),
            "apart": lambda: loop(cases[comm.rank :: comm.size]),
            "one": lambda: comm.rank or mpi_tdse.scan(case, path, overwrite=True, comm=alone),
            "all": lambda: mpi_tdse.scan(case, path, overwrite=True),
        }
        best = dict.fromkeys(tasks, float("inf"))
        for name, task in [*tasks.items()] * ROUNDS:
            start = perf_counter()
            task()
            seconds = perf_counter() - start
            sleep_until_all_are_here(comm)
            best[name] = min(best[name], comm.max(seconds))
    if comm.rank == 0:
        each, added = 1e3 * best["loop"] / RUNS, 1e3 * (best["one"] - best["loop"]) / RUNS
        print(f"A run takes {each:.0f} ms, and the scan adds {added:.1f} ms to it.")
        gain, most = best["one"] / best["all"], best["loop"] / best["apart"]
        print(f"{comm.size} ranks are {gain:.2f} times as fast as one (apart {most:.2f}).")


if __name__ == "__main__":
    main()
