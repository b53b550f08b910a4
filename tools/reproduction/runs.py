"""The paper's examples with its parameters changed."""

import sys

from mpi_tdse import Case, Summary, load_case, run

_KEYS = {"radius": "method.stencil_radius", "order": "method.pade_order", "steps": "time.steps"}


def varied(example: str, intervals: int | None = None, **settings: int) -> Case:
    """`intervals` is the paper's 𝒥, one fewer than the points."""
    changes = {_KEYS[name]: value for name, value in settings.items()}
    if intervals is not None:
        changes |= {f"grid.{axis}.points": intervals + 1 for axis in "xy"}
    return load_case(example, changes)


def solve(case: Case) -> Summary:
    """With a line of progress. A subdivided step would not be the paper's scheme."""
    summary = run(case)
    method = case.method
    settings = f"r = {method.stencil_radius}, M = {method.pade_order}, N = {case.time.steps}"
    print(f"{case.name}, {settings}: e₂ = {summary.e2:.3e}", file=sys.stderr, flush=True)
    if summary.subdivided:
        raise SystemExit(f"error: {summary.subdivided} steps were subdivided in that run.")
    return summary


def error_of(case: Case) -> float:
    error = solve(case).e2
    assert error is not None
    return error
