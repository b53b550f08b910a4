"""One set of axes each. A panel is set up once, and then shows any snapshot it is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.outline import Backdrop, Outline, seen_potential
from mpi_tdse.analysis.plots.request import Request
from mpi_tdse.analysis.plots.source import Source
from mpi_tdse.analysis.plots.view import View
from mpi_tdse.arrays import Values

Show = Callable[[int], None]


@dataclass
class Scene:
    """What every kind of picture starts from."""

    figure: Figure
    source: Source
    request: Request
    snapshots: list[int]  # those in the range of times asked for
    shown: list[int]  # all of them in a movie, else one
    subject: str = ""  # replaces the snapshot's time in the title
    caption: str = ""

    def title(self, snapshot: int) -> str:
        parts = filter(None, [self.subject or self.source.moment(snapshot), self.caption])
        remark = "" if self.source.is_complete else " (unfinished run)"
        return f"{self.source.name}: {', '.join(parts)}{remark}"

    @property
    def wants_overview(self) -> bool:
        """Whether several snapshots or states may be set side by side."""
        chosen = self.request.movie or self.request.names_a_snapshot
        return not chosen and len(self.snapshots) > 1


def together(*shows: Show) -> Show:
    def show(snapshot: int) -> None:
        for one in shows:
            one(snapshot)

    return show


def frame_plane(axes: Axes, plane: Mapping[str, Values]) -> None:
    across, up = plane
    axes.set(xlabel=f"${across}$", ylabel=f"${up}$", facecolor="black")
    axes.set_box_aspect(style.box_shape(*plane.values()))


def fit_figure(figure: Figure, shape: float, columns: int = 1, rows: int = 1) -> None:
    """Sizes the figure around panels whose height over width is `shape`."""
    area = 36 if columns * rows == 1 else 13
    width = (area / shape) ** 0.5
    figure.set_size_inches(columns * (width + 2.4), rows * (width * shape + 0.75) + 0.45)


def image_panel(
    scene: Scene,
    axes: Axes,
    plane: Mapping[str, Values],
    values: Callable[[int], Values],
    label: str,
) -> Show:
    """A non-negative quantity in colour, with its colour bar."""
    frame_plane(axes, plane)
    scale = style.density_scale(scene.request)
    across, up = plane.values()
    image = style.blank_image(axes, across, up, cmap=style.DENSITY_COLOURS, norm=scale)
    bar = style.colour_bar(scene.figure, axes, image, label)

    def show(snapshot: int) -> None:
        image.set_data(style.scale_colours(bar, label, values(snapshot), scene.request).T)

    return show


def outline_panel(scene: Scene, axes: Axes, view: View, plane: Mapping[str, Values]) -> Show:
    outline = Outline(axes, *plane.values())
    drawn = False

    def show(snapshot: int) -> None:
        nonlocal drawn
        if scene.source.potential_moves or not drawn:
            read = scene.source.potential(snapshot)
            outline.show(seen_potential(view, read, plane) if read else np.zeros((1, 1)))
            drawn = True

    return show


def curve_panel(
    scene: Scene, axes: Axes, positions: Values, values: Callable[[int], Values], label: str
) -> Show:
    (line,) = axes.plot(positions, np.ones_like(positions), color=style.WAVE, label=label)
    axes.set_ylabel(label)
    axes.set_xlim(style.edges(positions))

    def show(snapshot: int) -> None:
        curve = values(snapshot)
        line.set_ydata(curve)
        style.scale_curve(axes, curve, scene.request)

    return show


def backdrop_panel(axes: Axes, positions: Values, values: Callable[[int], Values | None]) -> Show:
    backdrop = Backdrop(axes, positions)
    return lambda snapshot: backdrop.show(values(snapshot))
