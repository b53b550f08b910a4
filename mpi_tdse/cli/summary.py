"""A run's closing summary, in words."""

from collections.abc import Iterator
from textwrap import fill

from mpi_tdse.case import Case
from mpi_tdse.cli import wording
from mpi_tdse.propagators.base import propagator_class
from mpi_tdse.propagators.planning import describe_order, is_adaptive, variants
from mpi_tdse.simulation.summary import Summary


def describe(summary: Summary, case: Case, elapsed: float) -> str:
    """Returns the summary as text. `elapsed` is the whole command's time, with start-up."""
    done = "Finished" if summary.finished else f"Did {summary.steps} of"
    reached = f"{summary.t:.6g} {case.unit('t')}".rstrip()
    heading = f"{done} {wording.counted(case.time.steps, 'step')}, to t = {reached}."
    rows = [*_method(summary, case), *_accuracy(summary, case), *_times(summary, elapsed)]
    return f"{heading}\n{wording.table(rows)}"


def _method(summary: Summary, case: Case) -> Iterator[tuple[str, str]]:
    kind = propagator_class(summary.propagator)
    is_chosen = is_adaptive(kind, case) and len(variants(kind, case)) > 1
    order = ["adaptive order"] if is_chosen else describe_order(kind, case)
    yield "propagator", ", ".join([summary.propagator, *order, case.describe_derivatives()])
    if summary.reason:
        yield "", f'"auto" chose it: {summary.reason}'
    if is_adaptive(kind, case):
        yield "substeps", str(summary.substeps)
    mean = summary.iterations / max(summary.steps, 1)
    yield "iterations", f"{summary.iterations} ({mean:.1f} a step)"
    if summary.subdivided:
        yield "subdivided", f"{wording.counted(summary.subdivided, 'step')}; raise time.steps"


def _accuracy(summary: Summary, case: Case) -> Iterator[tuple[str, str]]:
    # Only a quantity that the equation conserves can drift.
    is_open = not case.traits.conserves_norm or case.has_later_events
    is_driven = is_open or bool(case.traits.time_dependent)
    for name, value, drift, changes in (
        ("norm", summary.norm, summary.norm_drift, is_open),
        ("energy", summary.energy, summary.energy_drift, is_driven),
    ):
        shown = f"{value:#.12g} {case.unit(name)}".rstrip()
        yield name, f"{shown:18} {'relative change' if changes else 'drift'} {drift:.1e}"
    if summary.e2 is not None:
        yield "error", f"e₂ = {summary.e2:.3e}, e∞ = {summary.e_inf:.3e}"
    if summary.warnings:
        yield "warnings", f"{len(summary.warnings)}, given above"


def _times(summary: Summary, elapsed: float) -> Iterator[tuple[str, str]]:
    propagating = wording.duration(summary.propagate_seconds)
    yield "time", f"{wording.duration(elapsed)} in all, {propagating} propagating"
    parts = sorted(summary.seconds.items(), key=lambda part: -part[1])
    entries = [f"{name} {wording.duration(seconds)}" for name, seconds in parts if seconds >= 5e-4]
    # Lines break between entries only.
    text = fill(", ".join(entry.replace(" ", "_") for entry in entries), width=66)
    for line in text.replace("_", " ").splitlines():
        yield "", line
