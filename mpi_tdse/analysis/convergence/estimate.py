"""The error of the case as given, from a chain of ever better runs.

Each link mends one thing and keeps what the links before it mended: the tolerance, the step, the
box, the grid. The change of ψ across a link is that part of the error, and their sum is the whole.
"""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from mpi_tdse.analysis.convergence import probes, variants
from mpi_tdse.analysis.convergence.runs import Runs, Solution, cost
from mpi_tdse.arrays import Complexes
from mpi_tdse.case import limits
from mpi_tdse.errors import InputError, SolverError

UNRESOLVED = 0.05  # of the norm: two runs that differ by more may both be wrong throughout
_CONVERGING = 3.0  # halving the step divides the error by 4 even at M = 1
_MOST_HALVINGS = 10
_MOST_TERMS = 50_000  # the finest grid takes 16 times as many


@dataclass(frozen=True)
class Estimate:
    total: float
    parts: dict[str, float | None]
    complete: bool
    notes: tuple[str, ...]


def estimate(runs: Runs) -> Estimate:
    chain = _Chain(runs)
    links = {
        "tolerance": chain.tighten,
        "time": chain.mend_time,
        "box": chain.enlarge_box,
        "grid": chain.refine_grid,
    }
    total = np.zeros_like(runs.given.psi)
    parts: dict[str, float | None] = {}
    for name, link in links.items():
        try:
            change = link()
        except (InputError, SolverError) as error:
            chain.doubt(f"The run that would test the {name} failed: {error}")
            change = None
        parts[name] = None if change is None else runs.norm(change, runs.case)
        total += 0 if change is None else change
    escaped = runs.escaped(chain.last)
    if max(10 * (parts["box"] or 0), 1e-11 * runs.size) < escaped < (parts["grid"] or 0):
        chain.notes.append(
            "This grid holds back the fastest waves. On a finer one they reach the edges, and the "
            f"box's part grows to {escaped:.0e} or more."
        )
    return Estimate(runs.norm(total, runs.case), parts, chain.complete, tuple(chain.notes))


def papers_estimate(runs: Runs) -> float | None:
    """η₂: the distance from a run with M + 1 and r + 1, where those are allowed and converge."""
    method = runs.case.method
    raised = {"pade_order": method.pade_order + 1, "stencil_radius": method.stencil_radius + 1}
    try:
        case = runs.case.replace({f"method.{key}": value for key, value in raised.items()})
        return runs.distance(runs.given, runs.solve(case, "the paper's estimate"))
    except (InputError, SolverError):
        return None


class _Chain:
    """A link returns its change of ψ on the given grid, or None if it cannot be measured."""

    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        given = runs.given
        self.last = replace(given, case=runs.case.replace({"method.propagator": given.propagator}))
        self.tabulated = " and ".join(variants.tabulated(runs.case))
        self._blur = 0.0  # a change too small to matter beside the tolerance's part
        self.complete = True
        self.notes: list[str] = []

    def doubt(self, reason: str) -> None:
        self.complete = False
        self.notes.append(reason)

    def _go_to(self, better: Solution) -> Complexes:
        change = self.runs.difference(self.last, better, self.runs.case)
        self.last = better
        return change

    def _size(self, change: Complexes) -> float:
        return self.runs.norm(change, self.runs.case)

    def tighten(self) -> Complexes | None:
        tolerance = self.last.case.method.tolerance
        tighter = min(max(tolerance / 1000, 1e-13), 1e-8)
        if tighter >= tolerance:
            return None
        case = self.last.case.replace({"method.tolerance": tighter})
        change = self._go_to(self.runs.solve(case, "tighter tolerance"))
        self._blur = self._size(change) / 30
        return change

    def mend_time(self) -> Complexes:
        """By a propagator that is exact in time, where one applies and is cheaper."""
        if not self.last.has_time_error:
            return np.zeros_like(self.last.psi)
        name, terms = probes.exact_in_time(self.last.case, self.runs.comm) or ("", _MOST_TERMS)
        if terms < _MOST_TERMS:
            exact = {"method.propagator": name, "method.tolerance": 1e-13, "time.steps": 1}
            if cost(case := self.last.case.replace(exact), terms) < 2 * self.last.cost:
                return self._go_to(self.runs.solve(case, "exact in time"))
        return self._shorten_steps()

    def _shorten_steps(self) -> Complexes:
        """Halves the step until the changes are seen to fall.

        One small change proves nothing: far too long a step leaves fast waves standing still.
        """
        runs, start = self.runs, self.last
        latest, before, farthest = start, 0.0, np.zeros_like(start.psi)
        for _ in range(_MOST_HALVINGS):
            self.last, method = latest, latest.case.method
            steps = 2 * latest.case.time.steps
            latest = runs.solve(latest.case.replace({"time.steps": steps}), "shorter steps")
            change = runs.distance(self.last, latest)
            noise = runs.size * steps * (min(method.tolerance, 1e-12) + 1e-15 * method.pade_order)
            if change <= min(max(noise, self._blur, before / _CONVERGING), UNRESOLVED * runs.size):
                return start.psi - latest.psi
            before, farthest = change, max(farthest, start.psi - latest.psi, key=self._size)
            if not runs.can_afford(2 * latest.cost):
                break
        self.doubt(
            f"ψ has not settled even with {steps} steps. The steps are far too long, or a field "
            "jumps in time or space, or the motion is chaotic."
        )
        return farthest

    def enlarge_box(self) -> Complexes | None:
        if not variants.open_axes(self.last.case):
            return np.zeros_like(self.last.psi)
        if self.tabulated:
            return None
        if (case := self.runs.roomier(self.last.case)) is None:
            self.doubt("The box was not tested: a field is undefined or huge just outside it.")
            return None
        return self._go_to(self.runs.solve(case, "larger box"))

    def refine_grid(self) -> Complexes | None:
        if self.tabulated:
            return self._widen_stencil()
        runs = self.runs
        if (first := runs.finer(self.last.case, (2, 3))) is None:
            self.doubt("The potential is singular between the grid's points, so none was added.")
            return self._widen_stencil()
        change = self._go_to(runs.solve(first[0], "finer grid"))
        rough = probes.roughness(runs.case, runs.comm)
        if not rough and self._size(change) <= UNRESOLVED * runs.size:
            return change
        second = runs.finer(self.last.case, (2, 3))
        if second is None or not runs.can_afford(self.last.cost_if_finer(second[1])):
            reason = rough or "the grid is far too coarse"
            self.doubt(f"The finer grid may be unconverged too, and was not tested: {reason}.")
            return change
        further = self._go_to(runs.solve(second[0], "still finer grid"))
        if self._size(further) > max(self._size(change) / 8, 1e-11 * runs.size):
            self.notes.append(f"The grid converges slowly: {rough or 'it is far too coarse'}.")
        return change + further

    def _widen_stencil(self) -> Complexes | None:
        if self.tabulated:
            self.doubt(
                f"The values of {self.tabulated} exist only on this grid, so neither a finer grid "
                "nor a larger box could be tried. The grid's part is that of the stencil alone."
            )
        radius = self.last.case.method.stencil_radius
        if radius == limits.STENCIL_RADIUS:
            return None
        wider = min(limits.STENCIL_RADIUS, 16 * ceil(radius / 8))
        case = self.last.case.replace({"method.stencil_radius": wider})
        return self._go_to(self.runs.solve(case, "wider stencil"))
