"""A local minimum of any energy at fixed norms, by preconditioned conjugate gradients.

Antoine, Levitt and Tang, J. Comput. Phys. 343, 92 (2017). The line search looks for a zero of the
energy's slope, 2 Re⟨Hψ − μψ, d⟩, which stays accurate where differences of the energy do not.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.eigensolvers.general import GeneralOperator
from mpi_tdse.eigensolvers.stationary import MAX_ITERATIONS

_FLAT = 0.2  # of the slope at the start of a line search, where it may end
_LONGEST = 0.5  # step, relative to the norm
_MOST_TRIALS = 12


class Point(NamedTuple):
    psi: Complexes  # (component, point)
    chemical_potentials: Reals  # for each component, that of its group
    gradient: Complexes  # Hψ − μψ
    residual: float  # its norm, relative to ψ's


class Minimiser:
    """`groups` numbers each component's group, and each group keeps its norm. All is collective."""

    def __init__(self, operator: GeneralOperator, groups: Sequence[int], norms: Reals) -> None:
        """`norms` has each component's Σ|ψ|²."""
        self._operator, self.iterations = operator, 0
        self._same = np.equal.outer(groups, groups)
        self._norms, self._size = self._same @ norms, math.sqrt(norms.sum())

    def search(self, start: Complexes, tolerance: float = 0.0) -> Point:
        """Until the residual meets the operator's goal, or the looser `tolerance`."""
        operator, point, step = self._operator, self._point(start), 1.0
        direction = last = np.zeros_like(point.psi)
        last_descent = math.inf
        for _ in range(MAX_ITERATIONS):
            mu = float(np.abs(point.chemical_potentials).max())
            operator.report(self.iterations, point.residual)
            if point.residual <= max(operator.goal(mu), tolerance * (operator.highest + mu)):
                return point
            if not math.isfinite(point.residual):
                break
            potential = operator.effective_potential(point.psi)
            level = float(point.chemical_potentials.max())
            improved = operator.precondition(point.gradient.reshape(1, -1), potential, level)
            improved = self._tangent(improved.reshape(point.psi.shape), point.psi)
            descent = self._dot(point.gradient, improved)
            beta = max(0, (descent - self._dot(point.gradient, last)) / last_descent)
            direction = self._tangent(beta * direction - improved, point.psi)
            if self._dot(point.gradient, direction) > -1e-3 * descent:
                direction = -improved if descent > 0 else -point.gradient
            last, last_descent = improved, abs(descent)
            point, step = self._line_search(point, direction, step)
            self.iterations += 1
        raise operator.failure(point.residual)

    def _line_search(self, start: Point, direction: Complexes, step: float) -> tuple[Point, float]:
        """Extrapolate the slope until it changes sign, and then interpolate it."""
        first = self._dot(start.gradient, direction)
        longest = _LONGEST * self._size / math.sqrt(self._dot(direction, direction))
        low, high, step = (0.0, first), None, min(step, longest)
        for _ in range(_MOST_TRIALS):
            point = self._point(start.psi + step * direction)
            slope = self._dot(point.gradient, direction)
            if abs(slope) <= _FLAT * abs(first) or (slope < 0 and step == longest):
                break
            previous = low
            low, high = ((step, slope), high) if slope < 0 else (low, (step, slope))
            (a, at_a), (b, at_b) = (previous, low) if high is None else (low, high)
            zero = a + (b - a) * at_a / (at_a - at_b) if at_b > at_a else math.inf
            if high is None:
                step = min(zero, 8 * step, longest)
            else:
                step = min(max(zero, a + 0.02 * (b - a)), b - 0.02 * (b - a))
        return point, step

    def normalised(self, psi: Complexes) -> Complexes:
        norms = self._products(psi, psi).real
        return np.asarray(psi * np.sqrt(self._norms / np.where(norms, norms, 1))[:, None])

    def _point(self, psi: Complexes) -> Point:
        psi = self.normalised(psi)
        image = self._operator.nonlinear_apply(psi)
        mu = self._products(psi, image).real / np.where(self._norms, self._norms, 1)
        gradient = image - mu[:, None] * psi
        residual = self._operator.residuals(gradient.reshape(1, -1))[0] / self._size
        return Point(psi, mu, gradient, residual)

    def _tangent(self, vector: Complexes, psi: Complexes) -> Complexes:
        shares = self._products(psi, vector) / np.where(self._norms, self._norms, 1)
        return vector - shares[:, None] * psi

    def _products(self, left: Complexes, right: Complexes) -> Complexes:
        """For each component, ⟨left, right⟩ over its whole group."""
        own = np.array([np.vdot(a, b) for a, b in zip(left, right, strict=True)], complex)
        return np.asarray(self._same @ self._operator.comm.sum(own))

    def _dot(self, left: Complexes, right: Complexes) -> float:
        return self._operator.comm.sum(float(np.vdot(left, right).real))
