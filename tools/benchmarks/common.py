"""What the solver's own benchmarks share. Import it first: it sets one BLAS thread."""

from collections.abc import Callable, Mapping
from time import perf_counter
from typing import TypeVar

from mpi_tdse.parallel.threads import limit_threads

limit_threads()

import mpi_tdse  # noqa: E402

Key = TypeVar("Key")


def tilted_trap(points: int, steps: int, dimensions: int = 2, **method: object) -> mpi_tdse.Case:
    """A moving packet in a potential that does not separate.

    The box grows with the points, so that every size takes about five iterations a solve.
    """
    names = "xyz"[:dimensions]
    half = 0.05 * points
    return mpi_tdse.Case(
        grid={name: {"min": -half, "max": half, "points": points} for name in names},
        equation={
            "potential": f"2*cos({'+'.join(names)}) + cos(x - 2*y)",
            "initial": "*".join(f"exp(-({name}/{half / 5})**2 + 2j*{name})" for name in names),
            "normalize": True,
        },
        time={"end": 0.02 * steps, "steps": steps},
        method=method,
    )


def best_seconds(tasks: Mapping[Key, Callable[[], object]], rounds: int) -> dict[Key, float]:
    """Each task's fastest call. They take turns, so that a noisy spell hits all alike."""
    best = dict.fromkeys(tasks, float("inf"))
    for _ in range(rounds):
        for key, task in tasks.items():
            start = perf_counter()
            task()
            best[key] = min(best[key], perf_counter() - start)
    return best
