"""The figure being drawn, and its panels. A panel is set up once and updated for each snapshot."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.request import Request
from mpi_tdse.analysis.plots.source import Source
from mpi_tdse.arrays import Values

Frames = Callable[[int], Values]  # a quantity's values, by snapshot


@dataclass
class Scene:
    """A figure, the file and options that it is drawn from, and the updates of its panels."""

    figure: Figure
    source: Source
    request: Request
    snapshots: list[int]  # those in the range of times asked for
    shown: list[int]  # all of them in a movie, else one
    subject: str = ""  # replaces the snapshot's time in the title
    caption: str = ""
    updates: list[Callable[[int], None]] = field(default_factory=list)

    def on_snapshot(self, update: Callable[[int], None]) -> None:
        """Decorates a function that redraws a panel for a snapshot."""
        self.updates.append(update)

    def show(self, snapshot: int) -> None:
        for update in self.updates:
            update(snapshot)

    def title(self, snapshot: int) -> str:
        parts = filter(None, [self.subject or self.source.moment(snapshot), self.caption])
        remark = "" if self.source.is_complete else " (unfinished run)"
        return f"{self.source.name}: {', '.join(parts)}{remark}"

    @property
    def wants_overview(self) -> bool:
        """Whether several snapshots or states may be set side by side."""
        chosen = self.request.movie or self.request.names_a_snapshot
        return not chosen and len(self.snapshots) > 1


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
    scene: Scene, axes: Axes, plane: Mapping[str, Values], values: Frames, label: str
) -> None:
    """A non-negative quantity in colour, with its colour bar."""
    frame_plane(axes, plane)
    across, up = plane.values()
    image = style.blank_image(axes, across, up, **style.density_colours(scene.request))
    bar = style.colour_bar(scene.figure, axes, image, label)

    @scene.on_snapshot
    def show(snapshot: int) -> None:
        image.set_data(style.scale_colours(bar, label, values(snapshot), scene.request).T)


def curve_panel(scene: Scene, axes: Axes, positions: Values, values: Frames, label: str) -> None:
    (line,) = axes.plot(positions, np.ones_like(positions), color=style.WAVE, label=label)
    axes.set_ylabel(label)
    axes.set_xlim(style.edges(positions))

    @scene.on_snapshot
    def show(snapshot: int) -> None:
        curve = values(snapshot)
        line.set_ydata(curve)
        style.scale_curve(axes, curve, scene.request)
