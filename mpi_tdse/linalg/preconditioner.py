"""What the shifted solve needs of an approximate inverse of 1 + aH."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Values
from mpi_tdse.operators.gauge import AxisPhase
from mpi_tdse.operators.kinetic import Kinetic
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.work_array import WorkArray


class ConvergenceError(Exception):
    """An iteration stalled or overflowed, on all ranks alike. A shorter step may cure it."""


class Factors(NamedTuple):
    """The factors of 1 + aH = scale·(1 + shift·H′), where H′ differs from H by a constant."""

    scale: complex
    shift: complex
    axes: list[Any]  # for each axis that is solved along, as the preconditioner keeps them
    moves: Sequence[complex] = ()  # for each axis, what was taken from it and put into the scale


class Preconditioner(ABC):
    """Turns (1 + aH)u = b into Tv = L⁻¹b with u = R⁻¹v, where T = L⁻¹(1 + aH)R⁻¹ is close to 1.

    It acts on the flat array `work`. All methods are collective.
    """

    is_exact = False  # whether T = 1 and R = 1, so that `load` does the whole solve
    has_walls = False
    suits_any_shift = False  # whether the iterations stay few however large a is
    tolerance = 1e-12  # the relative error that the factors themselves may leave in u
    slack = 1.0  # how many times that error the next `apply` may make
    gauge: Complexes | None = None  # a phase U, if the solve is for U*u and U*b

    def __init__(self, decomposition: Decomposition, array: WorkArray) -> None:
        kernels.load(decomposition.comm, "arnoldi", "krylov")
        self.decomposition, self._array, self.work = decomposition, array, array.local
        self._clock = decomposition.comm.clock
        self._by_rank = np.empty(decomposition.comm.size, complex)

    @abstractmethod
    def set_gauge(self, phases: Sequence[AxisPhase]) -> None:
        """Sets each axis's untwisted gauge phase. Call it before `fit`."""

    @abstractmethod
    def fit(
        self,
        kinetic: Kinetic,
        potential: Values,
        shift: float,
        psi: Complexes | None = None,
        t: float = 0.0,
    ) -> float:
        """Sets H = K + potential, for shifts near |a| = `shift` and for states like ψ at time t.

        It returns about ψ's mean energy, invalidates earlier factors, and may overwrite `work`.
        """

    @abstractmethod
    def factorise(self, shift: complex) -> Factors: ...

    @abstractmethod
    def are_stable(self, factors: Sequence[Factors]) -> list[bool]:
        """Returns for each set of factors whether the plain 2D iteration lets no error grow."""

    @abstractmethod
    def load(self, factors: Factors, right_side: Complexes) -> None:
        """Sets work = L⁻¹·right_side."""

    @abstractmethod
    def apply(self, factors: Factors, basis: Complexes, weights: Complexes, slot: int) -> float:
        """Stores v = work + Σ weights·basis in basis[slot], and leaves Tv = work + basis[slot + 1].

        Returns this rank's part of ‖v‖².
        """

    @abstractmethod
    def sweep_last(
        self,
        factors: Factors,
        basis: Complexes,
        weights: Complexes,
        target: Complexes,
        *,
        beta: complex = 0j,
        vector: Complexes | None = None,
        product: Complexes | None = None,
    ) -> float:
        """Sets target = beta·target + R⁻¹v, with v = Σ weights·basis. Returns this rank's ‖v‖².

        Within a plain iteration `vector` is given: v then includes `work`, and is stored there.
        With u = R⁻¹v, the part (1 + aH − L)u then goes to `product`, or else to `work`.
        """

    def sum(self, values: Complexes) -> Complexes:
        """Returns the sum over ranks of a short array, which may be overwritten."""
        if (mailboxes := self._array.mailboxes) is None:
            return self.decomposition.comm.sum(values)
        with self._clock("reductions"):
            kernels.arnoldi.add_rows(*mailboxes.allgather(values), self._by_rank, values)
        return values
