"""A solution well within a target, against which cheaper settings can be tried."""

from math import ceil, log
from typing import NamedTuple

import numpy as np

from mpi_tdse import registry
from mpi_tdse.analysis.convergence import probes, variants
from mpi_tdse.analysis.convergence.estimate import UNRESOLVED
from mpi_tdse.analysis.convergence.runs import Runs, Solution, cost
from mpi_tdse.analysis.convergence.variants import with_method
from mpi_tdse.bases import points_of
from mpi_tdse.case import Case, limits
from mpi_tdse.errors import TdseError

RADIUS = 16
_ORDER = 6
_GROWTH = (1.5, 1.52, 1.55, 1.6)


class OutOfReachError(TdseError):
    """Says why no settings reach the target."""


class Reference(NamedTuple):
    solution: Solution
    allowed: float  # the distance from it that is safely within the target
    start: Solution  # in the given box, and within that distance
    start_error: float


def box_too_small(error: float, case: Case, *, refined: bool = True) -> OutOfReachError:
    where = "on a grid that is fine enough, " if refined else ""
    layers = any(axis.layer for axis in case.axes)
    remedy = "widen the absorbing layers" if layers else 'give it boundary = "absorbing"'
    return OutOfReachError(
        f"{where}the box alone causes an error of about {error:.1e}. Enlarge it, or {remedy}. "
        'If ψ is meant to be reflected at an edge, say so with boundary = "wall".'
    )


def find_reference(runs: Runs, target: float) -> Reference:
    """Refines the grid in a larger box until ψ stops changing, or plainly will not."""
    case = _first_level(runs, runs.in_larger_box(runs.case) or runs.case, target)
    level, case = _converged_in_time(runs, case, target)
    changes: list[float] = []
    while True:
        rough = probes.roughness(case, runs.comm)
        step = runs.finer(case, _GROWTH)
        if step is None or level.cost_if_finer(step[1]) > runs.limit:
            raise _out_of_reach(runs, level, changes, target, rough)
        coarser, (level, case) = level, _converged_in_time(runs, step[0], target)
        changes.append(runs.distance(coarser, level))
        if not rough and changes[-1] <= target / 2:
            return _in_given_box(runs, level, coarser, 0.85 * target)
        # Where a field is rough, two grids can agree by chance, and the finer is little better.
        if len(changes) > 1 and max(changes[-1], changes[-2] / 2) <= target / 4:
            return _in_given_box(runs, level, coarser, 0.6 * target)
        if _is_too_slow(runs, level, changes, target, bool(rough)):
            raise _out_of_reach(runs, level, changes, target, rough)


def find_reference_on_grid(runs: Runs, target: float, tabulated: str) -> Reference:
    """Returns the best reference on the given grid, which is a run with the widest stencil."""
    case = with_method(_first_level(runs, runs.case, target), stencil_radius=limits.STENCIL_RADIUS)
    best, case = _converged_in_time(runs, case, target)
    start = runs.solve(with_method(case, stencil_radius=RADIUS), "narrower stencil")
    if (error := runs.distance(start, best)) > target / 2:
        raise OutOfReachError(
            f"the grid is too coarse: even wide stencils differ by {error:.1e} on it. Give "
            f"{tabulated} on a finer grid, or as an expression."
        )
    return Reference(best, 0.7 * target, start, error)


def _first_level(runs: Runs, case: Case, target: float) -> Case:
    """Returns the case with a wide stencil, and the fastest way to a negligible time error."""
    tolerance = min(max(1e-14, 1e-4 * target / runs.size), 1e-8)
    wide = with_method(case, stencil_radius=RADIUS, tolerance=tolerance, time_error=None)
    if probes.missed_pulse(case, runs.comm) or not probes.roughness(case, runs.comm):
        return variants.adaptive(wide, target / runs.size / 20)
    # Where a field jumps in space, adaptive steps could be too many to wait for.
    wide = with_method(wide, pade_order=_ORDER, derivatives="stencil")
    if exact := probes.exact_in_time(case, runs.comm):
        expansion, terms = with_method(wide, steps=1, propagator=exact[0]), exact[1]
        if not runs.given.has_time_error or cost(expansion, terms) < max(1, 20 * runs.given.cost):
            return expansion
    return with_method(wide, min(max(8, case.time.steps // 4), 128), propagator=registry.DEFAULT)


def _converged_in_time(runs: Runs, case: Case, target: float) -> tuple[Solution, Case]:
    """Returns a solution with next to no error in time, and a case with just enough steps."""
    coarse = runs.solve(case, "reference")
    changes: list[float] = []
    while coarse.has_time_error and case.method.time_error is None:
        steps = coarse.case.time.steps
        far = bool(changes) and changes[-1] > 30 * target
        more = coarse.case.replace({"time.steps": ceil(steps * (2 if far else 1.5))})
        fine = runs.solve(more, "reference")
        changes.append(runs.distance(coarse, fine))
        if changes[-1] <= target / 8:
            return fine, coarse.case
        slow = len(changes) > 4 and changes[-5] < min(100 * changes[-1], UNRESOLVED * runs.size)
        needed = (8 * changes[-1] / target) ** 0.5 if slow else 2
        if needed * fine.cost > runs.limit:
            rough = probes.roughness(case, runs.comm)
            raise OutOfReachError(
                f"with {more.time.steps} steps ψ still changes by {changes[-1]:.1e}, and enough of "
                f"them would take too long. {rough or 'A field may jump in time'}."
            )
        coarse = fine
    return coarse, case


def _order(changes: list[float]) -> float:
    """Returns the order of convergence in the spacing.

    It is fitted to the last two refinements if there are two, since a jump makes a single one
    erratic.
    """
    recent = changes[-3:]
    return log(recent[0] / recent[-1]) / log(_GROWTH[0]) / (len(recent) - 1)


def _is_too_slow(runs: Runs, last: Solution, changes: list[float], aim: float, rough: bool) -> bool:
    """Returns whether convergence is so slow that the needed run would exceed the cost limit."""
    known = 2 if rough else 3
    if len(changes) < known or changes[-known + 1] > UNRESOLVED * runs.size or _order(changes) > 5:
        return False
    needed = (changes[-1] / aim) ** (1 / (max(_order(changes), 1) + 0.5))
    return last.cost_if_finer(needed) > runs.limit


def _at_spacing_of(runs: Runs, level: Solution) -> Solution:
    """Returns the run in the given box with the spacing and method of a refinement level."""
    pairs = zip(runs.case.axes, level.case.axes, strict=True)
    ends = (points_of(axis).index_of(np.array([given.min, given.max])) for given, axis in pairs)
    counts = [round(high - low) for low, high in ends]
    method = level.case.method.model_dump(exclude_unset=True)
    case = runs.case.replace({"method": method, "time.steps": level.case.time.steps})
    if not variants.open_axes(case):
        return level
    return runs.solve(variants.with_cells(case, counts), "given box")


def _in_given_box(runs: Runs, best: Solution, coarser: Solution, allowed: float) -> Reference:
    for level in (coarser, best):
        start = _at_spacing_of(runs, level)
        if (error := runs.distance(start, best)) < allowed:
            return Reference(best, allowed, start, error)
    raise box_too_small(error, runs.case)


def _out_of_reach(
    runs: Runs, level: Solution, changes: list[float], target: float, rough: str | None
) -> OutOfReachError:
    points = " × ".join(map(str, level.case.shape))
    if not changes:
        seconds = level.cost_if_finer(_GROWTH[0])
        found = f"a run on more than {points} points would take about {seconds:.2g} s"
        found += f" (the limit is {runs.limit:.2g} s) or meet a singularity"
    else:
        box = runs.distance(_at_spacing_of(runs, level), level)
        if box > max(target, 10 * changes[-1]):
            return box_too_small(box, runs.case)
        found = f"at {points} points ψ still changes by {changes[-1]:.1e}"
        if len(changes) > 1:
            found += f", which falls about as spacing^{max(0, _order(changes)):.1f}"
    if rough:
        remedy = "Smooth it, as with tanh over a fixed width, or accept a larger error."
        return OutOfReachError(f"{rough}, and {found}. {remedy}")
    return OutOfReachError(
        f"{found}, and a grid fine enough would take too long. Check that the fields fit smoothly "
        "to walls and periodic edges; or start from a finer grid, or on more ranks."
    )
