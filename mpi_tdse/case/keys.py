"""The keys of a case's tables: looking them up, changing them, and suggestions for typos."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tdse import registry
from mpi_tdse.case import units
from mpi_tdse.case.axes import AXIS_NAMES, GEOMETRIES
from mpi_tdse.case.fields import FileField, NoiseField
from mpi_tdse.case.overrides import flattened
from mpi_tdse.case.tables import (
    Axis,
    Component,
    Convolution,
    Equation,
    Event,
    Method,
    Output,
    Table,
    Time,
)
from mpi_tdse.errors import InputError, closest, quoted, suggestion

TABLES = (
    "units",
    "grid",
    "define",
    "equation",
    "time",
    "method",
    "output",
    "observables",
    "components",
    "couplings",
    "detectors",
    "overlaps",
    "integrals",
    "events",
    "scan",
)

_AXIS_EXAMPLE = "{ min = -10, max = 10, points = 101 }"
_AXIS_KEYS = [key for key in Axis.model_fields if key != "name"]
_MODELS: dict[str, type[Table]] = {
    "equation": Equation,
    "time": Time,
    "method": Method,
    "output": Output,
}
_KEYS = {table: list(model.model_fields) for table, model in _MODELS.items()}
_HOMES = {key: f"{table}.{key}" for table, keys in _KEYS.items() for key in keys}

# The paper's symbols and other codes' names, which no spelling distance would find.
_OTHER_NAMES = {
    **dict.fromkeys(["M", "order"], "method.pade_order"),
    **dict.fromkeys(["r", "radius"], "method.stencil_radius"),
    **dict.fromkeys(["V", "v"], "equation.potential"),
    **dict.fromkeys(["psi", "psi0", "psi_0"], "equation.initial"),
    **dict.fromkeys(["T", "tmax", "t_max", "stop", "duration"], "time.end"),
    **dict.fromkeys(["t0", "tmin", "t_min", "begin"], "time.start"),
    **dict.fromkeys(["N", "n", "nt"], "time.steps"),
    "m": "equation.mass",
    "g": "equation.interaction",
    "A": "equation.vector_potential",
    "q": "equation.charge",
    "tol": "method.tolerance",
    **dict.fromkeys(["rtol", "adaptive", "accuracy"], "method.time_error"),
}
_DERIVED = {
    **dict.fromkeys(["dt", "step"], 'Give end and steps; for a step of 0.01, steps = "2 / 0.01".'),
    **dict.fromkeys(["dx", "dy", "dz", "h", "spacing"], "The spacing follows from points."),
}
_DEEPEST = 6


def _allowed_keys(table: str) -> list[str] | None:
    """Returns the keys that a table may have, or None if the user chooses them."""
    if table == "units":
        return list(units.KEYS)
    if table == "equation.convolution":
        return list(Convolution.model_fields)
    if table.startswith("components.") and table.count(".") == 1:
        return list(Component.model_fields)
    if table.startswith("events.") and table.count(".") == 1:
        return list(Event.model_fields)
    if table == "equation":
        return list(Equation.model_fields | registry.TERMS)
    if table.startswith("grid.") and table[5:] in AXIS_NAMES:
        return _AXIS_KEYS
    return {"": ["name", *TABLES], "grid": list(AXIS_NAMES)}.get(table) or _KEYS.get(table)


def check_keys(source: Mapping[str, Any]) -> None:
    """Refuses unknown keys, and values that stand where a table should."""
    _check_table("", source)
    for name in TABLES:
        _check_table(name, source.get(name, {}))
    for table in ("components", "couplings", "events"):
        for name, inner in source.get(table, {}).items():
            if table == "events" and not (isinstance(inner, Mapping) and len(inner) > 1):
                raise InputError(f'events.{name}: write {{ t = 3, multiply = "exp(2j*x)" }}.')
            if table == "couplings" and not isinstance(inner, Mapping):
                raise InputError(f'couplings.{name}: name both components, as in up.down = "1".')
            _check_table(f"{table}.{name}", inner)
    if (convolution := source.get("equation", {}).get("convolution")) is not None:
        if not isinstance(convolution, Mapping):
            raise InputError('equation.convolution: write { kernel = "coulomb", strength = 1 }.')
        _check_table("equation.convolution", convolution)
    grid = source.get("grid")
    if not grid:
        raise InputError(f"grid: missing. Add a table [grid] with x = {_AXIS_EXAMPLE}.")
    if sorted(grid) not in GEOMETRIES:
        raise InputError(
            "grid: the axes must be x alone, x and y, or x, y and z; rho alone, or rho and z; or r "
            f"alone, or r and theta. This grid has {', '.join(grid)}."
        )
    for name, axis in grid.items():
        if not isinstance(axis, Mapping):
            raise InputError(f"grid.{name}: an axis is written {name} = {_AXIS_EXAMPLE}.")
        _check_table(f"grid.{name}", axis)


def check_dotted_key(parts: list[str]) -> None:
    """Refuses an unknown key in an override, which might only remove it and so leave no trace."""
    for depth, part in enumerate(parts):
        _check_table(".".join(parts[:depth]), {part: None})


def _check_table(name: str, table: object) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"{name}: must be a table, headed [{name}], not {quoted(table)}.")
    allowed = _allowed_keys(name)
    for key in table:
        if allowed is not None and key not in allowed:
            shown = key if key.isprintable() and 0 < len(key) < 60 else quoted(key)
            place = f"{name}.{shown}" if name else shown
            raise InputError(f"{place}: unknown key. {_remedy(name, key, allowed)}")


def _remedy(table: str, key: str, allowed: Sequence[str]) -> str:
    if (table, key) == ("units", "mass"):
        return 'Its unit follows from the others. In [equation], write mass = "0.067*m_e".'
    if table == "grid" and key == "phi":
        return "The azimuth is no axis. Set equation.angular_momentum to its quantum number m."
    if table == "grid" and key in _AXIS_KEYS:
        return f"It belongs to an axis: x = {_AXIS_EXAMPLE}."
    if table.startswith("grid.") and key in ("n", "N"):
        return "Did you mean 'points'?"
    if key in _DERIVED and table.startswith(("time", "grid")):
        return _DERIVED[key]
    if table.startswith("events."):
        return "An event has t, multiply and perhaps component."
    if home := _HOMES.get(key) or _OTHER_NAMES.get(key):
        home_table, _, home_key = home.partition(".")
        return f"Did you mean {home_key!r}" + f" in [{home_table}]" * (home_table != table) + "?"
    if table == "equation" and not closest(key, allowed):
        return f"Names of your own go in [define]. {suggestion(key, allowed)}"
    return suggestion(key, allowed)


def plain(value: object, key: str = "") -> Any:
    """Returns a copy made of dicts, lists and Python's numbers, without the keys that are None."""
    if key.count(".") > _DEEPEST:
        raise InputError(f"{key}: no table or list of a case nests this deep.")
    if type(value) in (str, float, int, bool):
        return value
    if isinstance(value, Table):
        value = {k: v for k, v in value if not isinstance(value, Axis) or k in _AXIS_KEYS}
    if isinstance(value, Mapping) and key.endswith(".ground") and key != "components.ground":
        value = {name: "none" if item is None else item for name, item in value.items()}
    if key.startswith("scan.") and isinstance(value, np.ndarray | range):
        value = np.asarray(value).tolist()
    if isinstance(value, Mapping):
        items = ((str(name), item) for name, item in value.items() if item is not None)
        return {name: plain(item, f"{key}.{name}".lstrip(".")) for name, item in items}
    if (
        isinstance(value, np.ndarray)
        and key in ("equation.mass", "output.stride")
        and value.size <= 3
    ):
        return value.tolist()
    if isinstance(value, np.ndarray) and key.startswith("grid.") and value.ndim:
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item, f"{key}.{index}") for index, item in enumerate(value)]
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 0):
        return value.item()
    return value


def overridden(source: Mapping[str, Any], overrides: Mapping[str, object]) -> dict[str, Any]:
    """Returns a copy with each dotted key set to its value, or removed if that is None.

    A key that is set leaves [scan], which would otherwise undo that.
    """
    result: dict[str, Any] = plain(source)
    for key, value in overrides.items():
        if isinstance(result.get("scan"), dict):
            result["scan"] = {k: v for k, v in flattened(result["scan"]).items() if k != key}
        *path, last = key.split(".")
        if path[:1] == ["scan"]:
            path, last = ["scan"], key.removeprefix("scan.").strip('"')
        if not all([*path, last]):
            raise InputError(f"{quoted(key)} is not a key. Write it like time.steps.")
        check_dotted_key([*path, last])
        table = result
        for part in path:
            inner = table.get(part, {})
            inner = inner.as_toml() if isinstance(inner, FileField | NoiseField) else inner
            if not isinstance(inner, dict) and (part, last) == (path[-1], "file"):
                inner = {}
            if not isinstance(inner, dict):
                raise InputError(f"{key}: {part} is not a table. Set {part} as a whole.")
            table[part] = table = inner
        table[last] = _anchored(plain(value, key), last, len(path))
    return dict(plain(result))


def _anchored(value: object, key: str, depth: int) -> object:
    """Makes a path in an override absolute, as it is relative to the working directory."""
    if isinstance(value, dict):
        return {name: _anchored(item, name, depth + 1) for name, item in value.items()}
    if key == "file" and depth == 2 and isinstance(value, str) and value[:1] not in "~":
        return str(Path(value).absolute())
    return value.absolute() if isinstance(value, Path) else value
