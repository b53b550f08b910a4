"""A grid that is too coarse for the state."""

from contextlib import suppress
from math import comb, inf, pi, sqrt

from mpi_tdse.arrays import Values
from mpi_tdse.case.fields import Expression, FunctionField
from mpi_tdse.diagnostics.checks.sample import LARGE_ERROR, Findings, Sample, likely, too_coarse
from mpi_tdse.diagnostics.measures import SPECTRAL_ORDER, hopping_energy, roughness, squared
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import values_at

_SHIFT = 0.05  # of a spacing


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
    case, grid = sample.problem.case, sample.problem.grid
    for axis, name in enumerate(case.grid):
        orders = (min(n, max(2, case.shape[axis] // 2)) for n in (6, 18, SPECTRAL_ORDER))
        shares = (
            roughness(grid, sample.along(axis), axis, order) / sample.peak for order in orders
        )
        if all((error := 3 * sqrt(share)) >= LARGE_ERROR for share in shares):
            yield f"spacing in {name}", too_coarse(name, sample.subject, likely(error))


def aliasing(sample: Sample) -> Findings:
    """A wave with |k| > π/h looks like a longer one at the points, but not on a shifted grid."""
    case, comm = sample.problem.case, sample.problem.comm
    initial = case.equation.initial
    if not isinstance(initial, Expression | FunctionField) or initial.on_grid_only:
        return
    psi = sample.problem.grid.field("initial")(sample.t)
    limit = (0.8 * pi * _SHIFT) ** 2 * comm.sum(squared(psi))
    for name in case.grid:
        with suppress(InputError):  # the state need not be defined off the grid
            if limit < comm.sum(squared(_shifted_state(sample, name) - psi)) < inf:
                yield f"spacing in {name}", too_coarse(name, sample.subject, likely(1))


def _shifted_state(sample: Sample, name: str) -> Values:
    case, grid = sample.problem.case, sample.problem.grid
    pairs = zip(grid.axes, grid.coordinates, strict=True)
    lines = [x + _SHIFT * axis.spacing * (axis.name == name) for axis, x in pairs]
    with grid.comm.collective_errors():
        return values_at(case, "initial", lines, sample.t)
