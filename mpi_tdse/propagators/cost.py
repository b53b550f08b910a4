"""A model of the steps and the time that a propagator needs for an error, at each of its orders."""

from math import ceil, inf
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
        step = min(longest, _phase(kind, variant, error, frequency * time.duration) / frequency)
        steps = time.steps * max(1, ceil(abs(time.step) / step))
        # The controller needs some steps to find its length, and more of them at a high order.
        charged = steps + 2 * (kind.order(variant) or 0)
        seconds = charged * kind.seconds_per_point(variant, kind.fewest_iterations(variant, 0.0), 1)
        found.append(Plan(seconds, variant, step, steps))
    return found


def apparent_frequency(kind: type[Propagator], case: Case, step: float, error: float) -> float:
    """The E/ħ of an eigenstate on which one step of this length has this error."""
    return _phase(kind, case, error, 0.0) / step


def _phase(kind: type[Propagator], case: Case, error: float, total: float) -> float:
    """EΔt/ħ for steps that have this error in all, when their phases add up to `total`."""
    order = kind.order(case) or 1
    phase = order / 4
    for _ in range(4):  # Newton's method, on a power law
        allowed = max(error * phase / max(phase, total), 1e-15)
        ratio = allowed / max(kind.phase_error(case, phase), 1e-17)
        phase *= min(4.0, ratio ** (1 / (order + (phase > total))))
        if 0.2 < ratio < 5:
            break
    return phase
