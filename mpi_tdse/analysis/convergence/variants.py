"""The same problem on other grids and in other boxes."""

from collections.abc import Sequence
from math import ceil

from mpi_tdse import registry
from mpi_tdse.case import Axis, Case, limits
from mpi_tdse.case.fields import Field
from mpi_tdse.grid.sampling import all_fields, find_field
from mpi_tdse.operators.convolution import period, radices
from mpi_tdse.operators.gauge import has_gauge

FEWEST_CELLS = 8


def fields(case: Case) -> dict[str, Field]:
    return dict(find_field(case, key) for key in all_fields(case))


def tabulated(case: Case) -> list[str]:
    """The keys of the fields that exist only on this very grid."""
    return [key for key, field in fields(case).items() if field.on_grid_only]


def exact_solutions(case: Case) -> dict[str, Field | None]:
    own = {f"components.{name}.exact": each.exact for name, each in case.components.items()}
    return {"equation.exact": case.equation.exact} | own


def bare(case: Case) -> Case:
    """Without the exact solution, observables and records, but for those that detectors need."""
    every = case.output.observe_every if case.detectors else 10**9
    output = {"snapshots": 2, "observe_every": every}
    return case.replace(
        dict.fromkeys(exact_solutions(case)) | {"observables": None, "output": output}
    )


def with_method(case: Case, steps: int | None = None, **settings: object) -> Case:
    """With these keys of [method] changed, and with this number of steps if it is given."""
    changes = {f"method.{key}": value for key, value in settings.items()}
    return case.replace(changes | {"time.steps": steps} if steps else changes)


def adaptive(case: Case, time_error: float, propagator: str = "auto") -> Case:
    """In one recorded step, with the order and the tolerance left to the step controller."""
    free = dict.fromkeys(["tolerance", *order_keys()])
    time_error = float(f"{min(max(time_error, 1e-13), 0.01):.1g}")
    return with_method(case, 1, propagator=propagator, time_error=time_error, **free)


def order_keys() -> list[str]:
    return list(filter(None, (registry.propagator(n).order_key for n in registry.PROPAGATORS)))


def cells(axis: Axis) -> int:
    return axis.points - (axis.boundary != "periodic")


def with_cells(case: Case, counts: Sequence[int]) -> Case:
    """Rounded up to suit the FFT where splitting needs that, or gains from it in a search."""
    points = {}
    for axis, wanted in zip(case.axes, counts, strict=True):
        count = wanted + axis.points - cells(axis)
        if has_gauge(case) and axis.boundary == "periodic" and radices(axis.points):
            count = _fast_points(axis, count)
        elif case.method.derivatives == "spectral" and count < axis.points:
            count = min(_fast_points(axis, count), axis.points)
        points[f"grid.{axis.name}.points"] = count
    return case.replace(points)


def _fast_points(axis: Axis, points: int) -> int:
    """The least number from `points` up that the FFT takes as it is."""
    while not radices(period(axis.model_copy(update={"points": points}))):
        points += 1
    return points


def fewest_cells(axis: Axis) -> int:
    """An absorbing layer must keep its least number of spacings."""
    layers = (axis.max - axis.min) / axis.layer if axis.layer else 0
    return max(FEWEST_CELLS, ceil(limits.LAYER_SPACINGS * layers * (1 - 1e-13)))


def scaled(case: Case, factor: float) -> Case:
    """With `factor` times the cells. A whole factor keeps every point."""
    least = [fewest_cells(axis) if factor < 1 else 0 for axis in case.axes]
    counts = [round(factor * cells(axis)) for axis in case.axes]
    return with_cells(case, list(map(max, counts, least)))


def open_axes(case: Case) -> list[Axis]:
    """The axes that truncate open space. Walls and periodic ends are part of the problem."""
    return [axis for axis in case.axes if axis.boundary in ("zero", "absorbing")]


def enlarged(case: Case, fraction: float) -> Case:
    return case.replace(enlargement(case, fraction))


def enlargement(case: Case, fraction: float) -> dict[str, object]:
    """The changes that add about `fraction` of each open axis at both its ends, in whole cells."""
    changes: dict[str, object] = {}
    for axis in open_axes(case):
        added = ceil(fraction * max(cells(axis), 32, 8 * axis.layer / axis.spacing))
        margin = added * axis.spacing
        changes[f"grid.{axis.name}"] = {
            "min": axis.min - margin,
            "max": axis.max + margin,
            "points": axis.points + 2 * added,
            # A zero boundary reflects from beyond the last point, so it would move with the
            # spacing, and its echo would pass for an error of the grid.
            "boundary": "absorbing" if axis.layer else "wall",
            "layer": axis.layer and axis.layer + margin / 2,
        }
    return changes


def describe(case: Case) -> str:
    method = case.method
    words = [" × ".join(map(str, case.shape)) + " points", f"r = {method.stencil_radius}"]
    if method.derivatives == "spectral":
        words[1] = "spectral"
    if not case.has_time:
        return ", ".join([*words, f"tolerance {method.tolerance:.2g}"])
    kind, steps = registry.propagator(method.propagator), case.time.steps
    counted = f"{steps} step{'s' * (steps > 1)}"
    if method.time_error is not None:
        title = "auto" if method.propagator == "auto" else kind.title
        return ", ".join([*words, title, counted, f"time_error {method.time_error:.2g}"])
    words += kind.describe_order(case) or [kind.title]
    words += [counted, f"tolerance {method.tolerance:.2g}"]
    return ", ".join(words)
