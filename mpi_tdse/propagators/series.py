"""Chebyshev series of exp(−i·angle·x) on [−1, 1], whole or for its low end alone.

A series holds c₀, c₁ … of c₀ + 2 Σ cₖ Tₖ(x). With x = −cos θ, it takes about angle·sin θ terms to
follow the exponential up to θ. So where a state has no weight beyond a small θ, as between high
walls, the exponential times a smooth window around the state needs far fewer terms.
"""

import math

import numpy as np

from mpi_tdse.arrays import Complexes, Reals


def exponential(angle: float) -> Complexes:
    """(−i)ᵏ Jₖ(angle), by Miller's downward recurrence from an order where J < 1e-40."""
    # Not scipy.special.jv: its series misses exp(−i·angle) by 4e-12 at an angle of 1e4, where this
    # one misses it by 3e-14, and importing it takes about 0.2 s.
    values = [0.0, 1e-300]
    for order in range(math.ceil(angle + 21 * math.cbrt(angle)) + 6, 0, -1):
        values.append(2 * order / angle * values[-1] - values[-2])
        if abs(values[-1]) > 1e100:
            values = [value * 1e-100 for value in values]
    bessel = np.array(values[::-1])
    bessel /= 2 * bessel[::2].sum() - bessel[0]
    series: Complexes = np.array([1, -1j, -1, 1j])[np.arange(len(bessel)) % 4] * bessel
    return series


def truncated(series: Complexes, tolerance: float) -> Complexes:
    """Without the terms that together stay under `tolerance`."""
    tails = np.cumsum(np.abs(series[::-1]))[::-1]
    return series[: max(2, int(np.count_nonzero(tails > tolerance)))]


def window_length(angle: float, loss: float) -> int:
    """The number of terms after which the window's coefficients are below `loss`/100."""
    return math.ceil(math.sqrt(-angle * math.log(0.01 * loss)))


def window(angle: float, edge: float, length: int) -> Reals:
    """1 below θ = `edge` and 0 above, blurred by the Gaussian that adds the fewest terms."""
    k = np.arange(length)
    series: Reals = (-1.0) ** k * edge / np.pi * np.sinc(k * edge / np.pi) * np.exp(-(k**2) / angle)
    return series


def narrowest_window(angle: float, moments: Reals, loss: float) -> Reals:
    """The window w with ⟨1 − w⟩ ≤ `loss`, in a state whose ⟨Tₖ⟩ are `moments`.

    As 0 ≤ w ≤ 1, the error that it causes is at most √loss.
    """
    low, high = 0.0, math.pi
    for _ in range(12):
        edge = (low + high) / 2
        series = window(angle, edge, len(moments))
        kept = 2 * series @ moments - series[0]
        low, high = (low, edge) if 1 - kept <= loss else (edge, high)
    return window(angle, high, len(moments))


def product(first: Complexes, second: Reals) -> Complexes:
    """The series of the product of two series."""
    size = 1 << (2 * (len(first) + len(second))).bit_length()

    def values(series: Complexes | Reals) -> Complexes:
        return np.fft.fft(np.r_[series, np.zeros(size + 1 - 2 * len(series)), series[:0:-1]])

    return np.fft.ifft(values(first) * values(second))[: len(first) + len(second)]
