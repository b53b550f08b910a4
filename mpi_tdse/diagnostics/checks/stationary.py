"""Why the state that `ground` found for a nonlinear energy may not be the one that is wanted."""

from contextlib import suppress

import numpy as np

from mpi_tdse.arrays import density_of, total
from mpi_tdse.diagnostics.checks.sample import Findings, Sample, roughness
from mpi_tdse.eigensolvers.search import Search
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import has_field


def collapse(sample: Sample, search: Search) -> Findings:
    """Warns if an attraction has no lower bound, or has shrunk ψ until only the grid stops it."""
    remedy = "Weaken the attraction, or lower equation.norm."
    has_shrunk = _has_shrunk(sample)
    if has_shrunk or search.unbounded.startswith("in "):
        shrunk = "it has shrunk to a few grid points, and would shrink further on a finer grid"
        reason = search.unbounded if search.unbounded.startswith("in ") else shrunk
        text = f"the condensate collapses: {reason}. This energy"
        meaning = "belongs to the grid, and means nothing" if has_shrunk else "is not the lowest"
        yield "collapse", f"{text} {meaning}. {remedy}"
    elif search.unbounded:
        text = f"the energy has no lower bound: {search.unbounded}. So this state is only a local"
        yield "unbounded", f"{text} minimum, and a narrow enough one would collapse."


def _has_shrunk(sample: Sample) -> bool:
    case, grid, hamiltonian = sample.problem.case, sample.problem.grid, sample.problem.hamiltonian
    if case.dimensions < 2:
        return False
    density = density_of(sample.psi)
    energies = hamiltonian.joint_energies(sample.psi, density, sample.t, linear=False)
    energy, amplitude = grid.integral(sum(energies.values(), 0.0)), np.sqrt(total(density))
    # ⟨sin²(kh/2)⟩, or on finite elements the like: a state's mean square step between two points.
    axes = [number for number, name in enumerate(case.grid) if name != "theta"]
    amplitude = grid.physical(amplitude)
    widths = [roughness(grid, amplitude, axis, 1) / grid.norm(amplitude) for axis in axes]
    return energy < 0 and min(widths) > 0.1  # as in a state two spacings wide


def other_minima(search: Search) -> Findings:
    if search.is_saddle:
        text = (
            "this state is a saddle point of the energy, and the search found no minimum below it. "
            "Give a better guess as equation.initial, with --from-initial."
        )
        yield "minimum", text
    if search.is_crowded:
        text = (
            f"{search.starts} starts ended in many different states of nearly the same energy, as "
            "in a vortex lattice. This is the lowest of them, but a lower one may exist. "
            "Try others as equation.initial, with --from-initial."
        )
        yield "minimum", text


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
