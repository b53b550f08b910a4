"""The external potential V(x, t), which may be complex."""

from dataclasses import replace

import numpy as np

from mpi_tdse.arrays import Complexes, Values
from mpi_tdse.case import Case
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.separated import Separated, separated
from mpi_tdse.operators.terms.base import PotentialTerm, Traits


class Potential(PotentialTerm):
    def __init__(self, grid: Grid, key: str) -> None:
        super().__init__(grid, key)
        self._values = grid.field(key)
        start = grid.case.time.start if grid.case.has_time else 0.0
        if grid.comm.max(np.iscomplexobj(self._values(start))):
            self.traits = replace(self.traits, hermitian=False)
            if self.traits.constant:
                self.traits = replace(self.traits, description="a complex potential")

    @classmethod
    def declared_traits(cls, case: Case) -> Traits:
        if case.equation.potential.depends_on_time:
            return Traits("a potential that depends on t", constant=False)
        return Traits("a potential")

    def potential(self, psi: Complexes | None, t: float) -> Values:
        return self._values(t)

    def separated(self) -> Separated | None:
        if self.traits.constant:
            return super().separated()
        if self.grid.excluded is not None:
            return None
        return separated(self.grid, self.grid.case.equation.potential, self._values)
