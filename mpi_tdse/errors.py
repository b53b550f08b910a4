"""The errors that the package raises on purpose, and helpers for messages that give a remedy.

Messages are written with the command line's flags. In a script, `for_caller` rewrites each flag
as the argument of the same name: --resume as resume=True, and --kind phase as kind="phase".
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec

on_command_line = ContextVar("on_command_line", default=False)

_SWITCHES = "overwrite|resume|log|vortices|from-initial|ground"
_OPTIONS = (
    "at|cmap|component|kind|level|observables|of|output|peak|process-grid|ranks|snapshot|states"
    "|target|time|title|wall-time|excitations|harmonics|ranks-per-run"
)
_KINDS = "density|phase|momentum|cut|isosurface|observables|spectrum|modes|curves|map"
_AS_ARGUMENTS = (
    (r"`check --ranks (\w+)`", r"check(case, ranks=\1)"),
    (r"--at (\w+)=([\w.-]+):([\w.-]*\w)", r'at={"\1": (\2, \3)}'),
    (r"--at (\w+)=([\w.-]*\w)", r'at={"\1": \2}'),
    (r"--set ([\w.]+)=([\w.+-]*\w)", r'case.replace({"\1": "\2"})'),
    (rf"--kind ({_KINDS})", r'kind="\1"'),
    (rf"(`?)--({_SWITCHES})", r"\1\2=True"),
    (rf"--({_OPTIONS}) (\d[\w.-]*\w|\d|[A-Z]+)", r"\1=\2"),
    (rf"`?--({_OPTIONS})(?:`|(?!`))", r"`\1`"),
    (r"(?<=with )-o", "`output`"),
)


def for_caller(message: str) -> str:
    """Returns the message as it is on the command line, and in a script with Python's names."""
    if on_command_line.get() or "-" not in message:
        return message
    for flag, argument in _AS_ARGUMENTS:
        # Whole words only, so that a file's name is left alone.
        message = re.sub(rf"(?<![^\s(]){flag}(?![\w/-]|\.\w)", argument, message)
    names = r"\b(from-initial|process-grid|wall-time|ranks-per-run)(?=[=`])"
    return re.sub(names, lambda name: name[0].replace("-", "_"), message)


class TdseError(Exception):
    """The base of them all."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(for_caller(arg) if isinstance(arg, str) else arg for arg in args))


class InputError(TdseError):
    """A case, an argument or an input file cannot be used as it is."""


class SolverError(TdseError):
    """The numerical method failed, and its state was not kept."""


class StorageError(TdseError):
    """A result file or checkpoint could not be written or read."""


def require_package(module: str, needed_by: str, package: str | None = None) -> None:
    """Refuses, with the remedy, if an optional dependency is not installed."""
    if find_spec(module) is None:
        name = package or module
        raise TdseError(f"{needed_by} {name}. Get it with `pip install {name}`.")


class BadValueError(ValueError):
    """A value is unusable. `blaming` adds its key, and makes it an InputError."""


@contextmanager
def blaming(key: str) -> Iterator[None]:
    """Reports a bad value inside the block as the fault of `key`."""
    try:
        yield
    except BadValueError as error:
        raise InputError(f"{key}: {error}") from None


def closest(word: str, choices: Iterable[str]) -> str | None:
    """Returns the choice that `word` is probably a misspelling of."""
    from difflib import get_close_matches

    folded = {choice.lower(): choice for choice in choices}
    matches = get_close_matches(word.lower()[:100], folded, n=1, cutoff=0.65)
    return folded[matches[0]] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Returns a sentence that offers the closest choice, or else all of them."""
    choices = list(choices)
    match = closest(word, choices)
    return f"Did you mean {match!r}?" if match else f"Choose from: {', '.join(choices)}."


def quoted(value: object, width: int = 60) -> str:
    """Returns the value as it goes into a message: on one line, and short."""
    try:
        text = " ".join(repr(value).split())
    except (ValueError, RecursionError):
        return "this value"
    return text if len(text) <= width else text[: width - 1] + "…"
