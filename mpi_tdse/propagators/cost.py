"""A model of the steps and the time that a propagator needs for an error, at each of its orders."""

from collections.abc import Callable
from math import ceil, exp, inf, log
from typing import NamedTuple

from mpi_tdse.case import Case
from mpi_tdse.propagators.base import Propagator


class Plan(NamedTuple):
    seconds_per_point: float
    case: Case  # with the order that is planned
    step: float  # the longest that keeps the error
    steps: int  # in the whole run


def plans(
    kind: type[Propagator], case: Case, frequency: float, error: float, longest: float = inf
) -> list[Plan]:
    """For a state with E/ħ = `frequency`, at each order that the case leaves open."""
    time, found = case.time, []
    for variant in kind.variants(case):
        step = min(
            longest, _longest_phase(kind, variant, frequency * time.duration, error) / frequency
        )
        steps = time.steps * max(1, ceil(abs(time.step) / step))
        # The controller needs some steps to find its length, and more of them at a high order.
        charged = steps + 2 * (kind.order(variant) or 0)
        seconds = charged * kind.seconds_per_point(variant, kind.fewest_iterations(variant, 0.0), 1)
        found.append(Plan(seconds, variant, step, steps))
    return found


def apparent_frequency(kind: type[Propagator], case: Case, step: float, error: float) -> float:
    """The E/ħ of an eigenstate on which one step of this length has this error."""
    return _solve(lambda phase: kind.phase_error(case, phase) <= error) / step


def _longest_phase(kind: type[Propagator], case: Case, total: float, error: float) -> float:
    def suffices(phase: float) -> bool:
        allowed = max(error * min(1, phase / total), 1e-15)
        return kind.phase_error(case, phase) <= allowed

    return _solve(suffices)


def _solve(holds: Callable[[float], bool]) -> float:
    """The largest phase for which a condition holds, to 2%."""
    low, high = log(1e-7), log(100.0)
    for _ in range(10):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(exp(middle)) else (low, middle)
    return exp(low)
