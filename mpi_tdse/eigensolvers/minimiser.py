"""A local minimum of any energy at fixed norms, and the test that tells it from a saddle point.

The descent is preconditioned L-BFGS (Nocedal, Math. Comp. 35, 773 (1980)) on the spheres of fixed
norm. Its line search looks for a zero of the energy's slope, 2 Re⟨Hψ − μψ, d⟩, which stays accurate
where differences of the energy do not.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.eigensolvers.lobpcg import lowest_states
from mpi_tdse.eigensolvers.stationary import MAX_ITERATIONS, Stationary

HISTORY = 8  # pairs of a step and its change of the gradient
_FLAT = 0.5  # of the slope at the start of a line search, where it may end
_LONGEST = 0.5  # step, relative to the norm
_MOST_TRIALS = 12
# Along a soft mode, such as the turning of a vortex lattice that only the grid pins, the residual
# hardly falls while the energy has long settled. Unless the case sets a tolerance, a descent ends
# there at this residual, relative to `Point.scale`, if it has not fallen fourfold in so many steps.
_SOFT, _PATIENCE = 1e-5, 25
_NEGATIVE = 1e-4  # of `Point.scale`: a lower curvature than minus this makes a saddle point
_HESSIAN_ITERATIONS = 40


@dataclass(eq=False)
class Point:
    """A state on the way to a minimum. Arrays are indexed [component, point]."""

    operator: Stationary
    psi: Values
    chemical_potentials: Reals  # for each component, that of its group
    gradient: Values  # Hψ − μψ
    residual: float  # its norm, relative to ψ's
    iterations: int = 0  # since its start
    is_settled: bool = False  # whether the last descent reached its goal

    @cached_property
    def energy(self) -> float:
        return self.operator.energy(self.psi)

    @cached_property
    def scale(self) -> float:
        """The size of the kinetic and nonlinear energies, which no constant in V changes."""
        return self.operator.scale(self.psi)

    @property
    def slack(self) -> float:
        """About how far the energy may still lie above that of its minimum."""
        return 1e-8 * self.scale + min(100 * self.residual**2 / self.scale, 1e-4 * self.scale)


class Minimiser:
    """Minimises the energy while each group of components keeps its norm. It is collective."""

    def __init__(self, operator: Stationary, groups: Sequence[int], norms: Reals) -> None:
        """`groups` has the number of each component's group, and `norms` has its ∫|ψ|²."""
        self.operator, self._same = operator, np.equal.outer(groups, groups)
        self.norms: Reals = self._same @ norms  # for each component, that of its group
        self._size = math.sqrt(norms.sum())
        self._shape = len(groups), math.prod(operator.grid.local_shape)

    def normalised(self, state: Values) -> Values:
        """Returns a start with the groups' norms, and with little of it in high walls."""
        return self._rescaled(self.operator.damped(state.ravel()).reshape(self._shape))

    def point(self, state: Values, iterations: int = 0) -> Point:
        point = self._evaluate(self.normalised(state))
        point.iterations = iterations
        return point

    def descend(self, point: Point, rough: float = 0.0, most: int = MAX_ITERATIONS) -> Point:
        """Descends until the residual meets the case's tolerance, or raises a SolverError.

        With `rough`, it ends at that residual relative to `Point.scale`, or after `most` steps.
        """
        operator, history = self.operator, deque[tuple[Values, Values]](maxlen=HISTORY)
        scale, residuals, gain = point.scale, [], 1.0
        for done in range(most + 1):
            operator.report(point.residual)
            residuals.append(point.residual)
            goal = operator.goal(point.chemical_potentials)
            is_slow = done > _PATIENCE and 4 * min(residuals) > min(residuals[:-_PATIENCE])
            if is_slow and "tolerance" not in operator.grid.case.method.model_fields_set:
                goal = max(goal, _SOFT * scale)
            point.is_settled = point.residual <= max(goal, rough * scale)
            if point.is_settled or done == most or not math.isfinite(point.residual):
                break
            direction = self._direction(point, history, gain)
            if self._dot(point.gradient, direction) >= 0:
                history.clear()
                direction = -point.gradient / operator.highest
            following = self._line_search(point, direction)
            step, change = following.psi - point.psi, following.gradient - point.gradient
            if (curvature := self._dot(step, change)) > 0:
                history.append((step, change))
                if done % HISTORY == 0:  # the preconditioner's scale, which changes slowly
                    gain = curvature / abs(self._dot(change, self.improve(change, following)))
            following.iterations, point = point.iterations + 1, following
            scale = scale if done % HISTORY else point.scale
        if not rough:
            operator.require_converged(point.residual, goal)
        return point

    def _direction(
        self, point: Point, history: Sequence[tuple[Values, Values]], gain: float
    ) -> Values:
        """Returns the quasi-Newton step, by the two-loop recursion."""
        vector, factors = point.gradient, []
        for step, change in reversed(history):
            curvature = self._dot(step, change)
            factors.append((self._dot(step, vector) / curvature, curvature))
            vector = vector - factors[-1][0] * change
        vector = gain * self.improve(vector, point)
        for (step, change), (factor, curvature) in zip(history, reversed(factors), strict=True):
            vector = vector + (factor - self._dot(change, vector) / curvature) * step
        return -self.tangent(vector, point.psi)

    def improve(self, vector: Values, point: Point) -> Values:
        """Applies the preconditioner, among the directions that keep the norms."""
        potential = self.operator.effective_potential(point.psi)
        level, flat = float(point.chemical_potentials.max()), vector.reshape(1, -1)
        improved = self.operator.precondition(flat, potential, level, point.psi)
        return self.tangent(improved.reshape(self._shape), point.psi)

    def _line_search(self, start: Point, direction: Values) -> Point:
        """Extrapolates the slope until it changes sign, and then interpolates it."""
        first = self._dot(start.gradient, direction)
        longest = _LONGEST * self._size / math.sqrt(self._dot(direction, direction))
        low, high, step = (0.0, first), None, min(1.0, longest)
        for _ in range(_MOST_TRIALS):
            point = self._evaluate(self._rescaled(start.psi + step * direction))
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
        return point

    def downhill(self, point: Point, noise: Values) -> Values | None:
        """Returns a step along which the energy curves downward, or None at a minimum.

        `noise` is a block of random vectors to start from.
        """
        hessian, least = _Hessian(self, point), _NEGATIVE * point.scale
        start = [self.tangent(self.normalised(each), point.psi).ravel() for each in noise]
        found = lowest_states(
            hessian,
            np.array(start).view(float),
            1,
            lambda values: max(0.1 * abs(values[0]), 10 * least),
            _HESSIAN_ITERATIONS,
            self.operator.report,
        )
        is_saddle = found.eigenvalues[0] < -least
        return 0.1 * self._size * hessian.as_state(found.states[0]) if is_saddle else None

    def _rescaled(self, psi: Values) -> Values:
        norms = self._products(psi, psi).real
        return np.asarray(psi * np.sqrt(self.norms / np.where(norms, norms, 1))[:, None])

    def _evaluate(self, psi: Values) -> Point:
        image = self.operator.apply(psi.reshape(1, -1), linear=False).reshape(psi.shape)
        mu = self._products(psi, image).real / np.where(self.norms, self.norms, 1)
        gradient = image - mu[:, None] * psi
        residual = self.operator.residuals(gradient.reshape(1, -1), mu.max(keepdims=True))[0]
        return Point(self.operator, psi, mu, gradient, residual / self._size)

    def tangent(self, vector: Values, psi: Values) -> Values:
        """Returns the part of a vector that changes neither the norm nor the phase of any group."""
        overlaps = self._products(psi, vector) / np.where(self.norms, self.norms, 1)
        return np.asarray((vector - overlaps[:, None] * psi) * (self.norms > 0)[:, None])

    def _products(self, left: Values, right: Values) -> Values:
        """Returns ⟨left, right⟩ for each component, summed over all components of its group."""
        grid = self.operator.grid
        own = np.array([grid.local_inner(a, b) for a, b in zip(left, right, strict=True)])
        return np.asarray(self._same @ grid.integral(own.real if np.isrealobj(left) else own))

    def _dot(self, left: Values, right: Values) -> float:
        return self.operator.grid.inner(left, right).real


class _Hessian:
    """Half the energy's second derivative at a stationary point, at fixed norms.

    It is linear only over the real numbers, so a vector holds the real and imaginary parts apart.
    """

    def __init__(self, minimiser: Minimiser, point: Point) -> None:
        self._minimiser, self._point, self._operator = minimiser, point, minimiser.operator
        self.grid = minimiser.operator.grid

    def as_state(self, vector: Values) -> Values:
        psi = self._point.psi
        return np.ascontiguousarray(vector).view(psi.dtype).reshape(psi.shape)

    def apply(self, block: Values) -> Values:
        point, images = self._point, np.empty_like(block)
        for given, target in zip(map(self.as_state, block), images, strict=True):
            vector = self._minimiser.tangent(given, point.psi)
            image = self._operator.apply(vector.reshape(1, -1)).reshape(vector.shape)
            image += self._operator.nonlinear_change(point.psi, vector)
            image -= point.chemical_potentials[:, None] * vector
            # Round-off leaves a little along ψ itself, which must not pass for a soft mode.
            image = self._minimiser.tangent(image, point.psi) + point.scale * (given - vector)
            target[:] = image.ravel().view(float)
        return images

    def residuals(self, errors: Values, eigenvalues: Reals) -> Reals:
        flat = np.array([self.as_state(error).ravel() for error in errors])
        return self._operator.residuals(flat, eigenvalues + self._point.chemical_potentials.max())

    def improve(self, errors: Values, eigenvalue: float, vector: Values) -> Values:
        improved = (self._minimiser.improve(self.as_state(e), self._point) for e in errors)
        return np.array([each.ravel().view(float) for each in improved])
