"""The grammar of expressions: Python's precedence, except that `^` is `**` and `&` is `and`."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import Literal, NamedTuple

from mpi_tdse.case import limits
from mpi_tdse.errors import BadValueError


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
    """Returns one spelling for names that look alike, such as the micro sign and mu."""
    name = unicodedata.normalize("NFKC", name)
    return _NAMES.get(name, name)


def tokenize(text: str) -> list[Token]:
    """Returns the tokens, and one more that marks the end."""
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


class Chain(NamedTuple):
    """Operands joined by operators of one precedence. Flat, so that a long sum is not deep."""

    operands: list[Tree]
    operators: list[str]


class Prefix(NamedTuple):
    operator: str
    operand: Tree


class Call(NamedTuple):
    function: str
    arguments: list[Tree]
    keywords: dict[str, Tree]
    comma_between_digits: bool


Tree = float | complex | str | Chain | Prefix | Call  # a str is a name

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
DECIMAL_COMMA = "Write decimals with a point (1.5, not 1,5), and no thousands separator."

_NOT, _SIGN, _POWER = 3, 7, 8
_PRECEDENCE = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(COMPARISONS, 4),
    **dict.fromkeys(["+", "-"], 5),
    **dict.fromkeys(["*", "/", "//", "%"], 6),
    "**": _POWER,
}
_REMEDIES = {
    ",": DECIMAL_COMMA,
    "=": "Give the right-hand side only; to compare, write ==.",
    "!": "There is no factorial; for a negation, write 'not'.",
    ".": "Only arithmetic and the listed functions are allowed, and they act point by point.",
    "or": "For an absolute value, write abs(…).",
    "if": "Write where(condition, a, b).",
    "?": "Write where(condition, a, b).",
    "√": "Write sqrt(…).",
    "°": "Angles are in radians: write radians(30).",
    "\\": "Write plain text, not LaTeX: exp(-x^2/2).",
    ")": "Check that the brackets match, and that each holds something.",
    **dict.fromkeys("[]{}", "Use round brackets only."),
}


def parse(text: str) -> Tree:
    """Returns the expression's tree."""
    if not text.strip():
        raise BadValueError("the expression is empty. Give a number or a formula.")
    return _Parser(text).whole()


def names_in(tree: Tree) -> Iterator[str]:
    """Yields the names of all values and functions that the tree uses."""
    pending = [tree]
    while pending:
        match pending.pop():
            case str(name):
                yield name
            case Chain(operands, _):
                pending += operands
            case Prefix(_, operand):
                pending.append(operand)
            case Call(function, arguments, keywords, _):
                yield f"{function}()"
                pending += [*arguments, *keywords.values()]


class _Parser:
    """Builds the tree from the tokens, by precedence climbing."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = tokenize(text)
        self.position = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> str:
        self.position += 1
        return self.tokens[self.position - 1].text

    def skip(self, symbol: str) -> bool:
        found = self.next.text == symbol
        self.position += found
        return found

    def whole(self) -> Tree:
        tree = self.expression(0, 0)
        if self.next.kind != "end":
            raise self.unexpected()
        return tree

    def expression(self, above: int, depth: int) -> Tree:
        """Parses on for as long as the operators bind more tightly than the level `above`."""
        if depth > limits.EXPRESSION_DEPTH:
            raise BadValueError(
                f"the expression nests more than {limits.EXPRESSION_DEPTH} brackets and operators "
                "deep. Name its parts in [define]."
            )
        tree = self.operand(depth + 1)
        while (level := _PRECEDENCE.get(self.next.text, 0)) > above:
            chain = Chain([tree], [])
            while _PRECEDENCE.get(self.next.text) == level:
                chain.operators.append(self.take())
                # A power takes the powers to its right with it: 2^3^2 is 2^9.
                chain.operands.append(self.expression(min(level, _SIGN), depth + 1))
            tree = chain
        return tree

    def operand(self, depth: int) -> Tree:
        if self.next.kind == "number":
            return _number(self.take())
        if self.next.kind == "name":
            name = self.take()
            return self.call(name, depth) if self.skip("(") else name
        if self.skip("not"):
            return Prefix("not", self.expression(_NOT, depth))
        if self.next.text in ("+", "-", "~"):
            return Prefix(self.take().replace("~", "not"), self.expression(_SIGN, depth))
        if not self.skip("("):
            raise self.unexpected()
        tree = self.expression(0, depth)
        if not self.skip(")"):
            raise self.unexpected()
        return tree

    def call(self, function: str, depth: int) -> Call:
        arguments: list[Tree] = []
        keywords: dict[str, Tree] = {}
        between_digits = False
        while not self.skip(")"):
            if self.next.kind == "name" and self.tokens[self.position + 1].text == "=":
                keyword, _ = self.take(), self.take()
                if keyword in keywords:
                    raise BadValueError(f"{function}() is given {keyword} twice. Remove one.")
                keywords[keyword] = self.expression(0, depth)
            elif keywords and self.next.kind != "end":
                remedy = DECIMAL_COMMA if between_digits else "Name it too, or move it forward."
                raise BadValueError(
                    f"in {function}(), an unnamed argument follows a named one. {remedy}"
                )
            else:
                arguments.append(self.expression(0, depth))
            between_digits |= bool(re.match(r"\d,\d", self.text[self.next.start - 1 :]))
            if not self.skip(",") and self.next.text != ")":
                raise self.unexpected()
        return Call(function, arguments, keywords, between_digits)

    def unexpected(self) -> BadValueError:
        token = self.next
        start, end = max(token.start - 25, 0), token.end + 25
        excerpt = " ".join(self.text[start : min(end, start + 80)].split())
        place = repr("…" * (start > 0) + excerpt + "…" * (end < len(self.text)))
        if token.kind == "end":
            return BadValueError(f"{place} ends too early: a value or a ')' is missing.")
        found = self.text[token.start : token.end][:30]
        return BadValueError(f"unexpected {found!r} in {place}. {self.remedy()}")

    def remedy(self) -> str:
        token, before = self.next, self.tokens[self.position - 1]
        if token.text in _REMEDIES:
            return _REMEDIES[token.text]
        if token.kind == "symbol" and token.text != "(":
            return "Expressions hold numbers, names, + - * / ^, comparisons and function calls."
        if before.kind == "number" and re.match(r"[dD][-+]?\d", self.text[before.end :]):
            return "Write exponents with e, as in 1.5e-3."
        if before.kind == token.kind == "number":
            return "Write a number without spaces or separators, and * between two factors."
        return (
            "Write every product with *, as in 2*x or 1/(2*x), and a function's argument in "
            "brackets. Numbers take no units."
        )


def _number(text: str) -> float | complex:
    imaginary = text[-1] in "ijJ"
    value = float(text[:-1] if imaginary else text)
    if math.isinf(value):
        raise BadValueError(f"{text[:30]} is too large: numbers end at 1.8e308.")
    return complex(0, value) if imaginary else value
