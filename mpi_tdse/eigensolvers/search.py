"""From a problem to its lowest states: which method applies, and where it starts."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values, density_of
from mpi_tdse.case.traits import Traits
from mpi_tdse.eigensolvers.iterations import Minimiser, lowest_states
from mpi_tdse.eigensolvers.stationary import Stationary
from mpi_tdse.errors import InputError
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import has_field
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.problem import Problem
from mpi_tdse.storage.checksums import contiguous_runs
from mpi_tdse.storage.transfers import Rows

# The tolerances of a starting state, and of the minima from several starts when they are compared.
_ROUGH_START, _ROUGH_MINIMUM = 1e-4, 1e-6


class Levels(NamedTuple):
    states: list[Complexes]  # of the case's norm
    energies: Reals  # per particle
    residuals: Reals
    iterations: int
    chemical_potentials: Reals | None = None  # of a nonlinear state: one for each component


def has_real_states(traits: Traits) -> bool:
    """Returns whether the traits alone show that H is real, and with it the lowest states."""
    return not (traits.has_gauge or traits.coupled_pairs or traits.evaluates_state)


def groups_of(hamiltonian: Hamiltonian) -> list[int]:
    """Returns for each component a number, which it shares with all that couplings join it to."""
    groups = list(range(len(hamiltonian.kinetic)))
    pairs = [(each.row, each.column) for each in hamiltonian.couplings]
    for row, column in pairs + [(each.row, each.column) for each in hamiltonian.state_couplings]:
        joined = {groups[row], groups[column]}
        groups = [min(joined) if group in joined else group for group in groups]
    return groups


def find_levels(
    problem: Problem,
    count: int,
    size: int,
    report: Callable[[int, float], None],
    from_initial: bool,
) -> Levels:
    """Returns the lowest `count` states, with `size` vectors in LOBPCG's block. Collective."""
    hamiltonian = problem.hamiltonian
    has_eigenstates = not hamiltonian.traits.nonlinear and len(set(groups_of(hamiltonian))) == 1
    if count > 1 and (from_initial or not has_eigenstates):
        raise InputError(_why_one_state(hamiltonian, from_initial))
    is_real = has_real_states(hamiltonian.traits) and not from_initial
    operator = Stationary(hamiltonian, problem.case.method.tolerance, report)
    noise = np.array([_noise(problem.grid, seed, is_real) for seed in range(size)])
    if has_eigenstates and not from_initial:
        found = lowest_states(operator, noise, count)
        states = [_as_state(problem, vector * math.sqrt(_norm(problem))) for vector in found.states]
        return Levels(states, found.eigenvalues, found.residuals, found.iterations)
    levels = _minimum(problem, operator, noise, from_initial)
    return levels._replace(chemical_potentials=None) if has_eigenstates else levels


def _why_one_state(hamiltonian: Hamiltonian, from_initial: bool) -> str:
    if hamiltonian.traits.nonlinear:
        return (
            f"{hamiltonian.nonlinear_keys[0]}: a nonlinear equation has a ground state, but no "
            "orthogonal excited states. Ask for one state, or remove this term."
        )
    if from_initial:
        return "--from-initial finds the one minimum near the initial state. Ask for one state."
    return (
        "components: those that no coupling joins each keep their norm, so there is one ground "
        "state. Ask for one state, or solve each component in a case of its own."
    )


def _minimum(problem: Problem, operator: Stationary, noise: Values, from_initial: bool) -> Levels:
    groups = groups_of(problem.hamiltonian)
    shape, is_split = (len(groups), math.prod(problem.grid.local_shape)), len(set(groups)) > 1
    if (from_initial or is_split) and not has_field(problem.case, "initial"):
        reason = "--from-initial starts from it"
        if not from_initial:
            reason = "components that no coupling joins keep the norms of their initial states"
        raise InputError(f"equation.initial: missing, and {reason}. Add an initial state.")
    norms = np.full(len(groups), _norm(problem) / len(groups))
    minimiser = Minimiser(
        operator, groups, problem.grid.norms(problem.initial_state) if is_split else norms
    )
    starts = [problem.initial_state] if from_initial else list(_starts(operator, noise))
    starts = [minimiser.normalised(operator.damped(s.ravel()).reshape(shape)) for s in starts]
    operator.require_energy(starts[0], noise[1:3])
    if len(starts) > 1:
        starts = [minimiser.search(start, _ROUGH_MINIMUM).psi for start in starts]
        starts.sort(key=lambda psi: float(f"{operator.energy(psi):.7e}"))
    found = minimiser.search(starts[0])
    state = problem.grid.state(found.psi.reshape(problem.grid.state_shape))
    energies, residuals = np.array([operator.energy(found.psi)]), np.array([found.residual])
    return Levels([state], energies, residuals, minimiser.iterations, found.chemical_potentials)


def _starts(operator: Stationary, noise: Values) -> Iterator[Values]:
    """Yields each component's linear ground state, with noise to break a false symmetry.

    In a magnetic field or a rotating frame, it also yields that with a vortex of either sign.
    """
    grid, smooth = operator.grid, []
    uncoupled = operator.without_couplings()
    for is_own in np.eye(grid.state_shape[0]):
        block = (noise.reshape(len(noise), len(is_own), -1) * is_own[:, None]).reshape(noise.shape)
        smooth.append(np.abs(lowest_states(uncoupled, block, 1, _ROUGH_START).states[0]))
    start = (np.sum(smooth, 0) * (1 + 0.2 * noise[0])).reshape(grid.state_shape)
    yield start
    if "y" in grid.case.grid and operator.hamiltonian.traits.has_gauge:
        density, place = density_of(start), grid.mesh[0] + 1j * grid.mesh[1]
        norm, moment = grid.integral(np.array([density.sum(), np.sum(density * place)]))
        yield start * (place - moment / norm)
        yield start * (place - moment / norm).conj()


def _norm(problem: Problem) -> float:
    return problem.case.equation.norm or 1.0


def _noise(grid: Grid, seed: int, is_real: bool) -> Values:
    """Returns a random vector that is the same on any number of ranks."""
    if not is_real:
        return _noise(grid, seed, True) + 1j * _noise(grid, seed + 2**32, True)
    values = np.empty(grid.state_shape)
    for first, run in contiguous_runs(Rows.of(grid.decomposition, values)):
        np.random.Generator(np.random.PCG64(seed).advance(first)).random(out=run)
    return grid.state(values - 0.5).real.ravel()


def _as_state(problem: Problem, vector: Values) -> Complexes:
    """Returns an eigenvector as a state, with a phase that round-off does not decide."""
    grid = problem.grid
    mean = grid.inner(np.abs(vector) ** 2 * (1 + _noise(grid, 0, True)), vector)
    return grid.state((abs(mean) / mean if mean else 1) * vector.reshape(grid.state_shape))
