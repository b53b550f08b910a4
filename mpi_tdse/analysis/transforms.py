"""Fourier transforms of a run's records, with the kernel e^(iEt/ħ)."""

from collections.abc import Callable
from math import pi
from typing import Any

import numpy as np

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.errors import InputError

PARZEN_WIDTH = 1.275  # of a line at half height, in units of 2πħ/duration
_FEWEST = 8
_BLOCK_VALUES = 2**21


def even_records(times: Reals) -> int:
    """Returns how many records are evenly spaced in time, counted from the first."""
    intervals = np.diff(times)
    uneven = np.flatnonzero(~np.isclose(intervals, intervals[:1], rtol=1e-6, atol=0))
    count = int(uneven[0]) + 1 if len(uneven) else len(times)
    if count < _FEWEST:
        raise InputError(
            f"A spectrum needs records at {_FEWEST} evenly spaced times or more, and this file has "
            f"{count}. Run with a smaller output.observe_every, or more time.steps."
        )
    return count


def parzen_window(count: int) -> Reals:
    """Returns the falling half of a Parzen window.

    Its Fourier transform is nowhere negative, and its side lobes are 0.2% high.
    """
    part = np.linspace(0, 1, count)
    return np.where(part < 0.5, 1 - 6 * part**2 * (1 - part), 2 * (1 - part) ** 3)


class Band:
    """The range of 2πħ/Δt about `centre` that evenly spaced `times` can tell apart."""

    def __init__(self, times: Reals, hbar: float, centre: float, fineness: int = 32) -> None:
        """There are up to `fineness` energies in each `unit` of resolution."""
        self.count, self.hbar = len(times), hbar
        self.duration = abs(float(times[-1] - times[0]))
        self.unit = 2 * pi * hbar / self.duration  # of resolution
        fineness = min(fineness, max(4, 2**22 // self.count))
        self._size = fineness * (self.count - 1)
        index = round(centre / self.unit * fineness) + np.arange(self._size) - self._size // 2
        self.energies: Reals = index.astype(float) * (self.unit / fineness)
        self._dt, self._sign = self.duration / (self.count - 1), int(np.sign(times[1] - times[0]))
        self._index = self._sign * index % self._size
        self._weights = np.r_[0.5, np.ones(self.count - 2), 0.5] * self._dt

    def _sums(self, terms: Values) -> Values:
        return np.fft.ifft(terms, self._size, norm="forward")[self._index]

    def transform(self, values: Values) -> Values:
        """Returns ∫ f(t) e^(iEt/ħ) |dt|, with t counted from the first record."""
        return self._sums(values * self._weights)

    def lines(self, correlation: Values) -> Reals:
        """Returns Re ∫ C(t) e^(iEt/ħ) dt / πħ, whose area is C(0)."""
        return np.asarray(self.transform(correlation).real / (pi * self.hbar))

    def parzen_side_lobes(self, distances: Reals) -> Reals:
        """Returns a bound on what a line of height 1 adds at these distances in energy."""
        return (2 / pi * self.unit / distances) ** 4

    def crossed(self, planes: Any, area: Reals) -> Reals:
        """Returns (1/2πħ) ∫ Re(conj(ψ(E))·vψ(E)) over a plane, from `planes`[record, ψ or vψ, …].

        The products are summed over the plane on the coarsest grid of energies that loses nothing.
        """
        count, total = self.count, np.zeros(2 * self.count, complex)
        roots = np.sqrt(np.broadcast_to(area, planes.shape[2:]))
        lines = planes.shape[2] if len(planes.shape) > 2 else 1
        width = max(1, _BLOCK_VALUES * lines // (count * int(np.prod(planes.shape[2:]))))
        for first in range(0, lines, width):
            index = (slice(count), slice(None), slice(first, first + width))[: len(planes.shape)]
            block = (planes[index] * roots[index[2:]]).reshape(count, 2, -1) * self._weights[
                :, None, None
            ]
            waves = np.fft.ifft(block, 2 * count, axis=0, norm="forward")
            total += np.einsum("ep,ep->e", waves[:, 0].conj(), waves[:, 1])
        correlation = np.fft.fft(total.real, norm="forward")[:count]
        correlation[0] /= 2
        return np.asarray(self._sums(correlation).real * (self._sign / (pi * self.hbar)))


def power(band: Band, values: Values) -> Reals:
    """Returns the power in a Hann window. The mean is taken out, as it would hide small lines."""
    window = np.hanning(len(values))
    return np.abs(band.transform((values - np.average(values, weights=window)) * window)) ** 2


def find_peaks(
    energies: Reals, density: Reals, floor: float, side_lobes: Callable[[Reals], Reals]
) -> list[tuple[float, float]]:
    """Returns the energies and heights of the maxima of |density| above `floor` times the highest.

    `side_lobes` bounds what a peak of height 1 adds at a distance; a maximum under that is one.
    """
    size = np.abs(density)
    is_peak = (
        (size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:]) & (size[1:-1] > floor * size.max())
    )
    candidates = sorted((np.flatnonzero(is_peak) + 1).tolist(), key=lambda index: -size[index])
    kept = [end for end in (0, len(size) - 1) if size[end] > floor * size.max()]
    peaks: list[tuple[float, float]] = []
    for index in candidates:
        distances = np.abs(energies[kept] - energies[index])
        if len(peaks) < 40 and size[index] > 3 * size[kept] @ side_lobes(distances):
            kept.append(index)
            before, here, after = density[index - 1 : index + 2]
            shift = (before - after) / (2 * (before - 2 * here + after))  # of a parabola's top
            energy = energies[index] + shift * (energies[1] - energies[0])
            peaks.append((float(energy), float(here - (before - after) * shift / 4)))
    return sorted(peaks)
