"""From a stored array to values at the grid's points: its axes, its coordinates, interpolation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpi_tdse.arrays import Integers, Reals, Values
from mpi_tdse.bases import points_of
from mpi_tdse.case import Axis
from mpi_tdse.case.fields import shape_mismatch
from mpi_tdse.errors import BadValueError
from mpi_tdse.storage.inputs import splines
from mpi_tdse.storage.inputs.headings import find_axes, require_in_place, unit_of
from mpi_tdse.storage.inputs.stated_units import require_one_unit, scale_of_values, size_of
from mpi_tdse.storage.inputs.stored import Dimension, Request, Stored

_EXTENT = "extent = [[xmin, xmax], …] for its first and last points"
_BLOCK_VALUES = 2**15


def arranged(stored: Stored, request: Request) -> Stored:
    """Returns the values with their dimensions in the axes' order, in the case's units."""
    reading, count = request.reading, len(request.names)
    index = stored.default_index if reading.index is None else reading.index
    if index is None:
        stored = stored.squeezed(count)
    if count == 1 and reading.interpolate and index is None and not reading.extent:
        stored = _from_two_columns(stored)
    named = find_axes([dimension.name for dimension in stored.dimensions], request.names)
    if named:
        stored = stored.transposed([n for n in range(len(stored.shape)) if n not in named] + named)
    shape = request.shape or stored.shape[-count:]
    if index is not None:
        if len(stored.shape) != count + 1:
            raise BadValueError(
                f"has shape {stored.shape}, which is no stack of fields on this grid. Remove index."
            )
        stored = stored.entry(0, index)
    elif stored.shape[1:] == shape:
        raise BadValueError(
            f"holds {stored.shape[0]} fields, in shape {stored.shape}. Choose with index = 0."
        )
    if not named and "transpose" not in reading.written:
        names = [dimension.name for dimension in stored.dimensions]
        require_in_place(names, request.names, "Rename them, or add transpose = true or false.")
    if reading.transpose and not named:
        stored = stored.transposed()
    if len(stored.shape) != count:
        raise BadValueError(
            shape_mismatch(stored.shape, request.shape, request.names)
            if request.shape
            else f"has shape {stored.shape}, but must be a function of {', '.join(request.names)}."
        )
    dimensions = [_located(stored, n, request) for n in range(count)]
    require_one_unit([dimension.unit for dimension in dimensions], reading.units)
    scale, read = scale_of_values(stored.unit, reading.units, request.role), stored.read
    if scale != 1:
        stored = replace(stored, read=lambda region: _scaled(read(region), scale))
    return replace(stored, dimensions=dimensions)


def _scaled(values: Values, scale: float) -> Values:
    if not np.iscomplexobj(values):
        return values * np.float64(scale)
    # Part by part, as a complex product makes NaN of a wall's inf.
    return np.asarray(np.array(values, complex, order="C").view(float) * scale).view(complex)


def _from_two_columns(stored: Stored) -> Stored:
    """Reads a table from an array of (argument, value) pairs, or from two such rows."""
    if len(stored.shape) != 2 or 2 not in stored.shape or any(d.name for d in stored.dimensions):
        return stored
    pairs = stored if stored.shape[1] == 2 else stored.transposed()
    points = pairs.entry(1, 0).whole()
    return replace(pairs.entry(1, 1), dimensions=[Dimension(len(points), points=points)])


def _located(stored: Stored, number: int, request: Request) -> Dimension:
    reading, dimension, name = request.reading, stored.dimensions[number], request.names[number]
    if reading.extent:
        return Dimension(dimension.size, name, np.linspace(*reading.extent[number], dimension.size))
    if dimension.points is None:
        if stored.is_image and reading.interpolate:  # it covers the box, edge to edge
            axis = request.axes[number]
            edges = np.linspace(axis.min, axis.max, dimension.size + 1)
            return Dimension(dimension.size, name, (edges[1:] + edges[:-1]) / 2)
        if reading.interpolate:
            raise BadValueError(f"has no coordinates to interpolate from. Add {_EXTENT}.")
        return dimension
    if np.imag(dimension.points).any() or not np.isfinite(dimension.points).all():
        raise BadValueError(f"has coordinates in {name} that are not real, finite numbers.")
    points = np.real(dimension.points).astype(float)
    unit = dimension.unit or unit_of(dimension.name, request.base)
    if not request.axes:  # the expression that is a table's argument scales it
        return dimension._replace(points=points, unit=unit)
    remedy = f"Correct the file, or add interpolate = true and {_EXTENT}."
    size = size_of(unit, "length", reading.units, name, remedy)
    return dimension._replace(points=points * size, unit=unit)


def on_grid(stored: Stored, request: Request, lines: Sequence[Reals]) -> Values:
    """Returns the values at these coordinates of the grid, which are the file's own."""
    has_points = all(dimension.points is not None for dimension in stored.dimensions)
    if request.shape and stored.shape != request.shape and not has_points:
        how = "to stretch it over the box" if stored.is_image else f"and {_EXTENT}"
        mismatch = shape_mismatch(stored.shape, request.shape, request.names)
        raise BadValueError(f"{mismatch} Or add interpolate = true {how}.")
    indices = []
    for axis, dimension, line in zip(request.axes, stored.dimensions, lines, strict=True):
        places = points_of(axis).index_of(line)
        index = np.rint(places).astype(int).clip(0, axis.points - 1)
        if np.abs(index - places).max(initial=0) > 1e-3:
            raise BadValueError("is needed between the grid's points. Add interpolate = true.")
        indices.append(_matching(dimension, axis, stored.tolerance)[index])
    return stored.take(indices) if all(map(len, lines)) else np.zeros(list(map(len, lines)))


def _matching(dimension: Dimension, axis: Axis, tolerance: float) -> Integers:
    """Returns the index in the file of each point of the axis."""
    if dimension.points is None:
        return np.arange(axis.points)
    order, here = np.argsort(dimension.points), axis.coordinates()
    there = dimension.points[order]
    # Coordinates are often stored in single precision.
    width = points_of(axis).resolution
    allowed = min(tolerance * width + 1e-7 * np.abs(here).max(), 0.01 * width)
    if there.shape != here.shape or np.abs(there - here).max() > allowed:
        raise BadValueError(
            f"has {there.size} points in {axis.name} from {there[0]:g} to {there[-1]:g}, but this "
            f"grid has {here.size} from {here[0]:g} to {here[-1]:g}. Use the same grid (and no "
            "output.stride in an earlier run), or add interpolate = true."
        )
    return order


def increasing(dimension: Dimension, name: str) -> tuple[Reals, Integers]:
    """Returns the coordinates in order, and their indices in the file."""
    assert dimension.points is not None
    order = np.argsort(dimension.points)
    points = dimension.points[order]
    if len(points) < 2:
        raise BadValueError(f"has fewer than two points in {name}, and cannot be interpolated.")
    if (repeated := points[1:][np.diff(points) == 0]).size:
        raise BadValueError(f"repeats {name} = {repeated[0]:g}. List each point once.")
    return points, order


def interpolated(stored: Stored, request: Request, lines: Sequence[Reals]) -> Values:
    """Returns the values at any coordinates, from the part of the file that is near them."""
    reading = request.reading
    if not all(map(len, lines)):
        return np.zeros(list(map(len, lines)))
    if stored.is_image and not reading.extent:  # the outer halves of its outer pixels
        reading = replace(reading, outside="nearest")
    order = reading.order or (1 if stored.is_image else None)
    reach, near, indices, outside = 1 if order == 1 else splines.REACH, [], [], []
    for axis, dimension, line in zip(request.axes, stored.dimensions, lines, strict=True):
        points, index = _continued(axis, *increasing(dimension, axis.name))
        outside.append(splines.beyond(axis.name, points, line, reading))
        first, last = np.searchsorted(points, [line.min(), line.max()])
        part = slice(max(first - 1 - reach, 0), last + 1 + reach)
        near.append(points[part])
        indices.append(index[part])
    values = stored.take(indices) * np.float64(1)
    is_complex = np.iscomplexobj(values) and not request.role.endswith("potential")
    if is_complex or request.role.endswith(("initial", "exact")):
        order = order or splines.ORDER  # a wave has no shape to keep, and may have few points
    for number, (axis, points, line) in enumerate(zip(request.axes, near, lines, strict=True)):
        at = np.where(outside[number], line.clip(points[0], points[-1]), line)
        rows = np.moveaxis(values, number, 0)
        # A spline takes some twenty times the memory of its values.
        count = min(rows[0].size, -(-rows.size // _BLOCK_VALUES))
        blocks = np.array_split(rows.reshape(len(rows), -1), count, axis=1)
        found = np.hstack([splines.Spline(axis.name, points, each, order)(at) for each in blocks])
        values = np.moveaxis(found.reshape(len(at), *rows.shape[1:]), 0, number)
    if isinstance(reading.outside, float):
        for number, is_beyond in enumerate(outside):
            np.moveaxis(values, number, 0)[is_beyond] = reading.outside
    return values


def _continued(axis: Axis, points: Reals, index: Integers) -> tuple[Reals, Integers]:
    """Repeats the points on both sides, if they are one period of a periodic axis."""
    period, step = axis.max - axis.min, points[1] - points[0]
    if axis.boundary != "periodic" or abs(points[-1] + step - points[0] - period) > 0.01 * step:
        return points, index
    turns, place = np.divmod(
        np.arange(-len(points) - splines.REACH, 2 * len(points) + splines.REACH), len(points)
    )
    return points[place] + turns * period, index[place]
