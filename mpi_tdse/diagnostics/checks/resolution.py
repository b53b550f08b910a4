"""A uniform grid that is too coarse for the state."""

from contextlib import suppress
from math import asin, comb, inf, pi, sqrt

import numpy as np

from mpi_tdse.arrays import Reals, Values, along, density_of
from mpi_tdse.case.fields import Expression, FunctionField
from mpi_tdse.diagnostics.checks.sample import (
    LARGE_ERROR,
    SPECTRAL_ORDER,
    Component,
    Findings,
    Tally,
    energy_size,
    least_energy_error,
    likely,
    percent,
    roughness,
    too_coarse,
)
from mpi_tdse.errors import InputError
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import values_at

_FORECAST = 0.05  # of the kinetic energy, at a speed that ψ may never have
_AT_ONCE = 0.1  # an error that is reported without waiting to see whether its cause lasts
_SHIFT = 0.05  # of a spacing
_LINES = 12  # along each other axis, that are searched for aliasing


def short_waves(part: Component) -> Findings:
    """Warns if the errors of the derivatives in ψ's short waves add up to a large error."""
    estimate = _cut_off_error if part.kinetic.spectral else _stencil_error
    psi, sample = _faded_in_layers(part), part.sample
    for axis, kinetic in part.kinetic.stencils.items():
        error = estimate(part, part.kinetic.without_phase(psi, axis, part.t), axis)
        if not sample.is_initial and error < _AT_ONCE:
            # Waves that a collision makes for a moment act for that moment only.
            tally = part.memory.setdefault(("short waves", axis), Tally(LARGE_ERROR))
            error = tally.add_rate(error / sample.duration, sample)
        if error >= LARGE_ERROR:
            name = kinetic.axis.name
            yield f"spacing in {name}", too_coarse(name, part.subject, likely(error))


def _faded_in_layers(part: Component) -> Values:
    """Returns ψ without what is deep in an absorbing layer, which does not come back."""
    psi: Values = part.psi
    for axis, x in zip(part.grid.axes, part.grid.mesh, strict=True):
        if "absorbing" in axis.ends:
            low, high = axis.interior
            depth = np.maximum(low - x, x - high) / max(low - axis.min, axis.max - high)
            psi = psi * np.exp(-((depth.clip(0) / 0.7) ** 4))
    return psi


def _stencil_error(part: Component, psi: Values, axis: int) -> float:
    """Returns the error in ψ if its waves last for the whole run, or 0 if that is small.

    A wave's error is about min(2, A sin(kh/2)^2p) with p = r + 1. For any lower order n that is at
    most 2 (A/2)^(n/2p) sin(kh/2)^n, so low differences are enough to clear a smooth state.
    """
    case, p, peak = part.case, part.case.method.stencil_radius + 1, part.sample.peak
    # The leading term's constant times p/2, for the later terms that matter in short waves.
    constant = 4**p / (p * comb(2 * p, p)) * case.time.duration / case.equation.hbar
    scale, highest = constant * part.hopping(axis), max(2, case.shape[axis] // 2)
    error = inf
    for order in dict.fromkeys(min(n, 2 * p, highest) for n in (6, 18, 2 * p, 3)):
        amplitude = sqrt(roughness(part.grid, psi, axis, order) / peak)
        if (error := min(error, 2 * (scale / 2) ** (order / (2 * p)) * amplitude)) < LARGE_ERROR:
            return 0.0
    mean = scale / max(1, p / 2) * roughness(part.grid, psi, axis, min(p, highest)) / peak
    return float(min(error, mean + error * _moving(part)))


def _moving(part: Component) -> float:
    """Returns about how much of ψ is not stationary.

    The short waves in a stationary state gather no phases of their own: only their mean error acts.
    """
    scales = part.sample.energies
    return min(1.0, 3 * scales.spread / abs(scales.kinetic)) if scales and scales.kinetic else 1.0


def _cut_off_error(part: Component, psi: Values, axis: int) -> float:
    """Spectral derivatives end at kh = π. If ψ has weight near there, it has more beyond."""
    assert part.kinetic.spectral is not None
    order = min(SPECTRAL_ORDER, max(2, part.case.shape[axis] // 2))
    power = part.grid.integral(part.kinetic.spectral.weighted_power(psi, axis, order))
    return 3 * sqrt(max(0.0, power) / part.sample.peak)


def stationary_state(part: Component) -> Findings:
    """Warns of a coarse grid for a stationary state.

    δE is the stencil's error in ⟨K⟩, which is about (ħ²/2mh²)·4^p/(p·C(2p, p))·⟨sin(kh/2)^2p⟩ with
    p = r + 1. It is doubled for the waves beyond kh = π, which the grid does not hold. A filtered
    potential has lost all that would make such waves, so theirs is the whole energy at kh = π.
    """
    case = part.case
    for axis, kinetic in part.kinetic.stencils.items():
        p = SPECTRAL_ORDER if part.kinetic.spectral else case.method.stencil_radius + 1
        p, name = min(p, max(2, case.shape[axis] // 2)), kinetic.axis.name
        factor = 2 * 4**p / (p * comb(2 * p, p))
        if case.method.potential_sampling == "filtered":
            factor = pi**2
        error = factor * part.hopping(axis) * part.roughness(axis, p) / part.sample.norm
        if error > least_energy_error(part):
            yield f"spacing in {name}", too_coarse(name, part.subject, energy_size(error))


def acceleration(part: Component) -> Findings:
    """Warns if the derivatives are far off at the largest kh that the potential can give ψ."""
    case, sample = part.case, part.sample
    for axis, kinetic in part.kinetic.stencils.items():
        now = 2 * asin(min(1.0, sqrt(part.roughness(axis, 1) / sample.peak)))
        by_energy = sqrt(now**2 + max(0.0, _mean_drop(part, axis)) / sample.peak / kinetic.hopping)
        fastest = min(by_energy, now + part.slopes[axis] / case.equation.hbar * sample.duration)
        if fastest <= max(1.5 * now, 0.1):
            continue
        held = min(fastest, pi) if part.kinetic.spectral else fastest
        error = 1 - float(kinetic.symbol(np.array([held]))[0]) / (kinetic.hopping * fastest**2)
        if error > _FORECAST:
            subject, name = "the speed that the potential can give the packet", kinetic.axis.name
            size = f"The kinetic energy may be off by {percent(error)}."
            yield f"potential in {name}", too_coarse(name, subject, size)


def _mean_drop(part: Component, axis: int) -> float:
    """Returns ∫|ψ|²(V − min V), with the minimum taken over each line along the axis."""
    grid, potential = part.grid, part.potential
    lowest = np.full([1 if n == axis else size for n, size in enumerate(grid.case.shape)], np.inf)
    mine = tuple(slice(None) if n == axis else own for n, own in enumerate(grid.slices))
    walls = part.kinetic.walls
    is_free = True if walls is None else ~walls
    lowest[mine] = potential.min(axis, initial=np.inf, keepdims=True, where=is_free)
    drops = (potential - grid.comm.min(lowest)[mine]).clip(0)
    return grid.inner(part.psi, part.psi * drops).real


def aliasing(part: Component) -> Findings:
    """Warns of a wave with |k| > π/h, which looks like a longer one until the grid is shifted."""
    case, grid = part.case, part.grid
    if not _is_formula(case.equation.initial):
        return
    density = density_of(part.psi)
    chosen = [_typical_points(grid, density, axis) for axis in range(len(case.axes))]
    for axis, kinetic in part.kinetic.stencils.items():
        name = kinetic.axis.name
        lines = [*chosen[:axis], grid.coordinates[axis], *chosen[axis + 1 :]]
        with suppress(InputError):  # the state need not be defined off the grid
            with grid.comm.collective_errors():
                psi, shifted = _on_shifted_lines(part, lines, axis)
            change, size = grid.norms(np.array([shifted - psi, psi]))
            if (0.8 * pi * _SHIFT) ** 2 * size < change < inf:
                yield f"spacing in {name}", too_coarse(name, part.subject, likely(1))


def _is_formula(field: object) -> bool:
    return isinstance(field, Expression | FunctionField) and not field.on_grid_only


def _typical_points(grid: Grid, density: Reals, axis: int) -> Reals:
    """Returns those of this rank's coordinates that divide the probability into equal parts."""
    profile = np.zeros(grid.axes[axis].points)
    profile[grid.slices[axis]] = along(density, axis)
    sums = np.cumsum(grid.comm.sum(profile))
    is_chosen = np.zeros(len(sums), bool)
    is_chosen[np.searchsorted(sums, sums[-1] * (np.arange(_LINES) + 0.49) / _LINES)] = True
    return grid.coordinates[axis][is_chosen[grid.slices[axis]]]


def _on_shifted_lines(part: Component, lines: list[Reals], axis: int) -> list[Values]:
    """Returns the initial state there and a little further along the axis, in the same gauge."""
    case, shift = part.case, _SHIFT * part.grid.bases[axis].resolution
    both = [np.concatenate([x, x + shift]) if n == axis else x for n, x in enumerate(lines)]
    values = np.broadcast_to(values_at(case, "initial", both, part.t), [*map(len, both)])
    psi, shifted = np.split(values, 2, axis)
    fields, equation = case.equation.vector_potential, case.equation
    if fields and _is_formula(fields[axis]) and not part.kinetic.spectral:
        field = values_at(case, f"vector_potential.{axis}", lines, part.t)
        shifted = shifted * np.exp(-1j * shift * equation.charge / equation.hbar * field)
    return [psi, shifted]
