"""The potential, drawn over an image or behind a curve."""

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.sampling import LINEAR, Reader
from mpi_tdse.analysis.plots.view import View
from mpi_tdse.arrays import Values


def seen_potential(view: View, read: Reader, plane: Mapping[str, Values]) -> Values:
    """Re V on `plane`, or its value of largest size along the line of sight."""
    strongest = [_strongest(block.real) for block in view.layers(read, plane, LINEAR)]
    return _strongest(np.stack(strongest, axis=-1))


def _strongest(block: Values) -> Values:
    return np.take_along_axis(block, np.abs(block).argmax(axis=-1)[..., None], -1)[..., 0]


def is_flat(potential: Values) -> bool:
    return bool(np.ptp(potential) <= 1e-12 * np.abs(potential).max())


class Outline:
    """Walls are shaded from half their height. A smooth potential gets a few contours."""

    def __init__(self, axes: Axes, across: Values, up: Values) -> None:
        self._axes, self._across, self._up = axes, across, up
        self._artists: list[Artist] = []

    def show(self, potential: Values) -> None:
        while self._artists:
            self._artists.pop().remove()
        if is_flat(potential) or min(potential.shape) < 2:
            return
        low, high = float(potential.min()), float(potential.max())
        data = self._across, self._up, potential.T
        height = (potential - low) / (high - low)
        is_steep = np.mean((height > 0.1) & (height < 0.9)) < 0.2
        if is_steep and high > -low:
            levels, width, alpha = [(low + high) / 2], 1.1, 0.95
            shade = self._axes.contourf(*data, [*levels, high], colors=style.POTENTIAL, alpha=0.55)
            self._artists.append(shade)
        else:
            levels = [low + part * (high - low) for part in (0.1, 0.3, 0.5, 0.7, 0.9)]
            width, alpha = 0.7, 0.4
        lines = self._axes.contour(
            *data, levels, colors=style.OUTLINE, linewidths=width, linestyles="solid", alpha=alpha
        )
        self._artists.append(lines)


class Backdrop:
    """The potential along a curve, on a scale of its own at the right."""

    def __init__(self, axes: Axes, positions: Values) -> None:
        self._positions = positions
        self._axes = axes.twinx()
        self._axes.set_ylabel("$V$", color=style.POTENTIAL)
        self._axes.tick_params(axis="y", colors=style.POTENTIAL)
        axes.set_zorder(self._axes.get_zorder() + 1)
        axes.patch.set_visible(False)
        (self._line,) = self._axes.plot([], [], color=style.POTENTIAL, lw=1.2, label="potential")
        self._shade: Artist | None = None

    def show(self, potential: Values | None) -> None:
        if self._shade:
            self._shade.remove()
            self._shade = None
        if potential is None or is_flat(potential):
            self._axes.set_visible(False)
            return
        self._axes.set_visible(True)
        low = float(potential.min())
        self._line.set_data(self._positions, potential)
        self._shade = self._axes.fill_between(
            self._positions, low, potential, color=style.POTENTIAL, alpha=0.2, lw=0
        )
        self._axes.set_ylim(low, low + 1.08 * np.ptp(potential))
