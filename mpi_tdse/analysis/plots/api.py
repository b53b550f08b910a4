"""`plot`: from a result file to a picture file."""

from collections.abc import Mapping, Sequence
from functools import partial
from importlib.util import find_spec
from os import PathLike
from pathlib import Path

from mpi_tdse.analysis.plots.destination import MOVIES, check_output, publish
from mpi_tdse.analysis.plots.request import Request, normalise_places
from mpi_tdse.errors import TdseError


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
) -> Path:
    """Draws the result file at `path`, and returns the path of the picture.

    output: a .png, .pdf, .svg or .jpg picture, or a .gif or .mp4 movie. By default, a PNG in
        the current directory with the next free name.
    kind: "density", "phase", "momentum", "cut", "observables" or "spectrum".
    time, snapshot: the snapshot nearest to a time, or by its index. By default the last.
    at: holds a coordinate at a value or limits it to a range: {"z": 0, "x": (-2, 2)}.
    log: a logarithmic scale.
    peak: the top of the scale. By default, the largest value in each frame.
    observables: the names that kind="observables" draws. By default all.
    """
    target = None if output is None else Path(output)
    movie = target is not None and target.suffix.lower() in MOVIES
    names = (observables,) if isinstance(observables, str) else tuple(observables)
    request = Request(kind, time, snapshot, normalise_places(at or {}), log, peak, names, movie)
    if target is not None:
        check_output(target, overwrite)
    if find_spec("matplotlib") is None:
        raise TdseError("Pictures need matplotlib. Get it with `pip install matplotlib`.")

    from mpi_tdse.analysis.plots.drawing import draw
    from mpi_tdse.analysis.plots.source import Source
    from mpi_tdse.storage.reader import open_result

    with open_result(path) as result:
        stem = Path(path).stem + ("" if kind == "density" else f"-{kind}")
        return publish(partial(draw, Source(result), request), target, stem, overwrite)
