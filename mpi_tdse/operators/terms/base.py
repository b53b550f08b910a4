"""What a term of the Hamiltonian offers. Its methods are collective unless they say otherwise."""

from dataclasses import dataclass
from math import inf

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.case import Case
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.separated import Separated, constant


@dataclass(frozen=True)
class Traits:
    """What decides which methods can take a term."""

    description: str  # completes "this case has …" in a refusal
    linear: bool = True  # in ψ
    constant: bool = True  # in time
    hermitian: bool = True  # it conserves the norm
    real: bool = True  # False if it needs more than a real stencil on a scalar ψ


class Term:
    """One summand of the right-hand side of iħ ∂ψ/∂t, set by `key` in [equation]."""

    # `--resume` compares the term's field by asinh(value/scale), so that a high wall cannot hide
    # a change elsewhere. With None, it compares the values relative to the largest.
    fingerprint_scale: float | None = None

    def __init__(self, grid: Grid, key: str) -> None:
        self.grid, self.key = grid, key
        self.traits = self.declared_traits(grid.case)  # a term may refine them from its values

    @property
    def label(self) -> str:
        """Its place in the case, for messages."""
        return f"equation.{self.key}"

    @classmethod
    def for_case(cls, case: Case) -> type["Term"]:
        """The class to use: this one, or a variant of it. Not collective."""
        return cls

    @classmethod
    def arrays(cls, case: Case) -> float:
        """Its memory beyond that of a potential, in complex arrays of ψ's size. Not collective."""
        return 0

    @classmethod
    def declared_traits(cls, case: Case) -> Traits:
        """The traits that follow from the case alone. Not collective."""
        raise NotImplementedError

    def apply(self, psi: Complexes, t: float) -> Complexes:
        """The term's part of Hψ, which is not to be modified."""
        raise NotImplementedError

    def energy(self, psi: Complexes, density: Reals, t: float) -> float:
        """Its energy density summed over this rank's points. `density` is |ψ|²."""
        return float(np.vdot(psi, self.apply(psi, t)).real)

    def bounds(self, t: float) -> tuple[float, float]:
        """An interval that holds the real parts of its eigenvalues."""
        return -inf, inf


class PotentialTerm(Term):
    """A term that multiplies ψ point by point."""

    # g, if the potential is g|ψ|² of a scalar ψ, for `ground`. The kernels read `density_matrix`.
    density_coefficient = 0.0
    density_matrix: Reals | None = None  # g, if component i has the potential Σ gᵢⱼ|ψⱼ|²
    feels_phase = True  # of a nonlinear term: False if it depends on ψ through |ψ| alone

    def __init__(self, grid: Grid, key: str) -> None:
        super().__init__(grid, key)
        if grid.case.has_time:  # the potential that turns the phase by a radian in the run
            self.fingerprint_scale = grid.case.equation.hbar / grid.case.time.duration

    def potential(self, psi: Complexes | None, t: float) -> Values:
        """U in Hψ = Uψ, which is not to be modified. A linear term may be given None for ψ."""
        raise NotImplementedError

    def separated(self) -> Separated | None:
        """A linear term's potential as Σ fⱼ(t)·Fⱼ(x), if it has that form."""
        return constant(self.grid, self.potential(None, 0.0)) if self.traits.constant else None

    def apply(self, psi: Complexes, t: float) -> Complexes:
        return self.potential(psi, t) * psi

    def energy(self, psi: Complexes, density: Reals, t: float) -> float:
        return float(np.vdot(density, np.broadcast_to(self.potential(psi, t).real, psi.shape)))

    def bounds(self, t: float) -> tuple[float, float]:
        if not self.traits.linear:
            return super().bounds(t)
        values = self.potential(None, t).real
        local = np.array([-values.min(initial=inf), values.max(initial=-inf)])
        depth, height = self.grid.comm.max(local)
        return -depth, height
