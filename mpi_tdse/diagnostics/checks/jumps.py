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
    Findings,
    Sample,
    Tally,
    likely,
    too_coarse,
)
from mpi_tdse.diagnostics.measures import hopping_energy, potential_with_halo
from mpi_tdse.grid.filtering import jumps as has_steps
from mpi_tdse.grid.grid import Grid

_WARN_AT = 0.02
_HALO = 7  # points: a seventh difference, and three more links each way
_INFINITE = 1e100
_HIGHEST = 10  # times ħ²/2mh²: the grid's top energy, and the highest jump to be filtered
_FILTERED = 1 / 30  # filtering leaves this times (ΔV·2mh²/ħ²)² of a jump's error, as measured


class Jumps(NamedTuple):
    """Along one axis, on this rank: the points on the low side of a jump."""

    points: tuple[Integers, ...]
    heights: Reals
    feet: Reals  # the potential there


def find_jumps(grid: Grid, t: float, least: float) -> list[Jumps]:
    """Those higher than `least`, along each axis. Collective."""
    case, found = grid.case, []
    if (sampled := potential_with_halo(grid, t, _HALO)) is None:
        return []
    potential = sampled[1].clip(-_INFINITE, _INFINITE)
    starts = np.array([[min(part.start, _HALO)] for part in grid.slices])
    for axis in range(len(case.axes)):
        points, heights = _low_sides(potential, axis, least)
        if case.method.potential_sampling == "filtered":
            heights *= np.minimum(1, _FILTERED * (heights / hopping_energy(case, axis)) ** 2)
        feet, points = potential[tuple(points)], points - starts
        is_mine = ((points >= 0) & (grid.local_shape > points.T).T).all(axis=0)
        found.append(Jumps(tuple(points[:, is_mine]), heights[is_mine], feet[is_mine]))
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


def _density_at(sample: Sample, jumps: Jumps) -> Reals:
    leading = (slice(None),) * (sample.psi.ndim - len(jumps.points))
    return along(density_of(sample.psi[leading + jumps.points]), len(leading))


def energy_error(sample: Sample, jumps: Jumps, axis: int) -> float:
    """δE. Beside a wall that is far higher than ħ²/2mh², that energy takes the place of ΔV."""
    heights = 1 / (1 / jumps.heights + 1 / hopping_energy(sample.problem.case, axis))
    shift = np.sum(heights * _density_at(sample, jumps)) / 2
    return sample.problem.comm.sum(float(shift)) / sample.peak


def message(sample: Sample, jumps: Jumps, axis: int, size: str) -> str:
    case, grid = sample.problem.case, sample.problem.grid
    met = _density_at(sample, jumps) * np.minimum(jumps.heights, hopping_energy(case, axis))
    places = grid.coordinates[axis][jumps.points[axis]]
    worst = max(zip(met, jumps.heights, places, strict=True), default=(-1.0, 0.0, 0.0))
    _, height, place = max(grid.comm.allgather(worst))
    name = case.axes[axis].name
    remedy = f"Smooth it over a few points, or raise grid.{name}.points."
    field = case.equation.potential
    is_formula = isinstance(field, Expression | FunctionField) and not field.data
    is_moderate = height < _HIGHEST * hopping_energy(case, axis)
    if is_formula and is_moderate and case.method.potential_sampling == "point":
        remedy = f'Set method.potential_sampling = "filtered", or raise grid.{name}.points.'
    subject = f"the potential, which changes sharply near {name} = {place:.4g}"
    return too_coarse(name, subject, size, remedy)


def unresolved(sample: Sample) -> Findings:
    """Adds up δE as the run goes. Where the states are too far apart for that, it forecasts."""
    case = sample.problem.case
    if not (found := _current_jumps(sample)) and not case.equation.potential.depends_on_time:
        sample.retire(unresolved)
    for axis, jumps in enumerate(found):
        topic = f"potential in {case.axes[axis].name}"
        tally = sample.memory.setdefault(topic, Tally(_WARN_AT))
        error = tally.add_rate(energy_error(sample, jumps, axis) / case.equation.hbar, sample)
        if sample.is_initial and sample.energies:
            error = _forecast(sample, jumps, axis)
        if error:
            yield topic, message(sample, jumps, axis, likely(error))


def ringing(sample: Sample) -> Findings:
    """Filtered, a jump undershoots by 9% of its height. Beside a wall, that is a deep well."""
    case, grid = sample.problem.case, sample.problem.grid
    if case.method.potential_sampling == "filtered":
        for axis, jumps in enumerate(find_jumps(grid, sample.t, 0.0)):
            finite = jumps.heights[(jumps.heights < _INFINITE / 1e10)]
            height = grid.comm.max(float(finite.max(initial=0)))
            if height > _HIGHEST * hopping_energy(case, axis):
                text = (
                    f"the filtered potential rings by about {0.09 * height:.1g} beside a jump of "
                    f"{height:.3g}, which is too high for this grid. {likely(1)} Use "
                    'method.potential_sampling = "point", or inf for a hard wall.'
                )
                yield f"potential in {case.axes[axis].name}", text


def _current_jumps(sample: Sample) -> list[Jumps]:
    """None at all if the potential is smooth. One that depends on t is searched up to 16 times."""
    case, grid, memory = sample.problem.case, sample.problem.grid, sample.memory
    field = case.equation.potential
    if "jump searches" not in memory:  # fewer in a short run, unless the field may jump
        may_jump = not isinstance(field, Expression) or bool(field.data) or has_steps(field.root)
        memory["jump searches"] = 16 if may_jump else min(16, max(2, case.time.steps // 32))
    searches = memory["jump searches"]
    period = min(searches - 1, int(searches * sample.progress)) if field.depends_on_time else 0
    is_moving = field.depends_on_time and memory.get("jumps")
    if memory.get("jumps period") != period or is_moving:
        # A lower jump could not cause the error even if all of ψ sat on it throughout.
        found = find_jumps(grid, sample.t, _WARN_AT * case.equation.hbar / sample.duration)
        has_any = grid.comm.max(any(len(jumps.heights) for jumps in found))
        memory["jumps"], memory["jumps period"] = found if has_any else [], period
    return list(memory["jumps"])


def _forecast(sample: Sample, jumps: Jumps, axis: int) -> float:
    """kh·min(1, ΔV/E) for one passage, at the worst jump within reach; 0 if that is small."""
    case, grid, energies = sample.problem.case, sample.problem.grid, sample.energies
    assert energies is not None
    density = density_of(sample.psi).sum(tuple(range(sample.psi.ndim - len(case.axes))))
    centres, widths = np.transpose([_moments(grid, density, n) for n in range(len(case.axes))])
    spread = energies.typical - abs(energies.mean)
    speeds = np.sqrt(2 * (abs(energies.kinetic) + spread) / np.array(case.masses))
    if (speeds * sample.interval < widths).all():
        return 0.0
    kinetic = energies.mean + 2 * spread - jumps.feet
    in_reach = kinetic > 0
    for n, points in enumerate(jumps.points):
        travel = np.maximum(speeds[n], np.sqrt(2 * np.abs(kinetic) / case.masses[n]))
        distance = np.abs(grid.coordinates[n][points] - centres[n])
        in_reach &= distance < 3 * widths[n] + travel * sample.duration
    energy, heights = kinetic[in_reach], jumps.heights[in_reach]
    errors = np.sqrt(energy / hopping_energy(case, axis)) * np.minimum(1, heights / energy)
    error = grid.comm.max(float(errors.max(initial=0)))
    return error if error > LARGE_ERROR else 0.0


def _moments(grid: Grid, density: Values, axis: int) -> tuple[float, float]:
    """The mean and the standard deviation of a coordinate."""
    offsets, profile = grid.coordinates[axis] - grid.axes[axis].min, along(density, axis)
    total, first, second = grid.comm.sum(np.array([profile @ offsets**n for n in range(3)]))
    mean = first / total
    return grid.axes[axis].min + mean, sqrt(max(0.0, second / total - mean**2))
