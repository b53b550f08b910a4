"""A frame that rotates about z: −ΩLz = Σ [(p − a)² − p² − a²]/2m, with a = mΩ(−y, x).

The kinetic term takes a as part of its vector potential. What is left here is −Σ a²/2m.
"""

import numpy as np

from mpi_tdse.arrays import Complexes, Values
from mpi_tdse.case import Case
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.terms.base import PotentialTerm, Traits


class Rotation(PotentialTerm):
    def __init__(self, grid: Grid, key: str) -> None:
        super().__init__(grid, key)
        x, y, *_ = np.meshgrid(*grid.coordinates, indexing="ij", sparse=True)
        mass_x, mass_y, *_ = grid.case.masses
        centrifugal = -(grid.case.equation.rotation**2) / 2 * (mass_x * y**2 + mass_y * x**2)
        self._values = np.broadcast_to(centrifugal, grid.local_shape).copy()

    @classmethod
    def declared_traits(cls, case: Case) -> Traits:
        return Traits("a rotation")

    def potential(self, psi: Complexes | None, t: float) -> Values:
        return self._values
