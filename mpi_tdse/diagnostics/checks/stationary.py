"""What makes a stationary state wrong: the box, the grid, jumps, collapse and a dropped norm.

Each estimates the error δE of the energy, and warns when it exceeds a thousandth of ⟨K⟩.
"""

from contextlib import suppress
from math import comb, prod

import numpy as np

from mpi_tdse.arrays import density_of, total
from mpi_tdse.diagnostics.checks import jumps
from mpi_tdse.diagnostics.checks.sample import (
    SPECTRAL_ORDER,
    Component,
    Findings,
    Sample,
    energy_size,
    least_energy_error,
    roughness,
    too_coarse,
)
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import all_fields, has_field

_TOWNES = 5.85045  # |g|Nm/ħ² above which a condensate in two dimensions collapses


def box(part: Component) -> Findings:
    """Warns of a small box.

    δE is the pressure (ħ²/2m)|∂ψ|² on the edge, times the depth 1/2κ that ψ would reach beyond it.
    """
    grid, psi, sample = part.grid, part.psi, part.sample
    potential = sample.problem.hamiltonian.effective_potential(sample.psi, part.t)[part.number].real
    energy = part.energies.mean if part.energies else 0.0
    for number, (basis, own) in enumerate(zip(grid.bases, grid.slices, strict=True)):
        axis, coefficient, sums = basis.axis, part.kinetic.coefficients[number], 0.0
        if not {"zero", "absorbing"} & {*axis.ends}:
            continue
        for kind, end, inward in zip(axis.ends, (0, basis.size - 1), (1, -1), strict=True):
            last = end + inward * int(basis.pinned[end])  # the point next to ψ = 0
            if kind not in ("zero", "absorbing") or not own.start <= last < own.stop:
                continue
            x, row = basis.coordinates[last], last - own.start
            gap = abs(x - float(basis.position_of(last - inward)))
            kappa = np.sqrt(np.maximum(potential.take(row, number) - energy, 0) / coefficient)
            depths = 1 / np.maximum(2 * kappa, 8 / (axis.max - axis.min))
            slopes = (
                density_of(psi.take(row, number)) * basis.jacobian(x) / basis.weights[last] / gap**2
            )
            sums += coefficient * float(np.sum(slopes * depths))
        error = grid.integral(sums) / sample.norm
        if error > least_energy_error(part):
            message = (
                f"{part.subject} touches the edge in {axis.name}, so the box is too small. "
                f'{energy_size(error)} Widen grid.{axis.name}, or set its boundary to "wall" if '
                "that is meant."
            )
            yield f"edge in {axis.name}", message


def coarse_grid(part: Component) -> Findings:
    """Warns of a coarse grid.

    δE is the stencil's error in ⟨K⟩, which is about (ħ²/2mh²)·4^p/(p·C(2p, p))·⟨sin(kh/2)^2p⟩ with
    p = r + 1.
    """
    case = part.case
    for axis, kinetic in part.kinetic.stencils.items():
        name = kinetic.axis.name
        p = SPECTRAL_ORDER if part.kinetic.spectral else case.method.stencil_radius + 1
        p = min(p, max(2, case.shape[axis] // 2))
        fraction = part.roughness(axis, p) / part.sample.norm
        error = part.hopping(axis) * 4**p / (p * comb(2 * p, p)) * fraction
        if error > least_energy_error(part):
            yield f"spacing in {name}", too_coarse(name, part.subject, energy_size(error))


def singular_points(part: Component) -> Findings:
    least = least_energy_error(part)
    for axis, found in jumps.find_jumps(part, least).items():
        if (error := jumps.energy_error(part, found, axis)) > least:
            size = f"The energy of {part.subject} may be off by about {error:.1g}."
            name = part.grid.axes[axis].name
            yield f"spacing in {name}", jumps.message(part, found, axis, size)


def collapse(sample: Sample) -> Findings:
    """Warns if an attractive condensate has shrunk until only the grid stops it."""
    case, grid, hamiltonian = sample.problem.case, sample.problem.grid, sample.problem.hamiltonian
    if case.dimensions < 2 or not hamiltonian.traits.nonlinear:
        return
    density = density_of(sample.psi)
    energies = hamiltonian.joint_energies(sample.psi, density, sample.t, linear=False)
    energy, amplitude = grid.integral(sum(energies.values(), 0.0)), np.sqrt(total(density))
    # ⟨sin²(kh/2)⟩, or on finite elements the like: a state's mean square step between two points.
    axes = [number for number, name in enumerate(case.grid) if name != "theta"]
    amplitude = grid.physical(amplitude)
    widths = [roughness(grid, amplitude, axis, 1) / grid.norm(amplitude) for axis in axes]
    # Any one component can collapse by itself.
    matrices = [each.density_matrix for each in hamiltonian.mean_fields]
    strengths = -sum(g.diagonal() for g in matrices if g is not None) * grid.norms(sample.psi)
    masses = [prod(own.masses) ** (1 / len(own.masses)) for own in hamiltonian.kinetic]
    limits = [_TOWNES * case.equation.hbar**2 / mass for mass in masses]
    strength, limit = max(zip(strengths, limits, strict=True), key=lambda pair: pair[0] / pair[1])
    is_cubic = all(g is not None for g in matrices) and not hamiltonian.state_couplings
    is_plane = case.dimensions == 2 and not (
        case.equation.angular_momentum or "mass" in all_fields(case)
    )
    if is_plane and is_cubic and strength > limit:
        reason = f"in two dimensions there is no ground state for interaction·norm < {-limit:.5g}"
    elif energy < 0 and min(widths) > 0.1:  # as in a state two spacings wide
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
    is_linear = not problem.hamiltonian.traits.nonlinear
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
