"""ψ and its velocity on a plane normal to an axis, anywhere between the grid's points."""

from math import floor

import numpy as np

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.case import Axis, limits
from mpi_tdse.grid.interpolation import gauss_rule, lagrange_weights
from mpi_tdse.operators.differences import first_derivative
from mpi_tdse.problem import Problem

_REACH = 16


class Plane:
    """The plane on which the coordinate of axis `number` is `position`."""

    def __init__(self, problem: Problem, number: int, position: float) -> None:
        self._parts = [_Interpolator(part, number, position) for part in problem.components]
        self._has_components = bool(problem.case.components)
        self.area = problem.case.cell_volume / problem.case.axes[number].spacing  # of each point

    def values(self, psi: Complexes, t: float) -> Complexes:
        """ψ and vψ = (−iħ∂ − qA)ψ/m on the whole plane, stacked, on every rank. Collective."""
        if not self._has_components:
            return self._parts[0](psi, t)
        return np.stack([part(own, t) for part, own in zip(self._parts, psi, strict=True)], axis=1)

    def flux(self, values: Complexes) -> float:
        """∫ Re(ψ̄ vψ) over the plane, from its `values`."""
        return float(np.vdot(values[0], values[1]).real) * self.area


class _Interpolator:
    """For one component."""

    def __init__(self, problem: Problem, number: int, position: float) -> None:
        self._grid, case = problem.grid, problem.case
        self._number, axis = number, case.axes[number]
        place, radius = (position - axis.min) / axis.spacing, case.method.stencil_radius
        reach = _REACH
        if case.method.derivatives == "spectral":  # its grids are coarser
            reach = radius = limits.STENCIL_RADIUS
        weights = lagrange_weights(np.array([place - floor(place)]), reach)[0]
        # The stencil's own ∂ gives each wave the grid's group velocity, so that flux is conserved.
        slopes = np.convolve(weights, first_derivative(radius)) / axis.spacing
        first, mine = floor(place) + 1 - reach, self._grid.slices[number]
        rows = np.array([_folded(axis, first, weights), _folded(axis, first - radius, slopes)])
        self._rows = np.flatnonzero(rows[:, mine].any(axis=0))
        self._weights = rows[:, mine][:, self._rows]
        has_field = bool(case.equation.vector_potential)
        self._field = self._grid.field(f"vector_potential.{number}") if has_field else None

    def __call__(self, psi: Complexes, t: float) -> Complexes:
        grid, number, equation = self._grid, self._number, self._grid.case.equation
        near, mass = psi.take(self._rows, number), grid.case.masses[number]
        local = np.tensordot(self._weights, near, (1, number))
        local[1] *= -1j * equation.hbar / mass
        if self._field is not None:
            product = self._field(t).take(self._rows, number) * near
            local[1] -= (
                equation.charge / mass * np.tensordot(self._weights[0], product, (0, number))
            )
        if equation.rotation and number < 2:  # it adds mΩ(−y, x) to qA
            lever = grid.coordinates[1 - number].reshape(-1, *[1] * (psi.ndim - 2))
            local[1] -= equation.rotation * (2 * number - 1) * lever * local[0]
        others = [n for n in range(psi.ndim) if n != number]
        whole = np.zeros((2, *(grid.case.shape[n] for n in others)), complex)
        whole[(slice(None), *(grid.slices[n] for n in others))] = local
        return grid.comm.sum(whole)


def _folded(axis: Axis, first: int, weights: Reals, mirror: float = -1.0) -> Reals:
    """Weights of the points from `first` on, as weights of the axis's own points."""
    index, last = np.arange(first, first + len(weights)), axis.points - 1
    if axis.boundary == "periodic":
        index %= axis.points
    elif axis.boundary == "wall":
        index %= 2 * last
        weights = np.where(index > last, mirror * weights, weights)
        index = np.minimum(index, 2 * last - index)
    inside = (index >= 0) & (index <= last)
    return np.bincount(index[inside], weights[inside], axis.points).astype(float)


def weights_beyond(axis: Axis, position: float) -> Reals:
    """w, such that hΣwρ is the integral of the interpolant of ρ from `position` to the end."""
    place = (position - axis.min) / axis.spacing
    nodes, weights = gauss_rule(_REACH)
    cell, rest = floor(place), floor(place) + 1 - place
    # A zero boundary lies beyond the last point, so the interpolant's tail counts too.
    count = axis.points - 2 - cell + (0 if axis.boundary == "wall" else _REACH)
    is_whole = np.r_[0.0, np.ones(max(count, 0))]
    total = np.convolve(is_whole, weights @ lagrange_weights(nodes, _REACH))
    total[: 2 * _REACH] += rest * weights @ lagrange_weights(1 - rest + rest * nodes, _REACH)
    return _folded(axis, cell + 1 - _REACH, total, mirror=1.0)
