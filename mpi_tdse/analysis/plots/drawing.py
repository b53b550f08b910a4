"""From a request to a figure, and from the figure to a file."""

import shutil
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import cast

import matplotlib
import numpy as np
from matplotlib.animation import AbstractMovieWriter, FFMpegWriter, PillowWriter
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.cut import draw_cut
from mpi_tdse.analysis.plots.density import draw_density
from mpi_tdse.analysis.plots.isosurface import draw_isosurface
from mpi_tdse.analysis.plots.momentum import draw_momentum
from mpi_tdse.analysis.plots.observables import draw_observables
from mpi_tdse.analysis.plots.panels import Scene
from mpi_tdse.analysis.plots.phase import draw_phase
from mpi_tdse.analysis.plots.request import OF_ONE_SNAPSHOT, Request, require_known
from mpi_tdse.analysis.plots.source import Source
from mpi_tdse.analysis.plots.spectrum import draw_spectrum
from mpi_tdse.errors import InputError, StorageError, TdseError

_KINDS: dict[str, Callable[[Scene], None]] = {
    "density": draw_density,
    "phase": draw_phase,
    "momentum": draw_momentum,
    "cut": draw_cut,
    "isosurface": draw_isosurface,
    "observables": draw_observables,
    "spectrum": draw_spectrum,
}
_MOVIE_DPI = {".gif": 80, ".mp4": 120}


class Drawing:
    """A figure that shows its first snapshot, and can be redrawn for any other."""

    def __init__(self, source: Source, request: Request, axes: Sequence[Axes] = ()) -> None:
        if request.component is not None:
            if not source.components:
                raise InputError("This result has no components. Leave out --component.")
            require_known(request.component, source.components, "component")
            source = source.of_component(request.component)
        if request.kind == "momentum" and "x" not in source.case.grid:
            raise InputError(
                "A picture of momenta needs Cartesian axes. Use a detector's spectrum."
            )
        source = source.within(request.at)
        for name in request.at:
            require_known(name, _coordinates(source, request), f"axis of this {request.kind} plot")
        try:
            if request.title and is_math_text(request.title) and not axes:
                for line in request.title.splitlines():
                    MathTextParser("path").parse(line)
        except ValueError as error:
            raise InputError(f"--title has a formula that cannot be typeset:{error}") from None
        if axes:
            self.figure = cast(Figure, axes[0].figure)
        else:
            self.figure = Figure((8.5, 5), layout="constrained")
            FigureCanvasAgg(self.figure)
        snapshots, shown = source.choose(request) if request.kind in OF_ONE_SNAPSHOT else ([], [0])
        self._scene = Scene(self.figure, source, request, snapshots, shown, axes)
        _KINDS[request.kind](self._scene)
        # A case's name is plain text, but the user's title may hold formulas.
        is_formula = request.title is not None
        if axes:
            self._title = axes[0].set_title(axes[0].get_title(), parse_math=is_formula)
        else:
            self._title = self.figure.suptitle("", parse_math=is_formula)
        self._keeps_title = bool(self._title.get_text()) and request.title is None
        self.show(shown[0])

    def show(self, snapshot: int) -> None:
        self._scene.show(snapshot)
        if not self._keeps_title:
            self._title.set_text(self._scene.title(snapshot))

    def save(self, path: Path) -> None:
        if self._scene.request.movie:
            self._save_movie(path)
        else:
            dpi = 300 if path.suffix.lower() in (".pdf", ".svg") else 150  # of the embedded images
            self.figure.savefig(path, dpi=dpi, bbox_inches="tight", pad_inches=0.15)

    def _save_movie(self, path: Path) -> None:
        shown = self._scene.shown
        writer = _writer(path, rate=min(max(round(len(shown) / 4), 2), 25))
        # One layout for all frames, with room for the tick labels to grow.
        self.figure.set_layout_engine("constrained", rect=(0.02, 0, 0.94, 1))
        self.figure.draw_without_rendering()
        self.figure.set_layout_engine(None)
        try:
            with writer.saving(self.figure, path, _MOVIE_DPI[path.suffix.lower()]):
                for snapshot in shown:
                    self.show(snapshot)
                    writer.grab_frame()
        except subprocess.CalledProcessError as error:
            raise StorageError(
                f"ffmpeg could not write the movie: {str(error.stderr).strip()[-300:]}\n"
                "Install one with H.264 (pip install imageio-ffmpeg), or name a .gif file."
            ) from None


def draw(source: Source, request: Request, path: Path) -> None:
    with matplotlib.rc_context(style.SETTINGS):
        Drawing(source, request).save(path)


def draw_into(source: Source, request: Request, ax: object) -> None:
    """Draws into one or several of the user's axes, in the user's own matplotlib style."""
    axes = np.ravel(np.asarray(ax, dtype=object)).tolist()
    if not axes or not all(isinstance(one, Axes) for one in axes):
        raise InputError(f"`ax` must be matplotlib axes or a list of them, not {ax!r}.")
    Drawing(source, request, axes)


def _coordinates(source: Source, request: Request) -> list[str]:
    """Returns the names that --at takes."""
    if request.kind not in OF_ONE_SNAPSHOT:
        return ["E" if request.kind == "spectrum" else "t"]
    names = [axis.name for axis in source.axes]
    momenta = [f"p{name}" for name in names] if request.kind == "momentum" else []
    return names + momenta + ([] if source.is_ground else ["t"])


def _writer(path: Path, rate: int) -> AbstractMovieWriter:
    if path.suffix.lower() == ".gif":
        return PillowWriter(fps=rate)
    matplotlib.rcParams["animation.ffmpeg_path"] = _find_ffmpeg()
    return FFMpegWriter(fps=rate, codec="h264", extra_args=["-crf", "18", "-pix_fmt", "yuv420p"])


def _find_ffmpeg() -> str:
    try:
        from imageio_ffmpeg import get_ffmpeg_exe

        return str(get_ffmpeg_exe())
    except (ImportError, RuntimeError):
        if program := shutil.which("ffmpeg"):
            return program
    raise TdseError(
        "An MP4 movie needs ffmpeg. Get it with `pip install imageio-ffmpeg`, or name a .gif file."
    )
