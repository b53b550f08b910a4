"""The phase of ψ as hue, with |ψ| as brightness."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.cut import line_of
from mpi_tdse.analysis.plots.density import zoomed
from mpi_tdse.analysis.plots.overlays import outline_panel, require_plane, vortex_panel
from mpi_tdse.analysis.plots.panels import Scene, curve_panel, frame_plane
from mpi_tdse.analysis.plots.sampling import on_line
from mpi_tdse.analysis.plots.view import View, select
from mpi_tdse.arrays import Values


def draw_phase(scene: Scene) -> None:
    view = select(scene.source.axes, scene.request.at)
    if len(view.free) == 3:  # phases do not add up along a line of sight
        view = view.holding("z", sum(view.ranges["z"]) / 2)
    scene.caption = scene.source.labels.place(view.held)
    require_plane(scene, view)
    hues = ScalarMappable(
        Normalize(-np.pi, np.pi), style.colour_map(scene.request, style.phase_colours())
    )
    axes = scene.panel()
    (_map if len(view.free) == 2 else _filled_curve)(scene, axes, view, hues)
    bar = style.colour_bar(scene.figure, axes, hues, r"arg $\psi$")
    bar.set_ticks([k * np.pi / 2 for k in range(-2, 3)], labels=["−π", "−π/2", "0", "π/2", "π"])


def _map(scene: Scene, axes: Axes, view: View, hues: ScalarMappable) -> None:
    view = zoomed(scene, view, scene.shown)
    plane = view.pixels(view.free, style.PIXELS)
    across, up = plane.values()
    scene.fit(style.box_shape(across, up))
    frame_plane(scene, axes, plane)
    # Averaging colours, not angles: the mean of π and −π is not 0.
    image = style.blank_image(
        axes, across, up, cmap=hues.cmap, norm=hues.norm, interpolation_stage="rgba"
    )
    brightness = style.density_scale(scene.request)

    @scene.on_snapshot
    def show(snapshot: int) -> None:
        psi = view.sample(scene.source.psi(snapshot, scene.component), plane).T
        density = np.abs(psi) ** 2
        part = np.maximum(density / style.top_of_colours(density, scene.request), 1e-300)
        image.set_data(np.angle(psi))
        image.set_alpha(np.clip(np.asarray(brightness(part)), 0, 1))

    outline_panel(scene, axes, view, plane)
    if scene.request.vortices:
        vortex_panel(scene, axes, view, plane)


def _filled_curve(scene: Scene, axes: Axes, view: View, hues: ScalarMappable) -> None:
    line, source = line_of(scene, view), scene.source
    axes.set_xlabel(line.label)
    fill = LineCollection([], cmap=hues.cmap, norm=hues.norm, linewidths=1.5, antialiaseds=False)
    axes.add_collection(fill, autolim=False)

    def density(snapshot: int) -> Values:
        psi = on_line(source.psi(snapshot, scene.component), source.axes, line.points)
        values = np.asarray(np.abs(psi) ** 2)
        strokes = zip(line.positions, values, strict=True)
        fill.set_segments([[(position, 0), (position, value)] for position, value in strokes])
        fill.set_array(np.angle(psi))
        return values

    curve_panel(scene, axes, line.positions, density, source.labels.density())
