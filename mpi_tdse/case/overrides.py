"""Tables whose keys are those of --set: a ground field's changes, and [scan]."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

_NESTED = ("grid", "components", "couplings", "events")  # their entries are tables too


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Returns the table by dotted keys. TOML nests a key such as define.k without quotes."""
    found: dict[str, Any] = {}
    for name, value in table.items():
        key = prefix + name
        is_table = key.count(".") < 1 + (key.partition(".")[0] in _NESTED)
        found |= flattened(value, f"{key}.") if is_table and type(value) is dict else {key: value}
    return found


def anchored(key: str, value: Any, folder: Path | None) -> Any:
    """Returns the value with its files' paths made absolute, from the case file's folder."""
    if type(value) is dict:
        return {name: anchored(name, item, folder) for name, item in value.items()}
    if type(value) is list:
        return [anchored(key, item, folder) for item in value]
    is_path = key.rpartition(".")[2] == "file" and isinstance(value, str) and value[:1] != "~"
    return str(((folder or Path()) / value).absolute()) if is_path else value


def as_override(value: object) -> object:
    """Returns None for the word "none", which removes a key, as it does in --set."""
    return None if isinstance(value, str) and value.lower() == "none" else value
