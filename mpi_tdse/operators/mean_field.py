"""Contact interactions among components, Uᵢ = Σ gᵢⱼ|ψⱼ|², which have kernels of their own."""

from collections.abc import Sequence
from math import prod

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Reals, aligned_zeros
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.terms.base import PotentialTerm, Term


class MeanField:
    """The sum of those among `terms` that have this form. `rest` has the others. Collective."""

    def __init__(self, grid: Grid, terms: Sequence[Term]) -> None:
        matrices = {t: t.density_matrix if isinstance(t, PotentialTerm) else None for t in terms}
        found = [matrix for matrix in matrices.values() if matrix is not None]
        self.rest = [term for term in terms if matrices[term] is None]
        self.exists = bool(found)
        if found:
            kernels.load(grid.comm, "densities")
            self._matrix = np.sum(found, 0)
            self._shape = len(self._matrix), prod(grid.local_shape)
            self._scratch = aligned_zeros(len(self._matrix) * kernels.simd.LANES)

    def add_to(self, target: Complexes, psi: Complexes) -> None:
        """target += Uψ. Both are contiguous."""
        if self.exists:
            rows, image = psi.reshape(self._shape), target.reshape(self._shape)
            kernels.densities.add_mean_field(rows, self._matrix, image, self._scratch)

    def flow(self, psi: Complexes, potential: Reals, factor: complex) -> None:
        """ψ ← exp(factor·(potential + U))ψ, in place."""
        rows, values = psi.reshape(self._shape), potential.reshape(self._shape)
        kernels.densities.mean_field_flow(rows, self._matrix, values, factor, self._scratch)
