"""The layout of a case: the keys of each table, and suggestions for unknown ones."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpi_tdse import registry
from mpi_tdse.case import physical_units
from mpi_tdse.case.refusals import closest, quoted, suggestion
from mpi_tdse.case.tables import Axis, Component, Convolution, Equation, Method, Output, Table, Time
from mpi_tdse.errors import InputError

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


def _allowed_keys(table: str) -> list[str] | None:
    """None for a table whose keys the user chooses."""
    if table == "units":
        return list(physical_units.KEYS)
    if table == "equation.convolution":
        return list(Convolution.model_fields)
    if table.startswith("components.") and table.count(".") == 1:
        return list(Component.model_fields)
    if table == "equation":
        return list(Equation.model_fields | registry.TERMS)
    if table in ("grid.x", "grid.y", "grid.z"):
        return _AXIS_KEYS
    return {"": ["name", *TABLES], "grid": list("xyz")}.get(table) or _KEYS.get(table)


def check_keys(source: Mapping[str, Any]) -> None:
    """Refuse unknown keys, and values that stand where a table should."""
    _check_table("", source)
    for name in TABLES:
        _check_table(name, source.get(name, {}))
    for table in ("components", "couplings"):
        for name, inner in source.get(table, {}).items():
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
    if "".join(sorted(grid)) not in ("x", "xy", "xyz"):
        raise InputError("grid: the axes must be x alone, x and y, or x, y and z.")
    for name, axis in grid.items():
        if not isinstance(axis, Mapping):
            raise InputError(f"grid.{name}: an axis is written {name} = {_AXIS_EXAMPLE}.")
        _check_table(f"grid.{name}", axis)


def check_dotted_key(parts: list[str]) -> None:
    """Refuse an unknown key in an override, which might only remove it and so leave no trace."""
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
    if table == "grid" and key in _AXIS_KEYS:
        return f"It belongs to an axis: x = {_AXIS_EXAMPLE}."
    if table.startswith("grid.") and key in ("n", "N"):
        return "Did you mean 'points'?"
    if key in _DERIVED and table.startswith(("time", "grid")):
        return _DERIVED[key]
    if home := _HOMES.get(key) or _OTHER_NAMES.get(key):
        home_table, _, home_key = home.partition(".")
        return f"Did you mean {home_key!r}" + f" in [{home_table}]" * (home_table != table) + "?"
    if table == "equation" and not closest(key, allowed):
        return f"Names of your own go in [define]. {suggestion(key, allowed)}"
    return suggestion(key, allowed)
