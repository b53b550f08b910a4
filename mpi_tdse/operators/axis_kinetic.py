"""The kinetic energy along one axis, with that axis's boundary."""

from functools import cached_property

import numpy as np

from mpi_tdse.arrays import Complexes, Integers, Reals
from mpi_tdse.case import Axis, Case
from mpi_tdse.operators.absorbing import stretched_second_derivative
from mpi_tdse.operators.differences import second_derivative


class AxisKinetic:
    """−ħ²/2m ∂² along `axis`, as a stencil and as a banded matrix.

    If it `is_spectral`, those only approximate it, and `symbol` defines it.
    """

    def __init__(
        self, axis: Axis, radius: int, hbar: float, mass: float, is_spectral: bool = False
    ) -> None:
        self.is_spectral = is_spectral
        self.axis, self.radius, self.hbar, self.mass = axis, radius, hbar, mass
        self.scale = -(hbar**2) / (2 * mass * axis.spacing**2)
        self.weights: Reals = self.scale * second_derivative(radius)
        self.folded = axis.boundary == "periodic"
        self._absorbs = axis.boundary == "absorbing"
        self.backward = False  # whether the layer absorbs as t decreases

    def closed(self) -> "AxisKinetic":
        """The same without an absorbing layer, which makes it symmetric."""
        closed = AxisKinetic(self.axis, self.radius, self.hbar, self.mass)
        closed._absorbs = False
        return closed

    @cached_property
    def highest(self) -> float:
        """The energy of the shortest wave. The spectrum lies between 0 and this."""
        return float(self.symbol(np.array([np.pi]))[0])

    def symbol(self, wave_numbers: Reals) -> Reals:
        """The energies of waves with so many radians a point, away from the ends."""
        if self.is_spectral:
            return -self.scale * wave_numbers**2
        halves = np.outer(wave_numbers / 2, np.arange(1, self.radius + 1))
        return np.asarray(-4 * np.sin(halves) ** 2 @ self.weights[self.radius + 1 :])

    def shifted_symbol(self, wave_numbers: Reals, twists: Reals) -> Reals:
        """The energies on periodic lines with these twists, indexed [wave, line]."""
        k, shifts = wave_numbers[:, None], twists / self.axis.points
        if self.is_spectral:  # the shortest wave has no direction
            odd = np.where(np.abs(k) < np.pi, k, 0)
            return np.asarray(-self.scale * (k**2 - 2 * odd * shifts + shifts**2))
        distances, weights = np.arange(1, self.radius + 1), self.weights[self.radius + 1 :]
        waves = np.exp(1j * k * distances) @ (weights * np.exp(-1j * np.outer(shifts, distances))).T
        return np.asarray(2 * (waves.real - weights.sum()))

    @cached_property
    def images(self) -> tuple[Integers, Reals]:
        """For the points −r … n + r − 1: the grid point that each repeats, and with what sign."""
        points = self.axis.points
        index = np.arange(-self.radius, points + self.radius)
        if self.axis.boundary == "periodic":
            return index % points, np.ones(len(index))
        if self.axis.boundary == "wall":
            period = 2 * (points - 1)
            phase = index % period
            mirrored = np.minimum(phase, period - phase)
            return mirrored, np.sign(points - 1 - phase) * (phase > 0) * 1.0
        inside = index.clip(0, points - 1)
        return inside, (inside == index) * 1.0

    @cached_property
    def order(self) -> Integers:
        """The grid point of each row of `band`.

        A ring folded in half, 0, n−1, 1, n−2 …, is banded with twice the radius.
        """
        index = np.arange(self.axis.points)
        if self.folded:
            return np.where(index % 2, self.axis.points - 1 - index // 2, index // 2)
        return index

    @property
    def rows(self) -> Complexes:
        """Each point's weights, which differ from `weights` in an absorbing layer."""
        if not self._absorbs:
            return np.broadcast_to(self.weights + 0j, (self.axis.points, len(self.weights)))
        stretched = self.scale * stretched_second_derivative(self.axis, self.radius)
        return stretched.conj() if self.backward else stretched

    @cached_property
    def band(self) -> Complexes:
        """The matrix in band storage: row i in band[i], with the diagonal in the middle column."""
        points, width = self.axis.points, 2 * self.radius + 1
        reach = min(2 * self.radius if self.folded else self.radius, points - 1)
        neighbours = np.arange(points)[:, None] + np.arange(width)
        sources, signs = self.images
        values: Complexes = signs[neighbours] * self.rows
        if self.axis.boundary == "wall":
            values[[0, -1]] = 0
        if reach == self.radius and self.axis.boundary in ("zero", "absorbing"):
            return values
        row = np.argsort(self.order)
        column = row[sources[neighbours]] - row[:, None] + reach
        band = np.zeros((points, 2 * reach + 1), complex)
        np.add.at(band.reshape(-1), (row[:, None] * band.shape[1] + column).ravel(), values.ravel())
        return band


def axis_kinetics(case: Case) -> tuple[AxisKinetic, ...]:
    radius, is_spectral = case.method.stencil_radius, case.method.derivatives == "spectral"
    return tuple(
        AxisKinetic(axis, radius, case.equation.hbar, mass, is_spectral)
        for axis, mass in zip(case.axes, case.masses, strict=True)
    )


def describe_derivatives(case: Case) -> str:
    method = case.method
    return "spectral" if method.derivatives == "spectral" else f"r = {method.stencil_radius}"
