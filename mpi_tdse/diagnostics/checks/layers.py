"""A force that acts on ψ inside an absorbing layer, and would bring back what the layer takes.

What enters a layer is followed as classical particles, along the axis through the box's middle.
Each one that returns counts with the fraction of its probability that the layer has removed.
"""

from math import ceil

import numpy as np

from mpi_tdse.arrays import Reals
from mpi_tdse.bases.base import absorption
from mpi_tdse.diagnostics.checks.sample import Component, Findings, Tally, percent
from mpi_tdse.diagnostics.detectors import Plane
from mpi_tdse.grid.sampling import sampler

_WARN_AT = 2e-3  # of the probability
_NEGLIGIBLE = 1e-6
_STEPS = 256  # of the particles, in a run


def force(part: Component) -> Findings:
    sample = part.sample
    if not part.kinetic.absorbs:
        part.retire(force)
    for number, axis in enumerate(part.grid.axes):
        if axis.layer:
            topic = f"force in {axis.name}"
            if topic not in part.memory:
                sides = [s for s, end in zip((-1, 1), axis.ends, strict=True) if end == "absorbing"]
                layers = [_Layer(part, number, side) for side in sides]
                part.memory[topic] = Tally(_WARN_AT), [a for a in layers if a.has_force]
            tally, layers = part.memory[topic]
            if lost := tally.add(sum(layer.wrongly_absorbed(part) for layer in layers), sample):
                message = (
                    f"a force still acts on ψ in the absorbing layers of {axis.name}: by t = "
                    f"{sample.t:.4g} they have taken about {percent(lost)} of the probability that "
                    f"it would bring back. Widen grid.{axis.name}, so that ψ turns round before "
                    "it reaches them."
                )
                yield topic, message


class _Layer:
    """The layer at the low (`side` = −1) or high end of an axis. Depths point outward."""

    def __init__(self, part: Component, number: int, side: int) -> None:
        case, axis, basis = part.case, part.grid.axes[number], part.grid.bases[number]
        self._case, self._axis, self._side, self._mass = (
            case,
            axis,
            side,
            part.kinetic.masses[number],
        )
        edge = axis.interior[side > 0]
        self._plane = Plane(part.kinetic, number, edge)
        line = [slice(points // 2, points // 2 + 1) for points in case.shape]
        count = 1 + ceil(abs(float(basis.index_of(edge)) - (axis.points - 1) * (side > 0)) - 1e-9)
        line[number] = slice(axis.points - count, axis.points) if side > 0 else slice(0, count)
        self._potential = sampler(case, "potential", tuple(line))
        self._depths = side * (basis.coordinates[line[number]][::side] - edge)
        fields = case.equation.vector_potential
        is_electric = bool(fields and "theta" not in case.grid and fields[number].depends_on_time)
        key = f"vector_potential.{number}"
        self._vector_potential = sampler(case, key, tuple(line)) if is_electric else None
        varies = is_electric or case.equation.potential.depends_on_time
        self.has_force = varies or self._forces(part.t).min() < 0
        self._t = part.t
        self._particles = np.zeros((4, 0))  # depth, velocity, probability, −ln(amplitude)

    def _forces(self, t: float) -> Reals:
        values = np.nan_to_num(self._potential(t).real.ravel()[:: self._side], posinf=0)
        return np.asarray(-np.gradient(values, self._depths))

    def _impulses(self, t: float, dt: float) -> Reals:
        """Returns the outward impulse of the force −∇V − q∂A/∂t at each depth, over dt about t.

        In a backward run dt is negative.
        """
        impulses = self._forces(t) * abs(dt)
        if self._vector_potential is not None:
            before, after = (self._vector_potential(t + s * dt / 2).real.ravel() for s in (-1, 1))
            outward = self._side * np.sign(dt) * (after - before)[:: self._side]
            impulses -= self._case.equation.charge * outward
        return impulses

    def wrongly_absorbed(self, part: Component) -> float:
        """Returns what the layer has taken since the last call, and a force would bring back."""
        sample = part.sample
        start, self._t, lost = self._t, sample.t, 0.0
        steps = ceil(_STEPS * abs(sample.t - start) / sample.duration)
        for step in range(steps if self._particles.size else 0):
            dt = (sample.t - start) / steps
            lost += self._move(start + (step + 0.5) * dt, dt)
        values = self._plane.values(part.psi, sample.t)
        crossed = self._side * self._plane.flux(values) * (sample.t - start)
        if (fraction := crossed / sample.peak) > _NEGLIGIBLE:
            speed = abs(self._plane.flux(values)) / self._plane.density(values)
            self._particles = np.c_[self._particles, [0.0, speed, fraction, 0.0]]
        return lost

    def _move(self, t: float, dt: float) -> float:
        depth, velocity, fraction, decay = self._particles
        impulses, dt = self._impulses(t, dt), abs(dt)
        change = np.interp(depth + velocity * dt / 2, self._depths, impulses) / self._mass
        before = absorption(self._axis, depth)
        depth += (velocity + change / 2) * dt
        wavenumber = self._mass * np.abs(velocity + change / 2) / self._case.equation.hbar
        decay += wavenumber * np.abs(absorption(self._axis, depth) - before)
        velocity += change
        is_back = depth < 0
        self._particles = self._particles[:, ~is_back]
        return float(fraction[is_back] @ -np.expm1(-2 * decay[is_back]))
