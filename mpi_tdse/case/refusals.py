"""Helpers for the messages that refuse bad input."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from mpi_tdse.errors import InputError


class BadValueError(ValueError):
    """A value is unusable. `blaming` adds its key, and makes it an InputError."""


@contextmanager
def blaming(key: str) -> Iterator[None]:
    """Report a bad value inside the block as the fault of `key`."""
    try:
        yield
    except BadValueError as error:
        raise InputError(f"{key}: {error}") from None


def closest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` is probably a misspelling of."""
    from difflib import get_close_matches

    folded = {choice.lower(): choice for choice in choices}
    matches = get_close_matches(word.lower()[:100], folded, n=1, cutoff=0.65)
    return folded[matches[0]] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, or else all of them."""
    choices = list(choices)
    match = closest(word, choices)
    return f"Did you mean {match!r}?" if match else f"Choose from: {', '.join(choices)}."


def quoted(value: object, width: int = 60) -> str:
    """The value as it goes into a message: on one line, and short."""
    try:
        text = " ".join(repr(value).split())
    except (ValueError, RecursionError):
        return "this value"
    return text if len(text) <= width else text[: width - 1] + "…"
