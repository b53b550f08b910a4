"""An array that is read as it is sliced, with what its file says of its dimensions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mpi_tdse.arrays import Integers, Reals, Values
from mpi_tdse.case import Axis
from mpi_tdse.case.reading import Reading
from mpi_tdse.case.text import text_of, unit_in
from mpi_tdse.errors import BadValueError, quoted, suggestion
from mpi_tdse.storage.inputs.headings import unit_of

Region = tuple[slice, ...]

# What netCDF stores where nothing was written, by type. Bytes have no such value.
_DEFAULT_FILL = {"i2": -32767, "i4": -2147483647, "i8": -9223372036854775806}
_DEFAULT_FILL |= {"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2}
_DEFAULT_FILL |= dict.fromkeys(["f4", "f8"], 15 * 2**119)


class Request(NamedTuple):
    """What a file is opened for. A table has no `axes`: it has one argument, `reading.of`."""

    reading: Reading
    axes: Sequence[Axis]
    role: str = ""  # the key that it is given for, such as "potential"; "" in [define]

    @property
    def names(self) -> list[str]:
        """The names of the coordinates."""
        return [axis.name for axis in self.axes] or [self.reading.argument]

    @property
    def base(self) -> str:
        """What the coordinates measure."""
        return "time" if self.names == ["t"] else "length"

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The shape that the file must have, unless it is interpolated."""
        return None if self.reading.interpolate else tuple(axis.points for axis in self.axes)


class Dimension(NamedTuple):
    size: int
    name: str = ""
    points: Reals | None = None
    unit: str = ""


@dataclass(frozen=True)
class Stored:
    dimensions: Sequence[Dimension]
    read: Callable[[Region], Values]
    unit: str = ""
    tolerance: float = 1e-4  # of the coordinates, in grid spacings
    is_image: bool = False
    default_index: int | None = None  # of a stack, if the case gives none

    @classmethod
    def of(cls, shape: Sequence[int], dtype: np.dtype[Any], read: Callable[..., Any]) -> "Stored":
        if dtype.kind not in "biufc":
            held = (
                "Python objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
            )
            raise BadValueError(f"holds {held}. Save a plain array of real or complex numbers.")
        return cls([Dimension(size) for size in shape], read)

    @classmethod
    def in_memory(cls, values: Values) -> "Stored":
        return cls.of(values.shape, values.dtype, values.__getitem__)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(dimension.size for dimension in self.dimensions)

    def whole(self) -> Values:
        return self.read((slice(None),) * len(self.shape))

    def entry(self, number: int, index: int) -> "Stored":
        """Returns one entry along a dimension, which is dropped.

        A negative index counts from the end.
        """
        count = self.shape[number]
        if not -count <= index < count:
            raise BadValueError(
                f"has {count} entries, so index = {index} is out of range. "
                "The first is 0, the last -1."
            )
        one = slice(index % count, index % count + 1)
        return replace(
            self,
            dimensions=[*self.dimensions[:number], *self.dimensions[number + 1 :]],
            read=lambda at: self.read((*at[:number], one, *at[number:])).squeeze(number),
        )

    def squeezed(self, fewest: int) -> "Stored":
        """Returns the values without dimensions of length 1, such as MATLAB's vectors have."""
        is_spare = len(self.shape) > fewest and 1 in self.shape
        return self.entry(self.shape.index(1), 0).squeezed(fewest) if is_spare else self

    def transposed(self, order: Sequence[int] | None = None) -> "Stored":
        order = order or range(len(self.shape))[::-1]
        return replace(
            self,
            dimensions=[self.dimensions[number] for number in order],
            read=lambda at: self.read(tuple(at[n] for n in np.argsort(order))).transpose(order),
        )

    def take(self, indices: Sequence[Integers]) -> Values:
        """Returns values[np.ix_(*indices)], read in a few blocks that hold little else."""
        blocks = []
        for wanted, size in zip(indices, self.shape, strict=True):
            needed = np.unique(wanted)
            runs = np.split(needed, 1 + np.flatnonzero(np.diff(needed) > 1 + size // 4))
            blocks.append([slice(int(run[0]), int(run[-1]) + 1) for run in runs])
        parts = np.empty([len(slices) for slices in blocks], object)
        for place, region in zip(np.ndindex(parts.shape), product(*blocks), strict=True):
            parts[place] = self.read(region)
        values = np.block(parts.tolist()) if parts.size > 1 else parts.item()
        for number, (wanted, slices) in enumerate(zip(indices, blocks, strict=True)):
            if not np.array_equal(wanted, held := np.r_[*slices]):
                values = values.take(np.searchsorted(held, wanted), number)
        return np.asarray(values)


def choose_dataset(wanted: str | None, names: Sequence[str], what: str = "arrays") -> str:
    """Returns the dataset asked for, or the only one there is."""
    if not names:
        raise BadValueError(f"holds no {what}. Save the values as .npy, HDF5 or a text table.")
    if wanted is None and len(names) > 1:
        listed = ", ".join(names[:20])
        raise BadValueError(f'holds several {what}: {listed}. Choose one with dataset = "…".')
    name = names[0] if wanted is None else wanted.strip("/")
    if name not in names:
        raise BadValueError(f"has no dataset {quoted(wanted)}. {suggestion(name, names[:200])}")
    return name


def choose_array(names: Sequence[str], load: Callable[[str], Stored], request: Request) -> Stored:
    """Returns one of a file's arrays.

    Others in the file that are named like the axes are its coordinates.
    """
    axes, wanted = request.names, request.reading.dataset
    others = [name for name in names if name.rpartition("/")[2].lower() not in axes]
    name = choose_dataset(wanted, names if wanted or not others else others)
    stored, (group, _, own) = load(name), name.rpartition("/")
    stored = replace(stored, unit=stored.unit or unit_of(own, "energy"))
    if request.reading.index is None:
        stored = stored.squeezed(len(axes))
    beside = {n.rpartition("/")[2].lower(): n for n in names if n.rpartition("/")[0] == group}
    if name not in others or any(d.name for d in stored.dimensions) or set(axes) - set(beside):
        return stored
    return _with_coordinates(stored, {a: load(beside[a]).squeezed(1) for a in axes}, request)


def _with_coordinates(stored: Stored, arrays: Mapping[str, Stored], request: Request) -> Stored:
    """Attaches coordinates from vectors, or from meshgrid's arrays, which show the axes' order."""
    dimensions, count = list(stored.dimensions), len(arrays)
    shape = stored.shape[-count:]
    lengths = tuple(array.shape[0] for array in arrays.values() if len(array.shape) == 1)
    is_reversed = shape == lengths[::-1] and (shape != lengths or request.reading.transpose)
    for number, (name, array) in enumerate(arrays.items()):
        if lengths == shape or is_reversed:
            lines = {count - 1 - number if is_reversed else number: array.whole()}
        elif array.shape == shape:
            edges = [[slice(None if m == n else 1) for m in range(count)] for n in range(count)]
            lines = {n: array.read(tuple(edge)).ravel() for n, edge in enumerate(edges)}
        else:
            return stored
        along = max(lines, key=lambda n: np.ptp(lines[n].real))
        dimensions[along - count] = Dimension(shape[along], name, lines[along], array.unit)
    return replace(stored, dimensions=dimensions)


def unpacked(stored: Stored, attributes: Mapping[str, Any], is_netcdf: bool) -> Stored:
    """Applies netCDF's attributes: missing values become NaN, and packed ones are scaled."""
    is_unsigned = text_of(attributes.get("_Unsigned")).lower() == "true"

    def as_stored(values: Any, dtype: np.dtype[Any]) -> Any:
        if is_unsigned and dtype.kind == "i":
            return np.asarray(values).astype(dtype.str.replace("i", "u"))
        return values

    def read(region: Region) -> Values:
        raw = stored.read(region)
        values = packed = as_stored(raw, raw.dtype)
        if {"scale_factor", "add_offset"} & set(attributes):
            scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
            values = packed * np.asarray(scale, float) + np.asarray(offset, float)
        unwritten = np.array(
            _DEFAULT_FILL.get(raw.dtype.str[1:], []) if is_netcdf else [], raw.dtype
        )
        marks = attributes.get("_FillValue", unwritten), attributes.get("missing_value", [])
        is_missing = np.isin(raw, marks[0]) | np.isin(raw, marks[1])
        ends = dict(
            zip(("valid_min", "valid_max"), attributes.get("valid_range", ()), strict=False)
        )
        for key, is_beyond in (("valid_min", np.less), ("valid_max", np.greater)):
            end = np.ravel(ends.get(key, attributes.get(key, [])))
            if end.size and end.dtype.kind == "f" != raw.dtype.kind:  # a limit after unpacking
                is_missing |= is_beyond(values, end[0])
            elif end.size and end.dtype.kind in "iuf":
                is_missing |= is_beyond(packed, as_stored(end, raw.dtype)[0])
        return np.where(is_missing, np.nan, values) if is_missing.any() else np.asarray(values)

    return replace(stored, read=read, unit=unit_in(attributes))
