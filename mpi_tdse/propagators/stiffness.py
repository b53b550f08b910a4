"""The frequency that limits a splitting's step, from the shape of the potential where ψ can go.

Its error comes from the commutators of K and V alone: a free packet takes steps of any length.
"""

from itertools import combinations
from math import asin, sqrt

import numpy as np

from mpi_tdse.problem import Problem

_FEATURE, _WALL = 0.12, 0.1  # rough: the step controller corrects the first step


def limiting_frequency(problem: Problem) -> float:
    """E/ħ for the ground state of an oscillator that needs the same step. Collective."""
    hamiltonian, grid, time = problem.hamiltonian, problem.grid, problem.case.time
    psi, hbar = problem.initial_state, hamiltonian.hbar
    if psi.shape != grid.local_shape:
        return max(map(limiting_frequency, problem.components))
    scales = problem.energies
    reachable = scales.mean + 3 * max(scales.typical - abs(scales.mean), scales.kinetic / 2)
    potential, energy = hamiltonian.effective_potential(psi, time.start).real, 0.0
    for axis, kinetic in enumerate(hamiltonian.kinetic.axes):
        following = grid.decomposition.following(potential, 8, axis)
        lines = np.moveaxis(np.concatenate([potential, following], axis), axis, 0)
        is_reached, differences, sizes = lines[4:-4] < reachable, lines, []
        for order in (2, 4, 6, 8):
            differences, margin = np.diff(differences, 2, axis=0), 4 - order // 2
            centred = differences[margin : margin + len(is_reached)]
            sizes.append(np.abs(centred).max(initial=0, where=is_reached) if is_reached.size else 0)
        second, fourth, _, eighth = grid.comm.max(np.array(sizes, float))
        hopping = hbar**2 / (2 * kinetic.mass * kinetic.axis.spacing**2)
        # The wavenumber of V's finest feature, times the spacing, and the energy that it transfers.
        fineness = 2 * asin(min(1.0, (eighth / (fourth + 1e-6 * second + 1e-300)) ** 0.25 / 2))
        transfer = hopping * fineness**2 + 2 * fineness * sqrt(hopping * abs(scales.kinetic))
        curvature = sqrt(hopping * second / 2)  # ħω/2
        wall = second if second > kinetic.highest else 0.0
        energy = max(energy, curvature, _FEATURE * transfer, _WALL * wall)
    return float(max(energy / hbar, _cyclotron_frequency(problem)))


def _cyclotron_frequency(problem: Problem) -> float:
    """qB/m at its largest, from the gauge's phase round each cell. Collective."""
    gauge, grid, case = problem.hamiltonian.kinetic.gauge, problem.grid, problem.case
    frequency = 0.0
    for t in np.linspace(case.time.start, case.time.end, 5) if gauge else ():
        factors = [phase.factor for phase in gauge.phases(t)] if gauge else []
        for i, j in combinations(range(len(factors)), 2):
            flux = np.broadcast_to(factors[i] * factors[j].conj(), grid.local_shape)
            for axis in (i, j):
                following = grid.decomposition.following(np.ascontiguousarray(flux), 1, axis)
                lines = np.moveaxis(np.concatenate([flux, following], axis), axis, 0)
                flux = np.moveaxis(lines[1:] * lines[:-1].conj(), 0, axis)
            cell = (
                case.axes[i].spacing * case.axes[j].spacing * sqrt(case.masses[i] * case.masses[j])
            )
            frequency = max(frequency, np.abs(np.angle(flux)).max(initial=0) / cell)
    return case.equation.hbar * grid.comm.max(float(frequency))
