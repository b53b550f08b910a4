"""The table [scan]: the keys that vary from run to run, and their values."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpi_tdse.case import limits
from mpi_tdse.case.expressions.scope import Scope
from mpi_tdse.case.keys import check_dotted_key
from mpi_tdse.case.overrides import anchored, flattened
from mpi_tdse.errors import BadValueError, InputError, blaming, quoted, suggestion

_KEYS = ("from", "to", "count", "values", "average")
_FORMS = "Give a list of values, or a range such as { from = 0, to = 1, count = 11 }."


class Parameter(NamedTuple):
    key: str
    values: tuple[Any, ...]
    average: bool  # whether the runs are averaged over its values


def point_of(parameters: Sequence[Parameter], index: int) -> dict[str, Any]:
    """Returns the values of a run. Runs count through the product, the last key fastest."""
    place = np.unravel_index(index, [len(each.values) for each in parameters]) if parameters else ()
    return {each.key: each.values[n] for each, n in zip(parameters, place, strict=True)}


def written_scan(table: object, folder: Path | None) -> dict[str, Any]:
    """Returns [scan] by dotted keys, and refuses an unknown key or form."""
    if not isinstance(table, Mapping):
        raise InputError(f"scan: must be a table, headed [scan], not {quoted(table)}.")
    entries = flattened(table)
    for key, entry in entries.items():
        if "." not in key or key.startswith("scan."):
            raise InputError(f'scan.{key}: name a key with its table, as in "define.{key}".')
        try:
            check_dotted_key(key.split("."))
        except InputError as error:
            raise InputError(f"scan: {error}") from None
        with blaming(f"scan.{key}"):
            first_value(entry)
    # TOML writes tables after plain values, which would change the order of the keys.
    lists = [each for each in entries.values() if isinstance(each, list)]
    if len(lists) < len(entries) or any(isinstance(v, dict) for each in lists for v in each):
        entries = {k: {"values": v} if isinstance(v, list) else v for k, v in entries.items()}
    return {key: _anchored_entry(key, entry, folder) for key, entry in entries.items()}


def _anchored_entry(key: str, entry: Any, folder: Path | None) -> Any:
    if isinstance(entry, dict) and "values" in entry:
        return entry | {"values": anchored(key, entry["values"], folder)}
    return anchored(key, entry, folder)


def first_value(entry: object) -> object:
    if isinstance(entry, Mapping):
        for key in entry.keys() - set(_KEYS):
            raise BadValueError(f"unknown key {quoted(key)}. {suggestion(key, _KEYS)}")
        if not isinstance(entry.get("average", False), bool):
            raise BadValueError("average must be true or false.")
        if entry.keys() - {"average"} == {"from", "to", "count"}:
            return entry["from"]
        entry = entry["values"] if entry.keys() - {"average"} == {"values"} else None
    if not isinstance(entry, list) or not entry:
        raise BadValueError(_FORMS)
    return entry[0]


def parse_scan(entries: Mapping[str, Any], scope: Scope) -> tuple[Parameter, ...]:
    parameters = []
    for key, entry in entries.items():
        keys = entry if isinstance(entry, Mapping) else {"values": entry}
        with blaming(f"scan.{key}"):
            values = keys["values"] if "values" in keys else _range(keys, scope)
            parameters.append(Parameter(key, tuple(values), keys.get("average", False)))
            if len(set(map(repr, values))) < len(values):
                raise BadValueError("a value stands twice, and would only repeat a run.")
    if (runs := math.prod(len(each.values) for each in parameters)) > limits.SCAN_RUNS:
        raise InputError(
            f"scan: its keys make {runs:,} runs, and the limit is {limits.SCAN_RUNS:,}. Take "
            "fewer values, or split the scan."
        )
    return tuple(parameters)


def _range(keys: Mapping[str, Any], scope: Scope) -> list[float]:
    first, last = (scope.number(keys[key], key) for key in ("from", "to"))
    count = scope.whole_number(keys["count"], "count", 1, limits.SCAN_RUNS)
    # Rounded, so that 0.1 to 0.5 passes through 0.3 and not 0.30000000000000004.
    values = [float(f"{value:.15g}") for value in np.linspace(first, last, count)]
    values = [0.0 if abs(value) < 1e-14 * abs(last - first) else value for value in values]
    are_whole = all(value.is_integer() and abs(value) < 2**53 for value in values)
    return list(map(int, values)) if are_whole else values
