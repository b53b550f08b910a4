"""Observables against time."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from mpi_tdse.analysis.plots.panels import Scene
from mpi_tdse.analysis.plots.request import require_known
from mpi_tdse.arrays import Values
from mpi_tdse.errors import InputError

_GROUPS = {
    "energy": (
        *("energy", "kinetic", "potential", "interaction"),
        *("rotation", "nonlinear", "convolution", "couplings"),
    ),
    "mean position": ("x", "y", "z", "rho", "r"),
    "mean momentum": ("px", "py", "pz"),
    "spread of position": ("x_spread", "y_spread", "z_spread"),
    "spread of momentum": ("px_spread", "py_spread", "pz_spread"),
    "angular momentum": ("lx", "ly", "lz"),
    "probability": ("norm", "absorbed"),
}
_NEARLY_CONSTANT = 1e-5


def draw_observables(scene: Scene) -> None:
    source, request = scene.source, scene.request
    if source.is_ground:
        raise InputError("Stationary states do not change in time. Try --kind spectrum.")
    series = dict(source.observables)
    times = series.pop("t")
    low, high = request.range_of("t") or (-math.inf, math.inf)
    kept = (times >= low) & (times <= high)
    if not kept.any():
        raise InputError("The file has no observables at these times. See them with `info`.")
    for name in request.observables:
        require_known(name, series, "observable in this file")
    populations = [f"{component}.norm" for component in source.components]
    of_components = tuple(f"{component}." for component in source.components)
    usual = [name for name in series if name in populations or not name.startswith(of_components)]
    groups = _grouped(list(request.observables or usual), populations)
    if request.observables:
        places = {title: min(map(request.observables.index, groups[title])) for title in groups}
        groups = {title: groups[title] for title in sorted(places, key=places.__getitem__)}
    columns = 1 if len(groups) < 3 else 2 if len(groups) < 5 else 3
    rows = math.ceil(len(groups) / columns)
    scene.resize(3.5 + 3.7 * columns, 2 + 2.5 * rows)
    if len(scene.given_axes) == 1 and request.observables:
        groups = {", ".join(groups): list(request.observables)}
    for axes, (title, names) in zip(
        scene.panels(len(groups), columns), groups.items(), strict=True
    ):
        _panel(axes, title, times[kept], {name: series[name][kept] for name in names}, request.log)
        # Curves with different units can share the user's axes.
        quantity = names[0] if len(set(map(source.labels.unit, names))) == 1 else ""
        axes.set(
            xlabel=source.labels.axis("t"), ylabel=source.labels.of(axes.get_ylabel(), quantity)
        )
    scene.subject = "observables"


def _grouped(names: list[str], populations: list[str]) -> dict[str, list[str]]:
    """Returns the names in each panel, by title. Related quantities share a panel."""
    sorts = {**_GROUPS, "populations": populations}
    groups = {title: [n for n in members if n in names] for title, members in sorts.items()}
    known = {name for members in sorts.values() for name in members}
    # The space keeps an observable called "probability" from replacing that group.
    groups |= {f"{name} ": [name] for name in names if name not in known}
    return {title: members for title, members in groups.items() if members}


def _panel(axes: Axes, title: str, times: Values, series: Mapping[str, Values], log: bool) -> None:
    for name, values in series.items():
        if len(series) == 1 and _only_drifts(values):
            name, values = f"{name} − {values[0]:.8g}", values - values[0]
        if log or np.iscomplexobj(values):
            name, values = f"|{name}|", np.abs(values)
        axes.plot(times, values, label=name, lw=1.5, marker="." if len(times) < 12 else "")
    axes.set_ylabel(title if len(series) > 1 else name)
    axes.margins(x=0)
    axes.grid(alpha=0.25)
    if log and any(np.any(line.get_ydata()) for line in axes.lines):
        axes.set_yscale("log", nonpositive="mask")
    if len(series) > 1:
        axes.legend()


def _only_drifts(values: Values) -> bool:
    return not np.iscomplexobj(values) and np.ptp(values) < _NEARLY_CONSTANT * abs(values[0])
