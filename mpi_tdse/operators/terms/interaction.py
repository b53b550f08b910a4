"""The contact interaction g|ψ|²ψ of the Gross–Pitaevskii equation, with the energy ½g∫|ψ|⁴."""

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.case import Case
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.terms.base import PotentialTerm, Traits


class Interaction(PotentialTerm):
    feels_phase = False

    def __init__(self, grid: Grid, key: str) -> None:
        super().__init__(grid, key)
        self._strength = grid.case.equation.interaction
        # With components |ψ|² is their sum, which only `density_matrix` can express.
        self.density_coefficient = 0.0 if grid.case.components else self._strength
        self.density_matrix = np.full((max(1, len(grid.case.components)),) * 2, self._strength)

    @classmethod
    def declared_traits(cls, case: Case) -> Traits:
        return Traits("an interaction", linear=False)

    def potential(self, psi: Complexes | None, t: float) -> Values:
        assert psi is not None
        return self._strength * self.grid.total_density(psi)

    def energy(self, psi: Complexes, density: Reals, t: float) -> float:
        total = density.sum(0) if self.grid.case.components else density
        return self._strength / 2 * float(np.vdot(total, total))
