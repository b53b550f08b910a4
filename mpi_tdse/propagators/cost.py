"""What the propagators cost in memory and, roughly, in time. Nothing here loads a kernel."""

from mpi_tdse.case import Case

RESTART = 10  # Krylov vectors kept: they are most of the memory

# Nanoseconds a point, fitted on one core of a Skylake server. Only their ratios matter.
_ITERATION, _SWEEP_TERM = 13.0, 0.37
_STENCIL_PASS, _STENCIL_TERM = 0.6, 0.3


def bytes_per_point(case: Case) -> int:
    """The peak of a run with its observables, on several ranks, the interpreter aside."""
    # ψ, the initial state, the potential, and the observer's padded copy and temporaries.
    vectors = 6.0
    if case.method.propagator == "chebyshev":
        return int(16 * (vectors + 3))
    # The Krylov basis, W, the work array and its transpose, and ψ before the step.
    vectors += RESTART + 5
    if not case.is_autonomous_linear:
        vectors += 6 * case.method.pade_order + 4
    return int(16 * vectors)


def factor_bytes(case: Case) -> int:
    """The banded factors, their temporaries and a tile of sixteen lines: every rank has all."""
    if case.method.propagator == "chebyshev":
        return 0
    order, radius = case.method.pade_order, case.method.stencil_radius
    bands = sum(axis.points * (2 * _band_radius(axis.boundary, radius) + 1) for axis in case.axes)
    return 16 * ((order + 5) * bands + 16 * max(case.shape))


def _band_radius(boundary: str, radius: int) -> int:
    return 2 * radius if boundary == "periodic" else radius


def iteration_seconds(case: Case) -> float:
    """One ADI iteration, for one point."""
    terms = sum(_band_radius(axis.boundary, case.method.stencil_radius) for axis in case.axes)
    return 1e-9 * (_ITERATION + _SWEEP_TERM * terms)


def term_seconds(case: Case) -> float:
    """One Chebyshev term, for one point."""
    return 1e-9 * (_STENCIL_PASS + _STENCIL_TERM * case.method.stencil_radius * len(case.axes))


def seconds_per_point(case: Case, iterations: float) -> float:
    """A whole run that took this many iterations. Each solve costs about one more."""
    if case.method.propagator == "chebyshev":
        return iterations * term_seconds(case)
    return (iterations + case.time.steps * case.method.pade_order) * iteration_seconds(case)
