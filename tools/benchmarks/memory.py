"""The peak resident memory of whole runs, with their result files, as the kernel counts it."""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from common import tilted_trap

import mpi_tdse
from mpi_tdse.case import limits
from mpi_tdse.parallel.communicator import Communicator

LAUNCHER = Path(__file__).parents[1] / "mpiexec"


def measure(points: int, dimensions: int, order: int, radius: int, ring: int, folder: str) -> None:
    """One step, so long that the solves fill the whole Krylov basis."""
    case = tilted_trap(points, 1, dimensions, pade_order=order, stencil_radius=radius)
    changes = {f"grid.{axis.name}.boundary": "periodic" for axis in case.axes if ring}
    case = case.replace({**changes, "time.end": 0.12 if order < 10 else 0.1})
    summary = mpi_tdse.run(case, Path(folder, "result.h5"))
    comm = Communicator()
    peak = comm.max(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    if comm.rank == 0:
        print(peak, summary.iterations)


def launch(ranks: int, *settings: int) -> tuple[int, int]:
    with tempfile.TemporaryDirectory() as folder:
        command = [LAUNCHER, "-n", ranks, sys.executable, __file__, "--measure", *settings, folder]
        words = subprocess.check_output(list(map(str, command)), text=True).split()
    return int(words[0]), int(words[1])


def report(
    ranks: int, points: int, dimensions: int, order: int, radius: int, idle: int, ring: int = 0
) -> None:
    peak, iterations = launch(ranks, points, dimensions, order, radius, ring)
    size = points**dimensions
    print(
        f"{points}^{dimensions}{' periodic' * ring}, M = {order:2}, r = {radius:2}, "
        f"{iterations / order:4.1f} iterations a solve, {ranks} ranks: "
        f"{peak / 1e6:5.0f} MB a rank, {peak * ranks / size:.0f} bytes a point, "
        f"{(peak - idle) * ranks / size:.0f} without the program",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=2048)
    parser.add_argument("--cube", type=int, default=256, help="needs 6 GB; 0 leaves it out")
    parser.add_argument("--measure", nargs=6, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        *settings, folder = arguments.measure
        measure(*map(int, settings), folder)
        return
    launch(1, 32, 2, 1, 1, 0)  # compiles what it must
    idle, _ = launch(1, 32, 2, 1, 1, 0)
    print(f"the program itself, on a tiny grid: {idle / 1e6:.0f} MB")
    report(1, arguments.points, 2, 2, 2, idle)
    for ring in (0, 1):  # a periodic axis has bands twice as wide
        report(1, arguments.points, 2, limits.PADE_ORDER, limits.STENCIL_RADIUS, idle, ring)
    for ranks in (1, 2, 4):
        report(ranks, arguments.points, 2, 4, 8, idle)
    if arguments.cube:
        report(1, arguments.cube, 3, 2, 8, idle)


if __name__ == "__main__":
    main()
