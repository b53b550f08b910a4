"""From a problem to its lowest states: which method applies, and which of several minima wins."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.case.traits import Traits
from mpi_tdse.eigensolvers import starts
from mpi_tdse.eigensolvers.landscape import is_convex, why_unbounded
from mpi_tdse.eigensolvers.lobpcg import lowest_states
from mpi_tdse.eigensolvers.minimiser import Minimiser, Point
from mpi_tdse.eigensolvers.stationary import MAX_ITERATIONS, Stationary
from mpi_tdse.errors import InputError
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import has_field
from mpi_tdse.problem import Problem
from mpi_tdse.storage.checksums import contiguous_runs
from mpi_tdse.storage.transfers import Rows

SHORTLIST = 4  # the lowest rough minima that are kept, and refined for the comparison
_ROUGH_START = 1e-4  # the tolerance of the linear ground state that a descent starts from
# The residuals, relative to `Point.scale`, and the most iterations of those two stages.
_ROUGH, _REFINED = (1e-3, 30), (1e-5, 150)
_ESCAPES = 5  # from one saddle point after another


class Search(NamedTuple):
    """What the search for the minimum of a nonlinear energy found, beside the state."""

    chemical_potentials: Reals  # one for each component
    groups: list[int]  # components with the same number keep their joint norm
    minima: tuple[float, ...]  # the energies of the distinct ones
    starts: int
    is_saddle: bool
    is_crowded: bool  # whether the whole shortlist stayed distinct, and within 1% of the winner
    unbounded: str  # why the energy has no lower bound, or ""


class Levels(NamedTuple):
    states: list[Complexes]  # of the case's norm
    energies: Reals  # per particle
    residuals: Reals
    iterations: int  # that led to these states
    total_iterations: int  # with those from all other starts
    search: Search | None = None


def has_real_states(traits: Traits) -> bool:
    """Returns whether the traits alone show that H is real, and with it the lowest states."""
    return not (traits.has_gauge or traits.coupled_pairs or traits.evaluates_state)


def _groups(problem: Problem, keeps_norms: bool) -> list[int]:
    """Returns for each component a number, which it shares with all that couplings join it to.

    With `keeps_norms`, a coupling that is zero everywhere joins nothing.
    """
    hamiltonian, t = problem.hamiltonian, problem.hamiltonian.start_time
    groups, state = list(range(len(hamiltonian.kinetic))), problem.grid.state(0.6 + 0.3j)
    entries = [(each.row, each.column, each.values(t)) for each in hamiltonian.couplings]
    entries += [(e.row, e.column, e.values(state, t)) for e in hamiltonian.state_couplings]
    for row, column, values in entries:
        if not keeps_norms or problem.comm.max(bool(values.any())):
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
    has_norms = has_field(problem.case, "initial") or _given_norms(problem) is not None
    groups = _groups(problem, count == 1 and has_norms)
    has_eigenstates = not hamiltonian.traits.nonlinear and len(set(groups)) == 1
    if count > 1 and (from_initial or not has_eigenstates):
        raise InputError(_why_one_state(problem, from_initial))
    is_real = has_real_states(hamiltonian.traits) and not from_initial
    operator = Stationary(hamiltonian, problem.case.method.tolerance, report)
    noise = np.array([random_vector(problem.grid, seed, is_real) for seed in range(size)])
    if has_eigenstates and not from_initial:
        return _eigenstates(problem, operator, operator.damped(noise), count)
    levels = _minimum(problem, operator, groups, noise, from_initial)
    return levels._replace(search=None) if has_eigenstates else levels


def _eigenstates(problem: Problem, operator: Stationary, start: Values, count: int) -> Levels:
    found = lowest_states(operator, start, count, operator.goal, MAX_ITERATIONS, operator.report)
    energies, norm = found.eigenvalues, _norm(problem)
    states = [_as_state(problem, vector * math.sqrt(norm)) for vector in found.states]
    # The states as they are returned, with H as a run applies it.
    images = (problem.hamiltonian.apply(psi, problem.hamiltonian.start_time) for psi in states)
    errors = [(h - e * psi).ravel() for h, e, psi in zip(images, energies, states, strict=True)]
    residuals = operator.residuals(np.array(errors), energies) / math.sqrt(norm)
    operator.require_converged(residuals.max(), 2 * operator.goal(energies))
    return Levels(states, energies, residuals, found.iterations, found.iterations)


def _why_one_state(problem: Problem, from_initial: bool) -> str:
    if (hamiltonian := problem.hamiltonian).traits.nonlinear:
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


def _minimum(
    problem: Problem, operator: Stationary, groups: list[int], noise: Values, from_initial: bool
) -> Levels:
    hamiltonian, grid, is_split = problem.hamiltonian, problem.grid, len(set(groups)) > 1
    norms = _given_norms(problem)
    if (from_initial or (is_split and norms is None)) and not has_field(problem.case, "initial"):
        if from_initial:
            raise InputError(
                "equation.initial: missing, and --from-initial starts from it. Add it."
            )
        raise InputError(
            "components: those that no coupling joins keep the norms of their initial states. Give "
            "each one a norm, as in norm = 0.5, or solve one alone: a ground field takes "
            'component = "NAME", and `ground` takes --component.'
        )
    if norms is None:
        norms = np.full(len(groups), _norm(problem) / len(groups))
        norms = grid.norms(problem.initial_state) if is_split else norms
    minimiser = Minimiser(operator, groups, norms)
    start = problem.initial_state if from_initial else _linear_start(operator, noise)
    start = minimiser.normalised(start)
    operator.require_energy(start, noise[1:3])
    unbounded = why_unbounded(hamiltonian, norms, minimiser.norms)
    is_unique = is_convex(hamiltonian)
    shortlist = _Shortlist(minimiser)
    if from_initial or is_unique:
        shortlist.add(minimiser.point(start))
    else:
        cloud = shortlist.explore(start)
        # Without a lower bound, a narrow start would only collapse to the grid's spacing.
        if not unbounded:
            starts.try_all(hamiltonian, cloud, shortlist.explore)
        shortlist.refine()
    found, others = minimiser.descend(shortlist.points[0]), shortlist.points[1:]
    direction = None if is_unique else minimiser.downhill(found, noise[1:3])
    for _ in range(0 if from_initial or unbounded else _ESCAPES):
        if direction is not None:
            found = minimiser.descend(minimiser.point(found.psi + direction, found.iterations))
            direction = minimiser.downhill(found, noise[1:3])
    energy = operator.energy(found.psi)
    minima = (energy, *(operator.energy(other.psi) for other in others if other.is_settled))
    is_crowded = len(others) == SHORTLIST - 1 and others[-1].energy < energy + 0.01 * found.scale
    verdicts = direction is not None, is_crowded, unbounded
    search = Search(found.chemical_potentials, groups, minima, shortlist.starts, *verdicts)
    state, counts = grid.state(found.psi.reshape(grid.state_shape)), operator.iterations
    results = np.array([energy]), np.array([found.residual])
    return Levels([state], *results, found.iterations, max(counts, found.iterations), search)


class _Shortlist:
    """Keeps the lowest distinct states that descents have reached, by ascending energy."""

    def __init__(self, minimiser: Minimiser) -> None:
        self._minimiser, self.starts = minimiser, 0
        self.points: list[Point] = []

    def add(self, point: Point) -> None:
        self.starts += 1
        self.points = self._distinct([*self.points, point])

    def explore(self, start: Values) -> Point:
        """Descends roughly from a state."""
        self.add(point := self._minimiser.descend(self._minimiser.point(start), *_ROUGH))
        return point

    def refine(self) -> None:
        if len(self.points) > 1:
            self.points = self._distinct(
                [self._minimiser.descend(p, *_REFINED) for p in self.points]
            )

    def _distinct(self, points: list[Point]) -> list[Point]:
        """Drops each state whose energy agrees with another's, as far as their residuals tell."""
        kept: list[Point] = []
        for point in points:  # in their order, so that round-off does not choose among equals
            twins = (abs(p.energy - point.energy) <= min(p.slack, point.slack) for p in kept)
            if not any(twins):
                kept.append(point)
        return sorted(kept, key=lambda point: point.energy)[:SHORTLIST]


def _linear_start(operator: Stationary, noise: Values) -> Values:
    """Returns each component's linear ground state, with noise to break a false symmetry."""
    uncoupled, parts = operator.without_couplings(), []
    goal = partial(operator.goal, tolerance=_ROUGH_START)
    for is_own in np.eye(operator.grid.state_shape[0]):
        block = (noise.reshape(len(noise), len(is_own), -1) * is_own[:, None]).reshape(noise.shape)
        found = lowest_states(uncoupled, operator.damped(block), 1, goal, 100, operator.report)
        has_gauge = operator.hamiltonian.traits.has_gauge
        parts.append(found.states[0] if has_gauge else np.abs(found.states[0]))
    return np.asarray(np.sum(parts, 0) * (1 + 0.2 * noise[0]))


def _given_norms(problem: Problem) -> Reals | None:
    """Returns the components' keys `norm`, if all have one."""
    norms = [own.norm for own in problem.case.components.values()]
    if norms and None not in norms and not any(norms):
        raise InputError("components: all their norms are 0. Give one a norm above 0.")
    return np.array(norms) if norms and None not in norms else None


def _norm(problem: Problem) -> float:
    norms = _given_norms(problem)
    return problem.case.equation.norm or (1.0 if norms is None else float(norms.sum()))


def random_vector(grid: Grid, seed: int, is_real: bool) -> Values:
    """Returns a random vector that is the same on any number of ranks."""
    if not is_real:
        return random_vector(grid, seed, True) + 1j * random_vector(grid, seed + 2**32, True)
    values = np.empty(grid.state_shape)
    for first, run in contiguous_runs(Rows.of(grid.decomposition, values)):
        np.random.Generator(np.random.PCG64(seed).advance(first)).random(out=run)
    return grid.state(values - 0.5).real.ravel()


def _as_state(problem: Problem, vector: Values) -> Complexes:
    """Returns an eigenvector as a state, with a phase that round-off does not decide."""
    grid = problem.grid
    mean = grid.inner(np.abs(vector) ** 2 * (1 + random_vector(grid, 0, True)), vector)
    return grid.state((abs(mean) / mean if mean else 1) * vector.reshape(grid.state_shape))
