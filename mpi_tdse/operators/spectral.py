"""Spectral derivatives: those of the Fourier series, or between walls of the sine series."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Reals, density_of
from mpi_tdse.case import Axis
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.axis_kinetic import AxisKinetic
from mpi_tdse.operators.fft_plans import Convolutions, convolutions
from mpi_tdse.operators.fft_sweeps import Convolve, FourierSweeps, Sweep
from mpi_tdse.operators.gauge import AxisPhase


class SpectralDerivatives:
    """Applies derivatives by FFT.

    Given an axis's gauge phase, they are the covariant ones. All methods are collective.
    """

    def __init__(self, grid: Grid, kinetics: Sequence[AxisKinetic]) -> None:
        self._grid, self._kinetics = grid, kinetics
        kernels.load(grid.comm, "fourier")

    @cached_property
    def _sweeps(self) -> FourierSweeps:
        return FourierSweeps(self._grid)

    @cached_property
    def _plans(self) -> list[list[list[Sweep]]]:
        """For each axis, the plans of the sweeps that apply h²∂² and h∂."""
        tables = [_derivatives(axis, together=False) for axis in self._grid.axes]
        return [
            [self._sweeps.plan([Convolve(axis, number)], tables) for number in (0, 1)]
            for axis in range(len(tables))
        ]

    def apply(
        self, psi: Complexes, potential: Reals | float, phases: Sequence[AxisPhase] = ()
    ) -> Complexes:
        """Returns (K + potential)ψ."""
        image = np.multiply(psi, potential, dtype=complex)
        for axis, (kinetic, plans) in enumerate(zip(self._kinetics, self._plans, strict=True)):
            given = psi * phases[axis].untwisted.factor.conj() if phases else psi
            part = self._derivative(given, plans[0])
            if phases and (twist := phases[axis].twist) is not None:
                shift = twist / kinetic.axis.points
                part -= shift * (2j * self._derivative(given, plans[1]) + shift * given)
            part *= kinetic.hopping * phases[axis].untwisted.factor if phases else kinetic.hopping
            image -= part
        return image

    def _derivative(self, psi: Complexes, plan: list[Sweep]) -> Complexes:
        self._sweeps.run(plan, result := np.array(psi, complex, order="C"))
        return result

    def sums(
        self, psi: Complexes, axis: int, phase: AxisPhase | None = None
    ) -> tuple[float, float, Reals]:
        """Returns this rank's Σ Im ψ̄∂ψ, Σ Re ψ̄∂²ψ and, for each coordinate, Σ xᵢ Im ψ̄∂ψ."""
        own, given = self._grid.axes[axis], psi * phase.untwisted.factor.conj() if phase else psi
        sums = self._sweeps.line_sums(given, axis, _derivatives(own, own.boundary == "periodic"))
        h = self._grid.bases[axis].resolution
        currents, laplacian = sums[-1].imag / h, sums[0].real.sum() / h**2
        weighted_currents = self._places[axis] @ currents
        if phase and phase.twist is not None:
            shift = phase.twist / (own.max - own.min)
            weighted = shift * density_of(psi).sum(axis, keepdims=True)
            laplacian += 2 * self._sweeps.at_lines(shift, axis) @ currents - np.sum(
                shift * weighted
            )
            weighted_currents -= [np.sum(weighted * place) for place in self._mesh(axis)]
        return weighted_currents[-1], laplacian, weighted_currents[:-1]

    def weighted_power(self, psi: Complexes, axis: int, order: int) -> float:
        """Returns Σ|ψ(k)|² sin(kh/2)^(2·order) over this rank's lines along the axis."""
        weights = _roughness(self._grid.axes[axis], order)
        return float(self._sweeps.line_sums(psi, axis, weights).real.sum())

    def _mesh(self, axis: int) -> list[Reals]:
        """Returns the coordinates, with 0 for that axis's own, and then the constant 1."""
        lines = [np.zeros(1) if n == axis else x for n, x in enumerate(self._grid.coordinates)]
        return [*np.ix_(*lines), np.ones(1)]

    @cached_property
    def _places(self) -> list[Reals]:
        """For each axis, the values of `_mesh` on each of its lines."""
        return [
            np.array([self._sweeps.at_lines(place, axis) for place in self._mesh(axis)])
            for axis in range(len(self._kinetics))
        ]


@lru_cache(maxsize=12)
def _derivatives(axis: Axis, together: bool) -> Convolutions:
    """Returns the convolutions h²∂² and h∂, or if `together` their sum.

    On a periodic axis the sum gives both expectation values, as Σψ̄∂²ψ is real and Σψ̄∂ψ is
    imaginary.
    """

    def symbols(k: Reals) -> Complexes:
        first = np.where(np.abs(k) < np.pi, 1j * k, 0)  # zero the Nyquist mode in odd derivatives
        return np.array([first - k**2] if together else [-(k**2), first])

    return convolutions(axis, symbols)


@lru_cache(maxsize=6)
def _roughness(axis: Axis, order: int) -> Convolutions:
    return convolutions(axis, lambda k: np.sin(k[None] / 2) ** (2 * order))
