"""The kinetic energy on a uniform grid: one stencil along each axis, or spectral derivatives."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.errors import InputError
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.gauge import AxisPhase
from mpi_tdse.operators.kinetic import Kinetic
from mpi_tdse.operators.spectral import SpectralDerivatives
from mpi_tdse.operators.stencil import Padded, Stencil


class StencilKinetic(Kinetic):
    def __init__(self, grid: Grid, component: int) -> None:
        super().__init__(grid, component, grid.components[component].masses)
        self.highest = self.typical = sum(axis.highest for axis in self.axes)
        if any(basis.is_spectral for basis in grid.bases):
            for name in (axis.name for axis in grid.axes if axis.layer):
                raise InputError(
                    f"method.derivatives: 'spectral' cannot take the absorbing axis {name}. "
                    "Use 'stencil', or absorb with a negative imaginary part of the potential."
                )
            self.spectral = SpectralDerivatives(grid, self.axes)

    @cached_property
    def stencil(self) -> Stencil:
        return Stencil(self.grid.decomposition, self.axes, self.walls)

    def apply(
        self,
        psi: Complexes,
        phases: Sequence[AxisPhase],
        potential: Reals | float = 0.0,
        *,
        layers: bool = False,
    ) -> Complexes:
        if self.spectral:
            return self.spectral.apply(psi, potential, phases)
        stencil = self.stencil
        if not phases:  # one pass then serves all axes
            image, diagonal = stencil.padded(), np.full(psi.shape, stencil.centre)
            diagonal += potential
            stencil.apply(self.padded(psi), stencil.weights, diagonal, image, has_ghosts=True)
            return image.inside
        image, no_diagonal = self._scratch
        result: Complexes = (potential + stencil.centre) * psi
        for axis, phase in enumerate(phases):
            weights, row = np.zeros_like(stencil.weights), axis - len(phases)
            weights[row] = stencil.weights[row]
            padded = self.padded_in_gauge(psi, axis, phase)
            stencil.apply(padded, weights, no_diagonal, image, has_ghosts=True)
            if layers and self.grid.axes[axis].layer:
                self._add_layers(padded, axis, image.inside)
            image.inside[...] *= phase.factor
            result += image.inside
            image.inside[...] = 0  # the kernel multiplies it by zero, and NaN must not persist
        return result

    def padded(self, psi: Complexes) -> Padded:
        """Returns ψ with its ghost points, in an array that the next call overwrites."""
        self._padded.inside[...] = psi
        self.stencil.fill_ghosts(self._padded)
        return self._padded

    def padded_in_gauge(self, psi: Complexes, axis: int, phase: AxisPhase) -> Padded:
        """Returns U*ψ with its ghost points, in the same array as `padded` does."""
        padded, part = self._padded, self.grid.slices[axis]
        np.multiply(psi, phase.factor.conj(), out=padded.inside)
        self.stencil.fill_ghosts(padded)
        if phase.twist is not None:
            basis, lines = self.stencils[axis].basis, self._lines(padded, axis)
            turns = np.arange(part.start - basis.radius, part.stop + basis.radius) // basis.size
            ghosts = np.flatnonzero(turns)
            lines[..., ghosts] *= np.exp(-1j * np.moveaxis(phase.twist, axis, -1) * turns[ghosts])
        return padded

    @cached_property
    def _padded(self) -> Padded:
        return self.stencil.padded()

    @cached_property
    def _scratch(self) -> tuple[Padded, Reals]:
        return self.stencil.padded(), np.zeros(self.grid.local_shape)

    def _lines(self, padded: Padded, axis: int) -> Complexes:
        """Returns a view that has that axis last, and ghost points along that axis only."""
        r, spans = self.stencil.radius, enumerate(self.grid.local_shape)
        index = tuple(slice(0, n + 2 * r) if a == axis else slice(r, r + n) for a, n in spans)
        return np.moveaxis(padded.whole[index], axis, -1)

    def _add_layers(self, padded: Padded, axis: int, image: Complexes) -> None:
        """Adds to `image` what the absorbing layers' rows have beyond the plain stencil."""
        if image.size:
            windows = sliding_window_view(
                self._lines(padded, axis), 2 * self.stencil.radius + 1, -1
            )
            for rows, extra in self._layers[axis]:
                sums = np.einsum("...ik,ik->...i", windows[..., rows, :], extra)
                np.moveaxis(image, axis, -1)[..., rows] += sums

    @cached_property
    def _layers(self) -> list[list[tuple[slice, Complexes]]]:
        """For each axis, this rank's runs of points in a layer, with their additional weights."""
        layers = []
        for kinetic, part in zip(self.axes, self.grid.slices, strict=True):
            extra = kinetic.rows[part] - kinetic.weights
            ends = np.flatnonzero(np.diff(np.r_[False, extra.any(1), False])).reshape(-1, 2)
            layers.append([(slice(*run), extra[slice(*run)]) for run in ends])
        return layers
