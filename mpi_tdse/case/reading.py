"""The keys beside `file`, which say how stored values become a field."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from mpi_tdse.case.expressions.scope import Scope
from mpi_tdse.case.units import Units
from mpi_tdse.errors import BadValueError, quoted, suggestion

# Each key's types, and what to say if it has another.
_KEYS: dict[str, tuple[tuple[type, ...], str]] = {
    "dataset": ((str,), 'a name in quotes, as in dataset = "v"'),
    "index": ((int,), "a whole number: 0 is the first, and -1 the last"),
    "component": ((str,), 'a name in quotes, as in component = "up"'),
    "columns": ((list,), 'a list of names, as in columns = ["y", "x", "V"]'),
    "transpose": ((bool,), "true or false"),
    "interpolate": ((bool,), "true or false"),
    "of": ((str,), 'an expression in quotes, as in of = "t"'),
    "outside": ((int, float, str), 'a number, or "nearest"'),
    "order": ((int,), "1, 3 or 5"),
    "extent": ((list,), "the first and last coordinate of each axis, as in [[0, 5], [-2, 2]]"),
}


@dataclass(frozen=True)
class Reading:
    written: Mapping[str, Any] = field(default_factory=dict)
    dataset: str | None = None
    index: int | None = None
    component: str | None = None
    columns: tuple[str, ...] = ()
    transpose: bool = False
    interpolate: bool = False  # true for a table too
    of: str | None = None  # a table's argument
    outside: float | Literal["nearest"] | None = None
    order: int | None = None
    extent: tuple[tuple[float, float], ...] = ()
    units: Units | None = None  # the case's
    role: str = ""  # the key for which a table is the whole field, if any

    @property
    def argument(self) -> str:
        """What a table's first column is likely to be called."""
        of = str(self.of).strip()
        return of if of in ("x", "y", "z") else "t" if "t" in re.findall(r"\w+", of) else "r"


def expressions_in(keys: Mapping[str, Any]) -> list[str]:
    """Returns those values that may use the case's definitions."""
    names = ("of", "outside", "extent", "seed", "correlation_length", "state", "states")
    values = _flat([keys.get(name) for name in names])
    return [value for value in values if isinstance(value, str)]


def _flat(value: object) -> list[object]:
    return [x for item in value for x in _flat(item)] if isinstance(value, list) else [value]


def parse_reading(keys: Mapping[str, Any], scope: Scope) -> Reading:
    for key, value in keys.items():
        if key not in _KEYS:
            raise BadValueError(f"unknown key {quoted(key)}. {suggestion(key, ['file', *_KEYS])}")
        if type(value) not in _KEYS[key][0] and not (key == "outside" and isinstance(value, float)):
            raise _misfit(key)
    values = {**keys, "interpolate": "of" in keys or keys.get("interpolate", False)}
    for key in ("outside", "order", "extent"):
        if key in keys and not values["interpolate"]:
            raise BadValueError(f"{key} applies only with interpolate = true, or with of.")
    if keys.get("order", 1) not in (1, 3, 5):
        raise _misfit("order")
    if not all(isinstance(name, str) for name in keys.get("columns", ())):
        raise _misfit("columns")
    values["columns"] = tuple(keys.get("columns", ()))
    if keys.get("outside", "nearest") != "nearest":
        values["outside"] = _constant(keys["outside"], "outside", scope)
    if "extent" in keys:
        ends = [_constant(end, "extent", scope) for end in _flat(keys["extent"])]
        pairs = values["extent"] = tuple(zip(ends[::2], ends[1::2], strict=False))
        count = 1 if "of" in keys else len(scope.axes)
        if len(ends) != 2 * count or not all(0 < abs(a - b) < math.inf for a, b in pairs):
            raise _misfit("extent")
    return Reading(dict(keys), **values, units=scope.units)


def _constant(value: object, key: str, scope: Scope) -> float:
    if isinstance(value, str) and value.isalpha() and value != "inf" and not scope.knows(value):
        raise _misfit(key)
    node = scope.compile(value)
    if node.variables or node.value.imag or math.isnan(node.value.real):
        raise _misfit(key)
    return float(node.value.real)


def _misfit(key: str) -> BadValueError:
    return BadValueError(f"{key} must be {_KEYS[key][1]}.")
