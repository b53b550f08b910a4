"""The measurements as Markdown tables and as work-precision diagrams."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import geometric_mean

from precision.contenders import CONTENDERS, Contender, Settings
from precision.workloads import Workload

EVERYDAY = ("wavepacket", "strang", "expm_multiply", "pygpe")


@dataclass
class Entry:
    workload: Workload
    contender: Contender
    target: float
    settings: Settings
    expected: float  # seconds, when it was tuned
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
    return _figure(entry.seconds) + ("*" if entry.error is None else "")


def times(entries: Sequence[Entry]) -> str:
    rows = [["workload", "L2 error", *(c.label for c in CONTENDERS.values())]]
    for workload, row in _by_workload(entries).items():
        cells = [_cell(row.get(name)) for name in CONTENDERS]
        rows.append([workload.name, f"{workload.targets[-1]:.0e}".replace("-0", "-"), *cells])
    return _markdown(rows)


def _ratio(row: dict[str, Entry], theirs: Sequence[str], ours: Sequence[str]) -> float | None:
    slow, fast = (
        [row[name].seconds for name in names if name in row and not row[name].missed]
        for names in (theirs, ours)
    )
    return min(slow) / min(fast) if slow and fast else None


def ratios(entries: Sequence[Entry]) -> str:
    ours = ("pade", "chebyshev")
    columns = {
        "fastest but Blanes–Moan ÷ our best": (EVERYDAY, ours),
        "the same ÷ Padé–ADI": (EVERYDAY, ("pade",)),
        "pygpe ÷ our best": (("pygpe",), ours),
        "Blanes–Moan ÷ our best": (("blanes-moan",), ours),
    }
    values = {
        workload: [_ratio(row, *pair) for pair in columns.values()]
        for workload, row in _by_workload(entries).items()
    }
    named = {workload.name: row for workload, row in values.items()}
    for title, chosen in (
        ("geometric mean, constant H", [v for w, v in values.items() if w.is_autonomous_linear]),
        ("geometric mean, all", list(values.values())),
    ):
        known = [[v for v in column if v is not None] for column in zip(*chosen, strict=True)]
        if known:
            named[title] = [geometric_mean(column) if column else None for column in known]
    rows = [[name, *(_figure(v) if v else "" for v in row)] for name, row in named.items()]
    return _markdown([["workload", *columns], *rows])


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
    columns = min(3, len(workloads))
    rows = -(-len(workloads) // columns)
    figure = Figure(figsize=(max(7, 3.8 * columns), 3.1 * rows + 0.7), layout="constrained")
    colours = ("#d55e00", "#e69f00", "#009e73", "#0072b2", "#777777", "#cc79a7", "#000000")
    legend = {}
    for index, workload in enumerate(workloads, 1):
        axes = figure.add_subplot(rows, columns, index, xscale="log", yscale="log")
        axes.set(title=workload.name, xlabel="seconds on one core", ylabel="L2 error")
        axes.grid(alpha=0.25)
        for contender, colour, marker in zip(CONTENDERS.values(), colours, "os^vDP<", strict=True):
            mine = [e for e in entries if e.workload is workload and e.contender is contender]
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
        ncols=len(legend),
        frameon=False,
        title="Lower left is better. Open marks are extrapolated from a part of the run.",
    )
    figure.savefig(path, dpi=110)
