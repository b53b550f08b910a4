"""The Chebyshev expansion of exp(−iHΔt/ħ), for a constant Hermitian H.

Tal-Ezer and Kosloff, J. Chem. Phys. 81, 3967 (1984), summed by Clenshaw's recurrence: one halo
exchange and one pass over memory a term.
"""

import math

import numpy as np

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.errors import InputError
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.propagators.base import Equation

_MOST_TERMS = 10**6


def spectral_bounds(equation: Equation) -> tuple[float, float]:
    """Weyl's bounds, which hold for certain: no estimate of an eigenvalue enters."""
    potential = equation.potential(0.0).real
    extremes = np.array([(-potential).max(initial=-np.inf), potential.max(initial=-np.inf)])
    depth, height = equation.slab.team.max(extremes)
    return -depth, height + sum(kinetic.highest for kinetic in equation.kinetics)


def term_count(angle: float, tolerance: float) -> int:
    """Enough terms for half the spectrum's width times Δt/ħ, from J's decay beyond its order."""
    digits = -math.log10(tolerance)
    return math.ceil(angle + 1.8 * math.cbrt(digits**2 * angle) + 2)


def bessel_series(angle: float, tolerance: float) -> Reals:
    """J₀, J₁ … until the rest sum to under `tolerance`, by Miller's downward recurrence."""
    values = [0.0, 1e-300]
    for order in range(term_count(angle, 1e-40) + 4, 0, -1):
        values.append(2 * order / angle * values[-1] - values[-2])
        if abs(values[-1]) > 1e100:
            values = [value * 1e-100 for value in values]
    series = np.array(values[::-1])
    series /= 2 * series[::2].sum() - series[0]
    tails = np.cumsum(np.abs(series[::-1]))[::-1]
    return series[: max(2, int(np.count_nonzero(tails > tolerance)))]


class Chebyshev:
    name = "chebyshev"
    subdivided = 0

    def __init__(self, equation: Equation, dt: float, tolerance: float) -> None:
        self.reason: str | None = None
        self.iterations = 0
        potential = equation.potential(0.0)
        if equation.slab.team.max(bool(np.iscomplexobj(potential) and potential.imag.any())):
            raise InputError(
                'method.propagator: "chebyshev" needs a real spectrum, and the potential is '
                'complex. Use "pade".'
            )
        low, high = spectral_bounds(equation)
        middle, radius = (high + low) / 2, (high - low) / 2
        angle = radius * dt / equation.hbar
        if angle > _MOST_TERMS:
            raise InputError(
                f'method.propagator: "chebyshev" would need {angle:.1e} terms a step, since the '
                f'energies span {high - low:.3g}. Use "pade", or raise time.steps.'
            )
        # The truncation is the same in every step, so it is kept well under the tolerance.
        series = bessel_series(angle, 0.01 * tolerance)
        phases = np.array([1, -1j, -1, 1j])[np.arange(len(series)) % 4]
        self._coefficients = 2 * np.exp(-1j * middle * dt / equation.hbar) * phases * series
        self._hamiltonian = hamiltonian = Hamiltonian(equation.slab, equation.kinetics)
        self._weights = 2 / radius * hamiltonian.weights
        self._diagonal = 2 / radius * (potential.real + (hamiltonian.centre - middle))
        self._terms = hamiltonian.padded(), hamiltonian.padded()

    def advance(self, psi: Complexes, t: float) -> None:
        newer, older = self._terms
        np.multiply(psi, self._coefficients[-1], out=newer.inside)
        older.inside[...] = 0
        for order in range(len(self._coefficients) - 2, -1, -1):
            keep, share = -1.0 if order else -2.0, self._coefficients[order]
            self._hamiltonian.apply(newer, self._weights, self._diagonal, older, keep, psi, share)
            newer, older = older, newer
        np.multiply(newer.inside, 0.5, out=psi)
        self.iterations += len(self._coefficients) - 1
