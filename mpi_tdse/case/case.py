"""The case: everything that defines a run, validated once and never changed."""

import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self

from mpi_tdse import registry
from mpi_tdse.case.expressions.syntax import plain_name
from mpi_tdse.case.fields import DataField, Expression, Field
from mpi_tdse.case.keys import TABLES, overridden, plain
from mpi_tdse.case.scan import Parameter, first_value, parse_scan, written_scan
from mpi_tdse.case.tables import Axis, Component, Equation, Event, Method, Output, Time, fields_in
from mpi_tdse.case.text import code_block
from mpi_tdse.case.toml import write_toml
from mpi_tdse.case.traits import traits_of
from mpi_tdse.case.units import Units
from mpi_tdse.case.validation import Detector, component_overrides, detectors_of, validate
from mpi_tdse.errors import InputError, closest, quoted

_Table = Mapping[str, object]


class Case:
    """A problem and how to solve it. The arguments are the tables of a case file, as dicts.

    A field may also be an array indexed [x, y, z], or a function f(x, y) or f(x, y, t) of
    broadcast coordinates. Anything unusable raises InputError.
    """

    __slots__ = ("_all_fields", "_parts", "_scope", "_source", "_tables", "scan", "traits")

    def __init__(
        self,
        *,
        grid: _Table | None = None,
        equation: _Table | Equation | None = None,
        time: _Table | Time | None = None,
        method: _Table | Method | None = None,
        output: _Table | Output | None = None,
        define: _Table | None = None,
        observables: _Table | None = None,
        name: str | None = None,
        components: _Table | None = None,
        couplings: _Table | None = None,
        units: _Table | None = None,
        detectors: _Table | None = None,
        overlaps: _Table | None = None,
        integrals: _Table | None = None,
        events: _Table | None = None,
        scan: _Table | None = None,
        **misspelt: object,
    ) -> None:
        given = locals()
        self._read(
            {"name": name, **{table: given[table] for table in TABLES}, **misspelt}, {}, None
        )

    @classmethod
    def _from_tables(cls, source: _Table, overrides: _Table, folder: Path | None) -> Self:
        case = cls.__new__(cls)
        case._read(source, overrides, folder)
        return case

    def _read(self, original: _Table, overrides: _Table, folder: Path | None) -> None:
        source = overridden(original, overrides) if overrides else plain(original)
        scan = written_scan(source.get("scan", {}), folder)
        # A key that only [scan] sets has its first value, so that the case is valid as it stands.
        unset = {key: first_value(v) for key, v in scan.items() if not _has_key(source, key)}
        source = overridden(source, unset) if unset else source
        self._tables, self._scope, define = validate(source, folder)
        _check_new_definitions(original.get("define"), {**overrides, **unset}, self._scope.used)
        self.scan: tuple[Parameter, ...] = parse_scan(scan, self._scope)
        self._parts: dict[str, Self] = {}
        others = {
            "observables": dict(sorted(self.observables.items())),
            "components": self.components,
            "couplings": self.couplings,
            "overlaps": self.overlaps,
            "integrals": self.integrals,
            "events": self.events,
        }
        self._all_fields = fields_in(self.equation) | fields_in(others)
        # Numbers stay as written, so that a changed definition reaches them. Fields are taken
        # as validated: with absolute paths, and with arrays of their own.
        self._source: dict[str, Any] = {
            "name": _checked_name(source.get("name", "case")),
            "units": source.get("units", {}),
            "grid": {axis.name: source["grid"][axis.name] for axis in self.axes},
            "define": define,
            "equation": ({"mass": "m_e"} if self.units else {"hbar": 1, "mass": 1})
            | source.get("equation", {})
            | _fields_of(self.equation),
            "time": source.get("time"),
            "method": source.get("method", {}),
            "output": dict(self.output) | source.get("output", {}),
            "observables": _fields_of(self.observables),
            "detectors": source.get("detectors", {}),
            "components": {
                name: source["components"][name] | _fields_of(component)
                for name, component in self.components.items()
            },
            "couplings": {row: _fields_of(columns) for row, columns in self.couplings.items()},
            "overlaps": _fields_of(self.overlaps),
            "integrals": _fields_of(self.integrals),
            "events": {
                name: source["events"][name] | _fields_of(event)
                for name, event in self.events.items()
            },
            "scan": scan,
        }
        self.traits, name = traits_of(self._tables), self.method.propagator
        if name != "auto" and (objection := self.traits.objection_to(name)):
            raise InputError(registry.refusal(name, objection))

    @property
    def name(self) -> str:
        """The stem of the default result file."""
        return str(self._source["name"])

    @property
    def grid(self) -> Mapping[str, Axis]:
        return MappingProxyType(self._tables.grid)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(self._tables.grid.values())

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.points for axis in self.axes)

    @property
    def cell_volume(self) -> float:
        return math.prod(axis.spacing for axis in self.axes)

    @property
    def define(self) -> Mapping[str, object]:
        """The definitions, as written."""
        return MappingProxyType(self._source["define"])

    @property
    def units(self) -> Units | None:
        """The names of the units of `length`, `time` and `energy`, if the case has [units]."""
        units: Units | None = self._scope.units
        return units

    def unit(self, quantity: str) -> str:
        """Returns the unit of "t", an axis, "psi", "density" or a built-in observable, or ""."""
        own = quantity.rpartition(".")[2]
        if self.units is None or any(own in t for t in (self.observables, self.integrals)):
            return ""
        if quantity.rpartition(".")[2].removesuffix("_spread") in ("r", "rho"):
            quantity = "" if quantity in self.detectors else "length"
        return self.units.of("flux" if quantity.endswith("_flux") else quantity, self.dimensions)

    @property
    def dimensions(self) -> int:
        """The number of dimensions of space, with those that the grid's symmetry leaves out."""
        return 3 if "r" in self.grid else len(self.grid) + ("rho" in self.grid)

    def describe_derivatives(self) -> str:
        """Returns the order in space, as a summary shows it."""
        method, axes = self.method, self.axes
        stencil = "spectral" if method.derivatives == "spectral" else f"r = {method.stencil_radius}"
        words = [stencil] * any(axis.is_uniform for axis in axes)
        words += [f"elements of degree {method.element_order}"] * any(a.has_elements for a in axes)
        return ", ".join(words)

    @property
    def has_bare_mass(self) -> bool:
        """Whether the case has [units], and writes a mass as a number without any."""
        tables = (self._source["equation"], *self._source["components"].values())
        masses = [table["mass"] for table in tables if "mass" in table]
        masses = [m for each in masses for m in (each if isinstance(each, list) else [each])]
        masses = [mass for mass in masses if not isinstance(mass, Field)]
        return self.units is not None and not all(map(self._scope.units_in, masses))

    @property
    def equation(self) -> Equation:
        return self._tables.equation

    @property
    def masses(self) -> tuple[float, ...]:
        mass = self.equation.mass
        if isinstance(mass, Field):
            raise InputError("This case's mass varies, so it is the field `equation.mass`.")
        return mass if isinstance(mass, tuple) else (mass,) * len(self.axes)

    @property
    def has_time(self) -> bool:
        """Whether the case has a [time]. Without one, it is only good for finding ground states."""
        return self._tables.time is not None

    @property
    def time(self) -> Time:
        if self._tables.time is None:
            raise InputError(
                "time: missing. A run needs a table [time] with an end. For this case's "
                "stationary states, use `ground`."
            )
        return self._tables.time

    @property
    def start_time(self) -> float:
        """The time at which the initial state is given: time.start, or 0 without [time]."""
        return self.time.start if self.has_time else 0.0

    @property
    def method(self) -> Method:
        return self._tables.method

    @property
    def output(self) -> Output:
        return self._tables.output

    @property
    def strides(self) -> tuple[int, ...]:
        stride = self.output.stride
        return stride if isinstance(stride, tuple) else (stride,) * len(self.axes)

    @property
    def observables(self) -> Mapping[str, Field]:
        """The observables that the case defines: for each name, the weight f in ∫ f |ψ|²."""
        return MappingProxyType(self._tables.observables)

    @property
    def overlaps(self) -> Mapping[str, Field]:
        """For each name, the state f in |⟨f|ψ⟩|²."""
        return MappingProxyType(self._tables.overlaps)

    @property
    def integrals(self) -> Mapping[str, Field]:
        """For each name, the integrand, which may hold ψ."""
        return MappingProxyType(self._tables.integrals)

    @property
    def events(self) -> Mapping[str, Event]:
        return MappingProxyType(self._tables.events)

    @property
    def components(self) -> Mapping[str, Component]:
        """By name, in the order of ψ's component axis. Empty if ψ is a scalar."""
        return MappingProxyType(self._tables.components)

    @property
    def couplings(self) -> Mapping[str, Mapping[str, Field]]:
        """`couplings[row][column]` is H[row, column], as far as the case gives it."""
        return MappingProxyType(self._tables.couplings)

    def component(self, name: str) -> Self:
        """Returns the case of one component, without the terms that depend on ψ or couple it."""
        if name not in self._parts:
            changes = component_overrides(self._tables, self._source, name)
            of_state = filter(self._scope.depends_on_state, self.define)
            self._parts[name] = self.replace(changes | {f"define.{key}": None for key in of_state})
        return self._parts[name]

    @property
    def detectors(self) -> Mapping[str, Detector]:
        """For each name, the number of the axis that its plane is normal to, and its position."""
        return detectors_of(self._tables)

    @property
    def is_autonomous_linear(self) -> bool:
        """Whether every term is linear in ψ and constant in time."""
        return self.traits.is_autonomous_linear

    @property
    def has_later_events(self) -> bool:
        """Whether an event changes ψ during the run, and not only at its start."""
        time = self.time
        return any(0 < (e.t - time.start) / time.step <= time.steps for e in self.events.values())

    def snapshot_steps(self) -> list[int]:
        """Returns the steps that get a snapshot.

        They are spread evenly; a single one is the last step.
        """
        steps = self.time.steps
        gaps = min(self.output.snapshots - 1, steps)
        return [(2 * k * steps + gaps) // (2 * gaps) for k in range(gaps + 1)] if gaps else [steps]

    def replace(self, overrides: _Table) -> Self:
        """Returns a case with some keys changed, as in {"time.steps": 50}. None removes a key."""
        if self._source["equation"].get("hbar") == 1 and any(k[:5] == "units" for k in overrides):
            overrides = {"equation.hbar": None, **overrides}  # the default yields to [units]
        return self._from_tables(self._source, overrides, None)

    def to_toml(self) -> str:
        """Returns the case file with its defaults. Arrays and functions are only described."""
        return write_toml(self._with_defaults())

    def _with_defaults(self) -> dict[str, Any]:
        """Returns the tables with the defaults of [method] filled in.

        With `time_error`, the order and the tolerance are left out, since the run chooses them.
        """
        defaults = dict(self.method)
        if not any(axis.has_elements for axis in self.axes):  # earlier releases lack this key
            del defaults["element_order"]
        if self.method.time_error is not None:
            fixed = (key for key in defaults if key != "tolerance" and not key.endswith("_order"))
            defaults = {key: defaults[key] for key in fixed}
        return dict(plain(self._source | {"method": defaults | self._source["method"]}))

    def _with_method(self, **settings: object) -> Self:
        """Returns a copy with other keys of [method]. It skips the validation, which is slow."""
        case, method = object.__new__(type(self)), self.method.model_copy(update=settings)
        case._scope, case._tables = self._scope, self._tables.model_copy(update={"method": method})
        case._source = self._source | {"method": self._source["method"] | settings}
        case._all_fields, case.traits, case.scan = self._all_fields, self.traits, self.scan
        case._parts = self._parts  # a component's case does not use these settings
        return case

    def _with_spline_order(self, order: int) -> Self | None:
        """Returns the case with that `order` for each interpolated file that states none.

        It returns None if there is no such file.
        """

        def reordered(data: DataField) -> DataField:
            is_default = data.is_interpolated and not data.reading.order
            return data.with_keys(order=order) if is_default else data

        return self._with_data(reordered)

    def _with_data(self, change: Callable[[DataField], DataField]) -> Self | None:
        """Returns the case with `change` applied to each DataField, or None if none changes."""
        changed = []

        def visit(value: object) -> object:
            if isinstance(value, dict):
                return {key: visit(item) for key, item in value.items()}
            if isinstance(value, list):
                return list(map(visit, value))
            if isinstance(value, DataField) and (new := change(value)) is not value:
                changed.append(value)
                return new
            return value

        source = {key: visit(table) for key, table in self._source.items()}
        return self._from_tables(source, {}, None) if changed else None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Case):
            return False
        return self._with_defaults() == other._with_defaults() and [*self.components] == [
            *other.components
        ]

    def __hash__(self) -> int:
        return hash((self.name, self.shape))

    def __repr__(self) -> str:
        return f"<Case {self.name!r} on {' x '.join(map(str, self.shape))} points>"

    def _repr_markdown_(self) -> str:
        return code_block(self.to_toml(), "toml")

    def __reduce__(self) -> tuple[object, ...]:
        return self._from_tables, (self._source, {}, None)


def _fields_of(table: Iterable[tuple[str, Any]] | Mapping[str, Any]) -> dict[str, object]:
    """Returns the entries that are fields or lists of fields."""
    return {
        key: list(map(_as_written, value)) if isinstance(value, tuple) else _as_written(value)
        for key, value in dict(table).items()
        if value and fields_in(value)
    }


def _has_key(table: object, key: str) -> bool:
    """Returns whether the tables set a dotted key. What lies within a field counts as set."""
    for part in key.split("."):
        if not isinstance(table, Mapping):
            return True
        if part not in table:
            return False
        table = table[part]
    return True


def _as_written(field: Field) -> object:
    return field.source if isinstance(field, Expression) else field


def _checked_name(name: object) -> str:
    text = str(name) if isinstance(name, str | int | float) else ""
    if not text.strip(". ") or len(text.encode(errors="replace")) > 200 or set(text) & set("/\\\0"):
        raise InputError(
            f"name: {quoted(name)} cannot be the stem of a file's name. Use a short word "
            "without slashes."
        )
    return text


def _check_new_definitions(existing: object, overrides: _Table, used: set[str]) -> None:
    """Refuses an override of a name that the case neither defines nor uses.

    A misspelt `--set define.K=3` must not quietly run the unchanged case.
    """
    names = list(existing) if isinstance(existing, Mapping) else []
    for key, value in overrides.items():
        table, name, *_ = *key.split("."), ""
        is_new = table == "define" and name and name not in names and value is not None
        if is_new and plain_name(name) not in used:
            match = closest(name, names)
            remedy = f"Did you mean {match!r}?" if match else f"It defines {quoted(names, 200)}."
            raise InputError(f"{key}: the case neither defines nor uses {name}. {remedy}")
