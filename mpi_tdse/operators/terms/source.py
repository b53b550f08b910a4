"""A source S(x, t), which makes the equation inhomogeneous: iħ ∂ψ/∂t = Hψ + S."""

from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.terms.base import Term, Traits


class Source(Term):
    def __init__(self, grid: Grid, key: str) -> None:
        super().__init__(grid, key)
        self._values = grid.field(key)

    @classmethod
    def declared_traits(cls, case: Case) -> Traits:
        return Traits("a source", linear=False, hermitian=False)

    def apply(self, psi: Complexes, t: float) -> Complexes:
        return self.grid.state(self._values(t))
