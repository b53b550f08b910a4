"""What a propagator offers. Its class methods that take a case allocate nothing."""

from abc import ABC, abstractmethod
from functools import cache
from pkgutil import resolve_name
from typing import ClassVar, NamedTuple

from mpi_tdse import registry
from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.problem import Problem


class Cost(NamedTuple):
    """A model of a propagator's work. Times are one core's seconds for each point of the grid."""

    iterations: int  # about the fewest that a step takes
    per_iteration: float
    per_step: float = 0.0
    orders: tuple[int, ...] = ()  # the values of `order_key` that are worth choosing among
    is_count_exact: bool = False  # whether a step always takes just that many iterations

    def seconds(self, iterations: float, steps: int) -> float:
        return iterations * self.per_iteration + steps * self.per_step


class Memory(NamedTuple):
    """A method's peak memory on a rank, for each component."""

    arrays: float  # complex arrays of the rank's points
    fixed_bytes: int = 0  # whatever the number of ranks


class Exchanges(NamedTuple):
    """How often a method communicates, where the axes are split."""

    transposes: tuple[float, float] = (0, 0)  # to whole lines and back, along x and along y
    halos: float = 0
    reductions: float = 0
    overlaps: tuple[int, ...] = ()  # for each axis, the mean rows that can replace a transpose


class Propagator(ABC):
    """Advances ψ in time. It keeps nothing between steps that a checkpoint would need."""

    title: ClassVar[str]  # its name in prose
    order_key: ClassVar[str | None] = None  # the key in [method] that sets its order
    order_label: ClassVar[str] = "order {}"  # how a summary shows that key's value
    is_function_of_h: ClassVar[bool] = False  # whether a step with a constant H is some f(HΔt)
    takes_spectral: ClassVar[bool] = False  # method.derivatives = "spectral"
    may_fail = False  # whether `step` can raise ConvergenceError

    def __init__(self, problem: Problem, case: Case | None = None) -> None:
        """`case` may differ from the problem's own in its propagator and its order."""
        self.problem, self.case = problem, case or problem.case
        self.iterations = 0  # its unit of work, summed over the steps so far
        self.tolerance = self.case.method.tolerance  # a controller may change it between steps
        self.reference_energy = 0.0  # E in `phase_error` is counted from this

    @abstractmethod
    def step(self, psi: Complexes, t: float, dt: float) -> None:
        """Advances the state ψ in place from t to t + dt, where dt may be negative. Collective.

        A ConvergenceError leaves ψ undefined.
        """

    def steps(self, psi: Complexes, t: float, dt: float, count: int) -> None:
        """Takes so many steps of length dt."""
        for number in range(count):
            self.step(psi, t + number * dt, dt)

    def forget_state(self) -> None:  # noqa: B027
        """Is called when ψ has been changed between two steps, as by an event."""

    def iterations_per_step(self, dt: float) -> int | None:
        """Returns that count if it is known without taking a step, and else None. Collective."""
        return None

    @classmethod
    @abstractmethod
    def order(cls, case: Case) -> int | None:
        """Returns the power of Δt in the global error, or None if steps of any length are exact."""

    @classmethod
    def refuses(cls, hamiltonian: Hamiltonian, dt: float) -> str | None:
        """Returns why it cannot take such steps, as in "needs …", or None if it can. Collective.

        The traits that it cannot take are listed in registry.py, and need not be repeated here.
        """
        return None

    @classmethod
    @abstractmethod
    def cost(cls, case: Case, phase_range: float = 0.0) -> Cost:
        """Returns the cost of steps with (Emax − Emin)Δt/ħ = `phase_range`."""

    @classmethod
    @abstractmethod
    def memory(cls, case: Case) -> Memory: ...

    @classmethod
    def exchanges(cls, case: Case, iterations: float, steps: int) -> Exchanges:
        """Returns the communication in so many steps, for the projection to many ranks."""
        return Exchanges(halos=iterations, reductions=iterations)

    @classmethod
    def predicts_error(cls, case: Case) -> bool:
        """Returns whether `phase_error` tells the error, which must otherwise be measured."""
        return cls.is_function_of_h

    @classmethod
    def phase_error(cls, case: Case, phase: float) -> float:
        """Returns the error of one step on an eigenstate with EΔt/ħ = `phase`."""
        order = cls.order(case)
        return 0.0 if order is None else min(2.0, phase) ** (order + 1)

    @classmethod
    def frequency(cls, problem: Problem) -> float:
        """Returns the E/ħ at which `phase_error` is about its error on this problem. Collective."""
        return 1.5 * problem.energies.typical / problem.hamiltonian.hbar


def propagator_class(name: str) -> type[Propagator]:
    """Returns the class of that name. For "auto", which needs the grid, it is the default."""
    return _resolve(registry.PROPAGATORS[registry.DEFAULT if name == "auto" else name].location)


@cache
def _resolve(location: str) -> type[Propagator]:
    found: type[Propagator] = resolve_name(location)
    return found
