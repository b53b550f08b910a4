"""The lines of a text table as cells, and the cells as numbers."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mpi_tdse.case.refusals import BadValueError, quoted

_RESPELL = str.maketrans({",": ".", "−": "-", "–": "-", "D": "e", "d": "e"})
# A spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment.
_COMMENT = re.compile(r"^\s*(?:%|!|//|```).*|#(?!N/A|[A-Z/0]{3,5}[!?]).*")
_COULD_BE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


class Line(NamedTuple):
    number: int
    cells: list[str]
    heading: str = ""  # the last line of text above the values

    def values(self) -> list[complex]:
        try:
            return [_number(cell) for cell in self.cells]
        except ValueError:
            column = [_is_number(cell) for cell in self.cells].index(False)
            raise BadValueError(
                f"has {quoted(self.cells[column])} in line {self.number}, column {column + 1}. "
                "Write a plain number there, such as -1234.5, 1e-3 or 1+2j."
            ) from None


def data_lines(text: Iterable[str]) -> Iterator[Line]:
    """The lines that hold values, all equally long. Titles, comments and blanks are left out."""
    first: Line | None = None
    separator, indent, heading, marks = "", 0, "", _DecimalMarks()
    for number, raw in enumerate(text, start=1):
        content = _COMMENT.sub("", raw.strip("\ufeff\x1a")).rstrip()
        if first is None:
            separator = _separator_of(content)
        cells = _split(content, separator)
        if first is None and 2 * sum(map(_is_number, cells)) > sum(map(bool, cells)):
            indent = [bool(cell) for cell in cells].index(True)
            first = Line(number, cells[indent:])
        elif first is None and re.search(r"\w", raw):
            heading = raw
        if first is None or not cells:
            continue
        line = Line(number, cells if any(cells[:indent]) else cells[indent:], heading)
        if len(line.cells) != len(first.cells):
            line.values()  # a stray word is the likelier cause, and is named here
            raise BadValueError(
                f"has {len(first.cells)} values in line {first.number}, but {len(line.cells)} in "
                f"line {number}. Give every line as many, with a point as the decimal mark, and "
                "remove any that holds labels."
            )
        if separator != "," or '"' in content:
            marks.note(line, content)
        yield line
    marks.check(separator)


def _separator_of(line: str) -> str:
    for separator in ";\t|":
        if separator in line.strip():
            return separator
    words = line.split()
    inner_commas = not re.search(r'[\s"],|,[\s"]', line)
    has_decimal_commas = len(words) > 1 and inner_commas and all(map(_is_number, words))
    return "," if "," in line and not has_decimal_commas else " "


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> complex:
    try:
        return float(cell)
    except ValueError:
        if not re.search(r"\d", cell) or (cell[0] == "(" and not re.search("[ij]", cell)):
            raise  # complex() would read "j" as 1j, and an accountant's "(5)" as +5
    text = re.sub(r"i(?=\)?$)", "j", cell.translate(_RESPELL))
    return complex(text) if "j" in text else float(text)


def _is_number(cell: str) -> bool:
    try:
        _number(cell)
    except ValueError:
        return False
    return True


class _DecimalMarks:
    """Whether 1,234 is about one or about a thousand is settled by the rest of the file."""

    def __init__(self) -> None:
        self.example: dict[str, str] = {}
        self.surely_decimal: set[str] = set()

    def note(self, line: Line, content: str) -> None:
        for mark in ",.":
            if mark in content and mark not in self.surely_decimal:
                for cell in (cell for cell in line.cells if mark in cell):
                    self.example.setdefault(mark, f"{quoted(cell)} in line {line.number}")
                    if not _COULD_BE_THOUSANDS.fullmatch(cell):
                        self.surely_decimal.add(mark)

    def check(self, separator: str) -> None:
        remedy = "Save the numbers with a decimal point and without thousands separators."
        if len(self.example) == 2:
            raise BadValueError(f"has both {' and '.join(self.example.values())}. {remedy}")
        for mark in self.example.keys() - self.surely_decimal:
            if mark == "," or separator == ";":
                raise BadValueError(
                    f"has {self.example[mark]}, where {mark!r} could mark decimals or thousands. "
                    f"{remedy}" + " Separate them by commas or spaces." * (mark == ".")
                )
