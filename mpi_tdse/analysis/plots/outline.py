"""The potential, drawn over an image or behind a curve."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.panels import Scene
from mpi_tdse.analysis.plots.sampling import LINEAR, Reader
from mpi_tdse.analysis.plots.view import View
from mpi_tdse.arrays import Values


def projected_potential(view: View, read: Reader, plane: Mapping[str, Values]) -> Values:
    """Re V on `plane`, or its value of largest size along the line of sight."""
    strongest = [_strongest(block.real) for block in view.layers(read, plane, LINEAR)]
    return _strongest(np.stack(strongest, axis=-1))


def _strongest(block: Values) -> Values:
    return np.take_along_axis(block, np.abs(block).argmax(axis=-1)[..., None], -1)[..., 0]


def is_flat(potential: Values) -> bool:
    return bool(np.ptp(potential) <= 1e-12 * np.abs(potential).max())


def draw_outline(axes: Axes, across: Values, up: Values, potential: Values) -> list[Artist]:
    """Walls are shaded above half their height. A smooth potential gets five contours."""
    if is_flat(potential) or min(potential.shape) < 2:
        return []
    low, high = float(potential.min()), float(potential.max())
    data = across, up, potential.T
    height = (potential - low) / (high - low)
    is_steep = np.mean((height > 0.1) & (height < 0.9)) < 0.2
    lines = partial(axes.contour, *data, colors=style.OUTLINE, linestyles="solid")
    if is_steep and high > -low:
        half = (low + high) / 2
        shade = axes.contourf(*data, [half, high], colors=style.POTENTIAL, alpha=0.55)
        return [shade, lines([half], linewidths=1.1, alpha=0.95)]
    return [lines(low + np.linspace(0.1, 0.9, 5) * (high - low), linewidths=0.7, alpha=0.4)]


def outline_panel(scene: Scene, axes: Axes, view: View, plane: Mapping[str, Values]) -> None:
    """The potential's contours over an image."""
    artists: list[Artist] = []
    across, up = plane.values()

    @scene.on_snapshot
    def show(snapshot: int) -> None:
        if scene.source.potential_moves or snapshot == scene.shown[0]:
            while artists:
                artists.pop().remove()
            if read := scene.source.potential(snapshot):
                potential = projected_potential(view, read, plane)
                artists.extend(draw_outline(axes, across, up, potential))


def backdrop_panel(
    scene: Scene, axes: Axes, positions: Values, values: Callable[[int], Values | None]
) -> None:
    """The potential behind a curve, with its own scale at the right."""
    twin = axes.twinx()
    twin.set_ylabel("$V$", color=style.POTENTIAL)
    twin.tick_params(axis="y", colors=style.POTENTIAL)
    axes.set_zorder(twin.get_zorder() + 1)
    axes.patch.set_visible(False)
    (line,) = twin.plot([], [], color=style.POTENTIAL, lw=1.2, label="potential")

    @scene.on_snapshot
    def show(snapshot: int) -> None:
        for shade in list(twin.collections):
            shade.remove()
        potential = values(snapshot)
        twin.set_visible(potential is not None and not is_flat(potential))
        if potential is not None and twin.get_visible():
            low = float(potential.min())
            line.set_data(positions, potential)
            twin.fill_between(positions, low, potential, color=style.POTENTIAL, alpha=0.2, lw=0)
            twin.set_ylim(low, low + 1.08 * np.ptp(potential))
