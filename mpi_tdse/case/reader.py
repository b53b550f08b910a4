"""Cases from files, from examples and from text."""

import os
from collections.abc import Mapping
from pathlib import Path

from mpi_tdse.case import limits
from mpi_tdse.case.case import Case
from mpi_tdse.case.fields import expand_home
from mpi_tdse.case.text import decode
from mpi_tdse.case.toml import read_toml
from mpi_tdse.errors import InputError, closest, quoted, suggestion

_FOLDER = Path(__file__).parent / "examples"


def load_case(
    source: str | os.PathLike[str], overrides: Mapping[str, object] | None = None
) -> Case:
    """Loads a TOML file, or the example of that name, with changes like {"time.steps": 50}.

    Raises InputError, naming the key and the remedy, if the case cannot be used.
    """
    path = expand_home(source)
    if os.fspath(source) in example_names() and not path.is_file():
        text, folder = example_text(path.name), None
    else:
        text, folder = _read_text(path), path.parent
    tables = {"name": path.stem, **read_toml(text, os.fspath(source))}
    return Case._from_tables(tables, overrides or {}, folder)


def parse_case(text: str) -> Case:
    """Returns the case in the text of a case file."""
    return Case._from_tables(read_toml(text, "the case"), {}, None)


def parse_override(text: str) -> tuple[str, object]:
    """Returns the key and value of "time.steps=50". Formulas need no quotes; "none" removes."""
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise InputError(f"{quoted(text)} sets nothing. Write KEY=VALUE, as in time.steps=50.")
    if value.lower() == "none":
        return key, None
    try:
        table = read_toml(f"value = {value}", key)
    except InputError:
        if value[0] in "[{":
            raise
        return key, value
    parsed = table["value"]
    is_toml = len(table) == 1 and isinstance(parsed, str | int | float | list | dict)
    return key, parsed if is_toml else value


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limits.CASE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(_not_found(path)) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path} cannot be read: {reason}. Name a TOML case file.") from None
    if data.startswith(b"\x89HDF"):
        raise InputError(f"{path} is an HDF5 file, not a case. To look into a result, use `info`.")
    if len(data) > limits.CASE_BYTES:
        raise InputError(
            f"{path} is over the limit of {limits.CASE_BYTES // 1024} KiB for a case. "
            'Keep data in files of their own: potential = { file = "v.npy" }.'
        )
    text = decode(data)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save the case as plain text in UTF-8.")
    return text


def _not_found(path: Path) -> str:
    examples = example_names()
    nearby = {file.name: str(file) for file in path.parent.glob("*.toml")}
    choices = {name: name for name in examples} | nearby
    match = closest(f"{path.name}.toml", nearby) if not path.suffix else None
    match = match or closest(path.name, choices)
    remedy = f"Did you mean {choices[match]!r}?" if match else f"Examples: {', '.join(examples)}."
    return f"There is no case file or example {quoted(str(path), 200)}. {remedy}"


def example_names() -> list[str]:
    """Returns the names of all examples, in alphabetical order."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def example_text(name: str) -> str:
    """Returns the example's case file."""
    names = example_names()
    if name not in names:
        raise InputError(f"There is no example {quoted(name)}. {suggestion(name, names)}")
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def example_summary(name: str) -> str:
    """Returns the example's first comment line."""
    comments = (line for line in example_text(name).splitlines() if line.startswith("#"))
    return next(comments, "").lstrip("#").strip()
