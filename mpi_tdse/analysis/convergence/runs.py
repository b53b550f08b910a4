"""The runs of one study, and the distances between their results."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from math import pow, prod, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_tdse.analysis.convergence import probes, variants
from mpi_tdse.arrays import Complexes
from mpi_tdse.bases import points_of
from mpi_tdse.case import Axis, Case
from mpi_tdse.grid.grid import Grid
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition, split
from mpi_tdse.propagators.base import propagator_class
from mpi_tdse.propagators.planning import is_adaptive
from mpi_tdse.simulation.loop import Simulation

# An optional run is skipped if its modelled time exceeds both of these.
_MAX_SECONDS = 120
_MAX_GIVEN_RUNS = 300
_SET_UP_SECONDS = 0.08  # of a run

Notify = Callable[[str], None]


@dataclass(frozen=True)
class Solution:
    """The outcome of one run of a study. `psi` is this rank's part of ψ at the end time."""

    case: Case
    psi: Complexes
    propagator: str
    cost: float
    e2: float | None
    observables: dict[str, float | complex]

    @property
    def has_time_error(self) -> bool:
        return propagator_class(self.propagator).order(self.case) is not None

    @property
    def is_adaptive(self) -> bool:
        return is_adaptive(propagator_class(self.propagator), self.case)

    def cost_if_finer(self, factor: float) -> float:
        """Returns the modelled cost with `factor` times the points along each axis.

        A finer grid also needs more iterations, or more terms.
        """
        return self.cost * pow(factor, len(self.case.axes) + (1 if self.has_time_error else 2))


def cost(case: Case, iterations: int) -> float:
    """Returns one core's seconds by a model, so that a study always takes the same course."""
    kind, points = propagator_class(case.method.propagator), prod(case.shape)
    return points * kind.cost(case).seconds(iterations, case.time.steps)


def _outer(masks: list[NDArray[np.bool_]]) -> NDArray[np.bool_]:
    return reduce(np.logical_and.outer, masks)


class _Unchecked(Simulation):
    """A study measures the errors that the warnings only estimate, so it saves their time."""

    _is_checked = False


class Runs:
    """Begins by running the case as given. All methods are collective."""

    def __init__(self, case: Case, comm: Communicator, notify: Notify | None) -> None:
        self.case, self.comm, self.count = variants.bare(case), comm, 0
        self.spent = 0.0  # seconds of one core, by the model
        self._notify = notify if comm.rank == 0 else None
        with_exact = self.case.replace(variants.exact_solutions(case))
        self.given = self.solve(with_exact, "as given")
        self.size = self._norm(self.given.psi, case)
        self.limit = max(_MAX_SECONDS * comm.size, _MAX_GIVEN_RUNS * self.given.cost)  # of a run

    def solve(self, case: Case, purpose: str) -> Solution:
        self.count += 1
        if self._notify:
            self._notify(f"run {self.count}, {purpose}: {variants.describe(case)}")
        simulation = _Unchecked(case, comm=self.comm.mpi, process_grid=self.comm.process_grid)
        for state in simulation:
            if state.step == case.time.steps:
                psi = np.array(state.local)
        summary = simulation.summary
        ran = variants.with_method(case, summary.substeps, propagator=summary.propagator)
        seconds = cost(ran, summary.iterations)
        self.spent += seconds + _SET_UP_SECONDS
        return Solution(case, psi, summary.propagator, seconds, summary.e2, summary.observables)

    def in_larger_box(self, case: Case) -> Case | None:
        """Returns the case in a larger box that climbs no high confining potential, or None."""
        boxes = (variants.enlarged(case, fraction) for fraction in (1 / 8, 1 / 32, 1 / 128))
        return next((box for box in boxes if probes.is_usable(box, case, self.comm, 10)), None)

    def finer(self, case: Case, factors: tuple[float, ...]) -> tuple[Case, float] | None:
        """Returns the case refined by the first factor that hits no singularity, and the factor."""
        for factor in factors:
            if probes.is_usable(variant := variants.scaled(case, factor), case, self.comm, 1000):
                return variant, factor
        return None

    def difference(self, first: Solution, second: Solution, on: Case) -> Complexes:
        a, b = (
            resample(s.psi, Decomposition(self.comm, s.case.shape), s.case.axes, on.axes)
            for s in (first, second)
        )
        return a - b

    def distance(self, solution: Solution, better: Solution) -> float:
        """Returns the L2 distance between two solutions, on the grid of the first."""
        return self.norm(self.difference(solution, better, solution.case), solution.case)

    def norm(self, psi: Complexes, on: Case | None = None) -> float:
        """Returns the L2 norm over the given box less its layers.

        By default ψ is on the given grid.
        """
        on = on or self.case
        return self._norm(psi * _outer(self._inside(on)), on)

    def escaped(self, solution: Solution) -> float:
        """Returns the norm of the part of ψ that lies beyond the given box's zero edges."""
        inside = self._inside(solution.case)
        pairs = zip(self.case.axes, inside, strict=True)
        no_layers = [mask | (not axis.layer) for axis, mask in pairs]
        return self._norm(solution.psi * (_outer(no_layers) & ~_outer(inside)), solution.case)

    def _inside(self, on: Case) -> list[NDArray[np.bool_]]:
        masks = []
        for axis, given in zip(on.axes, self.case.axes, strict=True):
            points, slack = axis.coordinates(), 1e-6 * points_of(axis).resolution
            low, high = given.interior
            masks.append((low - slack <= points) & (points <= high + slack))
        slices = Decomposition(self.comm, on.shape).slices
        return [mask[part] for mask, part in zip(masks, slices, strict=True)]

    def _norm(self, psi: Complexes, on: Case) -> float:
        grid = Grid(on, self.comm)
        return sqrt(grid.norm(grid.scaled(psi)))


def resample(
    psi: Complexes, decomposition: Decomposition, axes: tuple[Axis, ...], onto: tuple[Axis, ...]
) -> Complexes:
    """Interpolates ψ from the grid `axes` to this rank's part of the grid `onto`.

    Points that both grids have are copied exactly. Collective.
    """
    if axes == onto:
        return psi
    for index in reversed(range(len(axes))):
        from_my_points = _interpolation(axes[index], onto[index])[:, decomposition.slices[index]]
        psi = _apply_across(decomposition.along(index), from_my_points, psi, index - len(axes))
    return psi


def _apply_across(comm: Communicator, matrix: Any, psi: Complexes, axis: int) -> Complexes:
    """Multiplies ψ by a matrix along an axis that is split among the ranks.

    Each rank has the matrix's columns for its own points, and sends its partial sums to the owners
    of the rows.
    """
    if comm.size == 1:
        return _apply(matrix, psi, axis)
    offsets, lines, parcels = split(matrix.shape[0], comm.size), np.moveaxis(psi, axis, 0), []
    for start, stop in pairwise(offsets):
        weights = matrix[start:stop]
        rows = np.flatnonzero(np.diff(weights.indptr))
        parcels.append((rows, _apply(weights[rows], lines, 0)))
    result = np.zeros((offsets[comm.rank + 1] - offsets[comm.rank], *lines.shape[1:]), complex)
    for rows, terms in comm.mpi.alltoall(parcels):
        result[rows] += terms
    return np.moveaxis(result, 0, axis)


def _apply(matrix: Any, psi: Complexes, axis: int) -> Complexes:
    lines = np.moveaxis(psi, axis, 0)
    product = matrix @ lines.reshape(len(lines), int(np.prod(lines.shape[1:])))
    result: Complexes = np.moveaxis(product.reshape(matrix.shape[0], *lines.shape[1:]), 0, axis)
    return result


def _interpolation(axis: Axis, onto: Axis) -> Any:
    """Returns the sparse matrix that interpolates ψ from `axis` to the points of `onto`."""
    from scipy.sparse import csr_array

    points, weights = points_of(axis).interpolation(onto.coordinates())
    used = weights != 0
    rows = np.nonzero(used)[0]
    return csr_array((weights[used], (rows, points[used])), shape=(onto.points, axis.points))
