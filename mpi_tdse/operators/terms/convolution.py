"""The nonlocal potential strength·(U ∗ |ψ|²), with the energy ½·strength·∫|ψ|²(U ∗ |ψ|²)."""

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.case import Case
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.terms.base import PotentialTerm, Traits
from mpi_tdse.parallel.decomposition import split


class Convolution(PotentialTerm):
    """By FFTs along one axis after another, padded with zeros to twice the length if it is open.

    Before an axis is transformed, its ranks exchange their split of it for one of the next axis.
    """

    feels_phase = False

    def __init__(self, grid: Grid, key: str) -> None:
        from scipy import fft

        from mpi_tdse.operators.nonlocal_kernels import multiplier

        super().__init__(grid, key)
        settings, axes = grid.case.equation.convolution, grid.axes
        assert settings is not None
        self._fft, self._last = fft, len(axes) - 1
        self._lines = [grid.decomposition.along(axis) for axis in range(len(axes))]
        self._lengths = [
            a.points if a.boundary == "periodic" else fft.next_fast_len(2 * a.points - 1, True)
            for a in axes
        ]
        sizes = [*self._lengths[:-1], self._lengths[-1] // 2 + 1]
        bins = [slice(0, sizes[0])] + [
            slice(*split(size, line.size)[line.rank : line.rank + 2])
            for size, line in zip(sizes[1:], self._lines, strict=False)
        ]
        with grid.comm.collective_errors():
            self._multiplier = multiplier(settings.kernel, axes, self._lengths, bins)
        self._multiplier *= settings.strength

    @classmethod
    def declared_traits(cls, case: Case) -> Traits:
        return Traits("a convolution", linear=False)

    @classmethod
    def arrays(cls, case: Case) -> float:
        return 1 + 1.25 * 2.0 ** sum(axis.boundary != "periodic" for axis in case.axes)

    def potential(self, psi: Complexes | None, t: float) -> Values:
        assert psi is not None
        with self.grid.comm.clock("convolution"):
            return self._convolve(self.grid.total_density(psi))

    def energy(self, psi: Complexes, density: Reals, t: float) -> float:
        return float(np.sum(density * self.potential(psi, t))) / 2

    def _convolve(self, density: Reals) -> Reals:
        fft, last, lengths, shape = self._fft, self._last, self._lengths, self.grid.case.shape
        if not last:  # a line is gathered: it is small
            density = np.concatenate(self._lines[0].allgather(density))
        spectrum = fft.rfft(density, lengths[last])
        for axis in reversed(range(last)):
            spectrum = fft.fft(self._exchanged(spectrum, axis, axis + 1, axis), lengths[axis], axis)
        spectrum *= self._multiplier
        for axis in range(last):
            spectrum = fft.ifft(spectrum, None, axis, overwrite_x=True)
            spectrum = spectrum[(*[slice(None)] * axis, slice(shape[axis]))]
            spectrum = self._exchanged(spectrum, axis, axis, axis + 1)
        return np.ascontiguousarray(fft.irfft(spectrum, lengths[last])[..., self.grid.slices[last]])

    def _exchanged(self, values: Values, line: int, cut: int, join: int) -> Values:
        """Among the ranks along `line`: whole along the axis `join`, and split along `cut`."""
        comm = self._lines[line]
        if comm.size == 1:
            return values
        return np.concatenate(comm.mpi.alltoall(np.array_split(values, comm.size, cut)), join)
