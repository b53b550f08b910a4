"""What a check is given, and what it returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import Any

from mpi_tdse.arrays import Complexes
from mpi_tdse.diagnostics.measures import largest_difference
from mpi_tdse.operators.hamiltonian import EnergyScales
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.base import Propagator

LARGE_ERROR = 0.05  # relative, at the end of the run

# Pairs of a topic and a message. Only the first message on each topic is shown.
Findings = Iterator[tuple[str, str]]


@dataclass(frozen=True)
class Sample:
    """A state to be checked. A check is a collective function from a Sample to Findings."""

    problem: Problem
    psi: Complexes
    t: float
    subject: str  # its name in a message
    weight: float  # Σ|ψ|²
    peak: float  # its largest value so far: scaled by it, a mostly absorbed state raises no warning
    propagator: str = ""
    progress: float = 0.0  # the fraction of the run that is done
    is_last: bool = False  # no later state will be checked
    interval: float = inf  # the time between the most frequent checks
    memory: dict[str, Any] = field(default_factory=dict)  # kept from one sample to the next
    stepping: Propagator | None = None  # the run's own, for trial steps

    @property
    def is_initial(self) -> bool:
        return self.progress == 0

    @property
    def duration(self) -> float:
        return self.problem.case.time.duration

    def retire(self, check: object) -> None:
        """That check can find nothing in any later state, and need not be called again."""
        self.memory.setdefault("retired", set()).add(check)

    def along(self, axis: int) -> Complexes:
        """ψ as the stencil sees it along that axis: without the phase of a vector potential."""
        return self.problem.hamiltonian.kinetic.covariant(self.psi, axis, self.t)

    @cached_property
    def energies(self) -> EnergyScales | None:
        """None if too little of the state is left to cause a large error."""
        is_negligible = self.weight <= LARGE_ERROR**2 * self.peak
        return None if is_negligible else self.problem.hamiltonian.energy_scales(self.psi, self.t)

    @cached_property
    def slopes(self) -> list[float]:
        """Along each axis, the potential's largest change from one point to the next."""
        grid, potential = self.problem.grid, self.problem.hamiltonian.potential(self.t).real
        return [largest_difference(grid, potential, axis, 1) for axis in range(len(grid.axes))]


class Tally:
    """An error that adds up during a run. It is reported at the end, or sooner if it is large."""

    def __init__(self, limit: float) -> None:
        self._limit, self._total = limit, 0.0
        self._t: float | None = None

    def add(self, amount: float, sample: Sample) -> float:
        """The total if it is to be reported now, and otherwise 0."""
        self._total += amount
        return self._total if self._total > self._limit * (1 if sample.is_last else 20) else 0.0

    def add_rate(self, rate: float, sample: Sample) -> float:
        elapsed, self._t = 0.0 if self._t is None else abs(sample.t - self._t), sample.t
        return self.add(rate * elapsed, sample)


def percent(fraction: float) -> str:
    """To one digit."""
    return f"{float(f'{100 * min(fraction, 1):.1g}'):g}%"


def likely(error: float) -> str:
    """The sentence that gives the size of a relative error."""
    return f"The error in ψ may reach {percent(error)}."


def too_coarse(axis: str, subject: str, size: str, remedy: str = "") -> str:
    remedy = remedy or f"Raise grid.{axis}.points; `converge` tells how far."
    return f"the grid is too coarse in {axis} for {subject}. {size} {remedy}"
