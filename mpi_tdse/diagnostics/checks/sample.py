"""What a check is given, and what it returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from mpi_tdse.arrays import Complexes
from mpi_tdse.operators.hamiltonian import EnergyScales
from mpi_tdse.problem import Problem

LARGE_ERROR = 0.05  # relative, at the end of the run

# Pairs of a topic and a message. Only the first message on each topic is shown.
Findings = Iterator[tuple[str, str]]


@dataclass(frozen=True)
class Sample:
    """A state to be checked. A check is a collective function from a Sample to Findings."""

    problem: Problem
    propagator: str
    psi: Complexes
    t: float
    is_initial: bool
    weight: float  # Σ|ψ|²
    peak: float  # its largest value so far: scaled by it, a mostly absorbed state raises no warning

    @property
    def subject(self) -> str:
        return "the initial state" if self.is_initial else f"the state at t = {self.t:.4g}"

    @cached_property
    def energies(self) -> EnergyScales | None:
        """None if too little of the state is left to cause a large error."""
        is_negligible = self.weight <= LARGE_ERROR**2 * self.peak
        return None if is_negligible else self.problem.hamiltonian.energy_scales(self.psi, self.t)


def too_coarse(axis: str, subject: str, remedy: str = "") -> str:
    remedy = remedy or f"Raise grid.{axis}.points; `converge` tells how far."
    return f"the grid is too coarse in {axis} for {subject}. {remedy}"
