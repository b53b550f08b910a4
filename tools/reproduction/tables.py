"""The paper's two tables of error and time for example 1, and its figure of those times."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tools.reproduction.published import AGAINST_ORDER, AGAINST_RADIUS, Row
from tools.reproduction.report import Report
from tools.reproduction.runs import solve, varied

_HEADER = (
    "r",
    "𝒥",
    "M",
    "N",
    "paper's e₂ × 1e7",
    "our e₂ × 1e7",
    "paper's CPU (s)",
    "our time (s)",
)


def add_tables(report: Report, quick: bool) -> None:
    figure = Figure((10, 4), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    by_radius = [row for row in AGAINST_RADIUS if not quick or row.radius == 14]
    by_order = [row for row in AGAINST_ORDER if not quick or row.order in (3, 20)]
    report.text("## Example 1 at an error of 1e-6, against r")
    _add_table(report, left, "r", {row.radius: row for row in by_radius})
    report.text("## Example 1 at an error of 1e-6, against M")
    _add_table(report, right, "M", {row.order: row for row in by_order})
    left.set(yscale="log", ylabel="seconds")
    left.legend()
    report.figure(figure, "example-1-times.png")


def _add_table(report: Report, axes: Axes, varies: str, rows: dict[int, Row]) -> None:
    lines, seconds = [], []
    for row in rows.values():
        case = varied(
            "sech-well", row.intervals, radius=row.radius, order=row.order, steps=row.steps
        )
        ours = solve(case)
        assert ours.e2 is not None
        seconds.append(ours.propagate_seconds)
        errors = f"{row.error:.2f}", f"{ours.e2 * 1e7:.3f}"
        lines.append([*row[:4], *errors, f"{row.seconds:g}", f"{seconds[-1]:.2g}"])
    report.table(_HEADER, lines)
    axes.plot(list(rows), [row.seconds for row in rows.values()], "o-", label="the paper's machine")
    axes.plot(list(rows), seconds, "s-", label="this machine")
    axes.set(xlabel=f"${varies}$", xticks=range(2, 21, 2))
