"""What surrounds the steps: python tools/benchmarks/overhead.py

The observables and checks of a 256² run with the default output, as a share of its steps' time,
and the cost of one record and of one small snapshot.
"""

import tempfile
from pathlib import Path

from common import best_seconds, tilted_trap

import mpi_tdse
from mpi_tdse.diagnostics.observables import Observer
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.problem import Problem

POINTS, STEPS = 256, 200
METHODS: dict[str, dict[str, object]] = {
    "pade": {"propagator": "pade"},
    "chebyshev": {"propagator": "chebyshev"},
    "split": {"propagator": "split"},
    "split, spectral": {"propagator": "split", "derivatives": "spectral"},
    "split, order 4": {"propagator": "split", "split_order": 4},
    "split, order 2": {"propagator": "split", "split_order": 2},
}


def record_seconds(case: mpi_tdse.Case) -> float:
    problem = Problem(case, Communicator())
    observer = Observer(problem)
    return best_seconds({0: lambda: observer(problem.initial_state, 0.0)}, 30)[0]


def main() -> None:
    print(f"{'':18}{'step':>8}{'record':>8}  (ns a point){'observables and checks':>26}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.h5")
        for name, method in METHODS.items():
            case = tilted_trap(POINTS, STEPS, **method).replace({"time.end": 2})
            if "derivatives" in method:
                case = case.replace({f"grid.{axis}.boundary": "periodic" for axis in "xy"})
            record = record_seconds(case)
            runs = [mpi_tdse.run(case, path, overwrite=True) for _ in range(2)]
            steps = min(run.propagate_seconds for run in runs)
            around = min(run.seconds["observables"] for run in runs)
            costs = "".join(f"{1e9 * time / POINTS**2:8.1f}" for time in (steps / STEPS, record))
            print(f"{name:18}{costs}{around / steps:40.0%}", flush=True)
        small = tilted_trap(32, 200, propagator="chebyshev").replace({"output.snapshots": 201})
        seconds = min(mpi_tdse.run(small, path, overwrite=True).seconds["output"] for _ in range(2))
        print(f"A snapshot of 32² points: {1e3 * seconds / 201:.1f} ms")


if __name__ == "__main__":
    main()
