"""The Chebyshev expansion of exp(−iHΔt/ħ), for a constant Hermitian H.

Tal-Ezer and Kosloff, J. Chem. Phys. 81, 3967 (1984), summed by Clenshaw's recurrence: one halo
exchange and one pass over memory a term.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from mpi_tdse.arrays import Complexes
from mpi_tdse.errors import InputError
from mpi_tdse.operators.stencil import Stencil
from mpi_tdse.propagators import series
from mpi_tdse.propagators.base import Equation

_MOST_TERMS = 10**6

# A window is tried where the step is long, and the state's mean energy is low in the spectrum.
_LONG_STEP, _LOW_SHARE = 500, 0.02
_MEASURABLE = 1e-6  # the square of a smaller tolerance is lost in the moments' round-off


class Chebyshev:
    name = "chebyshev"
    subdivided = 0

    def __init__(self, equation: Equation, psi: Complexes, dt: float, tolerance: float) -> None:
        """`psi` is any state of the run: all have the same distribution of energies."""
        self.reason: str | None = None
        self.iterations = 0
        potential = equation.potential(0.0)
        low, high = _spectral_bounds(equation)
        middle, radius = (high + low) / 2, (high - low) / 2
        angle = radius * dt / equation.hbar
        if angle > _MOST_TERMS:
            raise InputError(
                f'method.propagator: "chebyshev" would need {angle:.1e} terms a step, since the '
                f'energies span {high - low:.3g}. Use "pade", or raise time.steps.'
            )
        self._stencil = stencil = Stencil(equation.decomposition, equation.kinetics)
        # These make 2X, where X is H with its spectrum mapped into [−1, 1].
        self._weights = 2 / radius * stencil.weights
        self._diagonal = 2 / radius * (potential.real + (stencil.centre - middle))
        self._terms = stencil.padded(), stencil.padded()
        phase = np.exp(-1j * middle * dt / equation.hbar)
        self.coefficients: Complexes = 2 * phase * self._shortest_series(psi, angle, tolerance)

    def advance(self, psi: Complexes, t: float) -> None:
        newer, older = self._terms
        np.multiply(psi, self.coefficients[-1], out=newer.inside)
        older.inside[...] = 0
        for order in range(len(self.coefficients) - 2, -1, -1):
            keep, share = -1.0 if order else -2.0, self.coefficients[order]
            self._stencil.apply(newer, self._weights, self._diagonal, older, keep, psi, share)
            newer, older = older, newer
        np.multiply(newer.inside, 0.5, out=psi)
        self.iterations += len(self.coefficients) - 1

    def _shortest_series(self, psi: Complexes, angle: float, tolerance: float) -> Complexes:
        # The truncation is the same in every step, so it is kept well under the tolerance.
        whole = series.truncated(series.exponential(angle), 1e-3 * tolerance)
        choices = [whole]
        if angle > _LONG_STEP and tolerance >= _MEASURABLE:
            stream = self._moments(psi)
            moments = list(islice(stream, 2))
            if moments[1] < 2 * _LOW_SHARE - 1:
                moments += islice(stream, series.window_length(angle, tolerance**2))
                window = series.narrowest_window(angle, np.array(moments), tolerance**2)
                choices.append(series.product(whole, window))
        return min((series.truncated(choice, 0.01 * tolerance) for choice in choices), key=len)

    def _moments(self, psi: Complexes) -> Iterator[float]:
        """⟨Tₖ(X)⟩ for k = 0, 1 …, two from each term, since 2TⱼTₖ = Tⱼ₊ₖ + Tⱼ₋ₖ."""
        stencil, (newer, older) = self._stencil, self._terms
        newer.inside[...] = last = psi
        first = None
        while True:
            stencil.apply(newer, self._weights, self._diagonal, older, -1.0, psi, 0)
            if first is None:
                older.inside[...] /= 2
            latest = older.inside.copy()
            pair = stencil.decomposition.comm.sum(np.real([np.vdot(last, last), np.vdot(last, latest)]))
            first = pair if first is None else first
            yield from (2 * pair - first) / first[0]
            newer, older, last = older, newer, latest


def _spectral_bounds(equation: Equation) -> tuple[float, float]:
    """Weyl's bounds, which hold for certain: no estimate of an eigenvalue enters."""
    potential = equation.potential(0.0)
    extremes = [(sign * potential.real).max(initial=-np.inf) for sign in (-1, 1)]
    depth, height, is_complex = equation.decomposition.comm.max(np.array([*extremes, potential.imag.any()]))
    if is_complex:
        raise InputError(
            'method.propagator: "chebyshev" needs a real spectrum, and the potential is complex. '
            'Use "pade".'
        )
    return -depth, height + sum(kinetic.highest for kinetic in equation.kinetics)
