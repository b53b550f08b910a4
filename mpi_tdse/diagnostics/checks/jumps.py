"""Jumps and singularities of the potential on a uniform axis, which the grid samples badly.

Moving a jump ΔV by h/2 changes the energy by δE = ½h∮ΔV|ψ|², and ψ by about ∫δE dt/ħ. That bound is
cheap. Once it is large, δE is measured, from the difference δV between the potential at the points
and its averages about them.
"""

from math import prod
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Integers, Mask, Reals, density_of, diff
from mpi_tdse.case.fields import Expression, FunctionField
from mpi_tdse.diagnostics.checks.edges import mismatch
from mpi_tdse.diagnostics.checks.sample import (
    LARGE_ERROR,
    PAUSE,
    Component,
    Findings,
    differences,
    least_energy_error,
    likely,
    too_coarse,
)
from mpi_tdse.errors import InputError
from mpi_tdse.grid.filtering import jumps as has_steps
from mpi_tdse.grid.sampling import sampler

_FORECAST = 0.05  # the least error to be reported for a jump that ψ may never meet
_TRACE = 1e-8  # the check pauses while the present δE would add up to less than this error
_HALO = 7  # points: a seventh difference, and three more links each way
_INFINITE = 1e100
_HIGHEST = 10  # times ħ²/2mh²: the grid's top energy, and the highest jump to be filtered
_FILTERED = 1 / 30  # filtering leaves this times (ΔV·2mh²/ħ²)² of a jump's error, as measured
_REACH = 16  # points from an end, within which the averages feel that V is mirrored there


class Jumps(NamedTuple):
    """The jumps along one axis on this rank, given by the points on their low sides."""

    points: tuple[Integers, ...]
    heights: Reals
    lasting: Reals  # the part of each height whose error filtering would not remove
    feet: Reals  # the potential there


def find_jumps(part: Component, least: float) -> dict[int, Jumps]:
    """Returns the jumps of V that are higher than `least`, by uniform axis, or {}. Collective."""
    grid, found, potential = part.grid, dict[int, Jumps](), part.potential
    for axis in part.kinetic.stencils:
        if (lines := _continued(part, axis, least)) is None:
            return {}
        points, heights = _low_sides(lines, axis, least)
        points[axis] -= _HALO
        is_mine = (points[axis] >= 0) & (points[axis] < grid.local_shape[axis])
        mine, heights = tuple(points[:, is_mine]), heights[is_mine]
        lasting = heights * np.minimum(1, _FILTERED * (heights / part.hopping(axis)) ** 2)
        if part.case.method.potential_sampling == "filtered":
            heights = lasting = np.where(_is_by_an_end(part, axis, mine[axis]), heights, lasting)
        found[axis] = Jumps(mine, heights, lasting, potential[mine])
    return found if grid.comm.max(any(len(each.heights) for each in found.values())) else {}


def _continued(part: Component, axis: int, least: float) -> Reals | None:
    """Returns Re V on this rank's points and `_HALO` more each way along an axis, unfiltered.

    It goes on across a seam where it repeats to within `least`, as edges.py reports the others.
    At any other end it keeps its slope. The result is None if V is filtered and singular.
    """
    basis, own = part.grid.bases[axis], part.grid.slices[axis]
    indices = np.arange(own.start - _HALO, own.stop + _HALO)
    low, high = int(basis.pinned[0]), basis.size - 1 - int(basis.pinned[-1])
    ends = indices.clip(low, high)
    repeats = basis.is_ring and mismatch(part, axis) <= least
    points = indices % basis.size if repeats else (2 * ends - indices).clip(low, high)
    if (values := _potential_at(part, axis, points)) is None:
        return None
    values, beyond = values.clip(-_INFINITE, _INFINITE), np.flatnonzero(ends != indices)
    if not repeats:
        lines = np.moveaxis(values, axis, 0)
        lines[beyond] = 2 * lines[ends[beyond] - indices[0]] - lines[beyond]
    return values


def _potential_at(part: Component, axis: int, points: Integers) -> Reals | None:
    grid, case = part.grid, part.case
    if grid.comm.size == 1 and case.method.potential_sampling == "point":
        return grid.field("potential", part.number)(part.t).real.take(points, axis)
    needed, places = np.unique(points, return_inverse=True)
    runs = np.split(needed, np.flatnonzero(np.diff(needed) > 1) + 1)
    before, after = grid.slices[:axis], grid.slices[axis + 1 :]
    regions = [(*before, slice(int(run[0]), int(run[-1]) + 1), *after) for run in runs]
    try:
        with grid.comm.collective_errors():
            parts = [sampler(case, "potential", own, at_points=True)(part.t) for own in regions]
    except InputError:
        return None
    return np.concatenate(parts, axis).real.take(places, axis)


def _is_by_an_end(part: Component, axis: int, points: Integers) -> Mask:
    """Returns which of this rank's points lie within two of an end, where filtering fails."""
    basis, points = part.grid.bases[axis], points + part.grid.slices[axis].start
    return np.asarray(((points <= 2) | (points >= basis.size - 3)) & (not basis.is_ring))


def _low_sides(potential: Reals, axis: int, least: float) -> tuple[Integers, Reals]:
    """Across a jump, the centred seventh difference is 20 times the first; elsewhere, far less.

    Their ratio is the spectrum at k = π/h relative to a jump's. What the grid gets wrong lies at
    2π/h and beyond, so a steep but smooth edge counts with a power of that ratio.
    """
    seventh = np.abs(diff(potential, 7, axis))
    if not (seventh > 20 * least).any():
        return np.zeros((potential.ndim, 0), np.int64), np.zeros(0)
    first = np.abs(diff(potential, 1, axis)[*[slice(None)] * axis, 3:-3])
    heights = np.minimum(seventh / 20, first)
    is_sharp = heights * heights * heights > least * first * first  # a bound on what follows
    points, stride = np.array(np.nonzero(is_sharp)), prod(potential.shape[axis + 1 :])
    starts = np.ravel_multi_index(tuple(points), potential.shape)
    steps = np.diff(potential.take(starts + stride * np.arange(8)[:, None]), axis=0)
    heights = heights[is_sharp]
    heights *= (heights / np.abs(steps).max(axis=0)) ** 2
    points[axis] += 3 + (steps[3] < 0)
    return points[:, heights > least], heights[heights > least]


def _misplacement(part: Component) -> Reals | None:
    """Returns δV, or None if the potential is filtered or has no values between the points."""
    grid, case = part.grid, part.case
    if case.method.potential_sampling == "filtered" or grid.scale is not None:
        return None
    try:
        with grid.comm.collective_errors():
            averages = sampler(case, "potential", grid.slices, averaged=True)(part.t)
    except InputError:
        return None
    with np.errstate(invalid="ignore"):
        errors = (averages - grid.field("potential", part.number)(part.t)).real
    most = min(map(part.hopping, part.kinetic.stencils))  # ψ hardly enters a higher wall
    return np.asarray(np.nan_to_num(errors, posinf=0, neginf=0).clip(-most, most))


def _all_jumps(part: Component, least: float) -> dict[int, Jumps]:
    """Returns the jumps, or {} if there are none.

    The points may show nothing of a thin barrier between them. It is looked for on a line, where
    that is cheap, and wherever the formula has a step.
    """
    grid, field = part.grid, part.case.equation.potential
    if found := find_jumps(part, least):
        return found
    if not isinstance(field, Expression) or not field.root.variables - {"t"}:
        return {}
    if (
        not (len(grid.axes) == 1 or has_steps(field.root))
        or (errors := _misplacement(part)) is None
    ):
        return {}
    for basis, x in zip(grid.bases, grid.mesh, strict=True):
        margin = min(_REACH, basis.size // 4)
        errors = errors * (basis.coordinates[margin] <= x) * (x <= basis.coordinates[-1 - margin])
    points = np.nonzero(2 * np.abs(errors) > least)
    heights = 2 * np.abs(errors[points])
    hidden = Jumps(points, heights, 0 * heights, part.potential[points])
    return {0: hidden} if grid.comm.max(bool(heights.size)) else {}


def _bound(part: Component, jumps: Jumps, axis: int) -> Reals:
    """Returns the bound on δE, and its lasting part. ψ hardly enters a wall above ħ²/2mh²."""
    heights = np.array([jumps.heights, jumps.lasting])
    heights = heights / (1 + heights / part.hopping(axis))
    sums = heights @ density_of(part.psi[jumps.points]) / 2
    return np.asarray(part.grid.integral(sums) / part.sample.peak)


def _message(part: Component, jumps: Jumps, axis: int, size: str) -> str:
    case, grid, points = part.case, part.grid, jumps.points[axis]
    met = density_of(part.psi[jumps.points]) * np.minimum(jumps.heights, part.hopping(axis))
    places, by_an_end = grid.coordinates[axis][points], _is_by_an_end(part, axis, points)
    worst = max(zip(met, jumps.heights, places, by_an_end, strict=True), default=(-1.0, 0, 0, 0))
    _, height, place, is_by_an_end = max(grid.comm.allgather(worst))
    name, field = case.axes[axis].name, case.equation.potential
    remedy = f"Smooth it over a few points, or raise grid.{name}.points."
    is_formula = isinstance(field, Expression | FunctionField) and not field.data
    is_moderate = height < _HIGHEST * part.hopping(axis)
    if is_by_an_end:
        remedy = f"If {name} is a radius, use the axis r or rho. Else raise grid.{name}.points."
    elif is_formula and is_moderate and case.method.potential_sampling == "point":
        remedy = f'Set method.potential_sampling = "filtered", or raise grid.{name}.points.'
    subject = f"the potential, which changes sharply near {name} = {place:.4g}"
    return too_coarse(name, subject, size, remedy)


def stationary_state(part: Component) -> Findings:
    least, grid = least_energy_error(part), part.grid
    found = _all_jumps(part, least)
    bounds = {axis: _bound(part, jumps, axis) for axis, jumps in found.items()}
    error, lasting = sum(bounds.values(), np.zeros(2))
    if error > least and (errors := _misplacement(part)) is not None:
        error = lasting + abs(grid.inner(part.psi, errors * part.psi)) / part.sample.peak
    if size := part.size_of("jumps", error):
        axis = max(bounds, key=lambda axis: float(f"{bounds[axis][0]:.6g}"))
        yield f"spacing in {grid.axes[axis].name}", _message(part, found[axis], axis, size)


def unresolved(part: Component) -> Findings:
    """Adds up δE as the run goes. Where the states are too far apart for that, it forecasts."""
    case, sample = part.case, part.sample
    if not (found := _current_jumps(part)) and not case.equation.potential.depends_on_time:
        part.retire(unresolved)
    exposure = part.memory.setdefault("exposure", _Exposure(part.t))
    errors = exposure.add(part, found)
    if sample.is_initial and found and part.energies:
        errors = {axis: _forecast(part, jumps, axis) for axis, jumps in found.items()}
    for axis, error in errors.items():
        if error:
            text = _message(part, exposure.jumps[axis], axis, likely(error))
            yield f"potential in {case.axes[axis].name}", text
            part.retire(unresolved)


class _Exposure:
    """How much the jumps have acted on ψ so far: the bounds on ∫δE dt/ħ, and ∫|ψ|² dt/ħ."""

    def __init__(self, t: float) -> None:
        self._t, self._limit = t, 20 * LARGE_ERROR  # the bound at which to measure before the end
        self.jumps: dict[int, Jumps] = {}  # the latest ones
        self._bounds: dict[int, Reals] = {}
        self._density: Reals = np.zeros(())

    def add(self, part: Component, found: dict[int, Jumps]) -> dict[int, float]:
        """Returns the error in ψ under the axis that is most to blame, if it is to be reported."""
        sample, hbar = part.sample, part.case.equation.hbar
        weight, self._t = abs(part.t - self._t) / hbar, part.t
        rates = {axis: _bound(part, jumps, axis) for axis, jumps in found.items()}
        for axis, rate in rates.items():
            self._bounds[axis] = self._bounds.get(axis, 0) + weight * rate
        self.jumps |= found
        at_this_rate = sum(rate[0] for rate in rates.values()) * sample.duration / hbar
        if at_this_rate > LARGE_ERROR / 10:
            self._density = self._density + weight / sample.peak * density_of(part.psi)
        elif at_this_rate < _TRACE:
            part.pause(unresolved, sample.progress + PAUSE)
        error, lasting = sum(self._bounds.values(), np.zeros(2))
        if error <= (LARGE_ERROR if sample.is_last else self._limit):
            return {}
        self._limit = 4 * error
        if (measured := self._measured(part)) is not None:
            error = lasting + measured
        axis = max(self._bounds, key=lambda axis: float(f"{self._bounds[axis][0]:.6g}"))
        return {axis: error} if error > LARGE_ERROR else {}

    def _measured(self, part: Component) -> float | None:
        """Returns ∫∫δV|ψ|² dt/ħ, without letting the errors of distant places cancel."""
        grid, field = part.grid, part.case.equation.potential
        if field.depends_on_time and not _has_fixed_details(part):
            return None
        if (errors := _misplacement(part)) is None:
            return None
        errors = errors * self._density
        for axis in [*range(len(grid.axes))] * 4:
            errors = (errors + grid.shifted(errors, axis, 1)) / 2
        return grid.integral(float(np.abs(errors).sum()))


def _has_fixed_details(part: Component) -> bool:
    """Returns whether only a smooth part of the potential changes with time."""
    field = part.grid.field("potential", part.number, at_points=True)
    first, change = field(part.t).real.clip(-_INFINITE, _INFINITE), 0.0
    for t in part.times(varies=True):
        gap = field(t).real.clip(-_INFINITE, _INFINITE) - first
        for axis in range(gap.ndim):
            blocks = differences(part.grid, gap, axis, 7)
            change = max([change, *(np.abs(block).max(initial=0) for block in blocks)])
    least = LARGE_ERROR * part.case.equation.hbar / part.sample.duration
    return part.grid.comm.max(float(change)) < 20 * least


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
    case, memory, sample = part.case, part.memory, part.sample
    field = case.equation.potential
    if "jump searches" not in memory:  # fewer in a short run, unless the field may jump
        may_jump = not isinstance(field, Expression) or bool(field.data) or has_steps(field.root)
        memory["jump searches"] = 16 if may_jump else min(16, max(2, case.time.steps // 32))
    searches = memory["jump searches"]
    period = min(searches - 1, int(searches * sample.progress)) if field.depends_on_time else 0
    is_moving = field.depends_on_time and memory.get("jumps")
    if is_moving and "jumps stay" not in memory:
        memory["jumps stay"] = _has_fixed_details(part)
    if memory.get("jumps period") != period or (is_moving and not memory["jumps stay"]):
        # A lower jump could not cause the error even if all of ψ sat on it throughout.
        least = LARGE_ERROR * case.equation.hbar / sample.duration
        search = _all_jumps if "jumps" not in memory else find_jumps
        memory["jumps"], memory["jumps period"] = search(part, least), period
    return dict(memory["jumps"])


def _forecast(part: Component, jumps: Jumps, axis: int) -> float:
    """Returns kh·min(1, ΔV/E), the error of passing the worst jump within reach, or 0 if small."""
    grid, energies, sample = part.grid, part.energies, part.sample
    assert energies is not None
    centres, widths = grid.centre_and_width(density_of(part.psi))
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
    return error if error > _FORECAST else 0.0
