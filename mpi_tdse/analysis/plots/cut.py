"""The density along any straight line, with the potential behind it."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.overlays import backdrop_panel
from mpi_tdse.analysis.plots.panels import Scene, curve_panel
from mpi_tdse.analysis.plots.request import Place
from mpi_tdse.analysis.plots.sampling import LINEAR, StoredAxis, on_line
from mpi_tdse.analysis.plots.view import View, middle, potential_with_walls, select
from mpi_tdse.arrays import Values


@dataclass(frozen=True)
class Line:
    points: Values  # shape (count, dimensions)
    positions: Values  # what the horizontal axis shows for each
    label: str


def draw_cut(scene: Scene) -> None:
    """Draws the density along the line from the ranges' first values to their second ones."""
    stored = scene.source.axes
    places = _complete(stored, {a.name: scene.request.at.get(a.name) for a in stored})
    view = select(stored, places)
    axes = scene.panel()
    if len(view.free) == 1:
        scene.caption = scene.source.labels.place(view.held)
        return line_panel(scene, axes, line_of(scene, view))
    start, end = np.array([np.broadcast_to(place, 2) for place in places.values()]).T
    crossed = max(abs(b - a) / axis.step for a, b, axis in zip(start, end, stored, strict=True))
    count = max(style.PIXELS, int(2 * crossed))
    length = float(np.linalg.norm(end - start))
    label = scene.source.labels.of(f"distance from {_point(start)} towards {_point(end)}", "x")
    line = Line(np.linspace(start, end, count), np.linspace(0, length, count), label)
    return line_panel(scene, axes, line)


def _complete(stored: tuple[StoredAxis, ...], given: dict[str, Place | None]) -> dict[str, Place]:
    """Returns a place for every axis.

    If no range is given, the line follows the first axis that --at leaves out. Any other axis that
    it leaves out is held at the middle of the box.
    """
    has_direction = any(isinstance(place, tuple) for place in given.values())
    places: dict[str, Place] = {}
    for axis in stored:
        place = given[axis.name]
        if place is None:
            place = middle(axis) if has_direction else axis.interior
            has_direction = True
        places[axis.name] = place
    return places


def _point(coordinates: Values) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in coordinates) + ")"


def line_of(scene: Scene, view: View) -> Line:
    """Returns the line of a view with one free axis."""
    ((name, positions),) = view.pixels(view.free, 2 * style.PIXELS).items()
    columns = np.broadcast_arrays(*(view.held.get(axis.name, positions) for axis in view.axes))
    return Line(np.stack(columns, axis=1), positions, scene.source.labels.axis(name))


def line_panel(scene: Scene, axes: Axes, line: Line) -> None:
    source = scene.source

    def density(snapshot: int) -> Values:
        return scene.total(snapshot, lambda read: abs(on_line(read, source.axes, line.points)) ** 2)

    def potentials(snapshot: int) -> dict[str, Values]:
        sample = partial(on_line, axes=source.axes, points=line.points, width=LINEAR)
        found = {
            name: potential_with_walls(sample, read) for name, read in scene.surfaces(snapshot)
        }
        first = next(iter(found), "")
        return {first: found[first]} if len({v.tobytes() for v in found.values()}) == 1 else found

    axes.set_xlabel(line.label)
    curve_panel(scene, axes, line.positions, density, source.labels.density())
    backdrop_panel(scene, axes, line.positions, potentials)
    if len(source.components) > 1 and scene.request.component is None:
        _component_curves(scene, axes, line)


def _component_curves(scene: Scene, axes: Axes, line: Line) -> None:
    source, (total,) = scene.source, axes.lines
    total.set(color="0.25", lw=0.8, label="sum")
    curves = {
        name: axes.plot(*total.get_data(), color=scene.colour_of(name), lw=1.5, label=name)[0]
        for name in source.components
    }
    axes.legend(loc="upper right", ncols=1 + len(curves) // 4)

    @scene.on_snapshot
    def show(snapshot: int) -> None:
        for name, curve in curves.items():
            curve.set_ydata(abs(on_line(source.psi(snapshot, name), source.axes, line.points)) ** 2)
