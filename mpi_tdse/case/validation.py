"""Validating a case's tables, components and detectors. A message names the key and the remedy."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import ValidationError

from mpi_tdse import registry
from mpi_tdse.case import limits
from mpi_tdse.case.axes import placed, with_defaults
from mpi_tdse.case.expressions.graph import Node
from mpi_tdse.case.expressions.scope import Deferred, Scope
from mpi_tdse.case.fields import (
    ArrayField,
    DataField,
    Expression,
    FileField,
    GroundField,
    NoiseField,
    SumField,
    data_node,
    is_data,
    make_data,
    shape_mismatch,
)
from mpi_tdse.case.keys import check_keys
from mpi_tdse.case.reading import expressions_in
from mpi_tdse.case.tables import Axis, Context, Tables, fields_in
from mpi_tdse.case.traits import irregularity
from mpi_tdse.case.units import ELECTROMAGNETIC, ELEMENTARY_CHARGE, Units, parse_units
from mpi_tdse.errors import InputError, quoted, suggestion

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

BUILT_IN_OBSERVABLES = frozenset(
    {"t", "step", "norm", "energy", "kinetic", "potential", "interaction"}
    | {"autocorrelation", "absorbed"}
    | {form.format(a) for a in "xyz" for form in ("{}", "p{}", "{}_spread", "p{}_spread", "l{}")}
)
# The keys of [equation] that act on all components together.
_JOINT = ("interaction", "nonlinear", "convolution", "normalize", "norm")

_NOT_MODELLED = ("name", "define", "units", "scan")

# A case without time.steps has so many records, and these defaults in [method].
_RECORDS, _WITHOUT_STEPS = 100, {"propagator": "auto", "time_error": 1e-6}


def validate(
    source: Mapping[str, Any], folder: Path | None
) -> tuple[Tables, Scope, dict[str, Any]]:
    """Returns the validated tables, their expressions' scope, and [define] with its data read."""
    check_keys(source)
    check_form(source.get("detectors", {}), source["grid"])
    axes, equation = sorted(source["grid"]), source.get("equation", {})
    units = parse_units(source.get("units"), "time" in source)
    define = dict(source.get("define", {}))
    if units:
        equation = {"mass": "m_e", **equation, "hbar": _physical_hbar(units, equation.get("hbar"))}
    # A list is left to be refused: it is more likely meant as a vector than as values on the grid.
    arrays = [name for name in define if is_data(define[name]) and type(define[name]) is not list]
    mass = equation.get("mass", 1)
    scope = Scope(
        axes,
        define | {name: _deferred(name, define, folder) for name in arrays},
        equation.get("hbar", 1),
        None if (is_data(mass) and type(mass) is not list) or callable(mass) else mass,
        list(source.get("components", ())),
        units.constants if units else None,
        units,
    )
    data = {key: table for key, table in source.items() if key not in _NOT_MODELLED}
    data["grid"] = {axis: with_defaults(axis, source["grid"][axis]) for axis in axes}
    data["equation"] = {"potential": 0, **equation}
    if "time" in source and "steps" not in source["time"]:
        data["time"] = {"steps": _RECORDS, **source["time"]}
        data["method"] = {**_WITHOUT_STEPS, **source.get("method", {})}
    try:
        tables = Tables.model_validate(data, context=Context(scope, folder))
    except ValidationError as error:
        raise InputError(_describe(error.errors(include_url=False)[0])) from None
    tables = _with_charge_converted(_with_implied_settings(tables, scope), scope)
    scope.grid = tuple(tables.grid.values())
    _check_geometry(tables)
    _check_sizes(tables)
    _check_observables(tables)
    check_components(tables)
    _check_experiment(tables, define)
    return tables, scope, define


def _with_implied_settings(tables: Tables, scope: Scope) -> Tables:
    """Lays out the elements, and filters the potential by default if the mass varies on a stencil.

    A heterostructure's jumps then need not fall in any particular place.
    """
    grid, method, parts = placed(tables, scope), tables.method, tables.equations
    potentials = [part.potential for part in parts if part.potential is not None]
    if (
        tables.has_mass_field
        and all(axis.is_uniform for axis in grid.values())
        and all(isinstance(field, Expression) and not field.data for field in potentials)
        and "potential_sampling" not in method.model_fields_set
    ):
        method = method.model_copy(update={"potential_sampling": "filtered"})
    return tables.model_copy(update={"grid": grid, "method": method})


def _with_charge_converted(tables: Tables, scope: Scope) -> Tables:
    """Converts a charge in coulombs, if the vector potential is written with units such as tesla.

    With a plain number for the field, as in SI, the product qA is right as it stands.
    """
    equation = tables.equation
    fields = [f for f in equation.vector_potential or () if isinstance(f, Expression)]
    texts = [field.source for field in fields if isinstance(field.source, str)]
    if abs(equation.charge) < 1e-12 and any(scope.units_in(t) & ELECTROMAGNETIC for t in texts):
        equation = equation.model_copy(update={"charge": equation.charge / ELEMENTARY_CHARGE})
    return tables.model_copy(update={"equation": equation})


def _check_geometry(tables: Tables) -> None:
    """Refuses what needs Cartesian axes, equally spaced points, or one mass."""
    equation, stride, axes = tables.equation, tables.output.stride, tables.grid.values()
    if equation.rotation and "x" not in tables.grid:
        raise InputError(
            "equation.rotation: about this grid's axis it only adds −rotation·m·ħ to every energy. "
            "Remove it, and set equation.angular_momentum."
        )
    if equation.rotation and tables.has_mass_field:
        raise InputError("equation.rotation: it needs a mass that is the same everywhere.")
    strides = stride if isinstance(stride, tuple) else (stride,) * len(axes)
    for axis, step in zip(axes, strides, strict=False):
        if equation.convolution and not axis.is_uniform:
            raise InputError(
                "equation.convolution: its FFT needs equally spaced points, and those of "
                f"{axis.name} are not. Use x, y and z without grading or breaks."
            )
        if step > 1 and not axis.is_uniform:
            raise InputError(
                f"output.stride: ψ cannot be recovered from a part of the points of {axis.name}, "
                "which are not equally spaced. Give that axis the stride 1."
            )
    if tables.method.derivatives == "spectral" and (cause := irregularity(tables)):
        raise InputError(
            f"method.derivatives: 'spectral' needs {registry.REGULAR_GRID}, and this case has "
            f"{cause}. Use 'stencil'."
        )


def _physical_hbar(units: Units, given: object) -> float:
    hbar = units.constants["hbar"]
    if given is not None and not (isinstance(given, int | float) and math.isclose(given, hbar)):
        raise InputError(
            f"equation.hbar: with [units], ħ has its physical value, {hbar:.7g}. Remove hbar."
        )
    return hbar


def _deferred(name: str, define: dict[str, Any], folder: Path | None) -> Deferred:
    """Returns the definition of a file or an array in [define].

    Building it replaces the entry in `define` by its field.
    """
    value = define[name]

    def build(scope: Scope) -> Node:
        define[name] = make_data(value, scope, folder, name)
        return data_node(define[name], scope)

    keys = value.as_toml() if isinstance(value, DataField) else value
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
            raise InputError(
                f"{key}: the array {shape_mismatch(field.values.shape, shape, tables.grid)}"
            )
    if tables.equation.rotation and len(shape) < 2:
        raise InputError("equation.rotation: it turns x and y about z. Add a y axis, or remove it.")


def _check_observables(tables: Tables) -> None:
    """Refuses a name that is unusable, or that two observables would share."""
    taken = set(BUILT_IN_OBSERVABLES)
    for table in ("observables", "overlaps", "integrals", "detectors"):
        if len(entries := getattr(tables, table)) > limits.OBSERVABLES:
            raise InputError(f"{table}: the limit is {limits.OBSERVABLES}. Remove some.")
        for name, entry in entries.items():
            _check_name(table, name)
            if table != "detectors" and name in BUILT_IN_OBSERVABLES:
                raise InputError(f"{table}.{name}: that name is built in. Choose another.")
            endings = {"detectors": ["flux"], "overlaps": ["phase"]}.get(table, [])
            if table == "overlaps" and isinstance(entry, GroundField) and entry.states:
                endings = list(map(str, range(entry.states)))
            own = {name, *(f"{name}_{ending}" for ending in endings)}
            if clash := taken & own:
                raise InputError(
                    f"{table}.{name}: the observable {min(clash)} exists already. Rename it."
                )
            taken |= own
    for name, plane in tables.detectors.items():
        for axis, position in plane.items():
            _check_position(f"detectors.{name}", tables.grid[axis], position)


def _check_name(table: str, name: str) -> None:
    if not re.fullmatch(r"\w[\w-]{0,99}", name):
        raise InputError(f"{table}: {quoted(name)} cannot be a name. Use letters, digits, _ and -.")


def _check_experiment(tables: Tables, define: Mapping[str, Any]) -> None:
    """Refuses events and ground fields that name no component, or stand in the wrong place."""
    names, defined = list(tables.components), {f"define.{k}": v for k, v in define.items()}
    for name, event in tables.events.items():
        _check_name("events", name)
        require_component(f"events.{name}", event.component, names)
    for key, field in (fields_in(tables) | defined).items():
        if isinstance(field, GroundField) and field.states and not key.startswith("overlaps."):
            raise InputError(f"{key}: only [overlaps] takes states. For one, write state = 0.")
        if isinstance(field, GroundField) and "component" not in field.reading.written:
            require_component(key, field.component, names)


def require_component(key: str, name: str | None, names: list[str]) -> None:
    if name is not None and name not in names:
        remedy = suggestion(str(name), names) if names else "This case has none, so leave it out."
        raise InputError(f"{key}: {quoted(name)} is no component. {remedy}")


def check_components(tables: Tables) -> None:
    names, equation = list(tables.components), tables.equation
    if len(names) > limits.COMPONENTS:
        raise InputError(f"components: the limit is {limits.COMPONENTS}. Remove some.")
    for row, columns in tables.couplings.items():
        for column in columns:
            key = f"couplings.{row}.{column}"
            if not names:
                raise InputError(f"{key}: a coupling joins components. Add [components.{row}].")
            for name in {row, column} - set(names):
                raise InputError(f"{key}: {name} is no component. {suggestion(name, names)}")
            if row == column:
                raise InputError(
                    f"{key}: a coupling joins two components. Put a diagonal term into "
                    f"components.{row}.potential, or .nonlinear if it depends on them."
                )
    for name, component in tables.components.items():
        if component.norm is not None and (equation.norm or equation.normalize):
            raise InputError(
                f"components.{name}.norm: equation.{'norm' if equation.norm else 'normalize'} "
                "would rescale it. Remove one of the two."
            )
    for key in ("initial", "exact", "source") if names else ():
        field = getattr(equation, key)
        if field is not None and not isinstance(field, FileField):
            raise InputError(
                f"equation.{key}: with [components], each has its own. Move it to "
                f"[components.{names[0]}]."
            )


def component_overrides(tables: Tables, source: Mapping[str, Any], name: str) -> dict[str, object]:
    """Returns the overrides that turn a case into that of one component's own linear terms."""
    own, shared = tables.components[name], tables.equation
    written = source["components"][name]
    changes: dict[str, object] = dict.fromkeys(("components", "couplings", "integrals", "scan"))
    changes |= {f"events.{event}.component": None for event in tables.events}
    for table in ("define", "overlaps", "observables"):  # a ground state has components too
        grounds = (pair for pair in source[table].items() if isinstance(pair[1], GroundField))
        changes |= {f"{table}.{key}": field.with_keys(component=name) for key, field in grounds}
    changes |= {f"equation.{key}": None for key in (*_JOINT, *(shared.model_extra or ()))}
    has_exact = any(each.exact is not None for each in tables.components.values())
    for key, default in (("initial", 0), ("exact", 0 if has_exact else None), ("source", None)):
        field = getattr(own, key) or getattr(shared, key)
        if isinstance(field, GroundField) and getattr(own, key) is None:
            field = field if field.component in (None, name) else None
        if isinstance(field, FileField):
            field = field.with_keys(component=name)
        elif isinstance(field, NoiseField):
            field = replace(field, name=f"components.{name}.{key}")
        changes[f"equation.{key}"] = default if field is None else field
    if isinstance(own.mass, Expression):  # it may be written as a multiple of `mass`
        common = f"({source['equation']['mass']}\n)"
        changes["equation.mass"] = re.sub(r"\bmass\b", lambda _: common, str(own.mass.source))
    elif own.mass is not None:
        changes["equation.mass"] = own.mass
    for key in written.keys() & {"charge", "vector_potential"}:
        changes[f"equation.{key}"] = written[key]
    if own.potential is not None:
        is_zero = isinstance(shared.potential, Expression) and shared.potential.root.value == 0
        parts = (own.potential,) if is_zero else (shared.potential, own.potential)
        if all(isinstance(part, Expression) and not is_data(part.source) for part in parts):
            changes["equation.potential"] = " + ".join(f"({part.as_toml()}\n)" for part in parts)
        else:
            changes["equation.potential"] = parts[0] if is_zero else SumField(parts)
    return changes


class Detector(NamedTuple):
    axis: int
    position: float


def detectors_of(tables: Tables) -> dict[str, Detector]:
    return {
        name: Detector(list(tables.grid).index(axis), position)
        for name, plane in tables.detectors.items()
        for axis, position in plane.items()
    }


def check_form(detectors: Mapping[str, object], axes: Collection[str]) -> None:
    for name, plane in detectors.items():
        _check_name("detectors", name)
        if not isinstance(plane, Mapping) or len(plane) != 1 or not set(plane) <= set(axes):
            raise InputError(
                f"detectors.{name}: a detector is a plane, given by one of the grid's coordinates "
                f"({', '.join(axes)}), as in {name} = {{ x = 10 }}."
            )


def _check_position(key: str, axis: Axis, position: float) -> None:
    if axis.name == "theta":
        raise InputError(f"{key}: a detector cannot be a cone. Use a sphere, as in {{ r = 40 }}.")
    low, high = axis.interior
    slack = 1e-12 * (axis.max - axis.min)
    below, above = (slack if end in ("absorbing", "periodic") else -slack for end in axis.ends)
    if not low - below <= position <= high + above:
        where = "between the absorbing layers" if axis.layer else "inside the grid"
        raise InputError(
            f"{key}: {axis.name} = {position:g} must lie {where}, from {low:g} to {high:g}. Move "
            f"the detector, or widen grid.{axis.name}."
        )
