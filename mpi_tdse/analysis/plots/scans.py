"""Pictures of a scan: its observables against the parameters or against time, or as a map."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.request import Request, require_known
from mpi_tdse.analysis.plots.source import Labels
from mpi_tdse.analysis.selection import Selection, main_observables
from mpi_tdse.arrays import Values
from mpi_tdse.errors import InputError

_MOST_PANELS, _MOST_LABELS = 6, 10


def draw_scan(part: Selection, request: Request, given: Sequence[Axes] = ()) -> Figure | None:
    """Draws into the given axes, or else into a new figure, which it returns."""
    scan, in_time = part.scan, request.kind == "observables"
    tables = scan.observables if in_time else scan.final
    if not tables:
        raise InputError(f"{scan.path} holds no finished run yet. Continue it with --resume.")
    _require_free_keys(part, request.kind)
    for name in request.observables:
        require_known(name, [n for n in tables if n != "t"], "observable in this file")
    for name in request.at:
        require_known(name, [*scan.parameters, *["t"] * in_time], "key of this scan")
    style.require_typeset(request.title)
    panels: dict[str, list[str]] = {}
    for name in request.observables or main_observables(scan.case, list(tables)):
        # Numbered levels share a panel, unless the colours are needed for a parameter.
        is_shared = request.kind == "curves" and len(part.free) == 1
        panels.setdefault(re.sub(r"_\d+$", "", name) if is_shared else name, []).append(name)
    count, figure = len(panels) if request.observables else min(len(panels), _MOST_PANELS), None
    if given and len(given) < count:
        raise InputError(f"This picture has {count} panels. Give a list of axes, or --observables.")
    if not given:
        columns = 1 if count == 1 else 2 if count < 5 else 3
        rows = math.ceil(count / columns)
        figure = Figure((2.2 + 4.8 * columns, 1.2 + 3.4 * rows), layout="constrained")
        given = [figure.add_subplot(rows, columns, n + 1) for n in range(count)]
        held = ", ".join(filter(None, [part.describe_held(), part.describe_mean()]))
        title = ": ".join(filter(None, [scan.case.name, held])) + " (unfinished)" * (
            not scan.complete
        )
        figure.suptitle(
            title if request.title is None else request.title, parse_math=bool(request.title)
        )
    for axes, (title, names) in zip(given, panels.items(), strict=False):
        label = Labels(scan.case).of(title, "energy" if title == "excitation" else title)
        label = f"|{label}|" if np.iscomplexobj(tables[names[0]]) else label
        if request.kind == "map":
            _map(axes, part, part.reduced(tables[names[0]])[0], label, request)
        else:
            _curves(axes, part, {name: tables[name] for name in names}, request)
            axes.set_ylabel(label)
    return figure


def _require_free_keys(part: Selection, kind: str) -> None:
    free = list(part.free)
    least, most = {"curves": (1, 2), "map": (2, 2), "observables": (0, 1)}[kind]
    if len(free) > most:
        raise InputError(
            f"--kind {kind} can show {most} of the keys {', '.join(free)}. Hold the others, as in "
            f"--at {part.example(free[0])}."
        )
    if len(free) < least:
        raise InputError(
            f"--kind {kind} needs {least} of the scan's keys to be neither averaged nor held, and "
            f"there are {len(free)}. Try --kind {'curves' if free else 'observables'}."
        )


def _curves(axes: Axes, part: Selection, tables: dict[str, Values], request: Request) -> None:
    """Draws a curve for each name or each value of a key, with a band of one standard error."""
    keys, curves = list(part.free), list[tuple[str, Any, Values, Values]]()
    if request.kind == "observables":
        places = part.reduced(part.scan.observables["t"])[0]
        axes.set_xlabel("state" if part.scan.of_ground else Labels(part.scan.case).axis("t"))
    else:
        places = positions_on(axes.xaxis, part, keys.pop())
    for name, table in tables.items():
        arrays = (np.atleast_2d(each) for each in np.broadcast_arrays(places, *part.reduced(table)))
        labels = part.labels(keys[0]) if keys else [name.rpartition("_")[2]]
        curves += zip(labels, *arrays, strict=True)
    for (label, x, y, error), colour in zip(curves, style.family_colours(len(curves)), strict=True):
        order = np.argsort(x.real)
        x, y, error = x.real[order], y[order], error.real[order]
        y = np.abs(y) if np.iscomplexobj(y) or request.log else y
        axes.plot(x, y, color=colour, lw=1.5, marker="o" if len(x) < 42 else "", ms=4, label=label)
        if np.isfinite(error).any():
            axes.fill_between(x, y - error, y + error, color=colour, alpha=0.22, lw=0)
    legend(axes, len(curves), part.name_of(keys[0]) if keys else "")
    axes.grid(alpha=0.25)
    axes.set(yscale="log" if request.log else "linear")
    if limits := request.range_of("t" if request.kind == "observables" else list(part.free)[-1]):
        axes.set_xlim(*limits)


def legend(axes: Axes, count: int, title: str) -> None:
    """Names the curves, or every few of them if there are many."""
    if count > 1:
        shown = np.linspace(0, count - 1, min(count, _MOST_LABELS)).round().astype(int)
        box = axes.legend(handles=[axes.lines[n] for n in shown], title=title or None)
        for text in box.get_texts():
            text.set_parse_math(False)


def positions_on(axis: Any, part: Selection, key: str) -> Values:
    """Labels an axis with a key, and returns where its values lie. Text is evenly spaced."""
    values = part.free[key]
    axis.set_label_text(part.name_of(key), parse_math=False)
    if values.dtype != object:
        return np.asarray(values, float)
    axis.set_ticks(range(len(values)), values, parse_math=False)
    return np.arange(len(values), dtype=float)


def _map(axes: Axes, part: Selection, values: Values, label: str, request: Request) -> None:
    up, across = part.free
    x, y = positions_on(axes.xaxis, part, across), positions_on(axes.yaxis, part, up)
    values = np.abs(values) if np.iscomplexobj(values) or request.log else values
    mesh = axes.pcolormesh(
        np.sort(x),
        np.sort(y),
        values[np.ix_(np.argsort(y), np.argsort(x))],
        shading="nearest",
        cmap=style.colour_map(request, "viridis"),
        norm=LogNorm() if request.log else None,
        rasterized=True,
    )
    axes.figure.colorbar(mesh, ax=axes, label=label)
    axes.set(xlim=request.range_of(across), ylim=request.range_of(up))
