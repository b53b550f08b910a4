"""An expression's text as tokens, with typographic spellings made plain."""

import re
import unicodedata
from typing import Literal, NamedTuple

from mpi_tdse.case import limits
from mpi_tdse.case.refusals import BadValueError


class Token(NamedTuple):
    kind: Literal["number", "name", "symbol", "end"]
    text: str
    start: int
    end: int


_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWER = str.maketrans(_RAISED + "⁻", "0123456789-")
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"""
      (?P<blank>   [\s\u200b\ufeff]+ | \#[^\n]* )
    | (?P<number>  (?:{_DIGITS}\.?(?:{_DIGITS})? | \.{_DIGITS})
                   (?:[eE][-+\u2212\u2013]?[0-9]+)? (?:[ijJ](?![^\W{_RAISED}]))? )
    | (?P<raised>  ⁻?[{_RAISED}]+ )
    | (?:(?:np|numpy|math|cmath)\.)?
      (?P<name>    [^\W\d{_RAISED}] (?:[^\W{_RAISED}]|[\u0300-\u036f])* )
    | (?P<symbol>  \*\* | // | [<>=!]= | && | \|\| | . )
    """,
    re.VERBOSE,
)
_MINUS = str.maketrans("\u2212\u2013", "--")
_SYMBOLS = {
    "^": "**",
    **dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*"),
    "÷": "/",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    **dict.fromkeys(["and", "&", "&&"], "and"),
    **dict.fromkeys(["or", "|", "||"], "or"),
    "not": "not",
}
_NAMES = {"π": "pi", "ħ": "hbar"}


def plain_name(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and mu."""
    name = unicodedata.normalize("NFKC", name)
    return _NAMES.get(name, name)


def tokenize(text: str) -> list[Token]:
    """The tokens, and one more that marks the end."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise BadValueError(
            f"the expression has {len(text):,} characters, and the limit is "
            f"{limits.EXPRESSION_LENGTH:,}. Split it up in [define], or give the field as a file."
        )
    tokens = []
    for match in _TOKEN.finditer(text):
        kind, span = match.lastgroup, match.span()
        word = match[kind or 0].translate(_MINUS)
        if kind == "number":
            tokens.append(Token("number", word, *span))
        elif kind == "raised":
            tokens += [Token("symbol", "**", *span), Token("number", word.translate(_LOWER), *span)]
        elif kind == "symbol" or word in _SYMBOLS:
            tokens.append(Token("symbol", _SYMBOLS.get(word, word), *span))
        elif kind == "name":
            tokens.append(Token("name", plain_name(word), *span))
    return [*tokens, Token("end", "", len(text), len(text))]
