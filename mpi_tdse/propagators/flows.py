"""A splitting as a sequence of flows along single axes and pointwise flows, in units of Δt."""

from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Reals
from mpi_tdse.propagators.splittings import Splitting


class AxisFlow(NamedTuple):
    """Of the kinetic energy along one axis. `time` is that of a vector potential."""

    axis: int
    share: float
    time: float = 0.0


class PointFlow(NamedTuple):
    """Of the potentials at that time, between the gauge of the flow before and that of the next.

    Couplings act for the same share: for `before` ahead of the potentials, and the rest after them.
    """

    share: float
    time: float
    before: float = 0.0
    leaves: AxisFlow | None = None
    enters: AxisFlow | None = None


Flow = AxisFlow | PointFlow


def moments(t: float, dt: float, shares: Reals | float) -> Reals:
    """The ends lie just inside the step, so that a field that jumps there counts from within."""
    margin = min(0.01, 1e-14 * (1 + abs(t / dt)))
    return np.asarray(t + dt * (margin + (1 - 2 * margin) * shares))


def _lie_weights(scheme: Splitting) -> list[float]:
    """The same scheme as Lie steps that alternate with their reverses, for any number of parts.

    Their weights are α₁ = c₁ and αⱼ = cⱼ − αⱼ₋₁, over the interleaved coefficients c.
    """
    coefficients = np.column_stack([scheme.potential[:-1], scheme.kinetic]).ravel()
    return list(accumulate(coefficients, lambda last, c: c - last))


def commuting_flows(scheme: Splitting, dimensions: int) -> list[Flow]:
    """The axes' order is free, so each stage starts along the axis where the last one ended."""
    flows, axes = list[Flow](), list(range(dimensions))
    reversed_steps = [0.0, *_lie_weights(scheme)[1::2]]
    for stage, (share, time) in enumerate(zip(scheme.potential, scheme.times, strict=True)):
        flows += [PointFlow(share, time, reversed_steps[stage])] if share else []
        axes.reverse()
        flows += [AxisFlow(axis, a) for a in scheme.kinetic[stage : stage + 1] for axis in axes]
    return flows


def gauged_flows(scheme: Splitting, dimensions: int) -> list[Flow]:
    """With a vector potential no two parts commute, so the Lie steps are taken as they are.

    In the order Ky U Kx | Kx U Ky, the flows of K merge, and U shares a phase with the gauges.
    """
    parts, start = list[Flow](), 0.0
    for number, alpha in enumerate(_lie_weights(scheme)):
        end = start + alpha
        outer, inner = (end, start) if number % 2 else (start, end)
        last, *others = reversed(range(dimensions))
        step: list[Flow] = [
            AxisFlow(last, alpha, outer),
            PointFlow(alpha, outer, alpha * (number % 2)),
        ]
        step += [AxisFlow(axis, alpha, inner) for axis in others]
        parts += step[:: (-1) ** number] if abs(alpha) > 1e-14 else []
        start = end
    flows, gauge = list[Flow](), None
    for _, group in groupby(parts, lambda part: part._replace(share=0.0)):
        first, *rest = group
        part = first._replace(share=first.share + sum(each.share for each in rest))
        if isinstance(part, PointFlow):
            flows, gauge = [*flows, part._replace(leaves=gauge)], None
            continue
        before = flows.pop() if flows and gauge is None else PointFlow(0.0, part.time, leaves=gauge)
        assert isinstance(before, PointFlow)
        flows, gauge = [*flows, before._replace(enters=part), part], part
    return [*flows, PointFlow(0.0, 1.0, leaves=gauge)] if gauge else flows
