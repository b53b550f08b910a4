"""`plot`: from a result file to a picture file."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi_tdse.analysis.destination import MOVIES, STILLS, check_output, publish
from mpi_tdse.analysis.plots.request import Request, normalise_places
from mpi_tdse.errors import InputError, require_package

# Path itself can be subclassed only from Python 3.12.
if TYPE_CHECKING:
    _Path = Path
else:
    _Path = type(Path())

_IMAGES = {".png": "image/png", ".jpg": "image/jpeg", ".jpeg": "image/jpeg"}
_MOVIES = {
    ".gif": '<img src="data:image/gif;base64,{}">',
    ".mp4": '<video controls loop style="max-width:100%" src="data:video/mp4;base64,{}"></video>',
}


class Picture(_Path):
    """An ordinary path, with IPython's display protocol."""

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> dict[str, str]:
        suffix = self.suffix.lower()
        if suffix not in (*_IMAGES, *_MOVIES, ".svg") or not self.is_file():
            return {}
        if suffix == ".svg":
            return {"image/svg+xml": self.read_text("utf-8")}
        data = b64encode(self.read_bytes()).decode()
        if suffix in _IMAGES:
            return {_IMAGES[suffix]: data}
        return {"text/html": _MOVIES[suffix].format(data)}


def plot(
    path: str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    kind: str = "density",
    time: float | None = None,
    snapshot: int | None = None,
    at: Mapping[str, float | tuple[float, float]] | None = None,
    log: bool = False,
    peak: float | None = None,
    observables: Sequence[str] = (),
    overwrite: bool = False,
    component: str | None = None,
    vortices: bool = False,
    level: float | None = None,
    title: str | None = None,
    cmap: Any = None,
    ax: Any = None,
) -> Any:
    """Draws the result file at `path`, and returns the path of the picture.

    A notebook shows that path as the picture or the movie.

    output: a .png, .pdf, .svg or .jpg picture, or a .gif or .mp4 movie. By default, a PNG in
        the current directory with the next free name.
    kind: "density", "phase", "momentum", "cut", "isosurface", "observables", "spectrum" or "modes";
        and for a scan, "curves" (its default) or "map".
    time, snapshot: the snapshot nearest to a time, or by its index. By default the last.
    at: holds a coordinate at a value or limits it to a range: {"z": 0, "x": (-2, 2)}.
        It also holds a scan's keys, and with all of them held, one run or one mean is drawn.
    log: a logarithmic scale.
    peak: the top of the scale. By default, the largest value in each frame.
    observables: the names that kind="observables" draws. By default all.
    component: the one to draw. By default densities are summed, and a phase is the first one's.
    vortices: marks the vortices in a plane.
    level: the density on an isosurface. By default it encloses 80% of the probability.
    title: replaces the title; "" leaves it out.
    cmap: a matplotlib colour map, or its name.
    ax: matplotlib axes, or a list of them, to draw into. No file is written, and `ax` is returned.
    """
    target = None if output is None else Path(output)
    movie = target is not None and target.suffix.lower() in MOVIES
    names = (observables,) if isinstance(observables, str) else tuple(observables)
    places = normalise_places(at or {})
    style = (component, vortices, level, title, cmap)
    if target is not None:
        if ax is not None:
            raise InputError(
                "Give `output` or `ax`, not both. Save axes with ax.figure.savefig(…)."
            )
        check_output(target, overwrite, STILLS + MOVIES)
    require_package("matplotlib", "Pictures need")

    from mpi_tdse.analysis.plots import drawing
    from mpi_tdse.analysis.plots.resampled import source_of
    from mpi_tdse.analysis.plots.source import Source
    from mpi_tdse.analysis.selection import Selection
    from mpi_tdse.storage.scans import ScanResult, reading

    with reading(path) as result, ExitStack() as stack:
        subject: Source | Selection
        if isinstance(result, ScanResult):
            subject, kind = drawing.part_of_scan(result, places, kind, bool(names), stack)
            places = Selection(result, places).rest
        else:
            subject = source_of(result)
        request = Request(kind, time, snapshot, places, log, peak, names, movie, *style)
        if ax is not None:
            drawing.draw_into(subject, request, ax)
            return ax
        default = Path(result.path.stem + ("" if kind == "density" else f"-{kind}") + ".png")
        return Picture(publish(partial(drawing.draw, subject, request), target, default, overwrite))
