"""Symmetric splittings of exp(−i(K + U)Δt/ħ) into flows of K and of U.

S6, S10, SRKN6b and SRKN11b: Blanes and Moan, J. Comput. Appl. Math. 142, 313 (2002).
A19: Blanes, Casas and Escorihuela-Tomàs, arXiv:2202.01541.
SS15: 15 Strang steps with the weights of Suzuki and Umeno (1993).

The Runge–Kutta–Nyström (RKN) schemes reach their order only if [U, [U, [U, K]]] = 0, which holds
where K is a Laplacian and the flow of U changes ψ by a factor that the flow itself leaves alone.
"""

from collections.abc import Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Reals


class Splitting(NamedTuple):
    """The flows U(potential[0]) K(kinetic[0]) U(potential[1]) …, in units of Δt.

    Time advances with K, and stands still during U.
    """

    potential: Reals  # the first and last may be zero
    kinetic: Reals

    @property
    def stages(self) -> int:
        return len(self.kinetic)

    @property
    def times(self) -> Reals:
        """The time of each flow of U, from 0 to 1."""
        return np.concatenate([[0.0], np.cumsum(self.kinetic)])


def _symmetric(leading: Sequence[float]) -> Splitting:
    """Completes a symmetric splitting from the leading coefficients of U, K, U … in turn.

    The middle two follow from making both sums 1.
    """
    half = np.array([*leading, 0.0, 0.0])
    half[-2] = 0.5 - half[-2::-2].sum()
    half[-1] = 1 - 2 * half[-1::-2].sum()
    whole = np.concatenate([half, half[-2::-1]])
    return Splitting(whole[::2], whole[1::2])


def _strang_steps(leading: Sequence[float]) -> Splitting:
    """Composes Strang steps with these leading weights.

    Each has K outside and U inside, since that keeps all times within the step.
    """
    steps = np.array([0, *leading, 1 - 2 * sum(leading), *leading[::-1], 0])
    return Splitting(steps, (steps[:-1] + steps[1:]) / 2)


# fmt: off
STRANG = _symmetric([])
S6 = _symmetric([
    0.0792036964311957, 0.209515106613362, 0.353172906049774, -0.143851773179818,
    -0.0420650803577195,
])
S10 = _symmetric([
    0.0502627644003922, 0.148816447901042, 0.413514300428344, -0.132385865767784,
    0.0450798897943977, 0.067307604692185, -0.188054853819569, 0.432666402578175,
    0.54196067845078,
])
SRKN6B = _symmetric([
    0.0829844064174052, 0.245298957184271, 0.396309801498368, 0.60487266571108,
    -0.0390563049223486,
])
SRKN11B = _symmetric([
    0.0414649985182624, 0.123229775946271, 0.198128671918067, 0.290553797799558,
    -0.0400061921041533, -0.127049212625417, 0.0752539843015807, -0.246331761062075,
    -0.0115113874206879, 0.357208872795928,
])
A19 = _symmetric([
    0.0,
    0.0505805, 0.12947860656053672, 0.149999, 0.22225726009267113,
    -0.055179551077161555, -0.05775148933251472, 0.42375589883533793, -0.05783122621039249,
    -0.21349535358465904, 0.10308729743717536, -0.06807697745740326, -0.14081961255409076,
    0.22791705697401343, 0.023446260349282627, -0.2353736193810589, 0.1348545173566841,
    0.387413869179878, 0.02879738210737793,
])
SS15 = _strang_steps([
    0.74167036435061295, -0.40910082580003159, 0.19075471029623838, -0.57386247111608227,
    0.29906418130365592, 0.33462491824529818, 0.31529309239676660,
])
# fmt: on

GENERAL = {2: STRANG, 4: S6, 6: S10, 8: SS15}
RKN = {2: STRANG, 4: SRKN6B, 6: SRKN11B, 8: A19}


class AxisFlow(NamedTuple):
    """The flow of the kinetic energy along one axis.

    `time` is when a vector potential is evaluated.
    """

    axis: int
    fraction: float
    time: float = 0.0


class PointFlow(NamedTuple):
    """The flow of the potentials, frozen at one time, over a fraction of the step.

    It also changes from the gauge of the kinetic flow that it `leaves` to the gauge of the one that
    it `enters`. Couplings act for the same fraction: for `before` ahead of the potentials, and for
    the rest after them.
    """

    fraction: float
    time: float
    before: float = 0.0
    leaves: AxisFlow | None = None
    enters: AxisFlow | None = None


Flow = AxisFlow | PointFlow


def times_within(t: Reals | float, dt: float, fractions: Reals | float) -> Reals:
    """Returns the times at these fractions of a step.

    The ends lie just inside the step, so that a field that jumps there is taken from within.
    """
    margin = np.minimum(0.01, 1e-14 * (1 + np.abs(np.divide(t, dt))))
    return np.asarray(t + dt * (margin + (1 - 2 * margin) * fractions))


def _lie_weights(scheme: Splitting) -> list[float]:
    """Returns the weights of the scheme as Lie steps that alternate with their reverses.

    Their weights are α₁ = c₁ and αⱼ = cⱼ − αⱼ₋₁, over the interleaved coefficients c.
    """
    coefficients = np.column_stack([scheme.potential[:-1], scheme.kinetic]).ravel()
    return list(accumulate(coefficients, lambda last, c: c - last))


def commuting_flows(scheme: Splitting, dimensions: int) -> list[Flow]:
    """Returns a step's flows where the axes commute.

    Each stage then starts along the axis on which the last one ended.
    """
    flows, axes = list[Flow](), list(range(dimensions))
    reversed_steps = [0.0, *_lie_weights(scheme)[1::2]]
    for stage, (fraction, time) in enumerate(zip(scheme.potential, scheme.times, strict=True)):
        flows += [PointFlow(fraction, time, reversed_steps[stage])] if fraction else []
        axes.reverse()
        flows += [AxisFlow(axis, a) for a in scheme.kinetic[stage : stage + 1] for axis in axes]
    return flows


def gauged_flows(scheme: Splitting, dimensions: int) -> list[Flow]:
    """Returns a step's flows with a vector potential.

    No two parts commute then, so the Lie steps are taken as they are.

    In the order Ky U Kx | Kx U Ky, the flows of K merge, and U fractions a phase with the gauges.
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
    for _, group in groupby(parts, lambda part: part._replace(fraction=0.0)):
        first, *rest = group
        part = first._replace(fraction=first.fraction + sum(each.fraction for each in rest))
        if isinstance(part, PointFlow):
            flows, gauge = [*flows, part._replace(leaves=gauge)], None
            continue
        before = flows.pop() if flows and gauge is None else PointFlow(0.0, part.time, leaves=gauge)
        assert isinstance(before, PointFlow)
        flows, gauge = [*flows, before._replace(enters=part), part], part
    return [*flows, PointFlow(0.0, 1.0, leaves=gauge)] if gauge else flows
