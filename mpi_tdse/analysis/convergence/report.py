"""What a convergence study found."""

import textwrap
from dataclasses import dataclass, field, fields

from mpi_tdse.analysis.convergence.variants import describe, order_keys
from mpi_tdse.case import Case
from mpi_tdse.propagators.base import propagator_class

_PARTS = {
    "time": ("time step", "Take more steps, raise the order, or set a lower method.time_error."),
    "grid": ("grid", "Take more points, or with a stencil raise method.stencil_radius."),
    "box": ("box", "Enlarge it, or absorb at its edges; if they are meant as walls, say so."),
    "tolerance": ("tolerance", "Lower method.tolerance."),
}


@dataclass(frozen=True)
class Convergence:
    """The error of a case, and settings for a target. `str()` gives the report.

    Errors are L2 norms at the end time, over the box without its absorbing layers.
    """

    case: Case
    error_estimate: float
    cause: str  # the largest of the parts
    parts: dict[str, float | None]  # time, grid, box and tolerance; None if not measured
    complete: bool  # False if the error may be larger than estimated: the notes say why
    eta2: float | None  # the paper's estimate
    e2: float | None  # the true error, if the case has an exact solution
    notes: tuple[str, ...]
    target: float | None = None
    better: Case | None = None  # the cheapest case found that reaches the target
    better_error: float | None = None
    relative_cost: float | None = None  # of the better case, over that of the given one
    obstacle: str | None = None  # why the target is out of reach
    observables: dict[str, float | None] = field(default_factory=dict)  # the error of each

    def as_dict(self) -> dict[str, object]:
        """Returns plain values for JSON. The better case is given as keys for `Case.replace`."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        better = None if self.better is None else settings_of(self.better)
        return values | {"case": self.case.name, "notes": list(self.notes), "better": better}

    def __str__(self) -> str:
        estimate = f"{'' if self.complete else 'at least '}{self.error_estimate:.1e}"
        rows = [(f"L2 error at t = {self.case.time.end:g}", estimate)]
        rows += [(f"  {label}", figure(self.parts[key])) for key, (label, _) in _PARTS.items()]
        rows.append(("the paper's η₂", figure(self.eta2)))
        if self.e2 is not None:
            rows.append(("true error e₂", figure(self.e2)))
        rows += [("", ""), ("the error of", "")] * bool(self.observables)
        rows += [(f"  {name}", figure(error)) for name, error in self.observables.items()]
        width = max(len(label) for label, _ in rows) + 3
        table = "\n".join(f"  {label:{width}}{value}".rstrip() for label, value in rows)
        paragraphs = [textwrap.fill(text, 88) for text in (*self._verdict(), *self.notes)]
        return "\n\n".join([f"{self.case.name}: {describe(self.case)}", table, *paragraphs])

    def _verdict(self) -> list[str]:
        label, remedy = _PARTS[self.cause]
        if self.target is None:
            return [f"The largest part comes from the {label}. {remedy}"]
        if self.better is None:
            return [f"The target {self.target:g} is out of reach: {self.obstacle}"]
        return [
            f"For the target {self.target:g}: {describe(self.better)}.",
            f"That was run and gave {self.better_error:.1e}, at about "
            f"{float(f'{self.relative_cost:.2g}'):g} times the cost of the case as given.",
        ]


def settings_of(case: Case) -> dict[str, object]:
    """Returns all the settings that a study may change, as keys for `Case.replace`."""
    points: dict[str, object] = {f"grid.{axis.name}.points": axis.points for axis in case.axes}
    given = case.method
    own_order = propagator_class(given.propagator).order_key
    keys = ["stencil_radius", "tolerance", *filter(None, [own_order])]
    if given.time_error is not None:  # None removes a key, which leaves it to the step controller
        keys = ["propagator", "stencil_radius", "derivatives", "time_error"]
    method = {f"method.{key}": getattr(given, key) for key in keys}
    if given.time_error is not None:
        method |= {f"method.{key}": None for key in ("tolerance", *order_keys())}
    return points | ({"time.steps": case.time.steps} if case.has_time else {}) | method


def figure(value: float | None) -> str:
    return "not measured" if value is None else f"{value:.1e}" if value else "0"
