"""The probability density: a map in 2D, three projections in 3D, space and time in 1D."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.cut import line_of, line_panel
from mpi_tdse.analysis.plots.outline import draw_outline, outline_panel, projected_potential
from mpi_tdse.analysis.plots.panels import Scene, fit_figure, image_panel
from mpi_tdse.analysis.plots.states import draw_ladder
from mpi_tdse.analysis.plots.view import View, select, support
from mpi_tdse.arrays import Values

_MOST_STATES = 16
_MOST_ROWS = 1000


def draw_density(scene: Scene) -> None:
    view = select(scene.source.axes, scene.request.at)
    scene.caption = view.caption
    if len(view.free) == 1:
        return _along_a_line(scene, view)
    if scene.source.is_ground and scene.wants_overview:
        return _gallery(scene, view)
    if len(view.free) == 3:
        return _projections(scene, view)
    view = zoomed(scene, view, scene.shown)
    plane = view.pixels(view.free, style.PIXELS)
    fit_figure(scene.figure, style.box_shape(*plane.values()))
    return _map(scene, scene.figure.add_subplot(), view, plane)


def zoomed(scene: Scene, view: View, snapshots: list[int]) -> View:
    """Zooms in on a state that is much smaller than its box, unless ranges were given."""
    if len(view.free) != 2 or any(axis.name in scene.request.at for axis in view.free):
        return view
    plane = view.pixels(view.free, 100)
    densities = (view.density(scene.source.psi(snapshot), plane) for snapshot in snapshots)
    seen = np.asarray(sum(density / (density.max() or 1) for density in densities))
    level = (style.LOG_FLOOR if scene.request.log else 1e-4) / len(snapshots)
    extents = {
        name: support(seen.max(axis=1 - number), positions, level)
        for number, (name, positions) in enumerate(plane.items())
    }
    reach = 0.6 * max(high - low for low, high in extents.values())
    if not 0 < reach < 0.35 * min(high - low for low, high in view.ranges.values()):
        return view
    ranges = {}
    for name, (low, high) in view.ranges.items():
        centre = float(np.clip(np.mean(extents[name]), low + reach, high - reach))
        ranges[name] = centre - reach, centre + reach
    return replace(view, ranges=ranges)


def _map(scene: Scene, axes: Axes, view: View, plane: Mapping[str, Values]) -> None:
    hidden = view.behind(plane)
    label = rf"$\int |\psi|^2\,d{hidden.name}$" if hidden else style.DENSITY

    def density(snapshot: int) -> Values:
        return view.density(scene.source.psi(snapshot), plane)

    image_panel(scene, axes, plane, density, label)
    outline_panel(scene, axes, view, plane)


def _projections(scene: Scene, view: View) -> None:
    planes = [view.pixels(list(pair), style.PIXELS // 3) for pair in combinations(view.free, 2)]
    fit_figure(scene.figure, 1, columns=3)
    for axes, plane in zip(scene.figure.subplots(1, 3), planes, strict=True):
        _map(scene, axes, view, plane)


def _gallery(scene: Scene, view: View) -> None:
    states = scene.snapshots[:_MOST_STATES]
    view = zoomed(scene, view, states)
    plane = view.pixels(view.free[:2], style.PIXELS // 2)
    columns = len(states) if len(states) < 4 else math.ceil(len(states) ** 0.5)
    rows = math.ceil(len(states) / columns)
    fit_figure(scene.figure, style.box_shape(*plane.values()), columns, rows)
    for place, state in enumerate(states, start=1):
        axes = scene.figure.add_subplot(rows, columns, place, title=scene.source.moment(state))
        single = replace(scene, shown=[state], updates=[])
        _map(single, axes, view, plane)
        single.show(state)
    scene.subject = f"the lowest {len(states)} states"
    if len(states) < len(scene.snapshots):
        scene.subject += f" of {len(scene.snapshots)}"


def _along_a_line(scene: Scene, view: View) -> None:
    if scene.wants_overview and scene.source.is_ground:
        return draw_ladder(scene, view)
    if not scene.wants_overview:
        return line_panel(scene, scene.figure.add_subplot(), line_of(view))
    scene.figure.set_size_inches(9, 7.2)
    above, below = scene.figure.subplots(2, sharex=True, height_ratios=(1, 3))
    line_panel(scene, above, line_of(view))
    above.set_xlabel("")
    return _space_and_time(scene, below, view)


def _space_and_time(scene: Scene, axes: Axes, view: View) -> None:
    source, request = scene.source, scene.request
    snapshots = scene.snapshots[:: math.ceil(len(scene.snapshots) / _MOST_ROWS)]
    line = view.pixels(view.free, style.PIXELS)
    ((name, positions),) = line.items()
    times = source.times[snapshots]
    density = np.stack([view.density(source.psi(snapshot), line) for snapshot in snapshots])
    # A mesh and not an image, since snapshots fall on the nearest steps and can be uneven.
    colours = style.density_colours(request)
    mesh = axes.pcolormesh(positions, times, density, shading="nearest", rasterized=True, **colours)
    bar = style.colour_bar(scene.figure, axes, mesh, style.DENSITY)
    mesh.set_array(style.scale_colours(bar, style.DENSITY, density, request))
    axes.set(xlabel=f"${name}$", ylabel="$t$", ylim=(times[0], times[-1]))
    instants = snapshots if source.potential_moves else [snapshots[0], snapshots[-1]]
    readers = [read for snapshot in instants if (read := source.potential(snapshot))]
    if len(readers) == len(instants):
        potential = np.stack([projected_potential(view, read, line) for read in readers], axis=1)
        draw_outline(axes, positions, source.times[instants], potential)
