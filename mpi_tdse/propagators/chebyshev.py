"""The Chebyshev expansion of exp(−iHΔt/ħ), for a linear, Hermitian H.

With H = Ē + R·X, where X has its spectrum in [−1, 1], and α = RΔt/ħ,

    exp(−iHΔt/ħ) = exp(−iĒΔt/ħ) [J₀(α) + 2 Σ (−i)ᵏ Jₖ(α) Tₖ(X)].

Tal-Ezer and Kosloff, J. Chem. Phys. 81, 3967 (1984). Clenshaw's recurrence sums it with one pass
over memory a term, and a halo exchange between ranks that share no memory.

A series is an array c₀, c₁ … of c₀ + 2 Σ cₖ Tₖ(x). With x = −cos θ, it takes about α·sin θ terms to
follow the exponential up to θ. So where a state has no weight beyond a small θ, as between high
walls, the exponential times a smooth window around the state needs far fewer terms.

Where H depends on t, a step is a commutator-free Magnus step of order 6: a product of five such
exponentials, each of a weighted sum of H at the step's three Gauss nodes. The form is that of
Bader, Blanes and Kopylov (2018). These weights solve all seven conditions of that order,
so that H(t) may hold any couplings and any vector potential.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from math import ceil
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.case import Case
from mpi_tdse.errors import SolverError
from mpi_tdse.operators.combination import Combination, at_time, combinations
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.operators.recurrence import recurrence_for
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.base import Cost, Exchanges, Memory, Propagator
from mpi_tdse.propagators.pointwise import multiply_by_exponential

_MAX_TERMS = 10**6

_NODES = 0.5 + math.sqrt(0.15) * np.array([-1, 0, 1])
# The first row adds up to 0, so its exponent has no kinetic energy unless A depends on t.
_FIRST_ROWS = np.array(
    [
        [0.0714283068205492, -0.10297468833922627, 0.03154638151867707],
        [0.3109420505516195, 0.3500071979248431, -0.09390852961098484],
        [-0.04223043150208322, -0.04962057472678906, -0.04223043150208322],
    ]
)
_MAGNUS = np.vstack([_FIRST_ROWS, _FIRST_ROWS[1::-1, ::-1]])
_MAGNUS_ERROR = 2e-8  # times (EΔt/ħ)⁷, roughly: the step controller corrects the first step

# A window is tried where the step is long, and the state's mean energy is low in the spectrum.
_LONG_STEP, _LOW_FRACTION = 500, 0.02
_MIN_TOLERANCE = 1e-6  # the square of a smaller tolerance is lost in the moments' round-off

# Nanoseconds a point and term, fitted on one core of a Skylake server.
_PASS, _PER_RADIUS_AND_AXIS, _PER_PAIR = 1.4, 0.65, 3.0
_IN_3D, _IN_GAUGE = 1.7, 6  # factors
_PER_CALL = 1e4  # points of work that NumPy's calls in a gauge or on elements take as long as
_PER_FIELD, _PER_MAGNUS_STEP = 80, 8e5  # nanoseconds a point, and in all


class _Series(NamedTuple):
    whole: Complexes
    shortest: Complexes
    window: Reals | None  # which the shortest has, and which holds the initial state


# The series that a trial under "auto" has fitted, which the run then need not fit again.
_fitted: WeakKeyDictionary[Problem, dict[tuple[float, float], _Series]] = WeakKeyDictionary()


class Chebyshev(Propagator):
    """A constant H takes exact steps of any length. `iterations` counts terms of the series."""

    title, is_function_of_h = "Chebyshev", True

    def __init__(self, problem: Problem, case: Case | None = None) -> None:
        super().__init__(problem, case)
        hamiltonian, method = problem.hamiltonian, self.case.method
        self._recurrence = recurrence_for(hamiltonian)
        self._is_constant = not hamiltonian.traits.time_dependent
        self._is_in_window: dict[float, bool] = {}  # by the step's length
        self._was_changed = False
        if self._is_constant:
            self._middle, self._radius = _middle_and_radius(operator := at_time(hamiltonian, 0.0))
            self._recurrence.set_operator(operator, 2 / self._radius, self._middle)  # it is in 2X
        else:
            kernels.load(problem.comm, "pointwise")
        if method.time_error is not None:
            given = method.tolerance if "tolerance" in method.model_fields_set else 1e-3
            self.tolerance = min(given, method.time_error / self.case.time.steps)

    def step(self, psi: Complexes, t: float, dt: float) -> None:
        if self._is_constant:
            self._sum(self._coefficients(psi, t, dt), psi)
            return
        time = dt / self.case.equation.hbar
        for operator in self._magnus_exponents(t, dt):
            if operator.is_diagonal:
                multiply_by_exponential(psi, operator.potential, -1j * time)
                continue
            middle, radius, series = self._series_for(operator, time)
            self._recurrence.set_operator(operator, 2 / radius, middle)
            self._sum(2 * np.exp(-1j * middle * time) * series, psi)

    def forget_state(self) -> None:
        self._is_in_window, self._was_changed = {}, True

    def _magnus_exponents(self, t: float, dt: float) -> Iterator[Combination]:
        return combinations(self.problem.hamiltonian, (t + dt * _NODES).tolist(), _MAGNUS)

    def _series_for(self, operator: Combination, time: float) -> tuple[float, float, Complexes]:
        """Returns Ē, R and the series of exp(−i·time·RX). R is rounded up, so that series recur."""
        middle, radius = _middle_and_radius(operator)
        angle = 1.01 ** ceil(math.log(radius * abs(time) + 1e-30, 1.01))
        if not angle <= _MAX_TERMS:
            raise SolverError(
                f"the energies come to span {2 * radius:.3g}, which needs {angle:.1e} terms of "
                f"Chebyshev's series in a step. Check the potential's units, or use \"pade\"."
            )
        series = _kept_series(angle, self.tolerance / 2)
        return middle, angle / abs(time), series if time > 0 else series.conj()

    def _sum(self, coefficients: Complexes, psi: Complexes) -> None:
        """Sets ψ to c₀/2 + Σ cₖTₖ(X) times ψ."""
        betas = np.full(len(coefficients) - 1, -1.0)
        betas[-1] = -2
        self._recurrence.start(psi, coefficients[-1])
        self._recurrence.advance(betas, coefficients[-2::-1].copy(), psi)
        self._recurrence.finish(psi, 0.5)
        self.iterations += len(betas)

    def iterations_per_step(self, dt: float) -> int:
        if self._is_constant:
            return len(self._series(dt).shortest)
        exponents = self._magnus_exponents(self.case.time.start, dt)
        time = dt / self.case.equation.hbar
        return sum(len(self._series_for(e, time)[2]) for e in exponents if not e.is_diagonal)

    @classmethod
    def order(cls, case: Case) -> int | None:
        return 6 if case.traits.time_dependent else None

    @classmethod
    def predicts_error(cls, case: Case) -> bool:
        return not case.traits.time_dependent

    @classmethod
    def phase_error(cls, case: Case, phase: float) -> float:
        return min(2.0, _MAGNUS_ERROR * phase**7) if case.traits.time_dependent else 0.0

    @classmethod
    def frequency(cls, problem: Problem) -> float:
        return 2 * problem.energies.spread / problem.hamiltonian.hbar

    @classmethod
    def refuses(cls, hamiltonian: Hamiltonian, dt: float) -> str | None:
        low, high = at_time(hamiltonian, hamiltonian.start_time).bounds
        if (terms := (high - low) / 2 * abs(dt) / hamiltonian.hbar) > _MAX_TERMS:
            return (
                f"would need {terms:.1e} terms a step, over the limit of {_MAX_TERMS:.0e}, "
                f"since the energies span {high - low:.3g}"
            )
        return None

    @classmethod
    def cost(cls, case: Case, phase_range: float = 0.0) -> Cost:
        traits, reach = case.traits, case.method.stencil_radius * len(case.axes)
        factor = _IN_3D if len(case.axes) == 3 else 1
        if traits.has_gauge or traits.irregular:
            factor *= (_IN_GAUGE + _PER_CALL / math.prod(case.shape)) * (
                3 if traits.gauge_varies else 1
            )
        term = traits.components * (_PASS + _PER_RADIUS_AND_AXIS * reach) * factor
        term = 1e-9 * (term + _PER_PAIR * traits.coupled_pairs)
        if not traits.time_dependent:
            return Cost(ceil(phase_range / 2) + 20, term)
        fields = traits.components + traits.coupled_pairs
        set_up = 1e-9 * (_PER_FIELD * fields + _PER_MAGNUS_STEP / math.prod(case.shape))
        return Cost(ceil(0.64 * phase_range) + 20, term, set_up)

    @classmethod
    def memory(cls, case: Case) -> Memory:
        """A Magnus step keeps V and the couplings at three times, and two sums of those."""
        couplings = case.traits.coupled_pairs / case.traits.components
        return Memory(3 + 2 * couplings + (3 + 4 * couplings) * bool(case.traits.time_dependent))

    @classmethod
    def exchanges(cls, case: Case, iterations: float, steps: int) -> Exchanges:
        return Exchanges(halos=iterations, reductions=3 * steps * bool(case.traits.time_dependent))

    def _coefficients(self, psi: Complexes, t: float, dt: float) -> Complexes:
        """Returns the shortest series that suits ψ, whose distribution of energies no step changes.

        Only at the start is ψ known to be the state that the window was fitted to.
        """
        whole, shortest, window = self._series(dt)
        if window is not None and dt not in self._is_in_window:
            is_held = t == self.case.time.start and not self._was_changed
            if not is_held and self.problem.grid.norm(psi):
                moments = np.array(list(islice(self._moments(psi), len(window))))
                is_held = 1 - (2 * window @ moments - window[0]) <= 4 * self.tolerance**2
            self._is_in_window[dt] = is_held
        return shortest if window is None or self._is_in_window[dt] else whole

    def _series(self, dt: float) -> _Series:
        fitted, key = _fitted.setdefault(self.problem, {}), (dt, self.tolerance)
        if key not in fitted:
            time, tolerance = dt / self.case.equation.hbar, self.tolerance
            angle, phase = self._radius * abs(time), 2 * np.exp(-1j * self._middle * time)
            # The truncation is the same in every step, so it is kept well under the tolerance.
            # One that comes from `time_error` allows for that already.
            cut = tolerance * (0.01 if self.case.method.time_error is None else 0.3)
            exact, window = truncated(exponential(angle), 1e-3 * tolerance), self._window(angle)
            whole = shortest = truncated(exact, cut)
            if window is not None:
                shortest = min(whole, truncated(_product(exact, window), cut), key=len)
            both = (phase * (each if dt > 0 else each.conj()) for each in (whole, shortest))
            fitted[key] = _Series(next(both), next(both), None if shortest is whole else window)
        return fitted[key]

    def _window(self, angle: float) -> Reals | None:
        """Returns the narrowest window around the initial state, if one is worth trying."""
        if angle <= _LONG_STEP or self.tolerance < _MIN_TOLERANCE:
            return None
        stream, loss = self._moments(self.problem.initial_state), self.tolerance**2
        moments = list(islice(stream, 2))
        if moments[1] >= 2 * _LOW_FRACTION - 1:
            return None
        moments += islice(stream, _window_length(angle, loss))
        return _narrowest_window(angle, np.array(moments), loss)

    def _moments(self, psi: Complexes) -> Iterator[float]:
        """Yields ⟨Tₖ(X)⟩ for k = 0, 1 …, two for each term, since 2TⱼTₖ = Tⱼ₊ₖ + Tⱼ₋ₖ."""
        recurrence, grid, last, first = self._recurrence, self.problem.grid, psi, None
        recurrence.start(psi, 1.0)
        while True:
            recurrence.advance(-np.ones(1), np.zeros(1, complex), psi)
            if first is None:
                recurrence.scale_latest(0.5)
            latest = recurrence.latest().copy()
            pair = grid.integral(np.real([grid.local_inner(last, each) for each in (last, latest)]))
            first = pair if first is None else first
            yield from (2 * pair - first) / first[0]
            last = latest


def _middle_and_radius(operator: Combination) -> tuple[float, float]:
    low, high = operator.bounds
    return (high + low) / 2, (high - low) / 2


@lru_cache(maxsize=64)
def _kept_series(angle: float, tolerance: float) -> Complexes:
    return truncated(exponential(angle), tolerance)


def exponential(angle: float) -> Complexes:
    """Returns (−i)ᵏ Jₖ(angle), by Miller's downward recurrence from an order where J < 1e-40."""
    # Not scipy.special.jv: its series misses exp(−i·angle) by 4e-12 at an angle of 1e4, where this
    # one misses it by 3e-14, and importing it takes about 0.2 s.
    values = [0.0, 1e-300]
    for order in range(math.ceil(angle + 21 * math.cbrt(angle)) + 6, 0, -1):
        values.append(2 * order / angle * values[-1] - values[-2])
        if abs(values[-1]) > 1e100:
            values = [value * 1e-100 for value in values]
    bessel = np.array(values[::-1])
    bessel /= 2 * bessel[::2].sum() - bessel[0]
    series: Complexes = np.array([1, -1j, -1, 1j])[np.arange(len(bessel)) % 4] * bessel
    return series


def truncated(series: Complexes, tolerance: float) -> Complexes:
    """Returns the series without its last terms, which together stay under `tolerance`."""
    tails = np.cumsum(np.abs(series[::-1]))[::-1]
    return series[: max(2, int(np.count_nonzero(tails > tolerance)))]


def _window_length(angle: float, loss: float) -> int:
    """Returns the number of terms after which the window's coefficients are below `loss`/100."""
    return math.ceil(math.sqrt(-angle * math.log(0.01 * loss)))


def _window(angle: float, edge: float, length: int) -> Reals:
    """Returns the series of a window that is 1 below θ = `edge` and 0 above.

    It is blurred by the Gaussian that adds the fewest terms.
    """
    k = np.arange(length)
    series: Reals = (-1.0) ** k * edge / np.pi * np.sinc(k * edge / np.pi) * np.exp(-(k**2) / angle)
    return series


def _narrowest_window(angle: float, moments: Reals, loss: float) -> Reals:
    """Returns the window w with ⟨1 − w⟩ ≤ `loss`, in a state whose ⟨Tₖ⟩ are `moments`.

    As 0 ≤ w ≤ 1, the error that it causes is at most √loss.
    """
    low, high = 0.0, math.pi
    for _ in range(12):
        edge = (low + high) / 2
        series = _window(angle, edge, len(moments))
        kept = 2 * series @ moments - series[0]
        low, high = (low, edge) if 1 - kept <= loss else (edge, high)
    return _window(angle, high, len(moments))


def _product(first: Complexes, second: Reals) -> Complexes:
    """Returns the series of the product of two series."""
    size = 1 << (2 * (len(first) + len(second))).bit_length()

    def values(series: Complexes | Reals) -> Complexes:
        return np.fft.fft(np.r_[series, np.zeros(size + 1 - 2 * len(series)), series[:0:-1]])

    return np.fft.ifft(values(first) * values(second))[: len(first) + len(second)]
