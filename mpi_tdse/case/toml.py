"""TOML text to plain tables and back, with a remedy for each of the usual slips."""

import numbers
import re
import tomllib
from typing import Any

from mpi_tdse.case.expressions.syntax import DECIMAL_COMMA
from mpi_tdse.case.fields import Field
from mpi_tdse.errors import InputError, quoted

# tomllib's time grows as the square of the number of parts in a dotted key.
_ENDLESS_KEY = r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}"""
_UNQUOTED = (
    r"""=\s*(?![\s"'\[{]|(?:true|false|[-+]?\d[\d_]*(?:\.\d+)?(?:[eE][-+]?\d+)?)\s*(?:[,}#]|$))"""
)

# The first pattern that matches the offending line gives the remedy.
_REMEDIES = (
    (r"[\u2018\u2019\u201c\u201d\u201e«»]", 'Use straight quotes (").'),
    (r"=\s*[-+]?[\d.]+,\d", DECIMAL_COMMA),
    (r"=\s*[\u2212\u2013]", "Use a plain minus sign (-)."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "Put a digit on both sides of the point: 0.5, 2.0."),
    (r'=\s*"[^"]*\\', "In a path, write / for \\."),
    (
        r"^\s*[^\s=\"']*[^\x00-\x7f][^\s=\"']*\s*=",
        'Put a name that is not ASCII in quotes: "ω" = 2.',
    ),
    (r"^\s*\w+\(.*\)\s*=", "A definition is a plain name, without arguments."),
    (r"^```", "Remove the Markdown fences."),
    (r"^\s*(//|;|%|!)", "A comment starts with #."),
    (r"^\s*\"?\w+\"?\s*:", "Write key = value."),
    (r"\{[^}]*$", "Keep a table in braces on one line."),
    (r'^[^"]*"[^"]*$', 'Close the quotes. A text of several lines stands between """.'),
    (r"=\s*$", "Give the key a value."),
    (_UNQUOTED, 'Put expressions and words in quotes, as in end = "2*pi".'),
    (r"", "A case is TOML: [table] headers, key = value lines and # comments."),
)


def read_toml(text: str, origin: str) -> dict[str, Any]:
    """Returns the tables in `text`. Messages name `origin` as the place."""
    text = re.sub(r"\r\r?\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    if re.search(_ENDLESS_KEY, text):
        raise InputError(f"{origin}: a key has dozens of dots. Keys look like grid.x.points.")
    try:
        return tomllib.loads(text, parse_float=_float)
    except tomllib.TOMLDecodeError as error:
        # Only now, since such characters may be meant in a file's name.
        if (mended := re.sub("[\u00a0\u2009\u200b\u202f\ufeff]", " ", text)) != text:
            return read_toml(mended, origin)
        raise InputError(_describe(str(error), text, origin)) from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{origin}: a value nests too deep or has too many digits. Simplify it."
        ) from None


def write_toml(tables: dict[str, Any]) -> str:
    """Returns the text of a case file, without empty tables."""
    import tomli_w

    return tomli_w.dumps({key: _writable(table) for key, table in tables.items() if table})


def _writable(value: object) -> object:
    value = value.as_toml() if isinstance(value, Field) else value
    if isinstance(value, dict):
        return {key: _writable(item) for key, item in value.items()}
    if isinstance(value, list | int):
        return list(map(_writable, value)) if isinstance(value, list) else value
    return float(value) if isinstance(value, numbers.Real) else str(value)  # complex: an expression


class _WithThreeZeros(float):
    """A number written like 1.000.

    It keeps its spelling, so that a count can refuse it as ambiguous.
    """

    def __str__(self) -> str:
        return f"{self:.3f}"


def _float(text: str) -> float:
    return _WithThreeZeros(text) if text.endswith(".000") else float(text)


def _describe(error: str, text: str, origin: str) -> str:
    lines = text.rstrip().split("\n")
    place = re.search(r"at line (\d+)", error)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line, reason = lines[number - 1].strip()[:500], error.rpartition(" (at ")[0][:100]
    if re.match("Cannot (overwrite|declare|mutate|redefine)|Duplicate", reason):
        remedy = "A key or a table may stand only once: remove or merge the other."
    else:
        code = line.partition(" #")[0]
        remedy = next(remedy for pattern, remedy in _REMEDIES if re.search(pattern, code))
    return f"{origin}, line {number}: cannot read {quoted(line, 80)} ({reason}). {remedy}"
