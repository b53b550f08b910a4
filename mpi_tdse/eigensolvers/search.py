"""From a problem to its lowest states: which method applies, and where it starts."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values, density_of
from mpi_tdse.case import Case
from mpi_tdse.eigensolvers.condensate import condensate
from mpi_tdse.eigensolvers.general import GeneralOperator
from mpi_tdse.eigensolvers.lobpcg import lowest_states
from mpi_tdse.eigensolvers.minimiser import Minimiser
from mpi_tdse.eigensolvers.stationary import Stationary
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import has_field
from mpi_tdse.problem import Problem
from mpi_tdse.storage.checksums import contiguous_runs
from mpi_tdse.storage.transfers import Rows

_ROUGHLY = 1e-6  # the tolerance at which the minima from several starts are compared


class Levels(NamedTuple):
    states: list[Complexes]  # of the case's norm
    energies: Reals  # per particle
    residuals: Reals
    iterations: int
    chemical_potentials: Reals | None = None  # of a nonlinear state: one for each component


def groups_of(case: Case) -> list[int]:
    """For each component, a number that it shares with all that couplings join it to."""
    names = list(case.components)
    groups = list(range(max(1, len(names))))
    for row, columns in case.couplings.items():
        for column in columns:
            joined = {groups[names.index(row)], groups[names.index(column)]}
            groups = [min(joined) if group in joined else group for group in groups]
    return groups


def find_levels(
    problem: Problem,
    count: int,
    size: int,
    report: Callable[[int, float], None],
    from_initial: bool,
) -> Levels:
    """The lowest `count` states, with `size` vectors in LOBPCG's block. Collective."""
    case, hamiltonian = problem.case, problem.hamiltonian
    is_linear = all(t.traits.linear or t in hamiltonian.sources for t in hamiltonian.terms)
    has_eigenstates = is_linear and len(set(groups_of(case))) == 1
    if count > 1 and (from_initial or not has_eigenstates):
        raise InputError(_why_one_state(problem, from_initial))
    is_real = all(traits.real for traits in hamiltonian.traits) and not hamiltonian.others
    is_real &= not from_initial
    operator = (Stationary if is_real else GeneralOperator)(
        hamiltonian, case.method.tolerance, report
    )
    start = np.array([_noise(problem, seed, is_real) for seed in range(size)])
    if has_eigenstates and not from_initial:
        if isinstance(operator, GeneralOperator):
            operator.require_energy(start[0], (start[1], start[2]))
        found = lowest_states(operator, start, count)
        states = [_amplitude(problem, vector) for vector in found.states]
        return Levels(states, found.eigenvalues, found.residuals, found.iterations)
    if isinstance(operator, GeneralOperator):
        levels = _minimum(problem, operator, start, from_initial)
        return levels._replace(chemical_potentials=None) if has_eigenstates else levels
    # A rough linear ground state has no node, and enough noise to break a false symmetry.
    rough = np.abs(lowest_states(operator, start, 1, roughly=True).states[0])
    interaction = hamiltonian.density_coefficient * _norm(case) / case.cell_volume
    found = condensate(operator, rough, interaction)
    energies = (
        found.eigenvalues - interaction * problem.comm.sum(float(np.sum(found.states**4))) / 2
    )
    state = _amplitude(problem, found.states[0])
    return Levels([state], energies, found.residuals, found.iterations, found.eigenvalues)


def _why_one_state(problem: Problem, from_initial: bool) -> str:
    hamiltonian = problem.hamiltonian
    for term in hamiltonian.terms:
        if not term.traits.linear and term not in hamiltonian.sources:
            return (
                f"{term.label}: a condensate has a ground state but no ladder of eigenstates. "
                "Ask for one state, or remove this term."
            )
    if from_initial:
        return "--from-initial finds the one minimum near the initial state. Ask for one state."
    return (
        "components: those that no coupling joins each keep their norm, so there is one ground "
        "state. Ask for one state, or solve each component in a case of its own."
    )


def _minimum(
    problem: Problem, operator: GeneralOperator, noise: Complexes, from_initial: bool
) -> Levels:
    case, groups = problem.case, groups_of(problem.case)
    shape, is_split = (len(groups), math.prod(problem.grid.local_shape)), len(set(groups)) > 1
    if (from_initial or is_split) and not has_field(case, "initial"):
        reason = "--from-initial starts from it"
        if not from_initial:
            reason = "components that no coupling joins keep the norms of their initial states"
        raise InputError(f"equation.initial: missing, and {reason}. Add an initial state.")
    if is_split:
        norms = problem.comm.sum(density_of(problem.initial_state).reshape(shape).sum(1))
    else:
        norms = np.full(len(groups), _norm(case) / case.cell_volume / len(groups))
    minimiser = Minimiser(operator, groups, norms)
    starts = [problem.initial_state] if from_initial else list(_starts(problem, operator, noise))
    starts = [minimiser.normalised(operator.damped(s.ravel()).reshape(shape)) for s in starts]
    operator.require_energy(starts[0], (noise[1], noise[2]))
    if len(starts) > 1:
        starts = [minimiser.search(start, _ROUGHLY).psi for start in starts]
        starts.sort(key=lambda psi: float(f"{operator.energy(psi):.7e}"))
    found = minimiser.search(starts[0])
    state = problem.grid.state(found.psi.reshape(problem.grid.state_shape))
    energies, residuals = np.array([operator.energy(found.psi)]), np.array([found.residual])
    return Levels([state], energies, residuals, minimiser.iterations, found.chemical_potentials)


def _starts(problem: Problem, operator: GeneralOperator, noise: Complexes) -> Iterator[Complexes]:
    """Each component's linear ground state, with noise. In a field, also with either vortex."""
    grid, blocks = problem.grid, problem.hamiltonian.blocks
    smooth = []
    for block, own in zip(blocks, np.hsplit(noise, len(blocks)), strict=True):
        alone = GeneralOperator(block, grid.case.method.tolerance, operator.report)
        smooth.append(np.abs(lowest_states(alone, own.copy(), 1, roughly=True).states[0]))
    start = (np.concatenate(smooth) * (1 + 0.2 * noise[0])).reshape(grid.state_shape)
    yield start
    if len(grid.axes) > 1 and any(block.kinetic.gauge for block in blocks):
        x, y, *_ = np.meshgrid(*grid.coordinates, indexing="ij", sparse=True)
        density, place = density_of(start), x + 1j * y
        norm, moment = grid.comm.sum(np.array([density.sum(), np.sum(density * place)]))
        yield start * (place - moment / norm)
        yield start * (place - moment / norm).conj()


def _norm(case: Case) -> float:
    return case.equation.norm or 1.0


def _noise(problem: Problem, seed: int, is_real: bool) -> Values:
    """Random numbers that belong to the grid's points, and so are the same on any rank count."""
    if not is_real:
        return _noise(problem, seed, True) + 1j * _noise(problem, seed + 2**32, True)
    grid = problem.grid
    values = np.empty(grid.state_shape)
    for first, run in contiguous_runs(Rows.of(grid.decomposition, values)):
        np.random.Generator(np.random.PCG64(seed).advance(first)).random(out=run)
    return grid.state(values - 0.5).real.ravel()


def _amplitude(problem: Problem, vector: Values) -> Complexes:
    """Of the case's norm in the continuum, with a phase that round-off does not decide."""
    weights = np.abs(vector) ** 2 * (1 + _noise(problem, 0, True))
    mean = problem.comm.sum(complex(vector @ weights))
    scale = math.sqrt(_norm(problem.case) / problem.case.cell_volume) * (
        abs(mean) / mean if mean else 1
    )
    return problem.grid.state(scale * vector.reshape(problem.grid.state_shape))
