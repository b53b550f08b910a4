"""What a propagator offers. Class methods need no grid and load no kernel."""

from bisect import bisect_left
from typing import ClassVar, NamedTuple

from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case, limits
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.operators.terms.base import Traits
from mpi_tdse.problem import Problem


class Memory(NamedTuple):
    """A method's peak memory on a rank."""

    arrays: float  # complex arrays of the rank's points
    fixed_bytes: int = 0  # whatever the number of ranks


class Exchanges(NamedTuple):
    """How often a method communicates, where the axes are split."""

    transposes: tuple[float, float] = (0, 0)  # to whole lines and back, along x and along y
    halos: float = 0
    reductions: float = 0


class Propagator:
    """Advances ψ in time. It keeps nothing between steps that a checkpoint would need."""

    title: ClassVar[str]  # its name in prose
    order_key: ClassVar[str | None] = None  # the key in [method] that sets its order
    is_function_of_h: ClassVar[bool] = False  # whether a step is f(HΔt) where H is constant
    takes_inf: ClassVar[bool] = False  # whether it keeps ψ zero at grid.excluded
    takes_spectral: ClassVar[bool] = False  # method.derivatives = "spectral"
    has_phase_error: ClassVar[bool] = True  # else its error follows no energy, and must be measured
    may_fail = False  # whether `step` can raise ConvergenceError

    def __init__(self, problem: Problem) -> None:
        self.iterations = 0  # its unit of work, summed over the steps so far
        self.tolerance = problem.case.method.tolerance  # a controller may change it between steps

    def step(self, psi: Complexes, t: float, dt: float) -> None:
        """From t to t + dt, in place; dt may be negative. Collective.

        A ConvergenceError leaves ψ undefined.
        """
        raise NotImplementedError

    def iterations_per_step(self, dt: float) -> int | None:
        """None if only a trial step can tell. Collective."""
        return None

    @classmethod
    def requirement(cls, traits: Traits) -> str | None:
        """What it needs that a term with these traits lacks, to complete "it needs …"."""
        return None

    @classmethod
    def obstacle(cls, hamiltonian: Hamiltonian, dt: float) -> str | None:
        """Anything else that rules it out, as a clause that starts with a verb. Collective."""
        return None

    @classmethod
    def order(cls, case: Case) -> int | None:
        """The power of Δt in the global error; None if steps of any length are exact."""
        raise NotImplementedError

    @classmethod
    def useful_orders(cls, case: Case) -> tuple[int, ...]:
        """The values of `order_key` among which the adaptive controller may choose."""
        return ()

    @classmethod
    def variants(cls, case: Case) -> list[Case]:
        """The case at each of those, unless it gives the order itself."""
        if not cls.order_key or cls.order_key in case.method.model_fields_set:
            return [case]
        return [case._with_method(**{cls.order_key: n}) for n in cls.useful_orders(case)] or [case]

    @classmethod
    def describe_order(cls, case: Case) -> list[str]:
        """Its own settings, for summaries."""
        return []

    @classmethod
    def is_adaptive(cls, case: Case) -> bool:
        """With `time_error`; or under "auto", if only a measurement can tell its error."""
        is_measured = case.method.propagator == "auto" and not cls.has_phase_error
        return cls.order(case) is not None and (is_measured or case.method.time_error is not None)

    @classmethod
    def frequency(cls, problem: Problem) -> float:
        """The E/ħ at which `phase_error` is about its error on this problem. Collective."""
        return 1.5 * problem.energies.typical / problem.hamiltonian.hbar

    @classmethod
    def phase_error(cls, case: Case, phase: float) -> float:
        """The error of one step on an eigenstate with EΔt/ħ = `phase`."""
        order = cls.order(case)
        return 0.0 if order is None else min(2.0, phase) ** (order + 1)

    @classmethod
    def steps_for(cls, case: Case, phase: float, error: float) -> int:
        """The fewest steps that keep the error under `error`, where ET/ħ = `phase`."""

        def suffices(steps: int) -> bool:
            return steps * cls.phase_error(case, phase / steps) <= error

        most = 1
        while most < limits.STEPS and not suffices(most):
            most *= 2
        return bisect_left(range(most), True, most // 2 + 1, key=suffices) if most > 1 else 1

    @classmethod
    def memory(cls, case: Case) -> Memory:
        raise NotImplementedError

    @classmethod
    def fewest_iterations(cls, case: Case, phase_range: float) -> int:
        """About the least that one step takes, where (Emax − Emin)Δt/ħ = `phase_range`."""
        return 1

    @classmethod
    def exchanges(cls, case: Case, iterations: float, steps: int) -> Exchanges:
        """In so many steps, for the projection to many ranks."""
        return Exchanges(halos=iterations, reductions=iterations)

    @classmethod
    def seconds_per_point(cls, case: Case, iterations: float, steps: int) -> float:
        """The time of so many steps by a model, which compares propagators and settings."""
        raise NotImplementedError
