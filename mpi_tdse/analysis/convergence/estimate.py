"""The error of the case as given, by successive refinement.

Refine the tolerance, Δt, the box and the spacing in turn, each on top of those before it. Each
change of ψ estimates that part of the error, and the norm of their sum estimates the whole.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import ceil

import numpy as np

from mpi_tdse.analysis.convergence import probes, variants
from mpi_tdse.analysis.convergence.report import Convergence
from mpi_tdse.analysis.convergence.runs import Runs, Solution, cost
from mpi_tdse.analysis.convergence.variants import with_method
from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case, limits
from mpi_tdse.diagnostics.observables import Observer
from mpi_tdse.errors import InputError, SolverError
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.problem import Problem
from mpi_tdse.simulation.ground_fields import GroundFields

UNRESOLVED = 0.05  # of the norm: two runs that differ by more may both be wrong throughout
_CONVERGING = 3.0  # halving the step divides the error by 4 even at M = 1
_MAX_HALVINGS = 10
_TIME_ERROR = 1e-11  # of an adaptive run that stands for the exact time evolution
_COSTLY = 1.0  # seconds, by the model
_MAX_TERMS = 50_000  # the finest grid takes 16 times as many


def estimate(runs: Runs, case: Case, target: float | None) -> Convergence:
    """Estimates the case's error and its parts. With a `target`, a costly case gets fewer runs."""
    levels = _Refinement(runs, target)
    refinements = {
        "tolerance": levels.tighten_tolerance,
        "time": levels.refine_time,
        "box": levels.enlarge_box,
        "grid": levels.refine_grid,
    }
    total = np.zeros_like(runs.given.psi)
    parts: dict[str, float | None] = {}
    for name, refine in refinements.items():
        try:
            change = refine()
        except (InputError, SolverError) as error:
            levels.flag(f"The run that would test the {name} failed: {error}")
            change = None
        parts[name] = None if change is None else runs.norm(change)
        total += 0 if change is None else change
    escaped = runs.escaped(levels.last)
    if max(10 * (parts["box"] or 0), 1e-11 * runs.size) < escaped < (parts["grid"] or 0):
        levels.notes.append(
            "This grid slows the fastest waves. On a finer one they reach the edges, and the "
            f"box's part grows to {escaped:.0e} or more."
        )
    if any(axis.layer for axis in case.axes):
        levels.notes.append(
            "The L2 error leaves out the absorbing layers, where ψ has no meaning. An observable "
            "that reaches into them, as the norm does, depends on the box by its definition."
        )
    cause, notes = max(parts, key=lambda name: parts[name] or 0), tuple(levels.notes)
    eta2, e2 = None if levels.is_brief else _papers_estimate(runs), runs.given.e2
    result = Convergence(case, runs.norm(total), cause, parts, levels.complete, eta2, e2, notes)
    pairs = [(runs.given, levels.last), *levels.set_aside]
    return replace(result, observables=observable_errors(case, runs.comm, pairs))


def _papers_estimate(runs: Runs) -> float | None:
    """Returns η₂, the distance from a run with M + 1 and r + 1, or None if that run fails."""
    m, r = runs.case.method.pade_order, runs.case.method.stencil_radius
    if not all(axis.is_uniform for axis in runs.case.axes):  # it knows only stencils
        return None
    try:
        case = with_method(runs.case, pade_order=m + 1, stencil_radius=r + 1)
        return runs.distance(runs.given, runs.solve(case, "the paper's estimate"))
    except (InputError, SolverError):
        return None


class _Refinement:
    """Each refinement returns its change of ψ on the given grid, or None if it is not measured."""

    def __init__(self, runs: Runs, target: float | None) -> None:
        self.runs, given = runs, runs.given
        self.is_brief = target is not None and given.cost > _COSTLY / 4
        self._time_error = _TIME_ERROR
        if target is not None and self.is_brief and runs.size:
            self._time_error = min(1e-6, max(_TIME_ERROR, target / runs.size / 30))
        self.last = replace(given, case=with_method(runs.case, propagator=given.propagator))
        self.tabulated = " and ".join(variants.tabulated(runs.case))
        self.set_aside: list[tuple[Solution, Solution]] = []  # changes that `last` does not have
        self._negligible = 0.0  # a change too small to matter beside the tolerance's part
        self.complete, self.notes = True, list[str]()

    def flag(self, reason: str) -> None:
        """Marks the estimate as a lower bound."""
        self.complete = False
        self.notes.append(reason)

    def _refine(self, case: Case, purpose: str) -> Complexes:
        """Runs the next refinement level, and returns the change of ψ."""
        previous, self.last = self.last, self.runs.solve(case, purpose)
        return self.runs.difference(previous, self.last, self.runs.case)

    def tighten_tolerance(self) -> Complexes | None:
        tolerance = self.last.case.method.tolerance
        tighter = min(max(tolerance / 1000, 1e-13), 1e-8)
        if tighter >= tolerance or self.is_brief or self.runs.given.is_adaptive:
            return None
        change = self._refine(with_method(self.last.case, tolerance=tighter), "tighter tolerance")
        self._negligible = self.runs.norm(change) / 30
        return change

    def refine_time(self) -> Complexes:
        """Removes the time error by an exact propagator, or by adaptive or shorter steps."""
        if not self.last.has_time_error:
            return np.zeros_like(self.last.psi)
        name, terms = probes.exact_in_time(self.last.case, self.runs.comm) or ("", _MAX_TERMS)
        if terms < _MAX_TERMS and not self.last.case.detectors:  # which need their records
            case = with_method(self.last.case, steps=1, propagator=name, tolerance=1e-13)
            if cost(case, terms) < 2 * self.last.cost:
                return self._refine(case, "exact in time")
        runs, case = self.runs, self.last.case
        if runs.given.is_adaptive:
            error = min(1e-8, (case.method.time_error or 100 * _TIME_ERROR) / 100)
            return self._refine(variants.adaptive(case, error), "smaller time_error")
        # Shorter steps would miss a short kick just the same, and agree.
        if pulse := probes.missed_pulse(case, runs.comm):
            self.notes.append(f"{pulse}. Set method.time_error.")
        is_costly = self.is_brief or runs.given.cost > _COSTLY
        if pulse or (is_costly and not probes.roughness(case, runs.comm)):
            return self._refine(variants.adaptive(case, self._time_error), "adaptive steps")
        return self._shorten_steps()

    def _shorten_steps(self) -> Complexes:
        """Halves the step until the changes are seen to fall.

        One small change proves nothing: far too long a step leaves fast waves standing still.
        """
        runs, start = self.runs, self.last
        latest, before, farthest = start, 0.0, np.zeros_like(start.psi)
        for _ in range(_MAX_HALVINGS):
            self.last, method = latest, latest.case.method
            steps = 2 * latest.case.time.steps
            latest = runs.solve(latest.case.replace({"time.steps": steps}), "shorter steps")
            change, self.set_aside = runs.distance(self.last, latest), [(self.last, latest)]
            noise = runs.size * steps * (min(method.tolerance, 1e-12) + 1e-15 * method.pade_order)
            if change <= min(
                max(noise, self._negligible, before / _CONVERGING), UNRESOLVED * runs.size
            ):
                return start.psi - latest.psi
            before, farthest = change, max(farthest, start.psi - latest.psi, key=runs.norm)
            if 2 * latest.cost > runs.limit:
                break
        self.flag(
            f"ψ has not settled even with {steps} steps. The steps are far too long, or a field "
            "jumps in time or space, or the motion is chaotic."
        )
        return farthest

    def enlarge_box(self) -> Complexes | None:
        if not variants.open_axes(self.last.case):
            return np.zeros_like(self.last.psi)
        if self.tabulated:
            return self._refine(variants.enlarged_from_edges(self.last.case, 1 / 8), "larger box")
        if (case := self.runs.in_larger_box(self.last.case)) is None:
            self.flag("The box was not tested: a field is undefined or huge just outside it.")
            return None
        return self._refine(case, "larger box")

    def refine_grid(self) -> Complexes | None:
        if self.tabulated:
            self.flag(
                f"The values of {self.tabulated} exist only on this grid, so no finer one could be "
                "tried. The grid's part is that of the stencil alone, and the box's continues them "
                "from their edges."
            )
            return self._widen_stencil()
        runs = self.runs
        if (first := runs.finer(self.last.case, (1.5, 2) if self.is_brief else (2, 3))) is None:
            self.flag("The potential is singular between the grid's points, so none was added.")
            return self._widen_stencil()
        change = self._refine(first[0], "finer grid")
        rough = probes.roughness(runs.case, runs.comm)
        if not rough and runs.norm(change) <= UNRESOLVED * runs.size:
            return change
        second = runs.finer(self.last.case, (2, 3))
        if second is None or self.last.cost_if_finer(second[1]) > runs.limit:
            reason = rough or "the grid is far too coarse"
            self.flag(f"The finer grid may be unconverged too, and was not tested: {reason}.")
            return change
        further = self._refine(second[0], "still finer grid")
        if runs.norm(further) > max(runs.norm(change) / 8, 1e-11 * runs.size):
            self.notes.append(f"The grid converges slowly: {rough or 'it is far too coarse'}.")
        return change + further

    def _widen_stencil(self) -> Complexes | None:
        radius = self.last.case.method.stencil_radius
        if radius == limits.STENCIL_RADIUS or not all(a.is_uniform for a in self.last.case.axes):
            return None
        wider = min(limits.STENCIL_RADIUS, 16 * ceil(radius / 8))
        return self._refine(with_method(self.last.case, stencil_radius=wider), "wider stencil")


def observable_errors(
    case: Case, comm: Communicator, pairs: Sequence[tuple[Solution, Solution]]
) -> dict[str, float | None]:
    """Returns each observable's error, or None for one that is unknown.

    The error is the sum of its changes from the worse to the better solution of each pair.
    """
    measured = [[_observables(case, comm, solution) for solution in pair] for pair in pairs]
    names = {**pairs[0][0].observables, **case.observables}
    return {
        name: abs(sum(worse[name] - better[name] for worse, better in measured))
        if all(name in values for pair in measured for values in pair)
        else None
        for name in names
    }


def _observables(case: Case, comm: Communicator, solution: Solution) -> dict[str, complex]:
    """Returns a solution's observables.

    The case's own are measured here: the runs leave them out, as they may be costly, or undefined
    on another grid.
    """
    on_grid = [] if solution.case.axes == case.axes else variants.tabulated(case)
    own = {name: f for name, f in case.observables.items() if f"observables.{name}" not in on_grid}
    with suppress(InputError), GroundFields(comm) as grounds:
        if own:
            problem = Problem(grounds.bound(solution.case.replace({"observables": own})), comm)
            psi = problem.grid.scaled(solution.psi.reshape(problem.grid.state_shape))
            return {**Observer(problem)(psi, case.time.end), **solution.observables}
    return dict(solution.observables)
