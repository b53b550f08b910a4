"""The measurements as Markdown tables and as work-precision diagrams."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import geometric_mean

from precision.contenders import CONTENDERS, Contender
from precision.packages import Settings
from precision.workloads import Workload

TUNED = [name for name, each in CONTENDERS.items() if each.ours and not each.is_automatic]
RATIOS = {
    "fastest peer": [name for name, each in CONTENDERS.items() if not each.ours],
    "fastest package": [name for name, each in CONTENDERS.items() if each.kind == "package"],
    "XMDS2": ["xmds2"],
    "auto": ["auto"],
    "as typed": ["typed"],
}


@dataclass
class Entry:
    workload: Workload
    contender: Contender
    target: float
    settings: Settings
    expected: float  # seconds, when it was tuned
    is_predicted: bool  # the steps, from the error of fewer
    is_bound: bool  # the settings do not reach the error, and any that do take longer
    timings: list[float] = field(default_factory=list)
    error: float | None = None  # None where the time is extrapolated

    @property
    def seconds(self) -> float:
        return min(self.timings)

    @property
    def missed(self) -> bool:
        return self.error is not None and not self.error <= self.target


def _figure(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"


def _markdown(rows: Sequence[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(row) + " |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]])


def _by_workload(entries: Sequence[Entry]) -> dict[Workload, dict[str, Entry]]:
    found: dict[Workload, dict[str, Entry]] = {}
    for entry in entries:
        if entry.target == entry.workload.targets[-1]:
            found.setdefault(entry.workload, {})[entry.contender.name] = entry
    return found


def _cell(entry: Entry | None) -> str:
    if entry is None:
        return ""
    if entry.missed:
        return f"missed ({entry.error:.1e})"
    if entry.is_bound:
        return f"> {_figure(entry.seconds)}"
    return _figure(entry.seconds) + ("†" if entry.is_predicted else "\\*" * (entry.error is None))


def times(entries: Sequence[Entry]) -> str:
    rows = [["workload", "L2 error", *(c.label for c in CONTENDERS.values())]]
    for workload, row in _by_workload(entries).items():
        cells = [_cell(row.get(name)) for name in CONTENDERS]
        rows.append([workload.name, f"{workload.targets[-1]:.0e}".replace("-0", "-"), *cells])
    return _markdown(rows)


def _fastest(row: dict[str, Entry], names: Sequence[str]) -> Entry | None:
    found = [row[name] for name in names if name in row and not row[name].missed]
    return min(found, key=lambda entry: entry.seconds, default=None)


def ratios(entries: Sequence[Entry]) -> str:
    """A bound counts as a time, so that a ratio with one is a bound too."""
    rows = [["workload", "our best", *RATIOS]]
    columns: dict[str, list[tuple[float, bool]]] = {title: [] for title in RATIOS}
    for workload, row in _by_workload(entries).items():
        if (ours := _fastest(row, TUNED)) is None:
            continue
        rows.append([workload.name, ours.contender.label])
        for title, names in RATIOS.items():
            if theirs := _fastest(row, names):
                columns[title].append((theirs.seconds / ours.seconds, theirs.is_bound))
            rows[-1].append(_summary(columns[title][-1:], min) if theirs else "")
    for title, combine in (("geometric mean", geometric_mean), ("least", min), ("most", max)):
        rows.append([title, "", *(_summary(column, combine) for column in columns.values())])
    return _markdown(rows)


def _summary(ratios: list[tuple[float, bool]], combine: Callable[[list[float]], float]) -> str:
    if not ratios:
        return ""
    value = combine([ratio for ratio, _ in ratios])
    is_bound = any(bound and (combine is not min or ratio == value) for ratio, bound in ratios)
    return "> " * is_bound + _figure(value)


def settings(entries: Sequence[Entry]) -> str:
    rows = [["workload", "contender", "settings", "L2 error", "seconds"]]
    for workload, row in _by_workload(entries).items():
        for entry in row.values():
            words = ", ".join(f"{key} {value}" for key, value in entry.settings.items())
            error = "" if entry.error is None else f"{entry.error:.1e}"
            rows.append([workload.name, entry.contender.label, words, error, _cell(entry)])
    return _markdown(rows)


def draw(entries: Sequence[Entry], path: Path) -> None:
    from matplotlib.figure import Figure

    workloads = list(_by_workload(entries))
    columns = min(4, len(workloads))
    rows = -(-len(workloads) // columns)
    figure = Figure(figsize=(max(7, 3.4 * columns), 3.1 * rows + 0.7), layout="constrained")
    colours = (
        "#d55e00",
        "#e69f00",
        "#b2182b",
        "#f4a582",
        "#cc79a7",
        "#009e73",
        "#8fbc5a",
        "#999999",
    )
    colours += ("#9467bd", "#8c564b", "#56b4e9", "#0072b2", "#000000")
    legend = {}
    for index, workload in enumerate(workloads, 1):
        axes = figure.add_subplot(rows, columns, index, xscale="log", yscale="log")
        axes.set(title=workload.name, xlabel="seconds on one core", ylabel="L2 error")
        axes.grid(alpha=0.25)
        for contender, colour, marker in zip(
            CONTENDERS.values(), colours, "osD*p^vP>d<Xh", strict=True
        ):
            mine = [e for e in entries if e.workload is workload and e.contender is contender]
            mine = [entry for entry in mine if not entry.is_bound]
            points = [(e.seconds, e.error or e.target) for e in mine]
            if mine:
                width = 2.5 if contender.ours else 1.1
                (legend[contender.label],) = axes.plot(
                    *zip(*points, strict=True), color=colour, marker=marker, linewidth=width
                )
            for entry, point in zip(mine, points, strict=True):
                if entry.error is None:
                    axes.plot(*point, color=colour, marker=marker, markerfacecolor="white")
    figure.legend(
        legend.values(),
        legend,
        loc="outside lower center",
        ncols=min(len(legend), 3 * columns),
        frameon=False,
        title="Lower left is better. Open marks are extrapolated from a part of the run.",
    )
    figure.savefig(path, dpi=110)
