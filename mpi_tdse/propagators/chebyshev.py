"""The Chebyshev expansion of exp(−iHΔt/ħ), for a constant Hermitian H.

With H = Ē + R·X, where X has its spectrum in [−1, 1], and α = RΔt/ħ,

    exp(−iHΔt/ħ) = exp(−iĒΔt/ħ) [J₀(α) + 2 Σ (−i)ᵏ Jₖ(α) Tₖ(X)].

Tal-Ezer and Kosloff, J. Chem. Phys. 81, 3967 (1984). Clenshaw's recurrence sums it with one pass
over memory a term, and a halo exchange between ranks that share no memory.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from math import ceil
from types import SimpleNamespace
from typing import Any

import numpy as np

from mpi_tdse import registry
from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.operators.node_stencil import with_two_arrays
from mpi_tdse.operators.terms.base import Traits
from mpi_tdse.problem import Problem
from mpi_tdse.propagators import series
from mpi_tdse.propagators.base import Exchanges, Memory, Propagator

_MAX_TERMS = 10**6

# A window is tried where the step is long, and the state's mean energy is low in the spectrum.
_LONG_STEP, _LOW_FRACTION = 500, 0.02
_MIN_TOLERANCE = 1e-6  # the square of a smaller tolerance is lost in the moments' round-off

# Nanoseconds a point and term, fitted on one core of a Skylake server.
_PASS, _PER_RADIUS_AND_AXIS, _IN_3D = 1.4, 0.65, 1.7


class Chebyshev(Propagator):
    """`iterations` counts terms."""

    title = "Chebyshev"
    takes_inf = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        hamiltonian = problem.hamiltonian
        low, high = hamiltonian.bounds(0.0)
        self._problem, self._middle, self._radius = problem, (high + low) / 2, (high - low) / 2
        self._terms: list[Any]  # two arrays, each with the state as its `inside`
        self._apply: Callable[..., None]
        if hamiltonian.others or not all(traits.real for traits in hamiltonian.traits):
            self._apply = partial(_apply_terms, hamiltonian, self._middle, self._radius)
            self._terms = [SimpleNamespace(inside=problem.grid.state(np.zeros(()))) for _ in "12"]
        else:
            # The stencil with these weights and this diagonal applies 2X.
            stencil, self._terms = with_two_arrays(hamiltonian.kinetic.stencil)
            scale = 2 / self._radius
            diagonal = scale * (hamiltonian.potential(0.0).real + (stencil.centre - self._middle))
            self._apply = partial(stencil.apply, weights=scale * stencil.weights, diagonal=diagonal)
        method = problem.case.method
        if method.time_error is not None:
            given = method.tolerance if "tolerance" in method.model_fields_set else 1e-3
            self.tolerance = min(given, method.time_error / problem.case.time.steps)

    def step(self, psi: Complexes, t: float, dt: float) -> None:
        coefficients, (newer, older) = self._coefficients(dt), self._terms
        np.multiply(psi, coefficients[-1], out=newer.inside)
        older.inside[...] = 0
        for order in range(len(coefficients) - 2, -1, -1):
            beta, alpha = -1.0 if order else -2.0, coefficients[order]
            self._apply(newer, target=older, beta=beta, alpha=alpha, source=psi)
            newer, older = older, newer
        np.multiply(newer.inside, 0.5, out=psi)
        self._problem.comm.barrier()  # until then, neighbours may be reading `older`
        self.iterations += len(coefficients) - 1

    def iterations_per_step(self, dt: float) -> int:
        return len(self._coefficients(dt))

    @classmethod
    def requirement(cls, traits: Traits) -> str | None:
        if not (traits.linear and traits.constant):
            return "a constant, linear equation"
        return None if traits.hermitian else "a real spectrum"

    @classmethod
    def obstacle(cls, hamiltonian: Hamiltonian, dt: float) -> str | None:
        low, high = hamiltonian.bounds(0.0)
        if high - low == np.inf:
            return "needs bounds on the spectrum, and a term of this case gives none"
        if (terms := (high - low) / 2 * abs(dt) / hamiltonian.hbar) > _MAX_TERMS:
            return (
                f"would need {terms:.1e} terms a step, over the limit of {_MAX_TERMS:.0e}, "
                f"since the energies span {high - low:.3g}"
            )
        return None

    @classmethod
    def order(cls, case: Case) -> None:
        return None

    @classmethod
    def memory(cls, case: Case) -> Memory:
        return Memory(arrays=3)

    @classmethod
    def fewest_iterations(cls, case: Case, phase_range: float) -> int:
        return ceil(phase_range / 2) + 20

    @classmethod
    def exchanges(cls, case: Case, iterations: float, steps: int) -> Exchanges:
        return Exchanges(halos=iterations)

    @classmethod
    def seconds_per_point(cls, case: Case, iterations: float, steps: int) -> float:
        reach = case.method.stencil_radius * len(case.axes)
        is_fused = all(traits.real for traits in registry.traits(case))
        factor = (1 if is_fused else 6) * (_IN_3D if len(case.axes) == 3 else 1)
        return iterations * 1e-9 * (_PASS + _PER_RADIUS_AND_AXIS * reach) * factor

    def _coefficients(self, dt: float) -> Complexes:
        """Fitted to the initial state, since all states of a run have its energy distribution."""
        problem, key = self._problem, (self.title, dt, self.tolerance)
        if key not in problem.memo:
            time = dt / problem.hamiltonian.hbar
            angle = self._radius * abs(time)
            shortest = self._shortest_series(problem.initial_state, angle, self.tolerance)
            shortest = shortest if dt > 0 else shortest.conj()
            problem.memo[key] = 2 * np.exp(-1j * self._middle * time) * shortest
        return np.asarray(problem.memo[key])

    def _shortest_series(self, psi: Complexes, angle: float, tolerance: float) -> Complexes:
        # The truncation is the same in every step, so it is kept well under the tolerance.
        whole = series.truncated(series.exponential(angle), 1e-3 * tolerance)
        choices = [whole]
        if angle > _LONG_STEP and tolerance >= _MIN_TOLERANCE:
            stream = self._moments(psi)
            moments = list(islice(stream, 2))
            if moments[1] < 2 * _LOW_FRACTION - 1:
                moments += islice(stream, series.window_length(angle, tolerance**2))
                window = series.narrowest_window(angle, np.array(moments), tolerance**2)
                choices.append(series.product(whole, window))
        return min((series.truncated(choice, 0.01 * tolerance) for choice in choices), key=len)

    def _moments(self, psi: Complexes) -> Iterator[float]:
        """⟨Tₖ(X)⟩ for k = 0, 1 …, two from each term, since 2TⱼTₖ = Tⱼ₊ₖ + Tⱼ₋ₖ."""
        newer, older = self._terms
        newer.inside[...] = last = psi
        older.inside[...] = 0
        first = None
        while True:
            self._apply(newer, target=older, beta=-1.0)
            if first is None:
                older.inside[...] /= 2
            latest = older.inside.copy()
            pair = self._problem.comm.sum(np.real([np.vdot(last, last), np.vdot(last, latest)]))
            first = pair if first is None else first
            yield from (2 * pair - first) / first[0]
            newer, older, last = older, newer, latest


def _apply_terms(
    hamiltonian: Hamiltonian,
    middle: float,
    radius: float,
    given: Any,
    target: Any,
    beta: float,
    alpha: complex = 0,
    source: Any = 0,
) -> None:
    """target = 2X·given + beta·target + alpha·source, for any Hamiltonian."""
    image = hamiltonian.apply(given.inside, 0.0) - middle * given.inside
    target.inside = 2 / radius * image + beta * target.inside + alpha * source
