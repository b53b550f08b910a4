"""The kinetic energy, −Σ ħ²/2m ∂², by central differences of order 2r or spectrally."""

from functools import cached_property

import numpy as np

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.axis_kinetic import axis_kinetics
from mpi_tdse.operators.gauge import Gauge
from mpi_tdse.operators.spectral import SpectralDerivatives
from mpi_tdse.operators.stencil import Padded, Stencil
from mpi_tdse.operators.terms.base import Term, Traits


class Kinetic(Term):
    """`axes` has each axis's banded matrix, with any absorbing layer. `stencil` has no layers."""

    gauge: Gauge | None = None  # of a vector potential

    def __init__(self, grid: Grid, key: str) -> None:
        super().__init__(grid, key)
        case = grid.case
        self.axes = axis_kinetics(case)
        self.spectral: SpectralDerivatives | None = None
        if case.method.derivatives == "spectral":
            for name in (axis.name for axis in grid.axes if axis.boundary == "absorbing"):
                raise InputError(
                    f"method.derivatives: 'spectral' cannot take the absorbing axis {name}. "
                    "Use 'stencil', or absorb with a negative imaginary part of the potential."
                )
            self.spectral = SpectralDerivatives(grid, self.axes)
        for axis in self.axes:
            axis.backward = case.has_time and case.time.step < 0

    @classmethod
    def for_case(cls, case: Case) -> type[Term]:
        if not (case.equation.vector_potential or case.equation.rotation):
            return cls
        from mpi_tdse.operators.terms.covariant import CovariantKinetic

        return CovariantKinetic

    @classmethod
    def declared_traits(cls, case: Case) -> Traits:
        if any(axis.boundary == "absorbing" for axis in case.axes):
            return Traits("an absorbing axis", hermitian=False)
        return Traits("a kinetic energy")

    @cached_property
    def stencil(self) -> Stencil:
        return Stencil(self.grid.decomposition, self.axes, self.grid.excluded)

    @cached_property
    def _padded(self) -> Padded:
        return self.stencil.padded()

    def covariant(self, psi: Complexes, axis: int, t: float) -> Complexes:
        """ψ in the gauge where A has no component along that axis. It is not to be modified."""
        return psi

    def padded(self, psi: Complexes) -> Padded:
        """ψ with its ghost points, in an array that the next call overwrites."""
        self._padded.inside[...] = psi
        self.stencil.fill_ghosts(self._padded)
        return self._padded

    def apply(self, psi: Complexes, t: float, potential: Reals | float = 0.0) -> Complexes:
        """(K + potential)ψ."""
        if self.spectral:
            return self.spectral.apply(psi, potential)
        stencil, image = self.stencil, self.stencil.padded()
        self._padded.inside[...] = psi
        diagonal = np.full(psi.shape, stencil.centre)
        diagonal += potential
        stencil.apply(self._padded, stencil.weights, diagonal, image)
        return image.inside

    def bounds(self, t: float) -> tuple[float, float]:
        return 0.0, sum(axis.highest for axis in self.axes)
