"""Cases for a problem: as a user would set it up, well or with one fault, and a much finer one."""

from math import ceil
from pathlib import Path
from random import Random
from typing import Any

import numpy as np

from mpi_tdse import Case
from tools.calibration.problems import Problem, log_uniform

COMPARISONS = 4  # evenly spaced times at which ψ is compared

# The kh that each stencil radius resolves well, and the EΔt/ħ that each scheme does.
_RESOLVED = {2: 0.4, 4: 1.0, 6: 1.4, 8: 1.7}
_SCHEMES: list[tuple[dict[str, Any], float]] = [
    ({"pade_order": 2}, 0.3),
    ({"pade_order": 3}, 1.2),
    ({}, 2.5),
    ({}, 2.5),
    ({"propagator": "split", "split_order": 2}, 0.25),
    ({"propagator": "split", "split_order": 4}, 1.0),
    ({"propagator": "auto", "time_error": 1e-5}, 6.0),
]


def faults_of(problem: Problem) -> list[str]:
    """Returns the settings that can be wrong for this problem."""
    applies = {
        "box": not problem.is_closed,
        "spacing": True,
        "step": problem.end is not None,
        "layer": "absorbing" in problem.boundaries,
        "table": problem.curve is not None,
    }
    return [name for name, is_possible in applies.items() if is_possible]


def as_typed(problem: Problem, random: Random, fault: str | None, folder: Path) -> Case:
    """Returns the user's case. A table is written into the folder."""

    def spoilt(name: str, low: float, high: float) -> float:
        return log_uniform(random, low, high) if fault == name else 1.0

    radius = random.choice([2, 4, 6, 8, 8, 8] if len(problem.ranges) == 1 else [6, 8])
    radius = 6 if "r" in problem.ranges else radius
    spacing = _RESOLVED[radius] / problem.wave_number * random.uniform(0.75, 1)
    spacing *= spoilt("spacing", 1.5, 5 * (1 + bool(problem.breaks)))
    boundary, size = random.choice(problem.boundaries), spoilt("box", 0.25, 0.8)
    layer = max(4 * problem.wavelength * spoilt("layer", 0.05, 0.4), 9 * spacing)
    grid = {
        name: _axis(name, size * low, size * high, spacing, boundary, layer)
        if low <= 0
        else _axis(name, 2 - size * (2 - low), 2 + size * (high - 2), spacing, boundary, layer)
        for name, (low, high) in problem.ranges.items()
    }
    tables: dict[str, Any] = {**problem.tables, "method": {"stencil_radius": radius}}
    if problem.breaks and random.random() < 0.6:
        tables["method"]["potential_sampling"] = "filtered"
    if problem.end is not None:
        schemes = [
            (method, phase)
            for method, phase in _SCHEMES
            if not (fault == "step" and "time_error" in method)
            and not (method.get("propagator") == "split" and "r" in grid)
        ]
        method, phase = random.choice(schemes)
        steps = problem.end * problem.energy / phase / spoilt("step", 2.5, 20)
        tables["time"] = {"end": problem.end, "steps": COMPARISONS * ceil(steps / COMPARISONS)}
        tables["method"] |= method
    if (curve := problem.curve) and (fault == "table" or random.random() < 0.3):
        own = grid.get(curve.argument, {"min": 0, "max": problem.end})
        rows = (own["max"] - own["min"]) / (curve.spacing * spoilt("table", 2.5, 8))
        points = np.linspace(own["min"], own["max"], 4 + ceil(rows))
        np.savetxt(path := folder / "curve.dat", np.c_[points, curve.function(points)])
        table = {"file": str(path), "of": curve.argument}
        tables["define"] = tables["define"] | {curve.name: table}
        tables["method"].pop("potential_sampling", None)
    return Case(grid=grid, **tables)


def much_finer(problem: Problem) -> Case:
    """Returns the reference. Its box holds all that leaves, and it has elements at any jumps."""
    is_line, grid = len(problem.ranges) == 1, {}
    spacing = (0.7 if is_line else 1.2) / problem.wave_number
    for name, (low, high) in problem.ranges.items():
        margin = 0 if problem.is_closed else max(0.25 * (high - low), problem.reach)
        # A molecule's potential rises too steeply on the left.
        low -= 0 if name == "r" else min(margin, 0.4) if problem.curve and low > -2 else margin
        boundary = "periodic" if problem.is_closed else "zero"
        if problem.breaks:
            grid[name] = _axis(name, low, high + margin, 3 * spacing, boundary, 0)
            grid[name]["breaks"] = problem.breaks
        else:
            grid[name] = _axis(name, low, high + margin, spacing, boundary, 0)
    tables: dict[str, Any] = {**problem.tables, "method": {"stencil_radius": 12}}
    if problem.end is not None:
        tables["time"] = {"end": problem.end, "steps": COMPARISONS}
        tables["method"] |= {"propagator": "auto", "time_error": 1e-5}
    return Case(grid=grid, **tables)


def _axis(
    name: str, low: float, high: float, spacing: float, boundary: str, layer: float
) -> dict[str, Any]:
    """Returns an axis's table. Any layers lie outside the range."""
    layer *= boundary == "absorbing"
    low, high = low - layer * (name != "r"), high + layer
    points = max(ceil((high - low) / spacing) + 1, 17)
    return {"min": low, "max": high, "points": points, "boundary": boundary, "layer": layer}
