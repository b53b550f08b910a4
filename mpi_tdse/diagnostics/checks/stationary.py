"""What makes a stationary state wrong: the box, the grid, jumps, collapse and a dropped norm.

Each estimates the error δE of the energy, and warns when it exceeds a thousandth of ⟨K⟩.
"""

from contextlib import suppress
from math import comb, prod, sqrt

import numpy as np

from mpi_tdse.arrays import density_of
from mpi_tdse.diagnostics.checks import jumps
from mpi_tdse.diagnostics.checks.sample import Findings, Sample, too_coarse
from mpi_tdse.diagnostics.measures import SPECTRAL_ORDER, hopping_energy, roughness
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import has_field

_WARN_AT = 1e-3
_TOWNES = 5.85045  # |g|Nm/ħ² above which a condensate in two dimensions collapses


def _least_error(sample: Sample) -> float:
    """A uniform state on a ring has ⟨K⟩ = 0, so the box's own energy ħ²/2mL² is added."""
    case, kinetic = sample.problem.case, sample.energies.kinetic if sample.energies else 0.0
    box = min(hopping_energy(case, axis) / points**2 for axis, points in enumerate(case.shape))
    return _WARN_AT * (abs(kinetic) + box)


def _size(error: float) -> str:
    return f"Its energy may be off by about {error:.1g}."


def box(sample: Sample) -> Findings:
    """δE is the pressure (ħ²/2m)|∂ψ|² on the edge, times the depth 1/2κ that ψ would reach."""
    grid, psi = sample.problem.grid, sample.psi
    potential = sample.problem.hamiltonian.effective_potential(psi, sample.t).real
    energy = sample.energies.mean if sample.energies else 0.0
    for number, (axis, part) in enumerate(zip(grid.axes, grid.slices, strict=True)):
        if axis.boundary not in ("zero", "absorbing"):
            continue
        ends = [end - part.start for end in (0, axis.points - 1) if part.start <= end < part.stop]
        hopping, across = hopping_energy(grid.case, number), number - len(grid.axes)
        kappa = np.sqrt(np.maximum(potential.take(ends, across) - energy, 0) / hopping)
        depths = 1 / np.maximum(2 * kappa, 8 / axis.points)  # in spacings
        pressures = hopping * density_of(psi.take(ends, across))
        error = grid.comm.sum(float(np.sum(pressures * depths))) / sample.weight
        if error > _least_error(sample):
            message = (
                f"{sample.subject} touches the edge in {axis.name}, so the box is too small. "
                f'{_size(error)} Widen grid.{axis.name}, or set its boundary to "wall" if that is '
                "meant."
            )
            yield f"edge in {axis.name}", message


def spacing(sample: Sample) -> Findings:
    """δE is the stencil's error in ⟨K⟩, about (ħ²/2mh²)·4^p/(p·C(2p, p))·⟨sin(kh/2)^2p⟩."""
    case, grid = sample.problem.case, sample.problem.grid
    for axis, name in enumerate(case.grid):
        is_spectral = case.method.derivatives == "spectral"
        p = SPECTRAL_ORDER if is_spectral else case.method.stencil_radius + 1
        p = min(p, max(2, case.shape[axis] // 2))
        share = roughness(grid, sample.along(axis), axis, p) / sample.weight
        error = hopping_energy(case, axis) * 4**p / (p * comb(2 * p, p)) * share
        if error > _least_error(sample):
            yield f"spacing in {name}", too_coarse(name, sample.subject, _size(error))


def singular_points(sample: Sample) -> Findings:
    least = _least_error(sample)
    for axis, found in enumerate(jumps.find_jumps(sample.problem.grid, sample.t, least)):
        if (error := jumps.energy_error(sample, found, axis)) > least:
            size = f"The energy of {sample.subject} may be off by about {error:.1g}."
            name = sample.problem.case.axes[axis].name
            yield f"spacing in {name}", jumps.message(sample, found, axis, size)


def collapse(sample: Sample) -> Findings:
    """An attractive condensate shrinks until only the grid stops it."""
    case, grid, hamiltonian = sample.problem.case, sample.problem.grid, sample.problem.hamiltonian
    nonlinear = [term for term in hamiltonian.terms if not term.traits.linear]
    nonlinear = [term for term in nonlinear if term not in hamiltonian.sources]
    if len(case.axes) < 2 or not nonlinear:
        return
    density = density_of(sample.psi)
    energy = grid.comm.sum(sum(term.energy(sample.psi, density, sample.t) for term in nonlinear))
    amplitude = np.sqrt(grid.total_density(sample.psi)) + 0j
    widths = [roughness(grid, amplitude, axis, 1) / sample.weight for axis in range(len(case.axes))]
    strength = -hamiltonian.density_coefficient * sample.weight * case.cell_volume
    limit = _TOWNES * case.equation.hbar**2 / sqrt(prod(case.masses))
    if len(case.axes) == 2 and not hamiltonian.others and strength > limit:
        reason = f"in two dimensions there is no ground state for interaction·norm < {-limit:.5g}"
    elif energy < 0 and min(widths) > 0.1:  # ⟨sin²(kh/2)⟩ of a state two spacings wide
        reason = "it has shrunk to a few grid points, and would shrink further on a finer grid"
    else:
        return
    message = (
        f"the condensate collapses: {reason}. This energy belongs to the grid, and means nothing. "
        "Weaken the attraction, or lower equation.norm."
    )
    yield "collapse", message


def dropped_norm(sample: Sample) -> Findings:
    problem, equation = sample.problem, sample.problem.case.equation
    hamiltonian = problem.hamiltonian
    is_linear = all(term.traits.linear or term in hamiltonian.sources for term in hamiltonian.terms)
    if is_linear or not has_field(problem.case, "initial") or equation.normalize or equation.norm:
        return
    with suppress(InputError):  # `ground` needs no initial state
        norm = problem.grid.norm(problem.initial_state)
        if norm and abs(norm / problem.grid.norm(sample.psi) - 1) > 0.01:
            message = (
                f"equation.initial has the norm {norm:.4g}, but this ground state has the norm 1, "
                f"so its density is {1 / norm:.3g} times as high. Set equation.norm = {norm:.4g} "
                "for that many particles, or equation.norm = 1 if one is meant."
            )
            yield "norm", message
