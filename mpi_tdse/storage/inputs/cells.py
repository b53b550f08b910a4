"""The lines of a text table as cells, and the cells as numbers."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from mpi_tdse.case.text import decode_strays, encoding_of
from mpi_tdse.errors import BadValueError, quoted
from mpi_tdse.storage.inputs import headings

_RESPELL = str.maketrans({",": ".", "−": "-", "–": "-", "D": "e", "d": "e"})
# A spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment.
_COMMENT = re.compile(r"^\s*(?:%|!|//|```).*|#(?!N/A|[A-Z/0]{3,5}[!?]).*")
_COULD_BE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_REAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:(?:[eEdD]|\*\^)[-+]?\d+|[-+]\d{3})?"
_PAIR = re.compile(rf"(?:\(|Complex\[) *({_REAL}) *, *({_REAL}) *[)\]]")  # Fortran's and C++'s
_SPACED_SUM = re.compile(rf"(?<=[\d.]) +([-+]) +(?=(?:{_REAL}\*?)?(?:im|[ijI])\b)")
# What stands for a number that is missing.
BAD_CELL = re.compile(r"(?i)#.*[!?]|#?n/?a|null|none|missing|error|err:\d+|\*\*+|\?+")
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # East Asian full-width forms
_HEADINGS = 200


class Line(NamedTuple):
    number: int
    cells: list[str]

    def values(self, columns: Iterable[int] | None = None) -> list[complex]:
        values = []
        for column in range(len(self.cells)) if columns is None else columns:
            cell = self.cells[column] if column < len(self.cells) else ""
            try:
                values.append(_number(cell))
            except ValueError:
                raise BadValueError(
                    f"has {quoted(cell)} in line {self.number}, column {column + 1}. "
                    "Write a plain number there, such as -1234.5, 1e-3 or 1+2j."
                ) from None
        return values


class Text:
    """A table's lines of values. Each iteration reads the file again, and holds one line."""

    def __init__(self, path: Path, longest: int) -> None:
        """`longest` is the most characters in a line.

        A longer one is refused before it is read whole.
        """
        self._path, self._longest, self._indent = path, longest, 0
        with path.open("rb") as file:
            start = file.read(4096)
        self._encoding = encoding_of(start)
        if "\0" in start.decode(self._encoding, errors="replace"):
            raise BadValueError("is in an unknown format. Save it as .npy, HDF5 or a text table.")
        self.headings: deque[str] = deque(maxlen=_HEADINGS)
        for number, raw in enumerate(self._raw_lines()):
            self.separator = _separator_of(content := _content(raw))
            cells = _split(content, self.separator)
            width = content.count(self.separator) + 1
            if _are_values(cells) or (number < _HEADINGS and self._is_bad_row(cells, width)):
                self._skipped = number
                self.begins_with_a_gap = len(cells) == 1 and bool(re.search(r"[,;|\t]\s*$", raw))
                break
            if re.search(r"\w", raw):
                self.headings.append(decode_strays(raw[:2000].strip("\ufeff")).translate(_NARROW))
        else:
            raise BadValueError(
                "holds no table of numbers. Separate them by spaces, tabs, commas or semicolons."
            )
        self._indent = min(_blanks(line.cells) for line in islice(self, 2))
        self.top = list(islice(self, 3))
        # Counted without splitting, so that a large table of the wrong size is refused at once.
        blank = f' \t"{self.separator}'
        rest = islice(self._raw_lines(), self._skipped, None)
        self.height = sum(
            raw[0] in "-0123456789" or _content(raw).strip(blank) != "" for raw in rest
        )

    def is_headed(self, width: int) -> bool:
        """Returns whether the lines just above name this many columns, and a coordinate."""
        last = list(self.headings)[-2:]  # a row of units may follow the names
        return any(
            headings.find_axes(headings.column_names(last, width, [axis], False), [axis])
            for axis in "xyzrt"
        )

    def _is_bad_row(self, cells: list[str], width: int) -> bool:
        """Returns whether a line that is not mostly numbers is the first row, with a bad cell."""
        # An accountant's (0.5) is no number, but is no name or unit either.
        cells = ["error" if re.fullmatch(r"\(\d+[.,]\d+\)", cell) else cell for cell in cells]
        words = [cell for cell in cells if cell and not is_number(cell)]
        if len(cells) > 1 and words and all(map(BAD_CELL.fullmatch, words)):
            return len(words) < len(cells) or self.is_headed(len(cells))
        has_numbers = any(map(is_number, cells)) and not headings.is_units(cells)
        return has_numbers and self.separator != " " and self.is_headed(width)

    def _raw_lines(self) -> Iterator[str]:
        errors = "surrogateescape" if self._encoding == "utf-8-sig" else "replace"
        with self._path.open(encoding=self._encoding, errors=errors) as text:
            while raw := text.readline(self._longest):
                if len(raw) == self._longest:
                    raise BadValueError(
                        f"has a line of over {self._longest:,} characters, far more than this "
                        "grid needs. Give one value for each grid point."
                    )
                yield raw

    def __iter__(self) -> Iterator[Line]:
        marks, indent = _DecimalMarks(), self._indent
        for number, raw in islice(enumerate(self._raw_lines(), start=1), self._skipped, None):
            if cells := _split(content := _content(raw), self.separator):
                line = Line(number, cells if any(cells[:indent]) else cells[indent:])
                if self.separator != "," or '"' in content:
                    marks.note(line, content)
                yield line
        marks.check(self.separator)


def _content(raw: str) -> str:
    """Returns a line without its comment, and with each complex number as one word."""
    text = raw.strip("\ufeff\x1a")
    text = (_COMMENT.sub("", text) if re.search("[#%!/`]", text) else text).rstrip()
    if ("(" in text or "[" in text) and ";" not in text:  # with ; (1,5) is an accountant's -1.5
        text = _PAIR.sub(lambda m: f"{_number(m[1]):.17e}{_number(m[2]):+.17e}j", text)
    return _SPACED_SUM.sub(r"\1", text) if " + " in text or " - " in text else text


def _blanks(cells: list[str]) -> int:
    return next((n for n, cell in enumerate(cells) if cell), 0)


def _are_values(cells: list[str]) -> bool:
    return 2 * sum(map(is_number, cells[:1000])) > sum(map(bool, cells[:1000]))


def _separator_of(line: str) -> str:
    for separator in ";\t|":
        if separator in line.strip():
            return separator
    words = line.split()
    inner_commas = not re.search(r'[\s"],|,[\s"]', line)
    has_decimal_commas = len(words) > 1 and inner_commas and all(map(is_number, words))
    return "," if "," in line and not has_decimal_commas else " "


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    try:
        rows = csv.reader([line], delimiter=separator, skipinitialspace=True)
        cells = next(rows, []) if '"' in line else line.split(separator)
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
        if not re.search(r"\d|^-?I$", cell) or (cell[0] == "(" and not re.search("[ij]", cell)):
            raise  # complex() would read "j" as 1j, and an accountant's "(5)" as +5
    text = re.sub(r"`[\d.]*", "", cell.translate(_RESPELL)).replace("*^", "e")  # Mathematica's
    text = re.sub(r"^([-+]?\d*\.\d+)([-+]\d{3})$", r"\1e\2", text)  # Fortran's 1.5-100
    text = re.sub(r"\*?(?:im|[iI])(?=\)?$)", "j", text).replace("+-", "-")
    return complex(text) if "j" in text else float(text)


def is_number(cell: str) -> bool:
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
                for cell in (cell for cell in line.cells if mark in cell and is_number(cell)):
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
