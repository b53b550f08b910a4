"""From a request to a figure, and from the figure to a file."""

import shutil
import subprocess
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import cast

import matplotlib
from matplotlib.animation import AbstractMovieWriter, FFMpegWriter, PillowWriter
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.cut import draw_cut
from mpi_tdse.analysis.plots.density import draw_density
from mpi_tdse.analysis.plots.isosurface import draw_isosurface
from mpi_tdse.analysis.plots.modes import draw_modes
from mpi_tdse.analysis.plots.momentum import draw_momentum
from mpi_tdse.analysis.plots.observables import draw_observables
from mpi_tdse.analysis.plots.panels import Scene
from mpi_tdse.analysis.plots.phase import draw_phase
from mpi_tdse.analysis.plots.request import (
    OF_A_SCAN,
    OF_ONE_SNAPSHOT,
    Place,
    Request,
    require_known,
)
from mpi_tdse.analysis.plots.resampled import source_of
from mpi_tdse.analysis.plots.scans import draw_scan
from mpi_tdse.analysis.plots.source import Source
from mpi_tdse.analysis.plots.spectrum import draw_spectrum
from mpi_tdse.analysis.selection import Selection
from mpi_tdse.errors import InputError, StorageError, TdseError
from mpi_tdse.storage.scans import ScanResult

_KINDS: dict[str, Callable[[Scene], None]] = {
    "density": draw_density,
    "phase": draw_phase,
    "momentum": draw_momentum,
    "cut": draw_cut,
    "isosurface": draw_isosurface,
    "observables": draw_observables,
    "spectrum": draw_spectrum,
    "modes": draw_modes,
}
_MOST_CURVES = 6  # in a scan over two keys, beyond which the default is a map
_MOVIE_DPI = {".gif": 80, ".mp4": 120}


class Drawing:
    """A figure that shows its first snapshot, and can be redrawn for any other."""

    def __init__(self, source: Source, request: Request, axes: Sequence[Axes] = ()) -> None:
        if request.component is not None:
            if not source.components:
                raise InputError("This result has no components. Leave out --component.")
            require_known(request.component, source.components, "component")
            source = source.parts[request.component]
        if not source.has_phase and (request.kind in ("phase", "momentum") or request.vortices):
            raise InputError(
                "A mean has no phase. Choose one run: hold the averaged key with --at."
            )
        if request.kind == "momentum":
            source.require_momenta(())
        if request.kind in OF_A_SCAN:
            raise InputError(f"--kind {request.kind} is for the result of a scan. Leave it out.")
        source = source.within(request.at)
        for name in request.at:
            require_known(name, _coordinates(source, request), f"axis of this {request.kind} plot")
        style.require_typeset(None if axes else request.title)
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
            style.save(self.figure, path)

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


def draw(subject: Source | Selection, request: Request, path: Path) -> None:
    with style.applied():
        if isinstance(subject, Source):
            Drawing(subject, request).save(path)
        elif figure := draw_scan(subject, request):
            style.save(figure, path)


def draw_into(subject: Source | Selection, request: Request, ax: object) -> None:
    """Draws into one or several of the user's axes, in the user's own matplotlib style."""
    if isinstance(subject, Source):
        Drawing(subject, request, style.axes_in(ax))
    else:
        draw_scan(subject, request, style.axes_in(ax))


def part_of_scan(
    scan: ScanResult, at: Mapping[str, Place], kind: str, has_names: bool, files: ExitStack
) -> tuple[Source | Selection, str]:
    """Returns what a picture of a scan shows, and its kind. "density" stands for the default."""
    part = Selection(scan, at)
    if kind == "density" and (part.free or has_names):
        is_wide = len(part.free) == 2 and min(map(len, part.free.values())) > _MOST_CURVES
        kind = "map" if is_wide else "curves" if part.free else "observables"
    if kind in OF_A_SCAN or (kind == "observables" and part.runs().size > 1):
        return part, kind
    source = source_of(files.enter_context(part.result()))
    source.name = ", ".join(filter(None, [source.name, part.describe_held(), part.describe_mean()]))
    source.has_phase = not part.averaged
    return source, kind


def _coordinates(source: Source, request: Request) -> list[str]:
    """Returns the names that --at takes."""
    if request.kind not in (*OF_ONE_SNAPSHOT, "modes"):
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
