"""What the basis of any axis offers. Nothing here communicates."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from mpi_tdse.arrays import Complexes, Integers, Mask, Reals, Values
from mpi_tdse.case import Axis


class AxisBasis(ABC):
    """The points of one whole axis, and the integrals, derivatives and interpolation on them."""

    def __init__(self, axis: Axis) -> None:
        self.axis, self.name, self.size = axis, axis.name, axis.points

    @cached_property
    def coordinates(self) -> Reals:
        return self.axis.coordinates()

    @cached_property
    def pinned(self) -> Mask:
        """The points at which the boundary holds ψ at zero, which are the ends of a "wall" axis."""
        mask = np.zeros(self.size, bool)
        mask[[0, -1]] = self.axis.boundary == "wall"
        return mask

    @property
    @abstractmethod
    def weights(self) -> Reals:
        """The quadrature weights: ∫f dx = Σ weights·f(coordinates)."""

    @property
    @abstractmethod
    def resolution(self) -> float:
        """The smallest distance between two neighbouring points."""

    @property
    @abstractmethod
    def highest(self) -> float:
        """An upper bound on the eigenvalues of −∂², without any absorbing layer."""

    @abstractmethod
    def index_of(self, positions: Values | float) -> Reals:
        """Returns the fractional index of each position: 2.5 lies between the points 2 and 3."""

    @abstractmethod
    def position_of(self, indices: Values | float) -> Reals:
        """Returns the position of each fractional index. It is the inverse of `index_of`."""

    @abstractmethod
    def band(self, direction: int) -> Complexes:
        """Returns −∂² as a banded matrix, with row i in band[i] and the diagonal in the middle.

        An absorbing layer absorbs as t increases if `direction` is 1, and as t decreases if it is
        −1. With 0 the layer is left out, and the matrix is real and symmetric.
        """

    @abstractmethod
    def interpolation(self, positions: Reals) -> tuple[Integers, Reals]:
        """Returns (points, weights), so that ψ(positions[i]) = Σⱼ weights[i, j]·ψ[points[i, j]]."""

    @abstractmethod
    def value_and_slope(self, position: float) -> Reals:
        """Returns two rows whose products with ψ are ψ and ∂ψ at that position."""

    @abstractmethod
    def fractions_beyond(self, position: float) -> Reals:
        """Returns f, so that Σ f·weights·ρ is ∫ρ dx from that position to the axis's end."""
