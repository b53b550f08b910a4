"""Jumps and singularities of the potential, which the grid locates only to within a spacing.

Moving a jump ΔV by h/2 changes the energy by δE = ½h∮ΔV|ψ|², and ψ by about ∫δE dt/ħ.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mpi_tdse.arrays import Integers, Reals, Values, along, density_of, diff
from mpi_tdse.case.fields import Expression, FunctionField
from mpi_tdse.diagnostics.checks.sample import (
    LARGE_ERROR,
    Component,
    Findings,
    Tally,
    likely,
    too_coarse,
)
from mpi_tdse.grid.filtering import jumps as has_steps
from mpi_tdse.grid.grid import Grid

_WARN_AT = 0.02
_HALO = 7  # points: a seventh difference, and three more links each way
_INFINITE = 1e100
_HIGHEST = 10  # times ħ²/2mh²: the grid's top energy, and the highest jump to be filtered
_FILTERED = 1 / 30  # filtering leaves this times (ΔV·2mh²/ħ²)² of a jump's error, as measured


class Jumps(NamedTuple):
    """The jumps along one axis on this rank, given by the points on their low sides."""

    points: tuple[Integers, ...]
    heights: Reals
    feet: Reals  # the potential there


def find_jumps(part: Component, least: float) -> dict[int, Jumps]:
    """Returns the jumps of V that are higher than `least`, by uniform axis. Collective."""
    case, grid, found = part.case, part.grid, dict[int, Jumps]()
    if not part.kinetic.stencils or (sampled := part.potential_with_halo(_HALO)) is None:
        return found
    potential = sampled[1].clip(-_INFINITE, _INFINITE)
    starts = np.array([[min(own.start, _HALO)] for own in grid.slices])
    for axis in part.kinetic.stencils:
        points, heights = _low_sides(potential, axis, least)
        if case.method.potential_sampling == "filtered":
            heights *= np.minimum(1, _FILTERED * (heights / part.hopping(axis)) ** 2)
        feet, points = potential[tuple(points)], points - starts
        is_mine = ((points >= 0) & (grid.local_shape > points.T).T).all(axis=0)
        found[axis] = Jumps(tuple(points[:, is_mine]), heights[is_mine], feet[is_mine])
    return found


def _low_sides(potential: Reals, axis: int, least: float) -> tuple[Integers, Reals]:
    """Across a jump, the centred seventh difference is 20 times the first; elsewhere, far less.

    Their ratio is the spectrum at k = π/h relative to a jump's. What the grid gets wrong lies at
    2π/h and beyond, so a steep but smooth edge counts with a power of that ratio.
    """
    seventh = np.abs(diff(potential, 7, axis))
    if not (is_sharp := seventh > 20 * least).any():
        return np.zeros((potential.ndim, 0), np.int64), np.zeros(0)
    points = np.array(np.nonzero(is_sharp))
    steps = np.diff(sliding_window_view(potential, 8, axis)[tuple(points)])
    heights = np.minimum(seventh[tuple(points)] / 20, np.abs(steps[:, 3]))
    heights *= (heights / np.abs(steps).max(axis=1)) ** 2
    points[axis] += 3 + (steps[:, 3] < 0)
    return points[:, heights > least], heights[heights > least]


def energy_error(part: Component, jumps: Jumps, axis: int) -> float:
    """Returns δE for these jumps.

    In it ΔV is capped at about ħ²/2mh², as ψ hardly enters a higher wall.
    """
    heights = 1 / (1 / jumps.heights + 1 / part.hopping(axis))
    shift = np.sum(heights * density_of(part.psi[jumps.points])) / 2
    return part.grid.integral(float(shift)) / part.sample.peak


def message(part: Component, jumps: Jumps, axis: int, size: str) -> str:
    case, grid = part.case, part.grid
    met = density_of(part.psi[jumps.points]) * np.minimum(jumps.heights, part.hopping(axis))
    places = grid.coordinates[axis][jumps.points[axis]]
    worst = max(zip(met, jumps.heights, places, strict=True), default=(-1.0, 0.0, 0.0))
    _, height, place = max(grid.comm.allgather(worst))
    name = case.axes[axis].name
    remedy = f"Smooth it over a few points, or raise grid.{name}.points."
    field = case.equation.potential
    is_formula = isinstance(field, Expression | FunctionField) and not field.data
    is_moderate = height < _HIGHEST * part.hopping(axis)
    if is_formula and is_moderate and case.method.potential_sampling == "point":
        remedy = f'Set method.potential_sampling = "filtered", or raise grid.{name}.points.'
    subject = f"the potential, which changes sharply near {name} = {place:.4g}"
    return too_coarse(name, subject, size, remedy)


def unresolved(part: Component) -> Findings:
    """Adds up δE as the run goes. Where the states are too far apart for that, it forecasts."""
    case, sample = part.case, part.sample
    if not (found := _current_jumps(part)) and not case.equation.potential.depends_on_time:
        part.retire(unresolved)
    for axis, jumps in found.items():
        topic = f"potential in {case.axes[axis].name}"
        tally = part.memory.setdefault(topic, Tally(_WARN_AT))
        error = tally.add_rate(energy_error(part, jumps, axis) / case.equation.hbar, sample)
        if sample.is_initial and part.energies:
            error = _forecast(part, jumps, axis)
        if error:
            yield topic, message(part, jumps, axis, likely(error))


def ringing(part: Component) -> Findings:
    """Warns of a high filtered jump, whose undershoot of 9% makes a deep well beside it."""
    case, grid = part.case, part.grid
    if case.method.potential_sampling == "filtered":
        for axis, jumps in find_jumps(part, 0.0).items():
            finite = jumps.heights[(jumps.heights < _INFINITE / 1e10)]
            height = grid.comm.max(float(finite.max(initial=0)))
            if height > _HIGHEST * part.hopping(axis):
                text = (
                    f"the filtered potential rings by about {0.09 * height:.1g} beside a jump of "
                    f"{height:.3g}, which is too high for this grid. {likely(1)} Use "
                    'method.potential_sampling = "point", or inf for a hard wall.'
                )
                yield f"potential in {case.axes[axis].name}", text


def _current_jumps(part: Component) -> dict[int, Jumps]:
    """Returns the jumps at this time, or none if V is smooth.

    A V(t) is searched up to 16 times a run.
    """
    case, grid, memory, sample = part.case, part.grid, part.memory, part.sample
    field = case.equation.potential
    if "jump searches" not in memory:  # fewer in a short run, unless the field may jump
        may_jump = not isinstance(field, Expression) or bool(field.data) or has_steps(field.root)
        memory["jump searches"] = 16 if may_jump else min(16, max(2, case.time.steps // 32))
    searches = memory["jump searches"]
    period = min(searches - 1, int(searches * sample.progress)) if field.depends_on_time else 0
    is_moving = field.depends_on_time and memory.get("jumps")
    if memory.get("jumps period") != period or is_moving:
        # A lower jump could not cause the error even if all of ψ sat on it throughout.
        found = find_jumps(part, _WARN_AT * case.equation.hbar / sample.duration)
        has_any = grid.comm.max(any(len(jumps.heights) for jumps in found.values()))
        memory["jumps"], memory["jumps period"] = found if has_any else {}, period
    return dict(memory["jumps"])


def _forecast(part: Component, jumps: Jumps, axis: int) -> float:
    """Returns kh·min(1, ΔV/E), the error of passing the worst jump within reach, or 0 if small."""
    case, grid, energies, sample = part.case, part.grid, part.energies, part.sample
    assert energies is not None
    density = density_of(part.psi)
    centres, widths = np.transpose(
        [_centre_and_width(grid, density, n) for n in range(len(case.axes))]
    )
    speeds = np.sqrt(2 * (abs(energies.kinetic) + energies.spread) / np.array(part.kinetic.masses))
    if (speeds * sample.interval < widths).all():
        return 0.0
    kinetic = energies.mean + 2 * energies.spread - jumps.feet
    in_reach = kinetic > 0
    for n, points in enumerate(jumps.points):
        travel = np.maximum(speeds[n], np.sqrt(2 * np.abs(kinetic) / part.kinetic.masses[n]))
        distance = np.abs(grid.coordinates[n][points] - centres[n])
        in_reach &= distance < 3 * widths[n] + travel * sample.duration
    energy, heights = kinetic[in_reach], jumps.heights[in_reach]
    errors = np.sqrt(energy / part.hopping(axis)) * np.minimum(1, heights / energy)
    error = grid.comm.max(float(errors.max(initial=0)))
    return error if error > LARGE_ERROR else 0.0


def _centre_and_width(grid: Grid, density: Values, axis: int) -> tuple[float, float]:
    """Returns the mean and the standard deviation of a coordinate."""
    offsets, profile = grid.coordinates[axis] - grid.axes[axis].min, along(density, axis)
    total, first, second = grid.comm.sum(np.array([profile @ offsets**n for n in range(3)]))
    mean = first / total
    return grid.axes[axis].min + mean, sqrt(max(0.0, second / total - mean**2))
