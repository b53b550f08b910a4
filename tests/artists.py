"""Reading the data back out of figures, and closed forms to compare them with."""

from math import pi

import numpy as np
from matplotlib.contour import ContourSet


def pixels(axes):
    """The centres of an image's pixels, ready to broadcast, and its values."""
    (image,) = axes.images
    values = np.asarray(image.get_array())
    left, right, bottom, top = image.get_extent()
    assert image.origin == "lower"
    across = np.linspace(left, right, 2 * values.shape[1] + 1)[1::2]
    up = np.linspace(bottom, top, 2 * values.shape[0] + 1)[1::2]
    return across[None, :], up[:, None], values


def outline(axes):
    """The vertices of each level of the potential's contour lines."""
    (lines,) = (c for c in axes.collections if isinstance(c, ContourSet) and not c.filled)
    return {
        level: path.vertices for level, path in zip(lines.levels, lines.get_paths(), strict=True)
    }


def gauss(x, centre, width):
    return np.exp(-(((x - centre) / width) ** 2)) / (width * pi**0.5)


def packet_density(x, y, t):
    def spread(alpha):
        return np.hypot(1, alpha**2 * t / 2) / alpha

    return gauss(x, t, spread(0.8)) * gauss(y, -t / 2, spread(1))


def assert_close(values, expected, part=1e-5):
    assert np.abs(values - expected).max() < part * np.abs(expected).max()
