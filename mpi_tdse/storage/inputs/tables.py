"""Text tables: a matrix with one line for each x, or a list of coordinates and values."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_tdse.case import Axis
from mpi_tdse.case.fields import shape_mismatch
from mpi_tdse.case.refusals import BadValueError
from mpi_tdse.case.text import encoding_of
from mpi_tdse.storage.inputs.cells import Line, data_lines

_OFF_GRID = 0.01  # in spacings: room for coordinates that were printed with few digits


def read_table(path: Path, start: bytes, axes: Sequence[Axis], rows: slice) -> NDArray[Any]:
    """The wanted rows. `start` is the file's first bytes."""
    encoding = encoding_of(start)
    if "\0" in start.decode(encoding, errors="replace"):
        raise BadValueError("is in an unknown format. Save it as .npy, HDF5 or a text table.")

    def lines() -> Iterator[Line]:
        with path.open(encoding=encoding, errors="replace") as text:
            yield from data_lines(text)

    height, width, heading = 0, 0, ""
    for line in lines():
        height, width, heading = height + 1, len(line.cells), line.heading
    shape = tuple(axis.points for axis in axes)
    if (height, width) == (math.prod(shape), len(shape) + 1):
        return _read_list(lines(), _column_order(heading, len(shape)), axes, rows)
    if shape == (width,) and height == 1:
        return np.array([line.values() for line in lines()])[0, rows]
    if shape == (height, width) or (shape == (height,) and width == 1):
        return _read_matrix(lines(), shape, rows)
    for line in lines():
        line.values()  # a stray word, such as a row of totals, is the likelier cause
    raise BadValueError(_mismatch(height, width, shape))


def _read_matrix(lines: Iterator[Line], shape: tuple[int, ...], rows: slice) -> NDArray[Any]:
    wanted = [
        np.array(line.values()) for row, line in enumerate(lines) if rows.start <= row < rows.stop
    ]
    return np.array(wanted).reshape((len(wanted), *shape[1:]))


def _column_order(heading: str, dimensions: int) -> list[int]:
    """The columns of x, y, z and the value: in that order, unless the heading names them."""
    names = re.findall(r"[^\s,;|\"#%]+", re.sub(r"[(\[][^()\[\]]*[)\]]", "", heading.lower()))
    axes, columns = "xyz"[:dimensions], range(dimensions + 1)
    if len(names) != len(columns) or any(names.count(axis) != 1 for axis in axes):
        return list(columns)
    order = [names.index(axis) for axis in axes]
    return order + [column for column in columns if column not in order]


def _read_list(
    lines: Iterator[Line], order: list[int], axes: Sequence[Axis], rows: slice
) -> NDArray[Any]:
    shape = (rows.stop - rows.start, *(axis.points for axis in axes[1:]))
    values, given = np.zeros(shape, np.complex128), np.zeros(shape, np.bool_)
    grid = [(axis, axis.spacing) for axis in axes]
    for line in lines:
        numbers = line.values()
        *point, value = (numbers[column] for column in order)
        row, *rest = (_index(c, *axis, line) for c, axis in zip(point, grid, strict=True))
        if rows.start <= row < rows.stop:
            index = (row - rows.start, *rest)
            if given[index]:
                raise BadValueError(f"repeats a point in line {line.number}. List each one once.")
            values[index], given[index] = value, True
    if not given.all():
        raise BadValueError("repeats some points and lacks others. List each one once.")
    return values


def _index(coordinate: complex, axis: Axis, spacing: float, line: Line) -> int:
    place = (coordinate.real - axis.min) / spacing
    if (
        coordinate.imag
        or not -0.5 < place < axis.points - 0.5
        or (abs(place - round(place)) > _OFF_GRID)
    ):
        raise BadValueError(
            f"has {axis.name} = {coordinate:g} in line {line.number}, which is not on the grid "
            f"({axis.min:g} and on in steps of {spacing:g}). Nothing is interpolated: change "
            "the grid to match. Write decimals with a point."
        )
    return round(place)


def _mismatch(height: int, width: int, shape: tuple[int, ...]) -> str:
    if not height:
        return "holds no table of numbers. Separate them by spaces, tabs, commas or semicolons."
    names = ", ".join("xyz"[: len(shape)])
    as_list = f"A list needs {math.prod(shape)} lines of {names} and the value."
    if len(shape) == 3:
        return f"has {height} lines of {width} values. {as_list}"
    if len(shape) == 2 and 0 <= height - shape[0] <= 1 and 0 <= width - shape[1] <= 1:
        as_list = "If the first line or column holds labels, remove it."
    found = (height,) if len(shape) == width == 1 else (height, width)
    return f"{shape_mismatch(found, shape)} {as_list}"
