"""Text tables: a matrix with one line for each x, or a list of coordinates and values."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import numpy as np

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.bases import points_of
from mpi_tdse.case import Axis
from mpi_tdse.case.fields import shape_mismatch
from mpi_tdse.errors import BadValueError
from mpi_tdse.storage.inputs import headings
from mpi_tdse.storage.inputs.cells import BAD_CELL, Line, Text, is_number
from mpi_tdse.storage.inputs.lists import (
    OFF_GRID,
    find_columns,
    open_list,
    require_no_other_unit,
    same_width,
)
from mpi_tdse.storage.inputs.stored import Dimension, Region, Request, Stored

_CHARACTERS_A_VALUE = 100
_LONGEST_LINE = 2**24  # of a table that is interpolated, and so may have any size
_SEARCHED_CELLS = 10**5


def open_table(path: Path, request: Request, files: ExitStack) -> Stored:
    shape, count = request.shape, len(request.names)
    if request.reading.index is not None:
        raise BadValueError("is a text table, which holds one field only. Remove index.")
    text = Text(path, 2**16 + _CHARACTERS_A_VALUE * max(shape) if shape else _LONGEST_LINE)
    width = len(text.top[-1].cells)
    if shape:
        is_list = text.height == math.prod(shape)
    else:
        is_list = not request.reading.extent and not _is_labelled(text, count)
        is_list &= count > 1 or text.height != 2 or width < 4  # two rows: arguments, then values
    if is_list and (columns := find_columns(text, request)):
        return open_list(text, columns, request)
    if is_list and text.is_headed(width + 1):
        text.top[0].values(range(width + 1))  # names the empty cell of a column without values
    if request.reading.dataset is None and count < 3 and (matrix := _open_matrix(text, request)):
        return matrix
    for line in islice(same_width(text), 1 + _SEARCHED_CELLS // max(width, 10)):
        line.values()  # a stray word, such as a row of totals, is the likelier cause
    raise BadValueError(_mismatch(text.height, width, request))


def _is_labelled(text: Text, count: int) -> bool:
    """Returns whether the first line holds the columns' labels: its corner is a word or empty."""
    first, *rest = (line.cells for line in text.top)
    if count == 1 and (len(text.top[-1].cells) != 2 or text.begins_with_a_gap):
        return False
    if BAD_CELL.fullmatch(first[0]) or (rest and text.is_headed(len(rest[0]))):
        return False
    return (
        bool(rest)
        and is_number(rest[0][0])
        and all(map(is_number, first[1:]))
        and (len(first) + 1 == len(rest[0]) or not is_number(first[0]) or first[0].lower() == "nan")
    )


def _open_matrix(text: Text, request: Request) -> Stored | None:
    """Opens a table that is a matrix.

    Any labels above it and on its left are coordinates or line numbers.
    """
    first, shape, width = text.top[0], request.shape, len(text.top[-1].cells)
    has_corner = len(first.cells) == width
    top = left = is_labelled = _is_labelled(text, len(request.names))
    corner = headings.words(first.cells[0]) if top and has_corner else []
    names = ["y", "x"] if corner[:1] == ["y"] else ["x", "y"] if corner[:1] == ["x"] else ["", ""]
    axes = list(request.axes)
    if names[0] == "y" or (request.reading.transpose and not names[0]):
        axes.reverse()
    if shape and len(shape) == 1 and text.height == 1:
        row = [Dimension(1), Dimension(width)]
        return _matrix(text, request, row, 0, 0, True) if width == shape[0] else None
    if shape:
        extra = text.height - axes[0].points, width - (axes[1].points if axes[1:] else 1)
        if not {*extra} <= {0, 1} or (top and extra != (1, 1)):
            return None
        top, left = map(bool, extra)
    rows, columns = Dimension(text.height - top, names[0]), Dimension(width - left, names[1])
    labels = []
    if left:
        labels.append((0, [line.values([0])[0] for line in islice(text, top, None)]))
    if top:
        labels.append((1, first.values(range(left and has_corner, len(first.cells)))))
    dimensions = [rows, columns]
    for number, values in labels:
        points = np.real(values)
        # Without an empty corner, only a count or the grid's coordinates show these to be labels.
        if _counts(points) and (is_labelled or len(points) > 2):
            continue
        if len(axes) <= number or not (is_labelled or _are_points(points, axes[number])):
            return None
        dimensions[number] = dimensions[number]._replace(points=points)
    stated = [headings.unit_of(part, "length") for part in re.split(r"[\\,;]", first.cells[0])]
    stated = [unit for unit in stated if len(unit) > 1 or unit in ("m", "Å")] if corner else []
    for number, unit in enumerate((stated * 2)[:2]):
        dimensions[number] = dimensions[number]._replace(unit=unit)
    has_length = bool(stated) or all(each.points is None for each in dimensions)
    return _matrix(text, request, dimensions, top, left, has_length)


def _counts(labels: Reals) -> bool:
    return labels[0] in (0, 1) and bool((np.diff(labels) == 1).all())


def _are_points(labels: Reals, axis: Axis) -> bool:
    return bool(
        np.abs(np.sort(labels) - axis.coordinates()).max() <= OFF_GRID * points_of(axis).resolution
    )


def _matrix(
    text: Text, request: Request, dimensions: list[Dimension], top: int, left: int, has_length: bool
) -> Stored:
    remedy = (
        "Name the file in [define], and multiply it by its unit there. Coordinates take theirs "
        "from the corner, as in x (nm)."
    )
    require_no_other_unit(text, request, has_length, False, remedy)

    def lines() -> Iterator[Line]:
        return same_width(islice(text, top, None))

    def read(region: Region) -> Values:
        rows, columns = (range(d.size)[part] for d, part in zip(dimensions, region, strict=True))
        cells = [column + left for column in columns]
        wanted = [np.array(line.values(cells)) for row, line in enumerate(lines()) if row in rows]
        return np.array(wanted)

    if len(next(lines()).cells) != dimensions[1].size + left:
        list(islice(lines(), 3))  # names the line that differs
    return Stored(dimensions, read, tolerance=OFF_GRID)


def _mismatch(height: int, width: int, request: Request) -> str:
    names, shape = ", ".join(request.names), request.shape
    if request.reading.dataset is not None and (not shape or height != math.prod(shape)):
        return "is a text table without named columns, so it has no datasets. Remove dataset."
    if not shape:
        return f"has {height} lines of {width} values. Each line needs {names} and the value."
    as_list = f"A list needs {math.prod(shape)} lines of {names} and the value"
    as_list += ", or else interpolate = true." if width > len(shape) else "."
    if len(shape) == 3:
        return f"has {height} lines of {width} values. {as_list}"
    if len(shape) == 2 and 0 <= height - shape[0] <= 1 and 0 <= width - shape[1] <= 1:
        as_list = (
            "If the first line or column holds labels, they are neither line numbers nor the "
            "grid's coordinates: remove them."
        )
    found = (height,) if len(shape) == width == 1 else (height, width)
    return f"{shape_mismatch(found, shape, request.names)} {as_list}"
