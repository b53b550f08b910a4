"""Variants of a case, which pose its problem on other grids and in other boxes."""

import re
from collections.abc import Callable, Sequence
from math import ceil
from typing import Any

import numpy as np

from mpi_tdse import registry
from mpi_tdse.arrays import Reals, Values
from mpi_tdse.bases import points_of
from mpi_tdse.case import Axis, Case, limits
from mpi_tdse.case.axes import ElementAxis
from mpi_tdse.case.fields import Field, FunctionField, GroundField
from mpi_tdse.grid.sampling import all_fields, find_field, is_in_equation, sampler
from mpi_tdse.operators.fft_plans import period, radices
from mpi_tdse.propagators.base import propagator_class
from mpi_tdse.propagators.planning import describe_order

FEWEST_CELLS = 8
_OPEN = ("zero", "absorbing")


def fields(case: Case) -> dict[str, Field]:
    return dict(find_field(case, key) for key in all_fields(case))


def tabulated(case: Case) -> list[str]:
    """Returns the keys of the fields that exist only on this very grid.

    A ground state that is no part of the equation is computed again on each grid.
    """
    return [
        find_field(case, key)[0]
        for key, field in all_fields(case).items()
        if any(
            data.on_grid_only and (is_in_equation(key) or not isinstance(data, GroundField))
            for data in field.data
        )
    ]


def exact_solutions(case: Case) -> dict[str, Field | None]:
    own = {f"components.{name}.exact": each.exact for name, each in case.components.items()}
    return {"equation.exact": case.equation.exact} | own


def bare(case: Case) -> Case:
    """Returns the case without `exact`, its observables, and records that no detector needs."""
    every = case.output.observe_every if case.detectors else 10**9
    output = {"snapshots": 2, "observe_every": every}
    # Without time.steps the defaults of [method] are others, and the variants must keep them.
    method = {f"method.{key}": getattr(case.method, key) for key in ("propagator", "time_error")}
    dropped = dict.fromkeys([*exact_solutions(case), "observables", "scan"])
    return case.replace(dropped | method | {"output": output})


def with_method(case: Case, steps: int | None = None, **settings: object) -> Case:
    """Returns the case with these keys of [method] changed, and with that many steps if given."""
    changes = {f"method.{key}": value for key, value in settings.items()}
    return case.replace(changes | {"time.steps": steps} if steps else changes)


def adaptive(case: Case, time_error: float, propagator: str = "auto") -> Case:
    """Returns the case with one recorded step, and all else left to the step controller."""
    free = dict.fromkeys(["tolerance", *order_keys()])
    time_error = float(f"{min(max(time_error, 1e-13), 0.01):.1g}")
    return with_method(case, 1, propagator=propagator, time_error=time_error, **free)


def order_keys() -> list[str]:
    return list(filter(None, (propagator_class(n).order_key for n in registry.PROPAGATORS)))


def cells(axis: Axis) -> int:
    """Returns the number of points, but for an end point that adds no cell."""
    if isinstance(axis, ElementAxis):
        return (len(axis.edges) - 1) * axis.degree
    return axis.points - (axis.is_uniform and axis.boundary != "periodic")


def with_cells(case: Case, counts: Sequence[int]) -> Case:
    """Returns the case with so many cells on each axis.

    The counts are rounded up to fast FFT sizes where splitting needs that, or gains from it in a
    search.
    """
    points = {}
    for axis, wanted in zip(case.axes, counts, strict=True):
        count = wanted + axis.points - cells(axis)
        if not axis.is_uniform:
            count = min(count, limits.POLAR_POINTS) if axis.name == "theta" else count
        elif case.traits.has_gauge and axis.boundary == "periodic" and radices(axis.points):
            count = _fast_points(axis, count)
        elif case.method.derivatives == "spectral" and count < axis.points:
            count = min(_fast_points(axis, count), axis.points)
        points[f"grid.{axis.name}.points"] = count
    return case.replace(points)


def _fast_points(axis: Axis, points: int) -> int:
    """Returns the least number from `points` up that the FFT takes as it is."""
    while not radices(period(axis.model_copy(update={"points": points}))):
        points += 1
    return points


def fewest_cells(axis: Axis) -> int:
    """Returns the fewest cells for an axis, which leave an absorbing layer its least width."""
    if axis.name == "theta":
        return 3
    layers = (axis.max - axis.min) / axis.layer if axis.layer else 0
    if isinstance(axis, ElementAxis) and layers:
        inside = np.diff(points_of(axis).index_of(np.array(axis.interior)))[0]
        fraction = (1 - float(inside) / cells(axis)) / axis.ends.count("absorbing")
        return ceil((max(axis.degree, limits.LAYER_SPACINGS) + 2) / fraction)
    return max(FEWEST_CELLS, ceil(limits.LAYER_SPACINGS * layers * (1 - 1e-13)))


def scaled(case: Case, factor: float) -> Case:
    """Returns the case with `factor` times the cells. A whole factor keeps every point."""
    least = [fewest_cells(axis) if factor < 1 else 0 for axis in case.axes]
    counts = [round(factor * cells(axis)) for axis in case.axes]
    return with_cells(case, list(map(max, counts, least)))


def open_axes(case: Case) -> list[Axis]:
    """Returns the axes that cut off open space. Walls and periodic ends belong to the problem."""
    return [axis for axis in case.axes if {*_OPEN} & {*axis.ends}]


def enlarged(case: Case, fraction: float) -> Case:
    return case.replace(enlargement(case, fraction))


def enlargement(case: Case, fraction: float) -> dict[str, object]:
    """Returns the changes that add about `fraction` of each open axis at each open end."""
    changes: dict[str, object] = {}
    for axis in open_axes(case):
        is_open = np.array([end in _OPEN for end in axis.ends])
        if isinstance(axis, ElementAxis):
            table, margins = _more_elements(axis, is_open * ceil(fraction * (len(axis.edges) - 1)))
        else:
            width = points_of(axis).resolution
            added = is_open * ceil(fraction * max(cells(axis), 32, 8 * axis.layer / width))
            table, margins = {"points": axis.points + int(added.sum())}, added * width
        # A zero boundary reflects from beyond the last point, so it would move with the spacing,
        # and its echo would pass for an error of the grid.
        ends = [end if end == "absorbing" else "wall" for end in axis.ends if end != "origin"]
        changes[f"grid.{axis.name}"] = table | {
            "min": axis.min - margins[0],
            "max": axis.max + margins[1],
            "boundary": ends if len(ends) > 1 else ends[0],
            "layer": axis.layer and axis.layer + margins[is_open].min() / 2,
        }
    return changes


def _more_elements(axis: ElementAxis, added: Values) -> tuple[dict[str, object], Reals]:
    """Returns the keys that add so many elements at each end and keep the others, and the margins.

    The old ends become breaks. Beyond them the grading is constant, and the new elements are as
    coarse for it as the coarsest old one, so that the elements are shared out as before.
    """
    inside = f"clip({axis.name}, {axis.min!r}, {axis.max!r})"
    grading = re.sub(rf"\b{axis.name}\b", inside, str(1 if axis.grading is None else axis.grading))
    margins = added * np.array(axis.end_widths)
    if axis.name in ("r", "rho"):
        margins[0] = min(margins[0], axis.min / 2)
    ends = [end for end, count in zip((axis.min, axis.max), added, strict=True) if count]
    points = axis.points + axis.degree * int(added.sum())
    return {"points": points, "grading": grading, "breaks": [*axis.breaks, *ends]}, margins


def describe(case: Case) -> str:
    method = case.method
    words = [" × ".join(map(str, case.shape)) + " points", case.describe_derivatives()]
    if not case.has_time:
        return ", ".join([*words, f"tolerance {method.tolerance:.2g}"])
    kind, steps = propagator_class(method.propagator), case.time.steps
    counted = f"{steps} step{'s' * (steps > 1)}"
    if method.time_error is not None:
        title = "auto" if method.propagator == "auto" else kind.title
        return ", ".join([*words, title, counted, f"time_error {method.time_error:.2g}"])
    words += describe_order(kind, case) or [kind.title]
    words += [counted, f"tolerance {method.tolerance:.2g}"]
    return ", ".join(words)


def enlarged_from_edges(case: Case, fraction: float) -> Case:
    """Returns the case in a larger box.

    States and sources are zero beyond the given box, and other fields keep their edge values.
    """
    changes: dict[str, Any] = enlargement(case, fraction)
    for key, field in all_fields(case).items():
        if (label := find_field(case, key)[0]) in tabulated(case):
            varies = field.depends_on_time
            changes[label] = FunctionField(_continued(case, key), varies, time_by_name=varies)
    # A vector potential is replaced as a whole.
    for label in [label for label in changes if label.rpartition(".")[2].isdecimal()]:
        vector, _, index = label.rpartition(".")
        parts = [field for name, field in fields(case).items() if name.startswith(vector)]
        changes.setdefault(vector, parts)[int(index)] = changes.pop(label)
    return case.replace(changes)


def _continued(case: Case, key: str) -> Callable[..., Values]:
    vanishes = key.endswith(("initial", "source"))

    def values(*coordinates: Reals, t: float = 0.0) -> Values:
        pairs = zip(coordinates, case.axes, strict=True)
        wanted = [np.rint(points_of(axis).index_of(x)).astype(int) for x, axis in pairs]
        nearest = [index.clip(0, size - 1) for index, size in zip(wanted, case.shape, strict=True)]
        region = tuple(slice(index.min(), index.max() + 1) for index in nearest)
        found: Values = sampler(case, key, region)(t)[tuple(n - n.min() for n in nearest)]
        for index, inside in zip(wanted, nearest, strict=True):
            found = found * (index == inside) if vanishes else found
        return found

    return values
