"""The bases of an axis with equally spaced points: finite differences, and Fourier series."""

from functools import cached_property
from math import floor

import numpy as np

from mpi_tdse.arrays import Complexes, Integers, Reals, Values
from mpi_tdse.bases.base import POWER, AxisBasis, Entries, layer_amplitude
from mpi_tdse.bases.polynomials import (
    first_derivative,
    gauss_rule,
    integration_weights,
    lagrange_weights,
    second_derivative,
)
from mpi_tdse.case import Axis, limits

_REACH = 16  # an interpolating polynomial passes through this many points on each side
_NODES = 8  # of Gauss's rule for the mass in a cell


def continuation(
    indices: Integers, size: int, boundary: str | tuple[str, str], parity: int = -1
) -> tuple[Integers, Reals]:
    """Continues a function past the ends of an axis: f[indices] = signs·f[points].

    Returns (points, signs). A periodic axis repeats, and beyond an open end f is zero. At a wall f
    is mirrored, with the `parity` −1 for ψ and +1 for a density.
    """
    last = size - 1
    if boundary == "periodic":
        return indices % size, np.ones(indices.shape)
    if boundary == "wall":
        phase = indices % (2 * last)
        signs = np.where(phase > last, parity, 1.0) * ((phase % last > 0) | (parity > 0))
        return np.minimum(phase, 2 * last - phase), signs
    signs = np.ones(indices.shape)
    if not isinstance(boundary, str) and "wall" in boundary:
        wall = last * boundary.index("wall")
        is_beyond = indices > last if wall else indices < 0
        signs = np.where(is_beyond, parity, 1.0) * ((indices != wall) | (parity > 0))
        indices = np.where(is_beyond, 2 * wall - indices, indices)
    inside = indices.clip(0, last)
    return inside, (inside == indices) * signs


class StencilBasis(AxisBasis):
    """Central finite differences of order 2r, where r is the `radius`.

    Wave numbers are in radians a point, θ = kh, so that the shortest wave has θ = π.
    """

    def __init__(self, axis: Axis, radius: int) -> None:
        super().__init__(axis)
        self.radius, self._h = radius, axis.spacing
        self.stencil: Reals = -second_derivative(radius) / self._h**2  # the weights of −∂²

    @property
    def weights(self) -> Reals:
        return np.full(self.size, self._h)

    @property
    def resolution(self) -> float:
        return self._h

    def describe_spacing(self) -> str:
        return f"{self._h:.4g}"

    @property
    def row_length(self) -> int:
        return 2 * self.band_radius + 1

    @cached_property
    def highest(self) -> float:
        """An upper bound on the eigenvalues of −∂², without any absorbing layer."""
        return float(self.symbol(np.array([np.pi]))[0])

    def index_of(self, positions: Values | float) -> Reals:
        return np.asarray((positions - self.axis.min) / self._h)

    def position_of(self, indices: Values | float) -> Reals:
        return np.asarray(self.axis.min + self._h * indices)

    def position_inside(self, indices: Reals) -> Reals:
        """Returns `position_of`, wrapped into a periodic axis and mirrored into any other."""
        if self.is_ring:
            return self.position_of(indices % self.size)
        last = self.size - 1
        return np.asarray(self.axis.max - self._h * np.abs(indices % (2 * last) - last))

    def symbol(self, wave_numbers: Reals) -> Reals:
        """Returns the eigenvalue of −∂² for each plane wave, away from the ends of the axis."""
        halves = np.outer(wave_numbers / 2, np.arange(1, self.radius + 1))
        return np.asarray(-4 * np.sin(halves) ** 2 @ self.stencil[self.radius + 1 :])

    def twisted_symbol(self, wave_numbers: Reals, twists: Reals) -> Reals:
        """Returns `symbol`, indexed [wave, line], on periodic lines threaded by a flux.

        A line's twist is the phase q∮A dx/ħ. It shifts each wave number by twist/size.
        """
        distances, weights = np.arange(1, self.radius + 1), self.stencil[self.radius + 1 :]
        shifted = weights * np.exp(-1j * np.outer(twists / self.size, distances))
        waves = np.exp(1j * np.outer(wave_numbers, distances)) @ shifted.T
        return np.asarray(2 * (waves.real - weights.sum()))

    @cached_property
    def ghosts(self) -> tuple[Integers, Reals]:
        """The `continuation` of ψ to the points −r … n + r − 1, which the stencil reads."""
        indices = np.arange(-self.radius, self.size + self.radius)
        return continuation(indices, self.size, self.axis.boundary)

    @property
    def band_radius(self) -> int:
        """The number of diagonals of `band` on each side of the main one."""
        return min(self.radius * (1 + self.is_ring), self.size - 1)

    def rows(self, direction: int) -> Complexes:
        """Returns each point's weights in −∂². They differ from `stencil` only in a layer."""
        if not (direction and self.axis.layer):
            return np.broadcast_to(self.stencil + 0j, (self.size, len(self.stencil)))
        depths, stretch = self.depths(self.coordinates), self.stretch(self.coordinates, direction)
        slope = layer_amplitude(direction) * POWER * np.abs(depths) ** (POWER - 1) * np.sign(depths)
        slope *= self._h / self.axis.layer
        weights: Complexes = np.outer(stretch**-2, self.stencil)
        weights += np.outer(slope / stretch**3, first_derivative(self.radius) / self._h**2)
        return weights

    def mass_places(self, on_grid: bool) -> Reals:
        if on_grid:
            return self.coordinates
        cells = np.arange(-self.radius, self.size + self.radius - 1)
        return self.position_inside(cells[:, None] + gauss_rule(_NODES)[0]).ravel()

    def entries(self, direction: int, masses: Reals | None = None) -> Entries:
        sources, signs = self.ghosts
        rows, steps = np.indices((self.size, 2 * self.radius + 1))
        values, neighbours = self.rows(direction), rows + steps
        if masses is not None:
            values = values * self._inverse_masses(masses, rows + self.radius, neighbours)
            values[..., self.radius] -= values.sum(-1)
        kept = (signs[neighbours] != 0) & ~self.pinned[rows]
        values, distances = (values * signs[neighbours])[..., kept], (steps - self.radius) * self._h
        return Entries(rows[kept], sources[neighbours][kept], values, distances[kept])

    def _inverse_masses(self, masses: Reals, first: Integers, second: Integers) -> Reals:
        """Returns 1/m on the links between these points, which count from the first ghost point.

        The inverse of the mean mass along the link keeps the stencil's order for a smooth mass, and
        is of second order at a jump. With values at the points only, it is the mean of both ends.
        """
        if masses.shape[1] == self.size:
            places = self.position_inside(np.arange(-self.radius, self.size + self.radius, 1.0))
            points: Integers = np.rint(self.index_of(places)).astype(np.int64)
            inverse = 1 / masses[:, points]
            return np.asarray(inverse[:, first] + inverse[:, second]) / 2
        cells = (
            masses.reshape(len(masses), masses.shape[1] // _NODES, _NODES) @ gauss_rule(_NODES)[1]
        )
        sums = np.cumsum(np.pad(cells, [(0, 0), (1, 0)]), 1, np.longdouble)  # for exact differences
        integrals = (sums[:, second] - sums[:, first]).astype(float)
        return np.asarray((second - first) / np.where(first == second, 1, integrals))

    def band(self, direction: int) -> Complexes:
        """Returns `entries` with row i in band[i] and the diagonal in the middle, in `order`."""
        reach, (sources, signs) = self.band_radius, self.ghosts
        neighbours = np.arange(self.size)[:, None] + np.arange(2 * self.radius + 1)
        values: Complexes = signs[neighbours] * self.rows(direction)
        values[self.pinned] = 0
        if reach == self.radius and self.axis.boundary in ("zero", "absorbing"):
            return values
        row = np.argsort(self.order)
        column = row[sources[neighbours]] - row[:, None] + reach
        band = np.zeros((self.size, 2 * reach + 1), complex)
        np.add.at(band.reshape(-1), (row[:, None] * band.shape[1] + column).ravel(), values.ravel())
        return band

    def interpolation(self, positions: Reals) -> tuple[Integers, Reals]:
        places = self.index_of(positions)
        nearest = np.rint(places)
        is_point = np.abs(places - nearest) < 1e-14 * (self.size + np.abs(places))
        cells = np.where(is_point, nearest, np.floor(places)).astype(np.int64)
        nodes = np.arange(1 - _REACH, 1 + _REACH)
        weights = lagrange_weights(places - cells, nodes)
        weights[is_point] = nodes == 0
        points, signs = continuation(cells[:, None] + nodes, self.size, self.axis.boundary)
        return points, weights * signs

    def value_and_slope(self, position: float) -> Reals:
        place = float(self.index_of(position))
        reach, radius = (limits.STENCIL_RADIUS,) * 2 if self.is_spectral else (_REACH, self.radius)
        nodes = np.arange(1 - reach, 1 + reach)
        values = lagrange_weights(np.array([place - floor(place)]), nodes)[0]
        # The stencil's own ∂ gives each wave the grid's group velocity, so that flux is conserved.
        slopes = np.convolve(values, first_derivative(radius)) / self._h
        first = floor(place) + 1 - reach
        return np.array([self._row(first, values, -1), self._row(first - radius, slopes, -1)])

    def fractions_beyond(self, position: float) -> Reals:
        place, nodes = float(self.index_of(position)), np.arange(1 - _REACH, 1 + _REACH)
        cell = floor(place)
        # A zero boundary lies beyond the last point, so the interpolant's tail counts too.
        whole_cells = self.size - 2 - cell + (0 if self.axis.ends[1] == "wall" else _REACH)
        is_whole = np.r_[0.0, np.ones(max(whole_cells, 0))]
        total = np.convolve(is_whole, integration_weights(nodes, 0, 1))
        total[: 2 * _REACH] += integration_weights(nodes, place - cell, 1)
        return self._row(cell + 1 - _REACH, total, parity=1)

    def cells_near(self, points: range, reach: int) -> Integers:
        return np.arange(points[0] - reach, points[-1] + reach)

    def average(self, values: Values, points: range, reach: int) -> Values:
        nodes, weights = gauss_rule(values.shape[-1])
        taps = (weights[:, None] * lagrange_weights(nodes, np.arange(1 - reach, 1 + reach))).T[::-1]
        lines, count = np.ascontiguousarray(values), len(values) - len(taps) + 1
        total = sum(
            lines[k : k + count].reshape(-1, len(nodes)) @ tap for k, tap in enumerate(taps)
        )
        return np.reshape(total, (count, *lines.shape[1:-1]))

    def _row(self, first: int, weights: Reals, parity: int) -> Reals:
        """Adds up weights of the points from `first` on, which may lie beyond the ends."""
        indices = np.arange(first, first + len(weights))
        points, signs = continuation(indices, self.size, self.axis.boundary, parity)
        return np.bincount(points, weights * signs, self.size).astype(float)


class FourierBasis(StencilBasis):
    """Spectral derivatives: those of the Fourier series, or between walls of the sine series.

    `symbol` defines −∂². The stencil and `band` approximate it, and serve as a preconditioner.
    """

    is_spectral = True

    def symbol(self, wave_numbers: Reals) -> Reals:
        return (wave_numbers / self._h) ** 2

    def twisted_symbol(self, wave_numbers: Reals, twists: Reals) -> Reals:
        theta, shifts = wave_numbers[:, None], twists / self.size
        odd = np.where(np.abs(theta) < np.pi, theta, 0)  # Zero the Nyquist mode in odd derivatives.
        return np.asarray((theta**2 - 2 * odd * shifts + shifts**2) / self._h**2)
