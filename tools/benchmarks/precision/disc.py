"""The unit disc with a hard wall: its exact states, and the wall as a grid can hold it. m = 1."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline
from scipy.special import digamma, expit, jn_zeros, jv

Array = NDArray[Any]
Field = Callable[[Array, Array], Array]

WIDTH, DECAY = 0.25, 2.0  # w/h and κh: of nine pairs, the one with the least error
_ANGLES, _ZEROS = 64, 18


def wall(spacing: float) -> Field:
    """A step of height κ²/2 and width w, placed so that a slow wave has its node at r = 1.

    A sharp or infinite step follows the grid's staircase, and needs a far finer grid.
    """
    width, decay = WIDTH * spacing, DECAY / spacing
    node = -2 * width * (np.euler_gamma + digamma(decay * width)) - 1 / decay
    return lambda x, y: np.asarray(decay**2 / 2 * expit((np.hypot(x, y) - 1 + node) / width))


@cache
def _harmonics(initial: Field, t: float) -> CubicSpline:
    """The factor of each exp(imφ) as a function of r, from the Fourier–Bessel series."""
    r, angle = np.linspace(0, 1, 301), np.arange(_ANGLES)[:, None] * 2 * np.pi / _ANGLES
    parts = np.fft.fft(initial(r * np.cos(angle), r * np.sin(angle)), axis=0, norm="forward")
    for order in range(_ANGLES // 2 + 1):
        k = jn_zeros(order, _ZEROS)
        modes = jv(order, np.outer(k, r))
        for m in {order, -order % _ANGLES}:
            weights = 2 * simpson(modes * parts[m] * r, x=r) / jv(order + 1, k) ** 2
            parts[m] = (weights * np.exp(-0.5j * k**2 * t)) @ modes
    return CubicSpline(r, parts.T)


def evolved(initial: Field, t: float, x: Array, y: Array) -> Array:
    r, m = np.hypot(x, y), np.fft.fftfreq(_ANGLES, 1 / _ANGLES)
    turns = np.exp(1j * np.arctan2(y, x)[..., None] * m)
    return np.where(r < 1, (_harmonics(initial, t)(np.minimum(r, 1)) * turns).sum(axis=-1), 0)
