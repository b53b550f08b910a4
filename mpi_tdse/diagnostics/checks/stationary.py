"""What makes a stationary state wrong: the box, the grid, jumps, collapse and a dropped norm.

Each estimates the error δE of the energy, and warns when it exceeds a thousandth of ⟨K⟩.
"""

from contextlib import suppress
from math import comb, prod, sqrt

import numpy as np

from mpi_tdse.arrays import density_of, total
from mpi_tdse.diagnostics.checks import jumps
from mpi_tdse.diagnostics.checks.sample import (
    SPECTRAL_ORDER,
    Component,
    Findings,
    Sample,
    roughness,
    too_coarse,
)
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import has_field

_WARN_AT = 1e-3
_TOWNES = 5.85045  # |g|Nm/ħ² above which a condensate in two dimensions collapses


def _least_error(part: Component) -> float:
    """Returns the least error in the energy that is worth a warning.

    A uniform state on a ring has ⟨K⟩ = 0, so the box's own energy ħ²/2mL² is added to ⟨K⟩.
    """
    case, kinetic = part.case, part.energies.kinetic if part.energies else 0.0
    box = min(part.hopping(axis) / points**2 for axis, points in enumerate(case.shape))
    return _WARN_AT * (abs(kinetic) + box)


def _size(error: float) -> str:
    return f"Its energy may be off by about {error:.1g}."


def box(part: Component) -> Findings:
    """Warns of a small box.

    δE is the pressure (ħ²/2m)|∂ψ|² on the edge, times the depth 1/2κ that ψ would reach beyond it.
    """
    grid, psi, sample = part.grid, part.psi, part.sample
    potential = sample.problem.hamiltonian.effective_potential(sample.psi, part.t)[part.number].real
    energy = part.energies.mean if part.energies else 0.0
    for number, (axis, own) in enumerate(zip(grid.axes, grid.slices, strict=True)):
        if axis.boundary not in ("zero", "absorbing"):
            continue
        ends = [end - own.start for end in (0, axis.points - 1) if own.start <= end < own.stop]
        hopping = part.hopping(number)
        kappa = np.sqrt(np.maximum(potential.take(ends, number) - energy, 0) / hopping)
        depths = 1 / np.maximum(2 * kappa, 8 / axis.points)  # in spacings
        pressures = hopping * density_of(psi.take(ends, number))
        error = grid.integral(float(np.sum(pressures * depths))) / sample.norm
        if error > _least_error(part):
            message = (
                f"{part.subject} touches the edge in {axis.name}, so the box is too small. "
                f'{_size(error)} Widen grid.{axis.name}, or set its boundary to "wall" if that is '
                "meant."
            )
            yield f"edge in {axis.name}", message


def coarse_grid(part: Component) -> Findings:
    """Warns of a coarse grid.

    δE is the stencil's error in ⟨K⟩, which is about (ħ²/2mh²)·4^p/(p·C(2p, p))·⟨sin(kh/2)^2p⟩ with
    p = r + 1.
    """
    case = part.case
    for axis, name in enumerate(case.grid):
        p = SPECTRAL_ORDER if part.kinetic.spectral else case.method.stencil_radius + 1
        p = min(p, max(2, case.shape[axis] // 2))
        fraction = part.roughness(axis, p) / part.sample.norm
        error = part.hopping(axis) * 4**p / (p * comb(2 * p, p)) * fraction
        if error > _least_error(part):
            yield f"spacing in {name}", too_coarse(name, part.subject, _size(error))


def singular_points(part: Component) -> Findings:
    least = _least_error(part)
    for axis, found in enumerate(jumps.find_jumps(part, least)):
        if (error := jumps.energy_error(part, found, axis)) > least:
            size = f"The energy of {part.subject} may be off by about {error:.1g}."
            name = part.grid.axes[axis].name
            yield f"spacing in {name}", jumps.message(part, found, axis, size)


def collapse(sample: Sample) -> Findings:
    """Warns if an attractive condensate has shrunk until only the grid stops it."""
    case, grid, hamiltonian = sample.problem.case, sample.problem.grid, sample.problem.hamiltonian
    if len(case.axes) < 2 or not hamiltonian.traits.nonlinear:
        return
    density = density_of(sample.psi)
    energies = hamiltonian.joint_energies(sample.psi, density, sample.t, linear=False)
    energy, amplitude = grid.integral(sum(energies.values(), 0.0)), np.sqrt(total(density))
    widths = [roughness(grid, amplitude, axis, 1) / sample.norm for axis in range(len(case.axes))]
    # Any one component can collapse by itself.
    strengths = -hamiltonian.interactions.diagonal() * grid.norms(sample.psi)
    limits = [_TOWNES * case.equation.hbar**2 / sqrt(prod(own.masses)) for own in grid.components]
    strength, limit = max(zip(strengths, limits, strict=True), key=lambda pair: pair[0] / pair[1])
    is_cubic = not (hamiltonian.other_mean_fields or hamiltonian.state_couplings)
    if len(case.axes) == 2 and is_cubic and strength > limit:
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
