"""From a case's method to a propagator."""

from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.propagators import cost
from mpi_tdse.propagators.base import Equation, Notify, Propagator
from mpi_tdse.propagators.chebyshev import Chebyshev
from mpi_tdse.propagators.collocation import Collocation
from mpi_tdse.propagators.pade import Pade
from mpi_tdse.propagators.subdivision import Scheme, Subdividing


def make_propagator(
    case: Case, equation: Equation, initial: Complexes, notify: Notify
) -> Propagator:
    """It is fitted to the initial state even in a resumed run, which so takes the same steps."""
    name: str = case.method.propagator
    reason = None
    if name == "auto":
        name, reason = _choose(case, equation, initial)
    propagator: Propagator = (
        Chebyshev(equation, initial, case.time.step, case.method.tolerance)
        if name == "chebyshev"
        else _implicit(case, equation, initial, notify)
    )
    propagator.reason = reason
    return propagator


def _implicit(case: Case, equation: Equation, initial: Complexes, notify: Notify) -> Subdividing:
    order, tolerance = case.method.pade_order, case.method.tolerance
    scheme: Scheme = (
        Pade(equation, initial, order, tolerance)
        if case.is_autonomous_linear
        else Collocation(equation, order, tolerance)
    )
    return Subdividing(scheme, case.time.step, notify)


def _choose(case: Case, equation: Equation, initial: Complexes) -> tuple[str, str]:
    """By counted work, never by the clock: a resumed run must make the same choice."""
    if not case.is_autonomous_linear:
        return "pade", "Chebyshev needs a constant, linear equation with no source"
    is_complex = equation.decomposition.comm.max(bool(equation.potential(0.0).imag.any()))
    if is_complex or any(axis.boundary == "absorbing" for axis in case.axes):
        return "pade", "Chebyshev needs a real spectrum, which absorption rules out"
    try:
        terms = len(
            Chebyshev(equation, initial, case.time.step, case.method.tolerance).coefficients
        )
    except InputError:
        return "pade", "the spectrum is too wide for Chebyshev"

    def advantage(iterations: int) -> float:
        pade = (iterations + case.method.pade_order) * cost.iteration_seconds(case)
        return pade / (terms * cost.term_seconds(case))

    iterations, count = case.method.pade_order, "at least"
    if advantage(iterations) < 1:
        trial = _implicit(case, equation, initial, lambda _: None)
        trial.advance(initial.copy(), 0.0)
        iterations, count = trial.iterations, "about"
    gain = advantage(iterations)
    return "chebyshev" if gain > 1 else "pade", (
        f"a step takes {terms} Chebyshev terms or {count} {iterations} ADI iterations, "
        f"so it should be {max(gain, 1 / gain):.1f} times as fast"
    )
