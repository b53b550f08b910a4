"""The errors of the energies that `ground` finds, by successive refinement.

Tighten the tolerance, enlarge the box and refine the grid in turn, each until the energies settle.
"""

import textwrap
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from mpi_tdse.analysis.convergence import variants
from mpi_tdse.analysis.convergence.report import Convergence, figure
from mpi_tdse.analysis.ground import ground
from mpi_tdse.arrays import Reals
from mpi_tdse.bases import points_of
from mpi_tdse.case import Case, limits
from mpi_tdse.errors import InputError, SolverError
from mpi_tdse.parallel.communicator import Communicator

_PARTS = ("grid", "box", "tolerance")
_MOST_GROWTH, _POINTS_ANYWAY = 30, 50_000  # no grid is larger than both allow
_ROUND_OFF = 1e-12  # of the largest energy


@dataclass(frozen=True, kw_only=True)
class LevelConvergence(Convergence):
    """The errors are those of the energies. `error_estimate` and `parts` are the largest."""

    energies: tuple[float, ...]
    energy_errors: tuple[float, ...]

    def _verdict(self) -> list[str]:
        if self.target is None and self.cause == "box":  # absorbing layers play no part here
            return ["The largest part comes from the box. Enlarge it, unless its edges are walls."]
        return super()._verdict()

    def __str__(self) -> str:
        bound = "" if self.complete else "at least "
        rows = [f"  {'state':8}{'energy':22}error"]
        for number, pair in enumerate(zip(self.energies, self.energy_errors, strict=True)):
            rows.append(f"  {number:<8}{pair[0]:<#22.13g}{bound}{pair[1]:.1e}")
        if (error := self.observables.get("chemical_potential")) is not None:
            rows.append(f"  {'chemical potential':30}{bound}{error:.1e}")
        parts = "\n".join(f"  {f'from the {part}':30}{figure(self.parts[part])}" for part in _PARTS)
        paragraphs = [textwrap.fill(text, 88) for text in (*self._verdict(), *self.notes)]
        heading = f"{self.case.name}: {variants.describe(self.case)}"
        return "\n\n".join([heading, "\n".join(rows), parts, *paragraphs])


class LevelStudy:
    """Refines the case and reruns `ground`.

    The values that it compares are the energies, followed by a condensate's chemical potential. All
    methods are collective.
    """

    def __init__(
        self,
        case: Case,
        states: int,
        comm: Communicator,
        notify: Callable[[str], None] | None,
        from_initial: bool,
    ) -> None:
        self._ground = partial(
            ground, comm=comm.mpi, process_grid=comm.process_grid, from_initial=from_initial
        )
        unused = ["equation.exact", "observables"]
        unused += ["time"] * (case.has_time and case.time.start == 0)
        self._given = self._case = case.replace(dict.fromkeys(unused))
        self._original, self._states, self._count = case, states, 0
        self._notify = notify if comm.rank == 0 else None
        self._most_points = max(_MOST_GROWTH * prod(case.shape), _POINTS_ANYWAY)
        self._notes: list[str] = []
        self._first = self._values = self._solve(self._case, "as given")
        self._noise = _ROUND_OFF * float(np.abs(self._first).max())
        self._doubt = 0.0  # the last change, which bounds the error of the best values

    def _solve(self, case: Case, purpose: str) -> Reals:
        self._count += 1
        if self._notify:
            self._notify(f"run {self._count}, {purpose}: {variants.describe(case)}")
        found = self._ground(case, self._states)
        if self._count == 1:
            self._notes += [f"{w[0].upper()}{w[1:]}" for w in found.warnings if "collapses" in w]
        return np.array([*found.energies, *filter(None, [found.chemical_potential])])

    def _refine(self, part: str, step: Callable[[Case], Case], goal: float) -> float | None:
        """Repeats `step` until a change is under `goal`, or a tenth of those so far."""
        start, change = self._values, None
        for _ in range(6):
            try:
                case = step(self._case)
                if change is not None and prod(case.shape) > self._most_points:
                    break
                values = self._solve(case, f"better {part}")
            except (InputError, SolverError) as error:
                self._notes.append(f"A run that would test the {part} failed: {error}")
                break
            change = float(np.abs(values - self._values).max())
            self._case, self._values, self._doubt = case, values, change
            total = float(np.abs(values - start).max())
            if change <= max(goal or total / 10, self._noise):
                return total
        if change is not None:
            self._notes.append(f"The energies still changed by {change:.1e} with the last {part}.")
        return None if change is None else float(np.abs(self._values - start).max())

    def estimate(self, target: float | None) -> LevelConvergence:
        case, tabulated = self._given, " and ".join(variants.tabulated(self._given))
        goal, parts = (
            (target or 0.0) / 4,
            dict[str, float | None](time=None, box=0.0, tolerance=0.0),
        )
        if case.method.tolerance > 1e-12:
            parts["tolerance"] = self._refine("tolerance", _tightened, np.inf)
        if variants.open_axes(case):
            boxes = map(
                partial(variants.enlarged_from_edges, self._case), (1 / 8, 1 / 4, 1 / 2, 1, 2, 4)
            )
            parts["box"] = self._refine("box", lambda _: next(boxes), goal)
        if tabulated:
            self._notes.append(
                f"The values of {tabulated} exist only on this grid. The grid's part is that of "
                "the stencil alone, and the box's continues them from their edges."
            )
        step, goal = (_widened, np.inf) if tabulated else (_finer, goal)
        is_testable = not tabulated or all(axis.is_uniform for axis in case.axes)
        parts["grid"] = self._refine("grid", step, goal) if is_testable else None
        errors = np.abs(self._first - self._values).tolist()
        energies, mu = errors[: self._states], errors[self._states :]
        result = LevelConvergence(
            self._original,
            max(energies),
            max(_PARTS, key=lambda name: parts[name] or 0),
            parts,
            complete=not self._notes,
            eta2=None,
            e2=None,
            notes=tuple(self._notes),
            target=target,
            observables={"energy": max(energies)} | ({"chemical_potential": mu[0]} if mu else {}),
            energies=tuple(self._first[: self._states].tolist()),
            energy_errors=tuple(energies),
        )
        return result if target is None else self._for_target(result, target)

    def _for_target(self, result: LevelConvergence, target: float) -> LevelConvergence:
        """Adds the coarsest grid that meets the target to the result.

        The points grow by 15% a trial.
        """
        if (box := result.parts["box"] or 0) > target / 2:
            return replace(
                result, obstacle=f"the box alone causes an error of {box:.1e}. Enlarge it."
            )
        if self._notes or target < 10 * self._noise:
            return replace(
                result, obstacle="the energies are not known well enough to vouch for it."
            )
        tolerance = min(self._given.method.tolerance, 1e-12)
        factor, start = 0.3, variants.with_method(self._given, tolerance=tolerance)
        given = start.axes[0]
        low, high = points_of(self._case.axes[0]).index_of(np.array([given.min, given.max]))
        while variants.cells((case := variants.scaled(start, factor)).axes[0]) < 1.2 * (high - low):
            factor *= 1.15
            with suppress(InputError, SolverError):  # too few points, or one on a singularity
                error = float(
                    np.abs(self._solve(case, "trial") - self._values)[: self._states].max()
                )
                if error + self._doubt <= target:
                    points = {f"grid.{axis.name}.points": axis.points for axis in case.axes}
                    better = self._original.replace(points | {"method.tolerance": tolerance})
                    cost = prod(case.shape) / prod(start.shape)
                    return replace(result, better=better, better_error=error, relative_cost=cost)
        return replace(result, obstacle="no grid in this box reaches it. Enlarge the box.")


def _tightened(case: Case) -> Case:
    return variants.with_method(case, tolerance=1e-12)


def _widened(case: Case) -> Case:
    return variants.with_method(case, stencil_radius=limits.STENCIL_RADIUS)


def _finer(case: Case) -> Case:
    """Returns the case on a finer grid.

    The number of cells keeps its parity, so that no point falls on a singularity in the middle.
    """
    cells, factor = list(map(variants.cells, case.axes)), 1 + 1 / len(case.axes)
    return variants.with_cells(case, [n + 2 * max(1, round((factor - 1) * n / 2)) for n in cells])
