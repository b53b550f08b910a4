"""The figure being drawn, and its panels. A panel is set up once and updated for each snapshot."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.request import Request
from mpi_tdse.analysis.plots.sampling import Reader
from mpi_tdse.analysis.plots.source import Source
from mpi_tdse.analysis.plots.view import View
from mpi_tdse.arrays import Values
from mpi_tdse.errors import InputError

Frames = Callable[[int], Values]  # a quantity's values, by snapshot


@dataclass
class Scene:
    """A figure, the file and options that it is drawn from, and the updates of its panels."""

    figure: Figure
    source: Source
    request: Request
    snapshots: list[int]  # those in the range of times asked for
    shown: list[int]  # all of them in a movie, else one
    given_axes: Sequence[Axes] = ()  # the user's, whose figure is otherwise left as it is
    subject: str = ""  # replaces the snapshot's time in the title
    caption: str = ""
    updates: list[Callable[[int], None]] = field(default_factory=list)

    def on_snapshot(self, update: Callable[[int], None]) -> None:
        """Decorates a function that redraws a panel for a snapshot."""
        self.updates.append(update)

    def show(self, snapshot: int) -> None:
        for update in self.updates:
            update(snapshot)

    def panels(
        self, count: int, columns: int = 1, widths: list[float] | None = None, **options: Any
    ) -> list[Axes]:
        """Returns the user's axes, or else new ones in a grid with these relative `widths`."""
        if not self.given_axes:
            grid = self.figure.add_gridspec(-(-count // columns), columns, width_ratios=widths)
            return [self.figure.add_subplot(grid[n], **options) for n in range(count)]
        if len(self.given_axes) < count:
            raise InputError(
                f"This picture has {count} panels, and `ax` has {len(self.given_axes)}. Give a "
                "list of axes, or show less with --snapshot, --at or --observables."
            )
        if self.given_axes[0].name != (projection := options.get("projection", "rectilinear")):
            raise InputError(f'This picture needs `ax` to be made with projection="{projection}".')
        return list(self.given_axes[:count])

    def panel(self, **options: Any) -> Axes:
        return self.panels(1, **options)[0]

    def resize(self, width: float, height: float) -> None:
        if not self.given_axes:
            self.figure.set_size_inches(width, height)

    def fit(self, shape: float, columns: int = 1, rows: int = 1) -> None:
        """Sets the figure's size for panels whose height over width is `shape`."""
        area = 36 if columns * rows == 1 else 13
        width = (area / shape) ** 0.5
        self.resize(columns * (width + 2.4), rows * (width * shape + 0.75) + 0.45)

    @property
    def component(self) -> str | None:
        """The one component of a picture that cannot add them up: as chosen, or the first."""
        return self.request.component or next(iter(self.source.components), None)

    def total(self, snapshot: int, density: Callable[[Reader], Values]) -> Values:
        """Returns a density of the chosen component, or else its sum over all."""
        chosen = self.request.component
        names = [chosen] if chosen or not self.source.components else self.source.components
        return np.asarray(sum(density(self.source.psi(snapshot, name)) for name in names))

    def density(self, view: View, plane: Mapping[str, Values], snapshot: int) -> Values:
        return self.total(snapshot, lambda read: view.density(read, plane))

    def surfaces(self, snapshot: int) -> list[tuple[str, Reader]]:
        """Returns the potential of the chosen component, or of each, as far as they are known."""
        if self.request.component or not self.source.components:
            sources = {self.request.component or "": self.source}
        else:
            sources = self.source.parts
        return [(name, read) for name, own in sources.items() if (read := own.potential(snapshot))]

    def colour_of(self, component: str) -> str:
        return f"C{self.source.components.index(component)}"

    def title(self, snapshot: int) -> str:
        request = self.request
        if request.title is not None:
            return request.title
        component = self.component if request.kind == "phase" else request.component
        parts = filter(
            None, [component, self.subject or self.source.moment(snapshot), self.caption]
        )
        remark = "" if self.source.is_complete else " (unfinished run)"
        return f"{self.source.name}: {', '.join(parts)}{remark}"

    @property
    def wants_overview(self) -> bool:
        """Whether several snapshots or states may be set side by side."""
        chosen = self.request.movie or self.request.names_a_snapshot
        return not chosen and len(self.snapshots) > 1


def frame_plane(scene: Scene, axes: Axes, plane: Mapping[str, Values]) -> None:
    across, up = map(scene.source.labels.axis, plane)
    axes.set(xlabel=across, ylabel=up, facecolor="black")
    axes.set_box_aspect(style.box_shape(*plane.values()))


def image_panel(
    scene: Scene, axes: Axes, plane: Mapping[str, Values], values: Frames, label: str
) -> None:
    """Draws a non-negative quantity in colour, with its colour bar."""
    frame_plane(scene, axes, plane)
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
