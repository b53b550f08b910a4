"""A grid that is too coarse for the speed that the potential can give the packet."""

from math import asin, sqrt

import numpy as np

from mpi_tdse.diagnostics import measures
from mpi_tdse.diagnostics.checks.sample import LARGE_ERROR, Findings, Sample, percent, too_coarse
from mpi_tdse.operators.differences import second_derivative


def acceleration(sample: Sample) -> Findings:
    """Whether the stencil is far off at the largest kh that the energy and the force allow."""
    case, grid = sample.problem.case, sample.problem.grid
    potential = sample.problem.hamiltonian.potential(sample.t).real
    radius = case.method.stencil_radius
    for axis, name in enumerate(case.grid):
        now = 2 * asin(
            min(1.0, sqrt(measures.roughness(grid, sample.along(axis), axis, 1) / sample.peak))
        )
        drop = measures.mean_drop(grid, sample.psi, potential, axis) / sample.peak
        force = sample.slopes[axis] / case.equation.hbar
        by_energy = sqrt(now**2 + max(0.0, drop) / measures.hopping_energy(case, axis))
        fastest = min(by_energy, now + force * sample.duration)
        symbol = -second_derivative(radius) @ np.cos(fastest * np.arange(-radius, radius + 1))
        if case.method.derivatives == "spectral":
            symbol = min(fastest, np.pi) ** 2
        if fastest > max(1.5 * now, 0.1) and (error := 1 - symbol / fastest**2) > LARGE_ERROR:
            subject = "the speed that the potential can give the packet"
            size = f"The kinetic energy may be off by {percent(error)}."
            yield f"potential in {name}", too_coarse(name, subject, size)
