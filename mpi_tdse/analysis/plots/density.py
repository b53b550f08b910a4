"""The probability density: a map in 2D, three projections in 3D, space and time in 1D."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.cut import line_of, line_panel
from mpi_tdse.analysis.plots.overlays import outline_panel, require_plane, vortex_panel
from mpi_tdse.analysis.plots.panels import Scene, image_panel
from mpi_tdse.analysis.plots.spacetime import space_time_panel
from mpi_tdse.analysis.plots.spectrum import draw_ladder
from mpi_tdse.analysis.plots.view import View, select, support
from mpi_tdse.arrays import Values

_MOST_STATES = 16


def draw_density(scene: Scene) -> None:
    view = select(scene.source.axes, scene.request.at)
    scene.caption = scene.source.labels.place(view.held)
    require_plane(scene, view)
    if len(view.free) == 1:
        return _along_a_line(scene, view)
    if scene.source.is_ground and scene.wants_overview:
        return _gallery(scene, view)
    if len(view.free) == 3:
        return _projections(scene, view)
    view = zoomed(scene, view, scene.shown)
    plane = view.pixels(view.free, style.PIXELS)
    scene.fit(style.box_shape(*plane.values()))
    return _map(scene, scene.panel(), view, plane)


def zoomed(scene: Scene, view: View, snapshots: list[int]) -> View:
    """Zooms in on a state that is much smaller than its box, unless ranges were given."""
    if len(view.free) != 2 or any(axis.name in scene.request.at for axis in view.free):
        return view
    plane = view.pixels(view.free, 100)
    densities = (scene.density(view, plane, snapshot) for snapshot in snapshots)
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
    label = scene.source.labels.density(hidden.name if hidden else "")
    image_panel(scene, axes, plane, partial(scene.density, view, plane), label)
    outline_panel(scene, axes, view, plane)
    if scene.request.vortices:
        vortex_panel(scene, axes, view, plane)


def _projections(scene: Scene, view: View) -> None:
    planes = [view.pixels(list(pair), style.PIXELS // 3) for pair in combinations(view.free, 2)]
    # All three have one scale: the widths are in proportion, and so each height follows.
    spans = np.array([[np.ptp(style.edges(line)) for line in plane.values()] for plane in planes])
    spans = spans.clip(spans.max() / 8)
    inches = min(10 / spans[:, 0].sum(), 4.5 / spans[:, 1].max())
    scene.resize(inches * spans[:, 0].sum() + 7, inches * spans[:, 1].max() + 1.4)
    panels = scene.panels(3, columns=3, widths=spans[:, 0].tolist())
    for axes, plane, (width, height) in zip(panels, planes, spans, strict=True):
        _map(scene, axes, view, plane)
        axes.set_box_aspect(height / width)


def _gallery(scene: Scene, view: View) -> None:
    states = scene.snapshots[:_MOST_STATES]
    view = zoomed(scene, view, states)
    plane = view.pixels(view.free[:2], style.PIXELS // 2)
    columns = len(states) if len(states) < 4 else math.ceil(len(states) ** 0.5)
    rows = math.ceil(len(states) / columns)
    scene.fit(style.box_shape(*plane.values()), columns, rows)
    for axes, state in zip(scene.panels(len(states), columns), states, strict=True):
        axes.set_title(scene.source.moment(state))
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
        return line_panel(scene, scene.panel(), line_of(scene, view))
    if len(scene.given_axes) == 1:
        scene.subject = "density"
        return space_time_panel(scene, scene.panel(), view)
    scene.resize(9, 7.2)
    above, below = scene.given_axes[:2] or scene.figure.subplots(
        2, sharex=True, height_ratios=(1, 3)
    )
    line_panel(scene, above, line_of(scene, view))
    above.set_xlabel("")
    return space_time_panel(scene, below, view)
