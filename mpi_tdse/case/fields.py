"""The forms in which a potential, a state, a source or an observable's weight can be given."""

import inspect
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mpi_tdse.case import limits
from mpi_tdse.case.expressions.graph import STATE, Node
from mpi_tdse.case.expressions.operations import Lookup
from mpi_tdse.case.expressions.scope import Scope
from mpi_tdse.case.overrides import anchored, flattened
from mpi_tdse.case.reading import Reading, parse_reading
from mpi_tdse.case.text import unit_in
from mpi_tdse.errors import BadValueError, quoted, suggestion

NOT_FINITE = (
    "Look for a division by zero, an overflow, or a root, power or logarithm of a negative "
    "number (add 0j to it if a complex value is meant)."
)
_IMAGES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".gif", ".bmp")
_TABLES = (".txt", ".csv", ".tsv", ".dat")
_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".nc", ".mat", *_TABLES, *_IMAGES)


class Field:
    """A function on the grid. Fields are equal if spelt alike; functions, if they are the same."""

    @property
    def depends_on_time(self) -> bool:
        return False

    @property
    def depends_on_state(self) -> bool:
        return False

    @property
    def data(self) -> tuple["DataField", ...]:
        """The files and arrays that it takes values from."""
        return ()

    @property
    def on_grid_only(self) -> bool:
        """Whether it has no values between the grid's points, or for another grid."""
        return any(data.on_grid_only for data in self.data)

    def as_toml(self) -> object:
        """Returns the field's value in a case file."""
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        if isinstance(self, FunctionField) and isinstance(other, FunctionField):
            return self.function == other.function
        return isinstance(other, Field) and self.as_toml() == other.as_toml()

    def __hash__(self) -> int:
        return hash(str(self.as_toml()))


@dataclass(frozen=True, eq=False)
class Expression(Field):
    """A formula or a plain number."""

    source: object
    root: Node = field(repr=False)

    @property
    def depends_on_time(self) -> bool:
        return "t" in self.root.variables

    @property
    def depends_on_state(self) -> bool:
        return STATE in self.root.variables

    @property
    def data(self) -> tuple["DataField", ...]:
        return self.root.data

    def as_toml(self) -> object:
        return self.source.as_toml() if isinstance(self.source, Field) else self.source


@dataclass(frozen=True, eq=False)
class DataField(Field):
    """Stored values, and how they are read."""

    reading: Reading = field(default_factory=Reading, kw_only=True, repr=False)

    @property
    def data(self) -> tuple["DataField", ...]:
        return (self,)

    @property
    def on_grid_only(self) -> bool:
        return not self.reading.interpolate

    @property
    def origin(self) -> str:
        """What messages call it."""
        return "the array"

    @property
    def is_interpolated(self) -> bool:
        """Whether a spline through stored values gives it."""
        return not self.on_grid_only

    def stamp(self) -> object:
        """Changes when the stored values do."""
        return None

    def with_keys(self, **keys: object) -> Self:
        """Returns the field with these keys beside `file`, unless it has them already."""
        written = {**keys, **self.reading.written}
        return replace(self, reading=replace(self.reading, written=written))


@dataclass(frozen=True, eq=False)
class FileField(DataField):
    """Values in a file, which is not opened until they are needed."""

    path: Path

    @property
    def on_grid_only(self) -> bool:
        is_stretched = self.path.suffix.lower() in _IMAGES and not self.reading.extent
        return is_stretched or not self.reading.interpolate

    @property
    def origin(self) -> str:
        return str(self.path)

    def stamp(self) -> object:
        return self.path.is_file() and (self.path.stat().st_mtime_ns, self.path.stat().st_size)

    def as_toml(self) -> object:
        return {"file": str(self.path), **self.reading.written}


@dataclass(frozen=True, eq=False)
class GroundField(FileField):
    """A stationary state of the case with some changes.

    It has no file until simulation/ground_fields.py has computed it.
    """

    written: Mapping[str, Any]
    states: int | None  # how many it stands for, in [overlaps]

    @property
    def component(self) -> str | None:
        """The component that is solved alone, if any."""
        return self.written.get("component")

    @property
    def origin(self) -> str:
        return "the ground state"

    def as_toml(self) -> object:
        return dict(self.written)


@dataclass(frozen=True, eq=False)
class NoiseField(DataField):
    """Gaussian noise of mean 0, which is white unless it has a correlation length."""

    written: Mapping[str, Any]
    name: str  # in [define]; a field that is given directly takes its key instead
    seed: int
    length: float

    @property
    def on_grid_only(self) -> bool:
        return not self.length

    @property
    def is_interpolated(self) -> bool:
        return False

    @property
    def origin(self) -> str:
        return "the noise"

    def as_toml(self) -> object:
        return dict(self.written)


@dataclass(frozen=True, eq=False)
class ArrayField(DataField):
    """Values from a script, indexed [x, y, z] unless `labels` say otherwise."""

    values: NDArray[Any] = field(repr=False)
    # Of an xarray.DataArray: each dimension's name, coordinates and unit.
    labels: tuple[tuple[str, NDArray[Any] | None, str], ...] = field(default=(), repr=False)
    unit: str = ""

    @cached_property
    def _digest(self) -> str:
        from hashlib import sha256

        digest = sha256()
        for rows in np.array_split(self.values, 1 + self.values.size // 2**20):
            digest.update(rows.tobytes())
        for name, points, unit in self.labels:
            digest.update(f"{name} {unit}".encode() + (b"" if points is None else points.tobytes()))
        return digest.hexdigest()[:16]

    def as_toml(self) -> object:
        description = f"array {self.values.dtype} {self.values.shape} sha256 {self._digest}"
        return {"python": description, **self.reading.written}


@dataclass(frozen=True, eq=False)
class FunctionField(Field):
    """A Python function of the coordinates, and perhaps of t."""

    function: Callable[..., Any]
    takes_time: bool = False
    time_by_name: bool = False

    @property
    def depends_on_time(self) -> bool:
        return self.takes_time

    def evaluate(self, coordinates: Sequence[NDArray[np.float64]], t: float) -> Any:
        if self.time_by_name:
            return self.function(*coordinates, t=t)
        return self.function(*coordinates, t) if self.takes_time else self.function(*coordinates)

    def as_toml(self) -> object:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return {"python": f"function {name}" + " of time" * self.takes_time}


@dataclass(frozen=True, eq=False)
class Placeholder(DataField):
    """What a case file keeps of an array or a function. It can be read, but not run."""

    description: str

    @property
    def depends_on_time(self) -> bool:
        return self.description.endswith(" of time")

    def as_toml(self) -> object:
        return {"python": self.description, **self.reading.written}


@dataclass(frozen=True, eq=False)
class SumField(Field):
    """A component's potential with the shared one, where they are not both expressions."""

    parts: tuple[Field, ...]

    @property
    def depends_on_time(self) -> bool:
        return any(part.depends_on_time for part in self.parts)

    @property
    def data(self) -> tuple[DataField, ...]:
        return tuple(data for part in self.parts for data in part.data)

    def as_toml(self) -> object:
        return [part.as_toml() for part in self.parts]


def make_field(value: object, scope: Scope, folder: Path | None = None, key: str = "") -> Field:
    """Returns the field for the value of a key. A file's path is relative to `folder`."""
    if isinstance(value, Expression):
        value = value.source
    if is_data(value):
        data = make_data(value, scope, folder)
        if not data.reading.of:
            return data
        data = replace(data, reading=replace(data.reading, role=key))
        return Expression(data, data_node(data, scope))
    if isinstance(value, Field):
        return value
    if callable(value):
        return _from_function(value, scope.axes)
    return _from_expression(value, scope)


def _from_expression(value: object, scope: Scope) -> Expression:
    if isinstance(value, str) and value.lower().endswith(_SUFFIXES) and "#" not in value:
        raise BadValueError(f"to read a file, write {{ file = {quoted(value, 200)} }}.")
    root = scope.compile(value)
    if not root.variables and not np.isfinite(root.value):
        raise BadValueError(f"{quoted(value)} is {root.value} everywhere. {NOT_FINITE}")
    return Expression(value, root)


def is_data(value: object) -> bool:
    """Returns whether the value stands for a file or an array."""
    return isinstance(value, DataField | os.PathLike | Mapping | list) or hasattr(value, "ndim")


def make_data(value: Any, scope: Scope, folder: Path | None, name: str = "") -> DataField:
    """Returns a file, an array, a ground state or noise. `name` is its name in [define]."""
    keys = value.written if isinstance(value, GroundField | NoiseField) else value
    if isinstance(keys, Mapping) and "noise" in keys:
        return _noise(keys, scope, name or getattr(value, "name", ""))
    if isinstance(keys, Mapping) and "ground" in keys:
        return _ground(keys, scope, folder, value if isinstance(value, GroundField) else None)
    if isinstance(value, DataField):  # its keys may use definitions that have changed
        return replace(value, reading=parse_reading(value.reading.written, scope))
    if not isinstance(value, Mapping):
        value = {"file" if isinstance(value, os.PathLike) else "values": value}
    source = next((key for key in ("python", "values") if key in value), "file")
    reading = parse_reading({key: item for key, item in value.items() if key != source}, scope)
    if source == "python":
        return Placeholder(str(value["python"]), reading=reading)
    if source == "values":
        return replace(_from_array(value["values"]), reading=reading)
    if not isinstance(file := value.get("file"), str | os.PathLike) or not file:
        raise BadValueError('name the file, as in { file = "v.npy" }.')
    if any(character < " " for character in os.fspath(file)):
        raise BadValueError(f"the path {quoted(file)} holds a backslash escape. Write / for \\.")
    return FileField(((folder or Path()) / expand_home(file)).absolute(), reading=reading)


def _require_among(keys: Mapping[str, Any], allowed: Sequence[str]) -> None:
    for key in (key for key in keys if key not in allowed):
        raise BadValueError(f"unknown key {quoted(key)}. {suggestion(key, allowed)}")


def _noise(keys: Mapping[str, Any], scope: Scope, name: str) -> NoiseField:
    _require_among(keys, ("noise", "seed", "correlation_length"))
    if keys["noise"] not in ("complex", "real"):
        raise BadValueError(f'noise must be "complex" or "real", not {quoted(keys["noise"])}.')
    length = scope.number(keys.get("correlation_length", 0), "correlation_length")
    if length < 0:
        raise BadValueError(f"correlation_length must be 0 or more, not {length:g}.")
    seed = scope.whole_number(keys.get("seed", 0), "seed", 0, 2**53 - 1)
    return NoiseField(dict(keys), name, seed, length)


def _ground(
    keys: Mapping[str, Any], scope: Scope, folder: Path | None, earlier: GroundField | None
) -> GroundField:
    """Returns the field, with the file and the reading of the `earlier` one that it renews."""
    _require_among(keys, ("ground", "state", "states", "component"))
    if not isinstance(keys["ground"], Mapping):
        raise BadValueError(
            'write { ground = {} }, or { ground = { "define.g" = 0 } } for changes.'
        )
    if {"state", "states"} <= keys.keys():
        raise BadValueError("give state for one state, or states for the lowest few, not both.")
    state = scope.whole_number(keys.get("state", 0), "state", 0, limits.STATES - 1)
    states = scope.whole_number(keys.get("states", 1), "states", 1, limits.STATES)
    written = {**keys, "ground": anchored("", flattened(keys["ground"]), folder)}
    scope.used.update(re.findall(r"\w+", str([*written["ground"].values()])))
    kept, path = (earlier.reading.written, earlier.path) if earlier else ({}, Path())
    reading = parse_reading({**kept, "dataset": "psi", "index": state}, scope)
    return GroundField(path, written, states if "states" in keys else None, reading=reading)


def data_node(data: DataField, scope: Scope) -> Node:
    """Returns the node that looks up stored values, by the coordinates or by a table's argument."""
    if data.reading.of is None:
        return scope.apply(Lookup("stored", data, scope), *scope.axes)
    return scope.apply(Lookup("table", data, scope), data.reading.of)


def expand_home(path: str | os.PathLike[str]) -> Path:
    try:
        return Path(path).expanduser()
    except RuntimeError:  # no such user: the ~ is part of a name
        return Path(path)


def _from_array(value: Any) -> ArrayField:
    if hasattr(value, "dims") and hasattr(value, "coords"):  # an xarray.DataArray
        labels = tuple(_label(str(name), dict(value.coords).get(name)) for name in value.dims)
        return ArrayField(_from_array(value.values).values, labels, unit_in(value.attrs))
    if np.ma.is_masked(value):
        raise BadValueError("the array has masked values. Fill them in with .filled(value).")
    try:
        values = np.asarray(value)
    except ValueError:
        raise BadValueError("the rows of the array differ in length.") from None
    if values.dtype.kind not in "biufc":
        raise BadValueError(f"the array holds {values.dtype.name}, not real or complex numbers.")
    if not isinstance(value, np.memmap):
        values = values.copy()  # the case must not change when the caller's array does
        values.flags.writeable = False
    return ArrayField(values)


def _label(name: str, points: Any) -> tuple[str, NDArray[Any] | None, str]:
    if points is None or points.dtype.kind not in "iuf":
        return name, None, ""
    return name, np.array(points), unit_in(points.attrs)


def _from_function(function: Callable[..., Any], axes: tuple[str, ...]) -> FunctionField:
    """Returns whether it takes t is read from its signature."""
    try:
        signature = inspect.signature(getattr(function, "pyfunc", function))
    except (TypeError, ValueError):
        return FunctionField(function)
    parameters = signature.parameters
    leading = list(parameters)[: len(axes)]
    in_order = all(a == b or a not in (*axes, "t") for a, b in zip(leading, axes, strict=False))
    time = parameters.get("t", parameters.get("time"))
    if in_order and time is None and _accepts(signature, *axes):
        return FunctionField(function)
    if in_order and "t" in parameters and _accepts(signature, *axes, t=0):
        return FunctionField(function, takes_time=True, time_by_name=True)
    if in_order and _accepts(signature, *axes, "t"):
        return FunctionField(function, takes_time=True)
    names = ", ".join(axes)
    raise BadValueError(f"the function takes {signature}. It must take ({names}) or ({names}, t).")


def _accepts(signature: inspect.Signature, *arguments: object, **keywords: object) -> bool:
    try:
        signature.bind(*arguments, **keywords)
    except TypeError:
        return False
    return True


def shape_mismatch(found: tuple[int, ...], wanted: tuple[int, ...], axes: Iterable[str]) -> str:
    """Returns the message for an array whose shape is not the grid's."""
    order = ", ".join(axes)
    message = f"has shape {found}, but the grid is {wanted}, indexed [{order}]."
    if sorted(found) == sorted(wanted):
        return f"{message} It looks transposed: add transpose = true, or use indexing='ij'."
    return f"{message} Give one value for each grid point, or change the grid's points."
