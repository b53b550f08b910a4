"""Text tables that have one line for each point: its coordinates, and its value."""

import cmath
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Values
from mpi_tdse.bases import AxisBasis, points_of
from mpi_tdse.errors import BadValueError
from mpi_tdse.storage.inputs import headings
from mpi_tdse.storage.inputs.cells import Line, Text, is_number
from mpi_tdse.storage.inputs.stated_units import (
    as_expression,
    is_energy,
    measures,
    require_one_unit,
    size_of,
)
from mpi_tdse.storage.inputs.stored import Dimension, Region, Request, Stored, choose_dataset

OFF_GRID = 0.01  # in spacings: room for coordinates that were printed with few digits
# What the column of values is called, if others stand beside it.
_USUAL_NAMES = {"potential": {"v", "u", "potential"}, "initial": {"psi", "ψ"}}


class Columns(NamedTuple):
    names: Sequence[str]
    coordinates: list[int]
    value: list[int]  # one column, or the real and the imaginary part


def find_columns(text: Text, request: Request) -> Columns | None:
    """Returns the roles of a table's columns, or None if the table cannot be a list of points."""
    axes, reading = request.names, request.reading
    width = max(len(line.cells) for line in text.top)
    if reading.columns and len(reading.columns) != width:
        raise BadValueError(f"has {width} columns, but columns names {len(reading.columns)}.")
    if not len(axes) < width <= 100:
        return None
    names = reading.columns or _names(text, width, axes) or [""] * width
    coordinates = headings.find_axes(names, axes)
    if reading.columns and not coordinates and len(axes) > 1:
        raise BadValueError(f"needs columns to name each of {', '.join(axes)} once.")
    numeric = [n for n in range(width) if any(_has_number(line, n) for line in text.top)]
    rest = [n for n in (numeric if any(names) else range(width)) if n not in coordinates]
    counters = [n for n in rest if any(names) and headings.is_counter(names[n])]
    if len(axes) == 1 and not coordinates and request.shape:  # perhaps values alone, in order
        if counters == [0] and _counts_lines(text):
            return Columns(names, [], _value(names, rest[1:], request))
        if width == 2 and (pair := headings.complex_pair(names)):
            return Columns(names, [], pair)
    if len(rest) - len(counters) > (0 if coordinates else len(axes)):
        rest = [n for n in rest if n not in counters]
    if not coordinates:
        coordinates, rest = rest[: len(axes)], rest[len(axes) :]
        remedy = 'Add columns = ["y", "x", "V"], or whatever their order is.'
        headings.require_in_place([names[n] for n in coordinates], axes, remedy)
    if not rest or (not any(names) and len(rest) > 2):
        return None
    return Columns(names, coordinates, _value(names, rest, request))


def _names(text: Text, width: int, axes: Sequence[str]) -> list[str]:
    """Returns the columns' names.

    They may be one more than the first row's cells, for remarks, or one fewer, for line numbers.
    """
    for count in (width, width + 1)[: 1 + (text.separator != " ")]:
        names = headings.column_names(text.headings, count, axes, must_fit=False)
        if headings.find_axes(names[:width], axes):
            return names
    names = headings.column_names(text.headings, width - 1, axes, must_fit=False)
    if len(names) > len(axes) > 1 and headings.find_axes(names, axes) and _counts_lines(text):
        return ["", *names]
    return headings.column_names(text.headings, width, axes, must_fit=True)


def _has_number(line: Line, column: int) -> bool:
    return column < len(line.cells) and is_number(line.cells[column])


def _counts_lines(text: Text) -> bool:
    first = text.top[0].values([0])[0]
    return first in (0, 1) and all(row.values([0]) == [first + n] for n, row in enumerate(text))


def _value(names: Sequence[str], candidates: list[int], request: Request) -> list[int]:
    wanted, role = request.reading.dataset, request.role.rpartition(".")[2]
    own = [names[n] for n in candidates]
    if wanted is not None and any(own):
        short = [n for n in candidates if headings.words(names[n])[:1] == [wanted.lower()]]
        if wanted not in own and len(short) == 1:
            return short
    elif wanted is not None:
        raise BadValueError("has no heading that names its columns. Add columns = […].")
    elif len(candidates) == 1:
        return candidates
    elif pair := headings.complex_pair(own):
        return [candidates[n] for n in pair]
    elif not any(own):
        if role in ("initial", "exact"):
            return candidates
        quoted = ", ".join(f'"{name}"' for name in request.names)
        raise BadValueError(
            "has two columns of values, and no heading that says what they are. If they are a "
            f'real and an imaginary part, add columns = [{quoted}, "re", "im"]. If not, name them '
            "with columns, and choose one with dataset."
        )
    else:
        usual = _USUAL_NAMES.get(role, set()) | {"value"}
        found = [n for n in candidates if _bare(names[n]) in usual]
        if len(found) == 1:
            return found
    return [candidates[own.index(choose_dataset(wanted, own, "columns of values"))]]


def _bare(name: str) -> str:
    return " ".join(headings.words(name.removesuffix(headings.unit_of(name, "energy"))))


def same_width(lines: Iterable[Line], widths: range | None = None) -> Iterator[Line]:
    """Yields the lines, and refuses one whose width is not the first line's or in `widths`."""
    first = None
    for line in lines:
        first = first or line
        if len(line.cells) not in (widths or [len(first.cells)]):
            # A stray word or an empty cell is the likelier cause, and is named here.
            line.values(range(max(len(line.cells), widths.start if widths else 0)))
            raise BadValueError(
                f"has {len(first.cells)} values in line {first.number}, but {len(line.cells)} in "
                f"line {line.number}. Give every line as many, with a point as the decimal mark, "
                "and remove any that holds labels."
            )
        yield line


def require_no_other_unit(
    text: Text, request: Request, has_length: bool, has_energy: bool, remedy: str
) -> None:
    """Refuses a table whose titles or comments name a unit that its columns do not have."""
    if (units := request.reading.units) is None:
        return
    bases = [request.base] * (not has_length and bool(request.axes) and not request.reading.extent)
    for base in bases + ["energy"] * (not has_energy and is_energy(request.role)):
        for unit in headings.mentioned(text.headings, base):
            if not math.isclose(units.size_of(str(as_expression(unit, base))), 1):
                raise BadValueError(
                    f"names the unit {unit} above its numbers, but not for a column. {remedy}"
                )


def _advice_on_units(text: Text, columns: Columns, request: Request) -> str:
    """Returns `columns` with the units that the file names, or UNIT where that is not clear."""

    def with_unit(name: str, column: int, base: str) -> str:
        own = headings.unit_of(columns.names[column], base)
        found = [own] if own else headings.mentioned(text.headings, base)
        is_clear = len(found) == 1 and measures(found[0], base)
        return f"{name} ({found[0] if is_clear else 'UNIT'})"

    names = [f"column {n + 1}" for n in range(max(len(line.cells) for line in text.top))]
    for name, column in zip(request.names, columns.coordinates, strict=False):
        names[column] = with_unit(name, column, request.base)
    parts = ["re", "im"] if columns.value[1:] else [request.reading.dataset or "value"]
    for name, column in zip(parts, columns.value, strict=True):
        names[column] = with_unit(name, column, "energy") if is_energy(request.role) else name
    return f"Give each column's unit: columns = {json.dumps(names, ensure_ascii=False)}."


def open_list(text: Text, columns: Columns, request: Request) -> Stored:
    names, count = columns.names, len(columns.coordinates)
    used = columns.coordinates + columns.value
    # Spaces cannot show which cell is empty; other separators can.
    widths = None if text.separator == " " else range(max(used) + 1, len(names) + 1)
    units = [headings.unit_of(names[n], request.base) for n in columns.coordinates] or [""]
    value_unit = headings.unit_of(names[columns.value[0]], "energy")
    remedy = _advice_on_units(text, columns, request)
    require_no_other_unit(text, request, all(units) or not count, bool(value_unit), remedy)
    factors = [
        size_of(unit, "length", request.reading.units, axis.name, remedy)
        for unit, axis in zip(units, () if request.reading.extent else request.axes, strict=False)
    ]
    require_one_unit(units, request.reading.units)

    def entries() -> Iterator[tuple[Line, list[complex], complex]]:
        for line in same_width(text, widths):
            numbers = line.values(used)
            if not all(map(cmath.isfinite, numbers[:count])):
                raise BadValueError(f"has a coordinate in line {line.number} that is not finite.")
            real, *imaginary = numbers[count:]
            yield line, numbers[:count], real + 1j * imaginary[0] if imaginary else real

    if request.shape:
        dimensions = [Dimension(axis.points) for axis in request.axes]
    else:
        places = _distinct_points((point for _, point, _ in entries()), text.height, request)
        dimensions = [
            Dimension(len(place), name, np.array(list(place)), unit)
            for name, place, unit in zip(request.names, places, units, strict=True)
        ]

    def read(region: Region) -> Values:
        ranges = [range(d.size)[part] for d, part in zip(dimensions, region, strict=True)]
        values = np.zeros([len(indices) for indices in ranges], complex)
        given = np.zeros(values.shape, bool)
        grid = [(points_of(axis), f) for axis, f in zip(request.axes, factors, strict=False)]
        for row, (line, point, value) in enumerate(entries()):
            if request.shape:
                index = [_index(c, *axis, line) for c, axis in zip(point, grid, strict=False)]
            else:
                index = [place[c] for c, place in zip(point, places, strict=True)]
            if all(map(range.__contains__, ranges, index := index or [row])):
                local = tuple(map(range.index, ranges, index))
                if given[local]:
                    raise BadValueError(f"repeats a point in line {line.number}. List each once.")
                values[local], given[local] = value, True
        if not given.all():
            raise BadValueError("repeats some points and lacks others. List each one once.")
        return values if values.imag.any() else values.real

    # The columns have been put in the order of the axes, which `transpose` must not change.
    dimensions = [d._replace(name=name) for d, name in zip(dimensions, request.names, strict=True)]
    return Stored(dimensions, read, value_unit)


def _distinct_points(
    points: Iterable[list[complex]], count: int, request: Request
) -> list[dict[complex, int]]:
    """Returns for each axis the index of every coordinate that occurs in the list."""
    seen: list[set[complex]] = [set() for _ in request.names]
    for point in points:
        for coordinates, coordinate in zip(seen, point, strict=True):
            coordinates.add(coordinate)
        if math.prod(map(len, seen)) > count:
            raise BadValueError(
                f"lists points that do not form a rectangular grid in {', '.join(request.names)}. "
                "Give every combination of its coordinates; scipy.interpolate.griddata can make "
                "them from scattered points."
            )
    return [{c: n for n, c in enumerate(sorted(each, key=lambda c: c.real))} for each in seen]


def _index(coordinate: complex, basis: AxisBasis, factor: float, line: Line) -> int:
    axis, place = basis.axis, float(basis.index_of(coordinate.real * factor))
    if (
        coordinate.imag
        or not -0.5 < place < axis.points - 0.5
        or abs(place - round(place)) > OFF_GRID
    ):
        raise BadValueError(
            f"has {axis.name} = {coordinate:g} in line {line.number}, which is not on the grid "
            f"({axis.min:g} and on in steps of {basis.describe_spacing()}). Change the grid to "
            "match, or add interpolate = true. Write decimals with a point."
        )
    return round(place)
