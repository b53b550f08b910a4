"""Spectral derivatives: those of the Fourier series, or between walls of the sine series."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.axis_kinetic import AxisKinetic
from mpi_tdse.operators.convolution import Convolutions, convolutions
from mpi_tdse.operators.fourier import Convolve, FourierSweeps


class SpectralDerivatives:
    """All methods are collective."""

    def __init__(self, grid: Grid, kinetics: Sequence[AxisKinetic]) -> None:
        self._grid, self._sweeps = grid, FourierSweeps(grid)
        tables = [convolutions(k.axis, partial(_energies, k)) for k in kinetics]
        self._plans = [
            self._sweeps.plan([Convolve(axis, 0)], tables) for axis in range(len(tables))
        ]

    def apply(self, psi: Complexes, potential: Reals | float) -> Complexes:
        """(K + potential)ψ."""
        image = np.multiply(psi, potential, dtype=complex)
        for plan in self._plans:
            part = np.array(psi, complex, order="C")
            self._sweeps.run(plan, part)
            image += part
        return image

    def sums(self, psi: Complexes, axis: int) -> tuple[float, float, Reals]:
        """This rank's share of Σ Im ψ̄∂ψ, of Σ Re ψ̄∂²ψ, and of the first times each coordinate."""
        operators, coordinates = self._measures[axis]
        sums = self._sweeps.line_sums(psi, axis, operators)
        return sums[-1].imag.sum(), sums[0].real.sum(), coordinates @ sums[-1].imag

    @cached_property
    def _measures(self) -> list[tuple[Convolutions, Reals]]:
        """For each axis, ∂² and ∂, and the coordinates of its lines."""
        grid = self._grid
        mesh = np.meshgrid(*grid.coordinates, indexing="ij", sparse=True)
        return [
            (
                convolutions(
                    axis, partial(_derivatives, axis.spacing, axis.boundary == "periodic")
                ),
                np.array([self._sweeps.at_lines(coordinate, number) for coordinate in mesh]),
            )
            for number, axis in enumerate(grid.axes)
        ]


def _energies(kinetic: AxisKinetic, wave_numbers: Reals) -> Reals:
    return kinetic.symbol(wave_numbers)[None]


def _derivatives(spacing: float, is_periodic: bool, wave_numbers: Reals) -> Complexes:
    """On a ring ψ̄∂²ψ sums to a real number and ψ̄∂ψ to an imaginary one, so one FFT gives both."""
    k = wave_numbers / spacing
    first = np.where(np.abs(wave_numbers) < np.pi, 1j * k, 0)  # the shortest wave has no direction
    return np.array([first - k**2] if is_periodic else [-(k**2), first])
