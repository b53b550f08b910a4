"""The forms in which a potential, a state, a source or an observable's weight can be given."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_tdse.case.expressions.graph import STATE, Node
from mpi_tdse.case.expressions.scope import Scope
from mpi_tdse.case.refusals import BadValueError, quoted, suggestion

NOT_FINITE = (
    "Look for a division by zero, an overflow, or a root, power or logarithm of a negative "
    "number (add 0j to it if a complex value is meant)."
)


class Field:
    """A function on the grid. Fields are equal if spelt alike; functions, if they are the same."""

    @property
    def depends_on_time(self) -> bool:
        return False

    @property
    def depends_on_state(self) -> bool:
        return False

    def as_toml(self) -> object:
        """The field's value in a case file."""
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

    def as_toml(self) -> object:
        return self.source


@dataclass(frozen=True, eq=False)
class FileField(Field):
    """Values in a file, which is not opened until they are needed."""

    path: Path
    dataset: str | None = None
    index: int | None = None
    component: str | None = None  # the one to take, if the file is a result with several

    def of_component(self, name: str) -> "FileField":
        return replace(self, component=name)

    def as_toml(self) -> object:
        table = {"file": str(self.path), "dataset": self.dataset, "index": self.index}
        return {key: value for key, value in table.items() if value is not None}


@dataclass(frozen=True, eq=False)
class ArrayField(Field):
    """Values on the whole grid, indexed [x, y, z]."""

    values: NDArray[Any] = field(repr=False)

    @cached_property
    def _digest(self) -> str:
        from hashlib import sha256

        digest = sha256()
        for rows in np.array_split(self.values, 1 + self.values.size // 2**20):
            digest.update(rows.tobytes())
        return digest.hexdigest()[:16]

    def as_toml(self) -> object:
        return {"python": f"array {self.values.dtype} {self.values.shape} sha256 {self._digest}"}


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
class Placeholder(Field):
    """What a case file keeps of an array or a function. It can be read, but not run."""

    description: str

    @property
    def depends_on_time(self) -> bool:
        return self.description.endswith(" of time")

    def as_toml(self) -> object:
        return {"python": self.description}


@dataclass(frozen=True, eq=False)
class SumField(Field):
    """A component's potential with the shared one, where they are not both expressions."""

    parts: tuple[Field, ...]

    @property
    def depends_on_time(self) -> bool:
        return any(part.depends_on_time for part in self.parts)

    def as_toml(self) -> object:
        return [part.as_toml() for part in self.parts]


def make_field(value: object, scope: Scope, folder: Path | None = None) -> Field:
    """The field for a value in a case. A file's path is relative to `folder`."""
    if isinstance(value, Expression):
        value = value.source
    if isinstance(value, Field):
        return value
    if isinstance(value, os.PathLike):
        value = {"file": value}
    if isinstance(value, Mapping):
        return _from_table(value, folder or Path())
    if isinstance(value, np.ndarray | list):
        return _from_array(value)
    if callable(value):
        return _from_function(value, scope.axes)
    return _from_expression(value, scope)


def _from_expression(value: object, scope: Scope) -> Expression:
    suffixes = (".npy", ".npz", ".h5", ".hdf5", ".txt", ".csv", ".tsv", ".dat")
    if isinstance(value, str) and value.lower().endswith(suffixes) and "#" not in value:
        raise BadValueError(f"to read a file, write {{ file = {quoted(value, 200)} }}.")
    root = scope.compile(value)
    if not root.variables and not np.isfinite(root.value):
        raise BadValueError(f"{quoted(value)} is {root.value} everywhere. {NOT_FINITE}")
    return Expression(value, root)


def _from_table(table: Mapping[str, object], folder: Path) -> Field:
    if set(table) == {"python"}:
        return Placeholder(str(table["python"]))
    keys = ("file", "dataset", "index")
    for key in table:
        if key not in keys:
            raise BadValueError(f"unknown key {quoted(key)}. {suggestion(key, keys)}")
    file, dataset, index = (table.get(key) for key in keys)
    if not isinstance(file, str | os.PathLike) or not file:
        raise BadValueError('name the file, as in { file = "v.npy" }.')
    if any(character < " " for character in os.fspath(file)):
        raise BadValueError(f"the path {quoted(file)} holds a backslash escape. Write / for \\.")
    if not isinstance(dataset, str | None):
        raise BadValueError('dataset must be a name in quotes, as in dataset = "v".')
    if isinstance(index, bool) or not isinstance(index, int | None):
        raise BadValueError("index must be a whole number: 0 is the first, and -1 the last.")
    return FileField((folder / expand_home(file)).absolute(), dataset, index)


def expand_home(path: str | os.PathLike[str]) -> Path:
    try:
        return Path(path).expanduser()
    except RuntimeError:  # no such user: the ~ is part of a name
        return Path(path)


def _from_array(value: NDArray[Any] | list[object]) -> ArrayField:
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


def _from_function(function: Callable[..., Any], axes: tuple[str, ...]) -> FunctionField:
    """Whether it takes t is read from its signature."""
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


def shape_mismatch(found: tuple[int, ...], wanted: tuple[int, ...]) -> str:
    """The message for an array whose shape is not the grid's."""
    order = ", ".join("xyz"[: len(wanted)])
    message = f"has shape {found}, but the grid is {wanted}, indexed [{order}]."
    if sorted(found) == sorted(wanted):
        return f"{message} It looks transposed: transpose it, or use meshgrid(…, indexing='ij')."
    return f"{message} Give one value for each grid point, or change the grid's points."
