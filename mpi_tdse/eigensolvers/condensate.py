"""The Gross–Pitaevskii ground state, by preconditioned conjugate gradients on the unit sphere.

Antoine, Levitt and Tang, J. Comput. Phys. 343, 92 (2017), with an exact line search.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from mpi_tdse.arrays import Reals
from mpi_tdse.eigensolvers.lobpcg import Eigenpairs
from mpi_tdse.eigensolvers.stationary import MAX_ITERATIONS, Stationary


def condensate(operator: Stationary, psi: Reals, interaction: float) -> Eigenpairs:
    """`psi` has unit Euclidean norm, and `interaction` is scaled to suit. The eigenvalue is μ."""

    def dot(left: Reals, right: Reals) -> float:
        return operator.comm.sum(float(left @ right))

    direction = last_step = np.zeros_like(psi)
    last_descent = math.inf
    for iteration in range(MAX_ITERATIONS):
        mean_field = interaction * psi**2
        error = operator.apply(psi[None])[0] + mean_field * psi
        mu = dot(psi, error)
        error -= mu * psi
        residual = float(operator.residuals(error[None])[0])
        operator.report(iteration, residual)
        if residual <= operator.goal(mu):
            return Eigenpairs(psi[None], np.array([mu]), np.array([residual]), iteration)
        effective_potential = operator.potential + mean_field
        step = operator.precondition(error[None], effective_potential, mu)[0]
        descent = dot(error, step)
        direction = max(0, (descent - dot(error, last_step)) / last_descent) * direction - step
        last_step, last_descent = step, descent
        direction -= dot(psi, direction) * psi
        unit = direction / math.sqrt(dot(direction, direction))
        curvature = dot(unit, operator.apply(unit[None])[0]) - mu
        powers = np.array([(psi ** (4 - k)) @ (unit**k) for k in range(5)])
        quartic = interaction * operator.comm.sum(powers)
        psi = psi + operator.comm.broadcast(_best_step(dot(unit, error), curvature, quartic)) * unit
        psi /= math.sqrt(dot(psi, psi))
    raise operator.failure(residual)


def _best_step(slope: float, curvature: float, quartic: Reals) -> float:
    """The s that minimises the energy of (ψ + s·d)/√(1 + s²), where quartic[k] = g Σ ψ⁴⁻ᵏ dᵏ.

    The energy's change is written so that nothing cancels: near the minimum it is far below the
    round-off of the energy itself.
    """
    q0, q1, q2, q3, q4 = quartic
    change = Polynomial(
        [0, 2 * slope, curvature + 3 * q2, 2 * (slope - q1 + q3), curvature + (q0 + q4) / 2]
    )
    s = Polynomial([0, 1])
    derivative = change.deriv() * (1 + s**2) - 4 * s * change
    candidates = derivative.roots().real.tolist()
    best = min(candidates, key=lambda step: change(step) / (1 + step**2) ** 2)
    # An eigenvalue solver leaves a tiny root with an absolute error; Newton's method removes it.
    return float(best - derivative(best) / derivative.deriv()(best))
