"""A grid that is too coarse for the state."""

from contextlib import suppress
from math import comb, inf, pi, sqrt

import numpy as np

from mpi_tdse.arrays import Reals, Values, along, density_of
from mpi_tdse.case.fields import Expression, FunctionField
from mpi_tdse.diagnostics.checks.sample import LARGE_ERROR, Findings, Sample, likely, too_coarse
from mpi_tdse.diagnostics.measures import SPECTRAL_ORDER, hopping_energy, roughness, squared
from mpi_tdse.errors import InputError
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import values_at

_SHIFT = 0.05  # of a spacing
_LINES = 12  # along each other axis, that are searched for aliasing


def short_waves(sample: Sample) -> Findings:
    """The stencil's error in the phases of the waves may add up to a large one.

    A wave's is about min(2, A sin(kh/2)^2p) with p = r + 1, which for any lower order n is at most
    2 (A/2)^(n/2p) sin(kh/2)^n. So low differences are enough to clear a smooth state.
    """
    case, grid = sample.problem.case, sample.problem.grid
    if case.method.derivatives == "spectral":
        yield from _cut_off_waves(sample)
        return
    p = case.method.stencil_radius + 1
    # The leading term's constant times p/2, for the later terms that matter in short waves.
    constant = 4**p / (p * comb(2 * p, p)) * case.time.duration / case.equation.hbar
    for axis, name in enumerate(case.grid):
        scale, highest = constant * hopping_energy(case, axis), max(2, case.shape[axis] // 2)
        for order in sorted({min(n, 2 * p, highest) for n in (6, 18, 2 * p)}):
            share = sqrt(roughness(grid, sample.along(axis), axis, order) / sample.peak)
            if (error := 2 * (scale / 2) ** (order / (2 * p)) * share) < LARGE_ERROR:
                break
        else:
            yield f"spacing in {name}", too_coarse(name, sample.subject, likely(error))


def _cut_off_waves(sample: Sample) -> Findings:
    """Spectral derivatives are exact up to kh = π. What lies near there, the grid lacks beyond."""
    case, comm = sample.problem.case, sample.problem.comm
    spectral = sample.problem.hamiltonian.kinetic.spectral
    assert spectral is not None
    for axis, name in enumerate(case.grid):
        order = min(SPECTRAL_ORDER, max(2, case.shape[axis] // 2))
        power = comm.sum(spectral.weighted_power(sample.along(axis), axis, order))
        if (error := 3 * sqrt(max(0.0, power) / sample.peak)) >= LARGE_ERROR:
            yield f"spacing in {name}", too_coarse(name, sample.subject, likely(error))


def aliasing(sample: Sample) -> Findings:
    """A wave with |k| > π/h looks like a longer one at the points, but not on a shifted grid."""
    case, grid = sample.problem.case, sample.problem.grid
    if not _is_formula(case.equation.initial):
        return
    density = density_of(sample.psi)
    chosen = [_typical_points(grid, density, axis) for axis in range(len(case.axes))]
    for axis, name in enumerate(case.grid):
        lines = [*chosen[:axis], grid.coordinates[axis], *chosen[axis + 1 :]]
        with suppress(InputError):  # the state need not be defined off the grid
            with grid.comm.collective_errors():
                psi, shifted = _on_shifted_lines(sample, lines, axis)
            change, size = grid.comm.sum(np.array([squared(shifted - psi), squared(psi)]))
            if (0.8 * pi * _SHIFT) ** 2 * size < change < inf:
                yield f"spacing in {name}", too_coarse(name, sample.subject, likely(1))


def _is_formula(field: object) -> bool:
    return isinstance(field, Expression | FunctionField) and not field.on_grid_only


def _typical_points(grid: Grid, density: Reals, axis: int) -> Reals:
    """This rank's among the coordinates that divide the probability into equal parts."""
    profile = np.zeros(grid.axes[axis].points)
    profile[grid.slices[axis]] = along(density, axis)
    sums = np.cumsum(grid.comm.sum(profile))
    is_chosen = np.zeros(len(sums), bool)
    is_chosen[np.searchsorted(sums, sums[-1] * (np.arange(_LINES) + 0.49) / _LINES)] = True
    return grid.coordinates[axis][is_chosen[grid.slices[axis]]]


def _on_shifted_lines(sample: Sample, lines: list[Reals], axis: int) -> list[Values]:
    """ψ there and a little further along the axis, without the phase that A puts between them."""
    case, shift = sample.problem.case, _SHIFT * sample.problem.case.axes[axis].spacing
    both = [np.concatenate([x, x + shift]) if n == axis else x for n, x in enumerate(lines)]
    values = np.broadcast_to(values_at(case, "initial", both, sample.t), [*map(len, both)])
    psi, shifted = np.split(values, 2, axis)
    fields, equation = case.equation.vector_potential, case.equation
    if fields and _is_formula(fields[axis]) and case.method.derivatives == "stencil":
        field = values_at(case, f"vector_potential.{axis}", lines, sample.t)
        shifted = shifted * np.exp(-1j * shift * equation.charge / equation.hbar * field)
    return [psi, shifted]
