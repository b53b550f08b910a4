"""The kinetic energy in a vector potential or a rotating frame, Σ U p² U*/2m: see gauge.py."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.case import Case
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.gauge import AxisPhase, Gauge
from mpi_tdse.operators.stencil import Padded
from mpi_tdse.operators.terms.base import Traits
from mpi_tdse.operators.terms.kinetic import Kinetic


class CovariantKinetic(Kinetic):
    gauge: Gauge

    def __init__(self, grid: Grid, key: str) -> None:
        super().__init__(grid, key)
        self.gauge = Gauge(grid)

    @classmethod
    def declared_traits(cls, case: Case) -> Traits:
        traits, fields = super().declared_traits(case), case.equation.vector_potential or ()
        if any(field.depends_on_time for field in fields):
            description = "a vector potential that depends on t"
            return replace(traits, description=description, constant=False, real=False)
        if traits.hermitian:
            traits = Traits("a vector potential" if fields else "a rotation")
        return replace(traits, real=False)

    @classmethod
    def arrays(cls, case: Case) -> float:
        """The phases and their conjugates; if they change, each stage's phases and forcing."""
        stages = 0 if cls.declared_traits(case).constant else case.method.pade_order
        return (3 + stages) * len(case.axes) + 2 * stages + 3

    def covariant(self, psi: Complexes, axis: int, t: float) -> Complexes:
        phase = self.gauge.phases(t)[axis]
        return psi * (phase.untwisted if self.spectral else phase).factor.conj()

    def padded_along(self, psi: Complexes, axis: int, phase: AxisPhase) -> Padded:
        """U*ψ with its ghost points, in an array that the next call overwrites."""
        padded, part = self._padded, self.grid.slices[axis]
        np.multiply(psi, phase.factor.conj(), out=padded.inside)
        self.stencil.fill_ghosts(padded)
        if phase.twist is not None:
            radius, lines = self.axes[axis].radius, self._lines(padded, axis)
            turns = (
                np.arange(part.start - radius, part.stop + radius) // self.grid.axes[axis].points
            )
            ghosts = np.flatnonzero(turns)
            lines[..., ghosts] *= np.exp(-1j * np.moveaxis(phase.twist, axis, -1) * turns[ghosts])
        return padded

    def apply(self, psi: Complexes, t: float, potential: Reals | float = 0.0) -> Complexes:
        if self.spectral:
            return self.spectral.apply(psi, potential, self.gauge.phases(t))
        return self.apply_in(self.gauge.phases(t), psi, potential)

    def apply_in(
        self,
        phases: Sequence[AxisPhase],
        psi: Complexes,
        potential: Reals | float = 0.0,
        *,
        layers: bool = False,
    ) -> Complexes:
        """(K + potential)ψ with these phases, and perhaps with the absorbing layers."""
        stencil, (image, no_diagonal) = self.stencil, self._scratch
        result: Complexes = (potential + stencil.centre) * psi
        for axis, phase in enumerate(phases):
            weights, row = np.zeros_like(stencil.weights), axis - len(phases)
            weights[row] = stencil.weights[row]
            padded = self.padded_along(psi, axis, phase)
            stencil.apply(padded, weights, no_diagonal, image, has_ghosts=True)
            if layers and self.grid.axes[axis].layer:
                self._add_layers(padded, axis, image.inside)
            image.inside[...] *= phase.factor
            result += image.inside
            image.inside[...] = 0  # the kernel multiplies it by zero, and NaN must not persist
        return result

    @cached_property
    def _scratch(self) -> tuple[Padded, Reals]:
        return self.stencil.padded(), np.zeros(self.grid.local_shape)

    def _lines(self, padded: Padded, axis: int) -> Complexes:
        """A view with that axis last, and with ghost points along it alone."""
        r = self.axes[axis].radius
        spans = enumerate(self.grid.local_shape)
        index = tuple(slice(0, n + 2 * r) if a == axis else slice(r, r + n) for a, n in spans)
        return np.moveaxis(padded.whole[index], axis, -1)

    def _add_layers(self, padded: Padded, axis: int, image: Complexes) -> None:
        """Add what the banded matrix has beyond the stencil."""
        if image.size:
            windows = sliding_window_view(
                self._lines(padded, axis), len(self.axes[axis].weights), -1
            )
            for rows, extra in self._layers[axis]:
                sums = np.einsum("...ik,ik->...i", windows[..., rows, :], extra)
                np.moveaxis(image, axis, -1)[..., rows] += sums

    @cached_property
    def _layers(self) -> list[list[tuple[slice, Complexes]]]:
        """For each axis, this rank's runs of points in a layer, and their additional weights."""
        layers = []
        for kinetic, part in zip(self.axes, self.grid.slices, strict=True):
            extra = kinetic.rows[part] - kinetic.weights
            ends = np.flatnonzero(np.diff(np.r_[False, extra.any(1), False])).reshape(-1, 2)
            layers.append([(slice(*run), extra[slice(*run)]) for run in ends])
        return layers
