"""A grid that is too coarse for the potential."""

from math import asin, sqrt

import numpy as np

from mpi_tdse.arrays import Reals, density_of
from mpi_tdse.diagnostics import measures
from mpi_tdse.diagnostics.checks.sample import LARGE_ERROR, Findings, Sample, too_coarse
from mpi_tdse.operators.differences import second_derivative

_JUMP = 0.5 * 35  # in units of the packet's energy; an eighth difference makes a jump 35 times it


def unresolved(sample: Sample) -> Findings:
    case, grid, hamiltonian = sample.problem.case, sample.problem.grid, sample.problem.hamiltonian
    varies = not all(traits.constant for traits in hamiltonian.traits)
    if not ((sample.is_initial or varies) and sample.energies):
        return
    potential = hamiltonian.potential(sample.t).real
    mean_field = hamiltonian.effective_potential(sample.psi, sample.t).real - potential
    nonlinear = grid.comm.sum(float(np.vdot(density_of(sample.psi), mean_field))) / sample.peak
    # An energy under ħ/T has no time to act.
    energy = abs(sample.energies.kinetic) + abs(nonlinear) + case.equation.hbar / case.time.end
    for axis, name in enumerate(case.grid):
        drop = measures.mean_drop(grid, sample.psi, potential, axis) / sample.peak
        # asinh flattens what is high up in a wall, where ψ does not get.
        height = np.arcsinh((potential - sample.energies.mean) / (energy + drop))
        largest = measures.largest_difference(grid, potential, axis, 8) / (energy + drop)
        if largest >= _JUMP / 5 and measures.largest_difference(grid, height, axis, 8) > _JUMP:
            remedy = f"Smooth it over a few points, or raise grid.{name}.points."
            subject = "the potential, which changes sharply between points"
            yield f"potential in {name}", too_coarse(name, subject, remedy)
        elif sample.is_initial and _accelerates_too_much(sample, potential, axis, drop):
            subject = "the speed that the potential can give the packet"
            yield f"potential in {name}", too_coarse(name, subject)


def _accelerates_too_much(sample: Sample, potential: Reals, axis: int, drop: float) -> bool:
    """Whether the stencil is far off at the largest kh that the energy and the force allow."""
    case, grid = sample.problem.case, sample.problem.grid
    now = 2 * asin(min(1.0, sqrt(measures.roughness(grid, sample.psi, axis, 1) / sample.peak)))
    gain = (
        measures.largest_difference(grid, potential, axis, 1) * case.time.end / case.equation.hbar
    )
    fastest = min(sqrt(now**2 + max(0.0, drop) / measures.hopping_energy(case, axis)), now + gain)
    radius = case.method.stencil_radius
    symbol = -second_derivative(radius) @ np.cos(fastest * np.arange(-radius, radius + 1))
    return bool(fastest > max(1.5 * now, 0.1) and symbol < (1 - LARGE_ERROR) * fastest**2)
