"""Finite elements with a point at each quadrature node (FE-DVR), on x, y, z, ρ or r.

In each element, a function f is the polynomial through its nodes. On r that is f = rψ, and
otherwise ψ itself. With G the gradient at the nodes and ω their weights, −∇·(1/m)∇ is the sum of
Gᵀ·diag(ω/m)·G over the elements, divided by the points' weights. Each element takes m from its own
inside, so a jump at an edge costs no order.
"""

from functools import cached_property

import numpy as np

from mpi_tdse.arrays import Integers, Reals, Values
from mpi_tdse.bases.base import POWER, AxisBasis, Entries
from mpi_tdse.bases.polynomials import differentiation_matrix, gauss_rule, lagrange_weights
from mpi_tdse.case.axes import ElementAxis

_SECOND_MODE = 0.05  # its weight beside the highest, which symmetry can leave empty


class ElementBasis(AxisBasis):
    """Arrays of the elements are indexed [element, node]."""

    def __init__(self, axis: ElementAxis) -> None:
        super().__init__(axis)
        self._axis, self._edges, self._nodes = axis, np.array(axis.edges), axis.nodes()
        self._widths = np.diff(self._edges)[:, None]
        self._fractions, weights = axis.rules()
        self._lengths = self._widths * weights
        # An origin that is no point has the index −1, until `_assemble` drops its entries.
        firsts = axis.degree * np.arange(len(self._nodes)) - axis.drops_origin
        self._points: Integers = np.add.outer(firsts, np.arange(axis.degree + 1))
        self._points[self._points == self.size] = 0
        self.degree = axis.degree
        # A jump may lie this far from its break, by round-off.
        self.margin = 1e-13 * max(abs(axis.min), abs(axis.max))

    def _measure(self, x: Values) -> Values:
        """Returns the factor of |f|² dx in the volume element."""
        return x if self.name == "rho" else np.ones_like(x)

    def _factor(self, x: Reals) -> Reals:
        """Returns f/ψ."""
        return x if self.name == "r" else np.ones_like(x)

    def _gathered(self, values: Values) -> Values:
        """Returns the sum at each point of the values at its one or two nodes."""
        sums, is_point = np.zeros(self.size, values.dtype), self._points >= 0
        np.add.at(sums, self._points[is_point], values[is_point])
        return sums

    @cached_property
    def _own_weights(self) -> Reals:
        """The weights of |f|²."""
        return self._gathered(self._lengths * self._measure(self._nodes))

    @cached_property
    def weights(self) -> Reals:
        return self._axis.solid_angle * self._own_weights * self._factor(self.coordinates) ** 2

    def jacobian(self, position: float) -> float:
        x = np.array(position)
        return float(self._axis.solid_angle * self._measure(x) * self._factor(x) ** 2)

    @property
    def row_length(self) -> int:
        return (self.degree + 2) * (1 + self.is_ring)

    def sides(self, place: float) -> tuple[Reals, Reals]:
        """Returns the signed widths of a break's two elements, and their shares of its weight."""
        after = int(np.abs(self._edges - place).argmin())
        weights = np.array([self._lengths[after - 1, -1], self._lengths[after, 0]])
        return self._widths[after - 1 : after + 1, 0] * [-1, 1], weights / weights.sum()

    def mass_places(self, on_grid: bool) -> Reals:
        inside = self._nodes.clip(
            self._edges[:-1, None] + self.margin, self._edges[1:, None] - self.margin
        )
        return (self.coordinates[self._points.clip(0)] if on_grid else inside).ravel()

    def entries(self, direction: int, masses: Reals | None = None) -> Entries:
        x, stretch = self._nodes, self.stretch(self._nodes, direction)
        depths = self._axis.layer * self.depths(x)
        stretched = x + (stretch - 1) * depths / (POWER + 1)  # ∫s dx
        weights = self._lengths * stretch * self._measure(stretched)
        gradient = self._derivatives / stretch[..., None]
        inverse = np.divide(1, stretched, out=np.zeros_like(stretched), where=x != 0)
        identity, momentum = np.eye(x.shape[1]), self._axis.angular_momentum
        if self.name == "r":  # r∂ψ = ∂f − f/r, which is zero at the origin
            gradient = (gradient - identity * inverse[..., None]) * (x != 0)[..., None]
        barrier = momentum * (momentum + (self.name == "r")) * inverse**2
        flux = weights if masses is None else weights / masses.reshape(-1, *x.shape)
        blocks = (gradient.swapaxes(1, 2) * flux[..., None, :]) @ gradient
        blocks += identity * (flux * barrier)[..., None]
        roots = np.sqrt(self._own_weights)
        blocks *= (roots / self._gathered(weights))[self._points][..., None]
        return self._assemble(blocks / roots[self._points][:, None])

    @cached_property
    def _derivatives(self) -> Reals:
        """Each element's matrix from f to ∂f."""
        first, other = (differentiation_matrix(self._fractions[n]) for n in (0, -1))
        return np.array([first, *[other] * (len(self._nodes) - 1)]) / self._widths[..., None]

    def _assemble(self, blocks: Values) -> Entries:
        """Returns the entries of blocks indexed […, element, node, node], among the free points."""
        rows, columns = np.broadcast_arrays(self._points[..., None], self._points[:, None])
        is_free = np.append(~self.pinned, False)
        kept = is_free[rows] & is_free[columns]
        distances = self._nodes[:, None] - self._nodes[..., None]
        return Entries(rows[kept], columns[kept], blocks[..., kept], distances[kept])

    def highest_modes(self) -> Entries:
        degree, weights = self.degree, self._lengths * self._measure(self._nodes)
        polynomials = np.polynomial.legendre.legvander(2 * self._fractions - 1, degree)
        modes = np.linalg.qr(np.sqrt(weights / self._widths)[..., None] * polynomials).Q
        if self.name == "rho" and self._axis.drops_origin:  # its weight is 0, so a mode is lost
            modes[0, :, 1:] = modes[0, :, :-1].copy()
        modes = modes[..., -2:] * np.sqrt(weights / self._own_weights[self._points])[..., None]
        return self._assemble(modes * [_SECOND_MODE * (degree > 2), 1] @ modes.swapaxes(1, 2))

    def _cardinal(self, positions: Reals) -> tuple[Integers, Reals]:
        """Returns each position's element, and the weights of its nodes in f. It is 0 outside."""
        elements = np.searchsorted(self._edges[1:-1], positions)
        fractions = (positions - self._edges[elements]) / self._widths[elements, 0]
        weights = lagrange_weights(fractions.clip(0, 1), self._fractions[-1])
        is_first = elements == 0
        weights[is_first] = lagrange_weights(fractions[is_first].clip(0, 1), self._fractions[0])
        weights *= (np.abs(fractions - 0.5) < 0.5 + 1e-9)[:, None] & (self._points[elements] >= 0)
        return elements, weights

    def _wrapped(self, positions: Reals) -> Reals:
        axis = self._axis
        if self.is_ring:
            return axis.min + (positions - axis.min) % (axis.max - axis.min)
        is_origin = (positions == 0) & (self.name == "r")  # where ψ is the limit of f/r
        return np.where(is_origin, 1e-20 * self._widths[0], positions)

    def interpolation(self, positions: Reals) -> tuple[Integers, Reals]:
        positions = self._wrapped(positions)
        elements, weights = self._cardinal(positions)
        weights *= self._factor(self._nodes[elements]) / self._factor(positions)[:, None]
        return self._points[elements].clip(0), weights

    def density_interpolation(self, positions: Reals) -> tuple[Integers, Reals]:
        elements, weights = self._cardinal(positions)
        # On r it is r|ψ|² that is interpolated, since that makes the averages of 1/r exact.
        factors = self._measure(positions) * self._factor(positions)
        return self._points[elements].clip(0), weights * factors[:, None]

    def value_and_slope(self, position: float) -> Reals:
        x = self._wrapped(np.array([position]))
        (element,), (values,) = self._cardinal(x)
        whole = lagrange_weights(
            (x - self._edges[element]) / self._widths[element], self._fractions[element]
        )
        slopes = whole[0] @ self._derivatives[element] - (values / x if self.name == "r" else 0)
        factors = (
            self._factor(self._nodes[element]) / self._factor(x) * (self._points[element] >= 0)
        )
        points = self._points[element].clip(0)
        return np.array([np.bincount(points, row * factors, self.size) for row in (values, slopes)])

    def fractions_beyond(self, position: float) -> Reals:
        starts = self._edges[:-1].clip(position, None)
        widths = (self._edges[1:] - starts).clip(0, None)[:, None]
        nodes, weights = gauss_rule(self.degree + 1)
        points, cardinal = self.density_interpolation((starts[:, None] + widths * nodes).ravel())
        integrals = cardinal * (widths * weights).reshape(-1, 1)
        sums = np.bincount(points.ravel(), integrals.ravel(), self.size)
        return sums / (self._own_weights * self._factor(self.coordinates))

    def cells_near(self, points: range, reach: int) -> Integers:
        cells, degree = super().cells_near(points, reach), self.degree
        is_near = (cells >= points[0] - degree - 1) & (cells <= points[-1] + degree)
        return cells[is_near | (self.is_ring & (cells >= self.size - degree))]
