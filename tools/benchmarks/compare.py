"""Padé-ADI in this checkout against another, side by side on one core.

    git worktree add ../older COMMIT
    python tools/benchmarks/compare.py ../older

Both run the workloads with the same settings, and take turns ten times in a run, so that a slow
spell of the machine falls on both. Times are the processor time of the steps, averaged over the
rounds, and `difference` is the relative L2 distance between the two final states.
"""

import argparse
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from time import process_time
from typing import Any

# Each workload's settings for its smallest error, as tuned at the first release.
KEYS = ("cells", "stencil_radius", "pade_order", "steps", "tolerance")
SETTINGS = {
    "condensate": (181, 12, 6, 20, 5e-9),
    "driven": (73, 16, 4, 154, 5e-9),
    "single-slit": (331, 12, 4, 42, 2e-8),
    "stadium": (123, 24, 2, 611, 1e-6),
}
TURNS = 10


def run(name: str, fraction: float) -> Iterator[tuple[float, Any]]:
    """With the mpi_tdse that comes first on the path, through its public interface alone.

    Yields each turn's seconds, and at the end ψ too.
    """
    from precision.workloads import WORKLOADS

    import mpi_tdse

    workload, method = WORKLOADS[name], dict(zip(KEYS, SETTINGS[name], strict=True))
    cells, steps = workload.cells(method.pop("cells")), method.pop("steps")
    boundary, taken = "periodic" if workload.wraps else "zero", max(2, round(fraction * steps))
    case = mpi_tdse.Case(
        grid={
            axis: {
                "min": -half,
                "max": half,
                "points": n + 1 - workload.wraps,
                "boundary": boundary,
            }
            for axis, half, n in zip("xy", workload.half_widths, cells, strict=False)
        },
        equation={
            "mass": workload.mass,
            "interaction": workload.interaction,
            "potential": workload.potential_text or workload.potential,
            "initial": workload.initial,
        },
        time={"end": workload.end * taken / steps, "steps": taken},
        method=method,
        output={"snapshots": 2, "observe_every": taken},
    )
    start = 0.0
    for state in mpi_tdse.Simulation(case):
        if state.step % max(1, taken // TURNS) == 0 or state.step == taken:
            seconds = process_time() - start if state.step else 0.0
            yield seconds, state.gather() if state.step == taken else None
            start = process_time()


def serve() -> None:
    turns: Iterator[tuple[float, Any]] = iter(())
    while request := pickle.load(sys.stdin.buffer):
        turns = turns if request == "go on" else run(*request)
        pickle.dump(next(turns), sys.stdout.buffer)
        sys.stdout.flush()


def start(checkout: Path) -> subprocess.Popen[bytes]:
    path = os.pathsep.join(map(str, [checkout.resolve(), Path(__file__).resolve().parent]))
    return subprocess.Popen(
        [sys.executable, "-P", "-c", "import compare; compare.serve()"],
        env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    )


def ask(worker: Any, request: object) -> Any:
    pickle.dump(request, worker.stdin)
    worker.stdin.flush()
    return request and pickle.load(worker.stdout)


def main() -> None:
    import numpy as np

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of another checkout")
    parser.add_argument("--workloads", nargs="*", choices=SETTINGS, default=list(SETTINGS)[:3])
    parser.add_argument("--fraction", type=float, default=1, help="of each run's steps")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if not (arguments.other / "mpi_tdse").is_dir():
        parser.error(f"{arguments.other} has no folder mpi_tdse.")
    if hasattr(os, "sched_setaffinity"):  # the cores of a virtual machine differ in speed
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    workers = [start(arguments.other), start(Path(__file__).parents[2])]
    for name in arguments.workloads:
        turns = []
        for _ in range(arguments.rounds):
            turns.append([ask(worker, (name, arguments.fraction)) for worker in workers])
            while turns[-1][0][1] is None:
                turns.append([ask(worker, "go on") for worker in workers])
        other, this = np.sum([[t for t, _ in pair] for pair in turns], axis=0) / arguments.rounds
        (_, theirs), (_, ours) = turns[-1]
        difference = np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
        print(
            f"{name:12} other {other:6.3f} s, this {this:6.3f} s: {other / this:.2f} times as "
            f"fast, difference {difference:.0e}",
            flush=True,
        )
    for worker in workers:
        ask(worker, None)
        worker.wait()


if __name__ == "__main__":
    main()
