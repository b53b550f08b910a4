"""The examples that come with the package."""

from pathlib import Path

from mpi_tdse.case.refusals import quoted, suggestion
from mpi_tdse.errors import InputError

_FOLDER = Path(__file__).parent / "examples"


def example_names() -> list[str]:
    """The names of all examples, in alphabetical order."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def example_text(name: str) -> str:
    """The example's case file."""
    names = example_names()
    if name not in names:
        raise InputError(f"There is no example {quoted(name)}. {suggestion(name, names)}")
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def example_summary(name: str) -> str:
    """The example's first comment line."""
    comments = (line for line in example_text(name).splitlines() if line.startswith("#"))
    return next(comments, "").lstrip("#").strip()
