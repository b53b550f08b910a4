"""A case's plain tables as TOML."""

import json
import numbers
import re
from collections.abc import Mapping
from typing import Any

from mpi_tdse.case.fields import Field


def write_toml(source: Mapping[str, Any]) -> str:
    """Top-level values first, then the tables, with any deeper ones inline."""
    lines = [_pair(key, value) for key, value in source.items() if not isinstance(value, Mapping)]
    for name, table in source.items():
        if isinstance(table, Mapping) and table:
            lines += ["", f"[{name}]", *(_pair(key, value) for key, value in table.items())]
    return "\n".join(lines) + "\n"


def _pair(key: str, value: object) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"


def _value(value: object) -> str:
    match value:
        case Field():
            return _value(value.as_toml())
        case Mapping():
            return "{ " + ", ".join(_pair(key, item) for key, item in value.items()) + " }"
        case list():
            return "[" + ", ".join(map(_value, value)) + "]"
        case bool() | int():
            return str(value).lower()
        case numbers.Real():
            return repr(float(value))
    # JSON's escapes are TOML's, but for DEL. A complex number becomes an expression.
    return json.dumps(str(value), ensure_ascii=False).replace("\x7f", r"\u007f")
