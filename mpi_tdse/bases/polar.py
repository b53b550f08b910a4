"""The polar angle θ: Gauss's points in cos θ, which an orthogonal matrix turns to partial waves."""

from functools import cached_property

import numpy as np

from mpi_tdse.arrays import Integers, Reals, Values
from mpi_tdse.bases.base import AxisBasis, Entries
from mpi_tdse.bases.polynomials import differentiation_matrix, lagrange_weights
from mpi_tdse.case.axes import PolarAxis
from mpi_tdse.case.quadrature import polar_rule


class PolarBasis(AxisBasis):
    """ψ is sinᵐθ times a polynomial in cos θ. Its matrix is L²/ħ², which K divides by r²."""

    def __init__(self, axis: PolarAxis) -> None:
        super().__init__(axis)
        self._m = axis.angular_momentum
        self._cosines, self._weights, self._waves = polar_rule(self.size, self._m)

    @cached_property
    def weights(self) -> Reals:
        return 2 * np.pi * self._weights

    @property
    def row_length(self) -> int:
        return self.size

    def describe_spacing(self) -> str:
        return f"(l up to {self._m + self.size - 1})"

    def mass_places(self, on_grid: bool) -> Reals:
        return self.coordinates

    def entries(self, direction: int, masses: Reals | None = None) -> Entries:
        degrees = self._m + np.arange(self.size)
        matrix = self._waves * (degrees * (degrees + 1)) @ self._waves.T
        if masses is not None:  # 2∇·(a∇ψ) = ∇²(aψ) + a∇²ψ − ψ∇²a
            a, cosines = 1 / masses, self._cosines
            slope = differentiation_matrix(cosines)
            laplacian = (1 - cosines**2)[:, None] * slope @ slope - 2 * cosines[:, None] * slope
            matrix = matrix * (a[:, None] + a[..., None]) / 2
            matrix += np.eye(self.size) * (a @ laplacian.T)[..., None] / 2
        return self._dense(matrix)

    def _dense(self, matrix: Values) -> Entries:
        rows, columns = np.indices((self.size, self.size)).reshape(2, -1)
        distances = self._cosines[columns] - self._cosines[rows]
        return Entries(rows, columns, matrix[..., rows, columns], distances)

    def highest_modes(self) -> Entries:
        waves = self._waves[:, -2:]  # two, since a state of one parity leaves every other empty
        return self._dense(waves * [0.1, 1] @ waves.T)

    def interpolation(self, positions: Reals) -> tuple[Integers, Reals]:
        weights = lagrange_weights(np.cos(positions), self._cosines)
        weights *= (np.sin(positions)[:, None] / np.sin(self.coordinates)) ** self._m
        return np.broadcast_to(np.arange(self.size), weights.shape), weights

    def density_interpolation(self, positions: Reals) -> tuple[Integers, Reals]:
        points, weights = self.interpolation(positions)
        return points, weights * np.sin(positions)[:, None] ** (self._m + 1)
