"""From plain tables to validated ones, or to one message that names the key and the remedy."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from mpi_tdse.case import limits
from mpi_tdse.case.components import check_components
from mpi_tdse.case.detectors import check_detectors, check_form
from mpi_tdse.case.expressions.graph import Node
from mpi_tdse.case.expressions.scope import Deferred, Scope
from mpi_tdse.case.fields import (
    ArrayField,
    DataField,
    data_node,
    is_data,
    make_data,
    shape_mismatch,
)
from mpi_tdse.case.keys import check_keys
from mpi_tdse.case.physical_units import Units, parse_units
from mpi_tdse.case.reading import expressions_in
from mpi_tdse.case.refusals import quoted, suggestion
from mpi_tdse.case.tables import Context, Tables, fields_in
from mpi_tdse.errors import InputError

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

BUILT_IN_OBSERVABLES = frozenset(
    {"t", "step", "norm", "energy", "kinetic", "potential", "interaction"}
    | {"autocorrelation", "absorbed"}
    | {form.format(a) for a in "xyz" for form in ("{}", "p{}", "{}_spread", "p{}_spread", "l{}")}
)


def validate(
    source: Mapping[str, Any], folder: Path | None
) -> tuple[Tables, Scope, dict[str, Any]]:
    """The validated tables, the scope of their expressions, and [define] with data as fields."""
    check_keys(source)
    check_form(source.get("detectors", {}), source["grid"])
    axes, equation = sorted(source["grid"]), source.get("equation", {})
    units = parse_units(source.get("units"), "time" in source)
    define = dict(source.get("define", {}))
    if units:
        equation = {"mass": "m_e", **equation, "hbar": _physical_hbar(units, equation.get("hbar"))}
    # A list is left to be refused: it is more likely meant as a vector than as values on the grid.
    arrays = [name for name in define if is_data(define[name]) and type(define[name]) is not list]
    scope = Scope(
        axes,
        define | {name: _deferred(name, define, folder) for name in arrays},
        equation.get("hbar", 1),
        equation.get("mass", 1),
        list(source.get("components", ())),
        units.constants if units else None,
        units,
    )
    data = {key: table for key, table in source.items() if key not in ("name", "define", "units")}
    data["grid"] = {axis: {**source["grid"][axis], "name": axis} for axis in axes}
    data["equation"] = {"potential": 0, **equation}
    try:
        tables = Tables.model_validate(data, context=Context(scope, folder))
    except ValidationError as error:
        raise InputError(_describe(error.errors(include_url=False)[0])) from None
    scope.grid = tuple(tables.grid.values())
    _check_sizes(tables)
    _check_observables(tables)
    check_detectors(tables, BUILT_IN_OBSERVABLES)
    check_components(tables)
    return tables, scope, define


def _physical_hbar(units: Units, given: object) -> float:
    hbar = units.constants["hbar"]
    if given is not None and not (isinstance(given, int | float) and math.isclose(given, hbar)):
        raise InputError(
            f"equation.hbar: with [units], ħ has its physical value, {hbar:.7g}. Remove hbar."
        )
    return hbar


def _deferred(name: str, define: dict[str, Any], folder: Path | None) -> Deferred:
    """A file or an array in [define], where building it leaves its field."""
    value = define[name]

    def build(scope: Scope) -> Node:
        define[name] = make_data(value, scope, folder)
        return data_node(define[name], scope)

    keys = value.reading.written if isinstance(value, DataField) else value
    return Deferred(expressions_in(keys) if isinstance(keys, Mapping) else [], build)


def _describe(error: "ErrorDetails") -> str:
    key, value = ".".join(map(str, error["loc"])), quoted(error["input"])
    details = error.get("ctx", {})
    match error["type"]:
        case "value_error":
            return f"{key}: {details['error']}"
        case "missing":
            return f"{key}: missing. Add {error['loc'][-1]} = … under [{error['loc'][0]}]."
        case "greater_than_equal":
            return f"{key}: must be at least {details['ge']:,}, not {value}."
        case "less_than_equal":
            return f"{key}: must be at most {details['le']:,}, not {value}."
        case "literal_error":
            choices = re.findall(r"'(\w+)'", details["expected"])
            return f"{key}: {value} is unknown. {suggestion(str(error['input']), choices)}"
        case "bool_parsing" | "bool_type":
            return f"{key}: must be true or false, not {value}."
    return f"{key}: {error['msg']}, not {value}."


def _check_sizes(tables: Tables) -> None:
    shape = tuple(axis.points for axis in tables.grid.values())
    if math.prod(shape) > limits.GRID_POINTS:
        raise InputError(
            f"grid: {math.prod(shape):.3g} points are over the limit of {limits.GRID_POINTS:.3g}. "
            "Use fewer points, with a larger method.stencil_radius."
        )
    if isinstance(stride := tables.output.stride, tuple) and len(stride) != len(shape):
        raise InputError("output.stride: give one number, or a list with one for each axis.")
    for key, field in fields_in(tables).items():
        is_plain = isinstance(field, ArrayField) and not (field.labels or field.reading.written)
        if isinstance(field, ArrayField) and is_plain and field.values.shape != shape:
            raise InputError(f"{key}: the array {shape_mismatch(field.values.shape, shape)}")
    if tables.equation.rotation and len(shape) < 2:
        raise InputError("equation.rotation: it turns x and y about z. Add a y axis, or remove it.")


def _check_observables(tables: Tables) -> None:
    if len(tables.observables) > limits.OBSERVABLES:
        raise InputError(f"observables: the limit is {limits.OBSERVABLES}. Remove some.")
    for name in tables.observables:
        if name in BUILT_IN_OBSERVABLES:
            raise InputError(f"observables.{name}: that name is built in. Choose another.")
        if not re.fullmatch(r"\w[\w-]{0,99}", name):
            raise InputError(
                f"observables: {quoted(name)} cannot be a name. Use letters, digits, _ and -."
            )
