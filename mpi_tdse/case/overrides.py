"""Plain tables, and changes to them by dotted key."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tdse.case.fields import FileField
from mpi_tdse.case.keys import check_dotted_key
from mpi_tdse.case.refusals import quoted
from mpi_tdse.case.tables import Axis, Table
from mpi_tdse.errors import InputError

_DEEPEST = 6


def plain(value: object, key: str = "") -> Any:
    """A copy made of dicts, lists and Python's numbers, without the keys that are None."""
    if key.count(".") > _DEEPEST:
        raise InputError(f"{key}: no table or list of a case nests this deep.")
    if type(value) in (str, float, int, bool):
        return value
    if isinstance(value, Table):
        value = {k: v for k, v in value if not (isinstance(value, Axis) and k == "name")}
    if isinstance(value, Mapping):
        items = ((str(name), item) for name, item in value.items() if item is not None)
        return {name: plain(item, f"{key}.{name}".lstrip(".")) for name, item in items}
    if isinstance(value, np.ndarray) and key in ("equation.mass", "output.stride"):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item, f"{key}.{index}") for index, item in enumerate(value)]
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 0):
        return value.item()
    return value


def overridden(source: Mapping[str, Any], overrides: Mapping[str, object]) -> dict[str, Any]:
    """A copy with each dotted key set to its value, or removed if that is None."""
    result: dict[str, Any] = plain(source)
    for key, value in overrides.items():
        *path, last = key.split(".")
        if not all([*path, last]):
            raise InputError(f"{quoted(key)} is not a key. Write it like time.steps.")
        check_dotted_key([*path, last])
        table = result
        for part in path:
            inner = table.get(part, {})
            inner = inner.as_toml() if isinstance(inner, FileField) else inner
            if not isinstance(inner, dict) and (part, last) == (path[-1], "file"):
                inner = {}
            if not isinstance(inner, dict):
                raise InputError(f"{key}: {part} is not a table. Set {part} as a whole.")
            table[part] = table = inner
        table[last] = _anchored(plain(value, key), last, len(path))
    return dict(plain(result))


def _anchored(value: object, key: str, depth: int) -> object:
    """A path in an override is relative to the working directory, not to the case file."""
    if isinstance(value, dict):
        return {name: _anchored(item, name, depth + 1) for name, item in value.items()}
    if key == "file" and depth == 2 and isinstance(value, str) and value[:1] not in "~":
        return str(Path(value).absolute())
    return value.absolute() if isinstance(value, Path) else value
