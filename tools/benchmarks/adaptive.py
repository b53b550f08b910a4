"""The adaptive step controller: its true errors, and its cost over the best fixed step.

    python tools/benchmarks/adaptive.py [PROBLEM ...] [--propagator NAME] [--errors 1e-3 1e-6]

The problems are those of the tests. A cost is the number of a run's iterations, over the
least among fixed steps of each order that reach the same `time_error`, with a tolerance to suit.
"""

import argparse
import sys
from math import inf
from pathlib import Path

from mpi_tdse import SolverError, registry
from mpi_tdse.analysis.convergence.search import least
from mpi_tdse.propagators.base import propagator_class

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

from time_problems import PROBLEMS, solve


def best_fixed(name: str, propagator: str, error: float, guess: int) -> float:
    """The fewest iterations, among the three highest orders."""
    kind, fewest = propagator_class(propagator), inf
    for order in kind.cost(PROBLEMS[name][0]).orders[:-4:-1]:
        iterations = {}

        def error_at(steps: int, order: int = order, counts: dict[int, int] = iterations) -> float:
            tolerance = max(1e-15, min(1e-3, 0.03 * error / steps))
            method = {"propagator": propagator, kind.order_key: order, "tolerance": tolerance}
            try:
                summary, found = solve(name, {"method": method, "time.steps": steps})
            except SolverError:
                return 1.0
            counts[steps] = summary.iterations
            return float(found)

        steps = least(error_at, error, guess, order, range(2, 4 * guess), resolution=0.1)
        if steps is None or iterations[steps] > fewest:
            break
        fewest, guess = iterations[steps], steps
    return fewest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--propagator", default=registry.DEFAULT)
    parser.add_argument("--errors", nargs="+", type=float, default=[1e-3, 1e-6, 1e-10])
    parser.add_argument("--no-costs", action="store_true")
    arguments = parser.parse_args()
    print(f"{'true error ÷ time_error (cost)':32}", *(f"{e:<16g}" for e in arguments.errors))
    for name in arguments.problems:
        cells = []
        for error in arguments.errors:
            method = {"propagator": arguments.propagator, "time_error": error}
            summary, found = solve(name, {"method": method})
            cell = f"{found / error:.3f}"
            if not (PROBLEMS[name][1] or arguments.no_costs):  # smooth in time
                fixed = best_fixed(name, summary.propagator, error, summary.substeps)
                cell += f" ({summary.iterations / fixed:.2f})"
            cells.append(f"{cell:16}")
        print(f"{name:32}", *cells, flush=True)


if __name__ == "__main__":
    main()
