"""The contact interaction g|ψ|²ψ of the Gross–Pitaevskii equation, with the energy ½g∫|ψ|⁴."""

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values, density_of
from mpi_tdse.case import Case
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.terms.base import PotentialTerm, Traits


class Interaction(PotentialTerm):
    feels_phase = False

    def __init__(self, grid: Grid, key: str) -> None:
        super().__init__(grid, key)
        self.density_coefficient = grid.case.equation.interaction

    @classmethod
    def declared_traits(cls, case: Case) -> Traits:
        return Traits("an interaction", linear=False)

    def potential(self, psi: Complexes | None, t: float) -> Values:
        assert psi is not None
        return self.density_coefficient * density_of(psi)

    def energy(self, psi: Complexes, density: Reals, t: float) -> float:
        return self.density_coefficient / 2 * float(np.vdot(density, density))
