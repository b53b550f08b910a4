"""The two iterations for stationary states. Both are collective.

`lowest_states` is LOBPCG, for a linear H (Knyazev, SIAM J. Sci. Comput. 23, 517 (2001)).

`Minimiser` finds a local minimum of any energy at fixed norms, by preconditioned conjugate
gradients (Antoine, Levitt and Tang, J. Comput. Phys. 343, 92 (2017)). Its line search looks for a
zero of the energy's slope, 2 Re⟨Hψ − μψ, d⟩, which stays accurate where differences of the energy
do not.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.eigensolvers.stationary import MAX_ITERATIONS, Stationary

_DEPENDENT = 1e-12  # a direction with less of its squared length left is dropped
_FLAT = 0.2  # of the slope at the start of a line search, where it may end
_LONGEST = 0.5  # step, relative to the norm
_MOST_TRIALS = 12


class Eigenpairs(NamedTuple):
    states: Values  # orthonormal
    eigenvalues: Reals
    residuals: Reals
    iterations: int


def lowest_states(
    operator: Stationary, start: Values, wanted: int, tolerance: float = 0.0
) -> Eigenpairs:
    """Returns the `wanted` lowest eigenpairs.

    `start` has more vectors than that, so that a degenerate level is never cut. `tolerance` may
    loosen the case's own.
    """
    states = _orthonormal(operator, operator.damped(start), start[:0])
    images = operator.apply(states)
    size, directions = len(states), states[:0]
    for iteration in range(MAX_ITERATIONS):
        basis = np.concatenate([states, directions])
        images = np.concatenate([images, operator.apply(directions)])
        values, vectors = operator.comm.broadcast(np.linalg.eigh(operator.grid.gram(basis, images)))
        energies, mixing = values[:size], vectors[:, :size].T
        states, moves = mixing @ basis, mixing[:, size:] @ directions
        del basis
        images = operator.apply(states)
        errors = images - energies[:, None] * states
        residuals = operator.residuals(errors)
        operator.report(iteration, residuals[:wanted].max())
        active = residuals > operator.goal(energies[wanted - 1], tolerance)
        if not active[:wanted].any():
            return Eigenpairs(states[:wanted], energies[:wanted], residuals[:wanted], iteration)
        steps = operator.precondition(errors[active], operator.potential, energies[-1], states[-1])
        directions = _orthonormal(operator, np.concatenate([steps, moves[active]]), states)
    raise operator.failure(residuals[:wanted].max())


def _orthonormal(operator: Stationary, block: Values, fixed: Values) -> Values:
    """Returns an orthonormal basis for the part of `block` that is orthogonal to `fixed`.

    A second pass removes the round-off of the first.
    """
    for _ in range(2):
        block = block - operator.grid.gram(fixed, block).T @ fixed
        gram = operator.grid.gram(block, block)
        lengths = np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
        values, vectors = operator.comm.broadcast(np.linalg.eigh(gram / np.outer(lengths, lengths)))
        kept = values > _DEPENDENT
        block = (vectors[:, kept] / np.sqrt(values[kept])).T / lengths @ block
    return block


class Point(NamedTuple):
    psi: Values  # (component, point)
    chemical_potentials: Reals  # for each component, that of its group
    gradient: Values  # Hψ − μψ
    residual: float  # its norm, relative to ψ's


class Minimiser:
    """Minimises the energy while each group of components keeps its norm. It is collective."""

    def __init__(self, operator: Stationary, groups: Sequence[int], norms: Reals) -> None:
        """`groups` has the number of each component's group, and `norms` has its ∫|ψ|²."""
        self._operator, self.iterations = operator, 0
        self._same = np.equal.outer(groups, groups)
        self._norms, self._size = self._same @ norms, math.sqrt(norms.sum())

    def search(self, start: Values, tolerance: float = 0.0) -> Point:
        """Descends from `start` until the residual meets the goal, or the looser `tolerance`."""
        operator, point, step = self._operator, self._point(start), 1.0
        direction = last = np.zeros_like(point.psi)
        last_descent = math.inf
        for _ in range(MAX_ITERATIONS):
            mu = float(np.abs(point.chemical_potentials).max())
            operator.report(self.iterations, point.residual)
            if point.residual <= operator.goal(mu, tolerance):
                return point
            if not math.isfinite(point.residual):
                break
            potential = operator.effective_potential(point.psi)
            level = float(point.chemical_potentials.max())
            improved = operator.precondition(
                point.gradient.reshape(1, -1), potential, level, point.psi
            )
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

    def _line_search(self, start: Point, direction: Values, step: float) -> tuple[Point, float]:
        """Extrapolates the slope until it changes sign, and then interpolates it."""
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

    def normalised(self, psi: Values) -> Values:
        norms = self._products(psi, psi).real
        return np.asarray(psi * np.sqrt(self._norms / np.where(norms, norms, 1))[:, None])

    def _point(self, psi: Values) -> Point:
        psi = self.normalised(psi)
        image = self._operator.apply(psi.reshape(1, -1), linear=False).reshape(psi.shape)
        mu = self._products(psi, image).real / np.where(self._norms, self._norms, 1)
        gradient = image - mu[:, None] * psi
        residual = self._operator.residuals(gradient.reshape(1, -1))[0] / self._size
        return Point(psi, mu, gradient, residual)

    def _tangent(self, vector: Values, psi: Values) -> Values:
        overlaps = self._products(psi, vector) / np.where(self._norms, self._norms, 1)
        return vector - overlaps[:, None] * psi

    def _products(self, left: Values, right: Values) -> Values:
        """Returns ⟨left, right⟩ for each component, summed over all components of its group."""
        grid = self._operator.grid
        own = np.array([grid.local_inner(a, b) for a, b in zip(left, right, strict=True)])
        return np.asarray(self._same @ grid.integral(own.real if np.isrealobj(left) else own))

    def _dot(self, left: Values, right: Values) -> float:
        return self._operator.grid.inner(left, right).real
