"""The paper's figures of the error against r and M, for examples 1 and 2."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpi_tdse import Case
from mpi_tdse.arrays import Reals
from tools.reproduction.report import Report
from tools.reproduction.runs import error_of, varied

_WIDE_RADII = (1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 25, 30)


def add_sweeps(report: Report, quick: bool) -> None:
    figure = Figure((13, 4.4), layout="constrained")
    first, second, third = figure.subplots(1, 3)

    report.text("## Example 1: e₂ against r and M, at 𝒥 = 200 and N = 100")
    radii: Sequence[int]
    orders: Sequence[int]
    radii, orders = ((2, 6), (1,)) if quick else (range(1, 21), range(1, 7))
    errors = _sweep(report, _example_1, radii, orders)
    _curves(first, "example 1", "r", radii, "M", orders, errors.T)

    report.text("## Example 2, the coherent state: e₂ against r and M")
    radii, orders = ((2, 14), (1, 2)) if quick else (_WIDE_RADII, range(1, 9))
    errors = _sweep(report, _example_2, radii, orders)
    _curves(second, "example 2", "r", radii, "M", orders, errors.T)
    _curves(third, "example 2", "M", orders, "r", radii[1::2], errors[1::2])
    report.figure(figure, "errors.png")


def _example_1(radius: int, order: int) -> Case:
    return varied("sech-well", 200, radius=radius, order=order, steps=100)


def _example_2(radius: int, order: int) -> Case:
    # The errors come down to 1e-11, where the default tolerance of each solve would show.
    return varied("coherent-state", radius=radius, order=order).replace({"method.tolerance": 1e-15})


def _sweep(
    report: Report, case: Callable[[int, int], Case], radii: Sequence[int], orders: Sequence[int]
) -> Reals:
    errors = np.array([[error_of(case(radius, order)) for order in orders] for radius in radii])
    rows = zip(radii, errors, strict=True)
    report.table(
        ["r", *(f"M = {order}" for order in orders)],
        ([radius, *(f"{error:.2e}" for error in row)] for radius, row in rows),
    )
    return errors


def _curves(
    axes: Axes,
    title: str,
    along: str,
    positions: Sequence[int],
    family: str,
    members: Sequence[int],
    errors: Reals,
) -> None:
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(members)))
    for member, curve, colour in zip(members, errors, colours, strict=True):
        axes.semilogy(positions, curve, "o-", ms=3, color=colour, label=f"${family}$ = {member}")
    axes.set(title=title, xlabel=f"${along}$", ylabel="$e_2$")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(fontsize=8, loc="lower left")
    axes.grid(alpha=0.25)
