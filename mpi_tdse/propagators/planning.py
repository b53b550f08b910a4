"""A model of the steps and the time that a propagator needs for an error, at each of its orders."""

from bisect import bisect_left
from math import ceil, inf
from typing import NamedTuple

from mpi_tdse.case import Case, limits
from mpi_tdse.propagators.base import Propagator


class Plan(NamedTuple):
    seconds_per_point: float
    case: Case  # with the order that is planned
    step: float  # the longest that keeps the error
    steps: int  # in the whole run


def variants(kind: type[Propagator], case: Case) -> list[Case]:
    """Returns the case at each order that is worth trying, unless the case fixes the order."""
    if not kind.order_key or kind.order_key in case.method.model_fields_set:
        return [case]
    return [case._with_method(**{kind.order_key: n}) for n in kind.cost(case).orders] or [case]


def describe_order(kind: type[Propagator], case: Case) -> list[str]:
    """Returns the propagator's order as a summary shows it, or nothing if it has none."""
    return [kind.order_label.format(getattr(case.method, kind.order_key))] if kind.order_key else []


def is_adaptive(kind: type[Propagator], case: Case) -> bool:
    """Returns whether the controller chooses substeps.

    It does with `time_error`, and under "auto" if the propagator's error must be measured.
    """
    is_measured = case.method.propagator == "auto" and not kind.predicts_error(case)
    return kind.order(case) is not None and (is_measured or case.method.time_error is not None)


def steps_for(kind: type[Propagator], case: Case, phase: float, error: float) -> int:
    """Returns the fewest steps that keep the error under `error`, where ET/ħ = `phase`."""

    def suffices(steps: int) -> bool:
        return steps * kind.phase_error(case, phase / steps) <= error

    most = 1
    while most < limits.STEPS and not suffices(most):
        most *= 2
    return bisect_left(range(most), True, most // 2 + 1, key=suffices) if most > 1 else 1


def plans(
    kind: type[Propagator], case: Case, frequency: float, error: float, longest: float = inf
) -> list[Plan]:
    """Returns a plan for each order that the case leaves open, at E/ħ = `frequency`."""
    time, found = case.time, []
    for variant in variants(kind, case):
        step = min(longest, _phase(kind, variant, error, frequency * time.duration) / frequency)
        steps = time.steps * max(1, ceil(abs(time.step) / step))
        # The controller needs some steps to find its length, and more of them at a high order.
        charged = steps + 2 * (kind.order(variant) or 0)
        cost = kind.cost(variant)
        seconds = charged * cost.seconds(cost.iterations, 1)
        found.append(Plan(seconds, variant, step, steps))
    return found


def apparent_frequency(kind: type[Propagator], case: Case, step: float, error: float) -> float:
    """Returns the E/ħ of an eigenstate on which one step of this length has this error."""
    return _phase(kind, case, error, 0.0) / step


def _phase(kind: type[Propagator], case: Case, error: float, total: float) -> float:
    """Returns EΔt/ħ for steps that have this error in all, when their phases add up to `total`."""
    order = kind.order(case) or 1
    phase = order / 4
    for _ in range(4):  # Newton's method, on a power law
        allowed = max(error * phase / max(phase, total), 1e-15)
        ratio = allowed / max(kind.phase_error(case, phase), 1e-17)
        phase *= min(4.0, ratio ** (1 / (order + (phase > total))))
        if 0.2 < ratio < 5:
            break
    return phase
