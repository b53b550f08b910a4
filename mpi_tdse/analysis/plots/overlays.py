"""What is drawn over an image or behind a curve: the potential, and vortices."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.panels import Scene
from mpi_tdse.analysis.plots.sampling import CUBIC
from mpi_tdse.analysis.plots.view import View, projected_potential
from mpi_tdse.analysis.plots.vortices import find_vortices
from mpi_tdse.arrays import Values
from mpi_tdse.errors import InputError

_FINEST = 3  # pixels, over which the edge of a formula's wall is smoothed
_HIGHEST = 4  # times the state's energy: a potential above that is cut off


def is_flat(potential: Values) -> bool:
    finite = potential[np.isfinite(potential)]
    return not finite.size or bool(np.ptp(finite) <= 1e-12 * np.abs(finite).max())


def wall_height(potential: Values) -> Values | None:
    """Returns a mask of where V is infinite.

    If V is mostly a finite step up, it returns V scaled to run from 0 to 1, and if V is smooth it
    returns None.
    """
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
    """Shades walls above half their height, or draws five contours of a smooth potential.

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
    """Draws the potential's contours over an image."""
    artists: list[Artist] = []
    across, up = plane.values()
    spacings = {axis.name: axis.step for axis in view.axes}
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
    scene: Scene, axes: Axes, positions: Values, values: Callable[[int], dict[str, Values]]
) -> None:
    """Draws the potentials behind a curve, by component, with their own scale at the right."""
    twin = axes.twinx()
    twin.set_ylabel(scene.source.labels.of("$V$", "energy"), color=style.POTENTIAL)
    twin.tick_params(axis="y", colors=style.POTENTIAL)
    axes.set_zorder(twin.get_zorder() + 1)
    axes.patch.set_visible(False)

    @scene.on_snapshot
    def show(snapshot: int) -> None:
        for artist in (*twin.collections, *twin.lines):
            artist.remove()
        surfaces = {name: v for name, v in values(snapshot).items() if not np.isinf(v).all()}
        every = np.concatenate([*surfaces.values(), []])
        twin.set_visible(bool(np.isinf(every).any()) or not is_flat(every))
        if not surfaces:
            return
        low = float(every.min())
        span = 1.0 if is_flat(every) else float(np.ptp(every[np.isfinite(every)]))
        reached = max(scene.source.highest_energy, *(v.min() for v in surfaces.values())) - low
        if 0 < _HIGHEST * reached < span:
            span = 1.6 * reached
        for name, potential in surfaces.items():
            colour = scene.colour_of(name) if len(surfaces) > 1 else style.POTENTIAL
            dashes = "--" if len(surfaces) > 1 else "-"
            clipped = np.where(np.isinf(potential), low + 2 * span, potential)
            twin.plot(positions, clipped, dashes, color=colour, lw=1.2, label="potential")
        lowest = np.min([*surfaces.values()], 0).clip(max=low + 2 * span)
        twin.fill_between(positions, low, lowest, color=style.POTENTIAL, alpha=0.2, lw=0)
        twin.set_ylim(low, low + 1.08 * span)


def require_plane(scene: Scene, view: View) -> None:
    if scene.request.vortices and len(view.free) != 2:
        raise InputError("--vortices needs a plane. In three dimensions, choose one with --at z=0.")


def vortex_panel(scene: Scene, axes: Axes, view: View, plane: Mapping[str, Values]) -> None:
    """Marks vortices with circles, and antivortices (clockwise circulation) with squares."""
    look: dict[str, Any] = {"ls": "", "mfc": "none", "ms": 8, "mew": 1.3}
    (positive,) = axes.plot([], [], "o", mec="white", label="vortices", **look)
    (negative,) = axes.plot([], [], "s", mec="cyan", label="antivortices", **look)

    @scene.on_snapshot
    def show(snapshot: int) -> None:
        places, charges = find_vortices(view, scene.source.psi(snapshot, scene.component), plane)
        positive.set_data(*places[charges > 0].T)
        negative.set_data(*places[charges < 0].T)
