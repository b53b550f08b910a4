"""What a propagator is given, and what it offers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from mpi_tdse.arrays import Complexes, Values
from mpi_tdse.operators.axis_kinetic import AxisKinetic
from mpi_tdse.parallel.decomposition import Decomposition

Notify = Callable[[str], None]


@dataclass(frozen=True)
class Equation:
    """iħ ψ_t = (K + potential + interaction·|ψ|²) ψ + source, on one rank's slab."""

    decomposition: Decomposition
    kinetics: tuple[AxisKinetic, ...]
    hbar: float
    potential: Callable[[float], Values]
    interaction: float = 0.0
    source: Callable[[float], Values] | None = None


class Propagator(Protocol):
    """Steps of one length. It keeps nothing between them that a checkpoint would need."""

    name: str
    reason: str | None  # why "auto" chose it
    subdivided: int  # steps that had to be taken in parts

    @property
    def iterations(self) -> int: ...

    def advance(self, psi: Complexes, t: float) -> None:
        """Take one step from time t, in place. Collective, and so is a SolverError."""
