"""The potential, drawn over an image or behind a curve."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.panels import Scene
from mpi_tdse.analysis.plots.sampling import CUBIC
from mpi_tdse.analysis.plots.view import View, projected_potential
from mpi_tdse.arrays import Values

_FINEST = 3  # pixels, over which the edge of a formula's wall is smoothed


def is_flat(potential: Values) -> bool:
    finite = potential[np.isfinite(potential)]
    return not finite.size or bool(np.ptp(finite) <= 1e-12 * np.abs(finite).max())


def wall_height(potential: Values) -> Values | None:
    """Where V is infinite; or else, if V is mostly a step up, V scaled to run from 0 to 1."""
    if (infinite := np.isinf(potential)).any():
        return np.asarray(infinite)
    if is_flat(potential):
        return None
    height = (potential - potential.min()) / np.ptp(potential)
    is_steep = np.mean((height > 0.1) & (height < 0.9)) < 0.2
    return height if is_steep and potential.max() > -potential.min() else None


def draw_outline(
    axes: Axes,
    across: Values,
    up: Values,
    potential: Values,
    cells: Sequence[float],
    exact: Values | None = None,
) -> list[Artist]:
    """Walls are shaded above half their height. A smooth potential gets five contours.

    `cells` is the grid's spacing in pixels, along each axis. `exact` is V from its formula, which
    places a wall between the grid points. A wall that the grid missed is not drawn.
    """
    if min(potential.shape) < 2:
        return []
    lines = partial(axes.contour, across, up, colors=style.OUTLINE, linestyles="solid")
    artists: list[Artist] = []
    infinite = np.isinf(potential)
    if (height := wall_height(potential)) is not None:
        smooth = style.smooth_steps(height, cells)
        if exact is not None and min(cells) > _FINEST:
            half = (potential.min() + potential.max()) / 2
            inside = np.where((smooth > 0.03) & (smooth < 0.97), exact >= half, smooth > 0.5)
            smooth = style.smooth_steps(inside, [_FINEST] * 2)
        smooth = smooth.T
        artists.append(
            axes.contourf(across, up, smooth, [0.5, 2], colors=style.POTENTIAL, alpha=0.55)
        )
        artists.append(lines(smooth, [0.5], linewidths=1.1, alpha=0.95))
    if is_flat(potential) or (height is not None and not infinite.any()):
        return artists
    finite = np.ma.masked_array(potential, infinite)
    if infinite.any() and wall_height(filled := finite.filled(finite.min())) is not None:
        return artists + draw_outline(axes, across, up, filled, cells, exact)
    levels = np.linspace(finite.min(), finite.max(), 11)[1::2]
    return [*artists, lines(finite.T, levels, linewidths=0.7, alpha=0.4)]


def outline_panel(scene: Scene, axes: Axes, view: View, plane: Mapping[str, Values]) -> None:
    """The potential's contours over an image."""
    artists: list[Artist] = []
    across, up = plane.values()
    spacings = {axis.name: axis.spacing for axis in view.axes}
    cells = [spacings[name] * len(line) / (np.ptp(line) or np.inf) for name, line in plane.items()]

    @scene.on_snapshot
    def show(snapshot: int) -> None:
        if scene.source.potential_moves or snapshot == scene.shown[0]:
            while artists:
                artists.pop().remove()
            if read := scene.source.potential(snapshot):
                potential = projected_potential(view, read, plane)
                exact = None
                if wall_height(potential) is not None and view.behind(plane) is None:
                    held = {name: np.array([value]) for name, value in view.held.items()}
                    exact = scene.source.potential_formula(snapshot, {**plane, **held})
                elif not is_flat(potential) and wall_height(potential) is None:
                    # Linear interpolation would make polygons of the contours.
                    potential = projected_potential(view, read, plane, CUBIC)
                artists.extend(draw_outline(axes, across, up, potential, cells, exact))


def backdrop_panel(
    scene: Scene, axes: Axes, positions: Values, values: Callable[[int], Values | None]
) -> None:
    """The potential behind a curve, with its own scale at the right."""
    twin = axes.twinx()
    twin.set_ylabel(scene.source.labels.of("$V$", "energy"), color=style.POTENTIAL)
    twin.tick_params(axis="y", colors=style.POTENTIAL)
    axes.set_zorder(twin.get_zorder() + 1)
    axes.patch.set_visible(False)
    (line,) = twin.plot([], [], color=style.POTENTIAL, lw=1.2, label="potential")

    @scene.on_snapshot
    def show(snapshot: int) -> None:
        for shade in list(twin.collections):
            shade.remove()
        potential = values(snapshot)
        twin.set_visible(False)
        if potential is None or np.isinf(potential).all():
            return
        walls = np.isinf(potential)
        twin.set_visible(bool(walls.any()) or not is_flat(potential))
        low = float(potential.min())
        span = 1.0 if is_flat(potential) else float(np.ptp(potential[~walls]))
        clipped = np.where(walls, low + 2 * span, potential)
        line.set_data(positions, clipped)
        twin.fill_between(positions, low, clipped, color=style.POTENTIAL, alpha=0.2, lw=0)
        twin.set_ylim(low, low + 1.08 * span)
