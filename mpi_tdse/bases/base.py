"""What the basis of any axis offers. Nothing here communicates."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes, Integers, Mask, Reals, Values
from mpi_tdse.bases.polynomials import gauss_rule
from mpi_tdse.case import Axis

# In an absorbing (perfectly matched) layer, ∂ becomes (1/s)∂ with the complex stretch
# s = 1 + strength·e^(i·angle)·depth^power, where the depth runs from 0 to 1. A stronger stretch
# absorbs slower waves, but reflects more of those that the grid barely resolves.
POWER, _STRENGTH, _ANGLE = 5, 16.0, 1.3


def absorption(axis: Axis, depths: Reals) -> Reals:
    """Returns Im ∫s dx up to these depths in a layer. A wave's amplitude falls by exp(−k·that)."""
    integral = axis.layer * np.maximum(depths / axis.layer, 0) ** (POWER + 1) / (POWER + 1)
    return np.asarray(_STRENGTH * np.sin(_ANGLE) * integral)


def layer_amplitude(direction: int) -> complex:
    """Returns s − 1 at the far end of a layer. `direction` is as in `AxisBasis.entries`."""
    return complex(_STRENGTH * np.exp(1j * _ANGLE * direction)) if direction else 0j


class Entries(NamedTuple):
    """A sparse matrix on the points of an axis. Entries in the same place add up."""

    rows: Integers
    columns: Integers
    values: Values  # indexed [entry], or [line, entry] if each line has its own
    distances: Reals  # from the row's point to the column's: in cos θ on θ, and the short way round


class AxisBasis(ABC):
    """The points of one whole axis, and the integrals, derivatives and interpolation on them.

    Matrices act on u = √weights·ψ, and so are symmetric without an absorbing layer.
    """

    is_spectral = False

    def __init__(self, axis: Axis) -> None:
        self.axis, self.name, self.size = axis, axis.name, axis.points
        self.is_ring = axis.boundary == "periodic"

    @cached_property
    def coordinates(self) -> Reals:
        return self.axis.coordinates()

    @cached_property
    def pinned(self) -> Mask:
        """The end points at which the boundary holds ψ at zero."""
        kinds = ("wall",) if self.axis.is_uniform else ("wall", "zero", "absorbing")
        mask = np.zeros(self.size, bool)
        mask[[0, -1]] = [end in kinds for end in self.axis.ends]
        return mask

    @cached_property
    def order(self) -> Integers:
        """The points in an order that makes the matrices banded: on a ring, 0, n−1, 1, n−2 …"""
        index = np.arange(self.size)
        if self.is_ring:
            return np.where(index % 2, self.size - 1 - index // 2, index // 2)
        return index

    @property
    @abstractmethod
    def weights(self) -> Reals:
        """The quadrature weights. Their outer product over the axes is the volume element."""

    def jacobian(self, position: float) -> float:
        """Returns the factor of dx in the volume element there: 1, 2πρ, r² or 4πr²."""
        return 1.0

    @property
    @abstractmethod
    def row_length(self) -> int:
        """About how many entries a row of the factors of −∂² has."""

    # Places

    @property
    def resolution(self) -> float:
        """The smallest distance between two neighbouring points."""
        return float(np.diff(self.coordinates).min())

    def describe_spacing(self) -> str:
        return f"({self.resolution:.3g} to {np.diff(self.coordinates).max():.3g})"

    @cached_property
    def _knots(self) -> tuple[Reals, Reals]:
        """Indices and positions: the points, any end that is no point, and one far beyond each."""
        x, axis = self.coordinates, self.axis
        low, high = int(x[0] > axis.min), int(x[-1] < axis.max)
        indices = np.arange(-low, self.size + high, dtype=float)
        x = np.r_[[axis.min] * low, x, [axis.max] * high]
        far = 1e3 * self.size
        before, after = x[0] - far * (x[1] - x[0]), x[-1] + far * (x[-1] - x[-2])
        return np.r_[indices[0] - far, indices, indices[-1] + far], np.r_[before, x, after]

    def index_of(self, positions: Values | float) -> Reals:
        """Returns the fractional index of each position: 2.5 lies between the points 2 and 3."""
        return np.asarray(np.interp(positions, *self._knots[::-1]))

    def position_of(self, indices: Values | float) -> Reals:
        """Returns the position of each fractional index. It is the inverse of `index_of`."""
        return np.asarray(np.interp(indices, *self._knots))

    def position_inside(self, indices: Reals) -> Reals:
        """Returns `position_of`, wrapped into a periodic axis and kept within any other."""
        positions = self.position_of(indices % self.size if self.is_ring else indices)
        return positions.clip(self.axis.min, self.axis.max)

    def depths(self, positions: Reals) -> Reals:
        """Returns the depth in a layer, from 0 to ±1. It is negative in the layer at `min`."""
        low, high = self.axis.interior
        return np.asarray((positions - positions.clip(low, high)) / (self.axis.layer or 1))

    def stretch(self, positions: Reals, direction: int) -> Complexes:
        """Returns the factor s by which a layer stretches dx there."""
        return np.asarray(1 + layer_amplitude(direction) * np.abs(self.depths(positions)) ** POWER)

    # Matrices

    @abstractmethod
    def mass_places(self, on_grid: bool) -> Reals:
        """Returns where `entries` needs the mass. With `on_grid`, those are grid points."""

    @abstractmethod
    def entries(self, direction: int, masses: Reals | None = None) -> Entries:
        """Returns this axis's part of −∇·(1/m)∇, with any centrifugal term. By default m = 1.

        `masses` is indexed [line, place]. An absorbing layer absorbs as t increases if `direction`
        is 1, and as t decreases if it is −1. With 0 the layer is left out.
        """

    def highest_modes(self) -> Entries:
        """Returns B, so that ⟨u|B|u⟩ is the probability in the highest polynomials of the basis."""
        raise NotImplementedError

    # Values between the points

    @abstractmethod
    def interpolation(self, positions: Reals) -> tuple[Integers, Reals]:
        """Returns (points, weights), so that ψ(positions[i]) = Σⱼ weights[i, j]·ψ[points[i, j]]."""

    def value_and_slope(self, position: float) -> Reals:
        """Returns two rows whose products with ψ are ψ and ∂ψ at that position."""
        raise NotImplementedError

    def fractions_beyond(self, position: float) -> Reals:
        """Returns f, so that Σ f·weights·ρ is the integral of ρ from that position to the end."""
        raise NotImplementedError

    def density_interpolation(self, positions: Reals) -> tuple[Integers, Reals]:
        """Returns `interpolation` for |ψ|²·jacobian, but for a constant factor at each point."""
        return self.interpolation(positions)

    def cells_near(self, points: range, reach: int) -> Integers:
        """Returns the cells that `average` needs for these points. Cell i follows the point i."""
        indices = self._knots[0].astype(np.int64)
        return np.arange(indices[1], indices[-2])

    def average(self, values: Values, points: range, reach: int) -> Values:
        """Returns the mean of f about each point, weighted by that point's cardinal function.

        `values` is f at Gauss's nodes in the `cells_near`, indexed [cell, …, node]. On a uniform
        axis a cardinal function spans `reach` points on each side.
        """
        from scipy.sparse import csr_array

        cells, (nodes, weights) = self.cells_near(points, reach), gauss_rule(values.shape[-1])
        widths = self.position_of(cells + 1) - self.position_of(cells)
        near, cardinal = self.density_interpolation(
            self.position_of(cells[:, None] + nodes).ravel()
        )
        cardinal = cardinal * np.outer(widths, weights).reshape(-1, 1)
        places = near.ravel(), np.arange(len(near)).repeat(near.shape[1])
        matrix = csr_array((cardinal.ravel(), places), (self.size, len(near)))
        matrix = matrix[points[0] : points[-1] + 1]
        sums = matrix @ np.moveaxis(values, -1, 1).reshape(len(near), -1)
        return np.reshape(sums / matrix.sum(1)[:, None], (-1, *values.shape[1:-1]))
