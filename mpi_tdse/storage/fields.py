"""The values of a file or an array on the grid. A file's format is recognised from its content."""

import hashlib
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.case import Axis
from mpi_tdse.case.fields import (
    ArrayField,
    DataField,
    FileField,
    GroundField,
    NoiseField,
    Placeholder,
)
from mpi_tdse.errors import BadValueError, TdseError, closest
from mpi_tdse.storage.inputs import (
    arrays,
    cubes,
    datasets,
    images,
    placement,
    splines,
    stated_units,
    tables,
)
from mpi_tdse.storage.inputs.noise import noise_at
from mpi_tdse.storage.inputs.stored import Request, Stored

Opener = Callable[[Path, Request, ExitStack], Stored]

# By the pattern that a file begins with: its reader, or what it is if there is none.
_FORMATS: dict[bytes, Opener | str] = {
    rb"MATLAB 7\.3": datasets.open_matlab_hdf5,
    rb"MATLAB \d\.\d MAT": datasets.open_matlab,
    rb"(|.{512}|.{1024}|.{2048})\x89HDF": datasets.open_hdf5,
    rb"\x93NUMPY": arrays.open_npy,
    rb"PK\x03\x04.{26}(\[Content_Types|_rels/|docProps/|xl/|mimetype)": "a spreadsheet",
    rb"PK\x03\x04": arrays.open_npz,
    rb"CDF[\x01\x02]": datasets.open_netcdf,
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II[*+]\0|MM\0[*+]|BM.{4}\0{4}": images.open_image,
    cubes.MARK: cubes.open_cube,
    rb"CDF\x05": "netCDF in the form CDF-5, which `nccopy -k nc4` converts to one that is read",
    rb"\x80": "a pickle, which could run code",
    rb"\x1f\x8b": "compressed with gzip",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet",
}
_BINARY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".nc", ".png")
_SAVE_AS = "Save the values as .npy, .npz, HDF5, netCDF, a MATLAB file or a text table."


def read_field(
    field: DataField, axes: Sequence[Axis], lines: Sequence[Reals], role: str = ""
) -> Values:
    """Returns the values at the points whose coordinates along each axis are `lines`.

    `role` is the field's key. An earlier result gives its potential for "potential", or else ψ.
    """
    if isinstance(field, NoiseField):
        return noise_at(field, field.name or role, axes, lines)
    if isinstance(field, GroundField):
        if not field.path.name:
            raise BadValueError("a ground state has values only while its case is solved.")
        role = ""  # its values are ψ, whatever they are used as
    request = Request(field.reading, axes, role)
    if isinstance(field, FileField) and field.reading.interpolate and not field.reading.extent:
        with suppress(OSError), _named(field):  # `_opened` says what is wrong with a file
            if (values := datasets.resampled_result(field.path, request, lines)) is not None:
                return values
    with _opened(field, request) as stored:
        place = placement.interpolated if field.reading.interpolate else placement.on_grid
        return place(stored, request, lines)


def read_at(field: DataField, axes: Sequence[Axis], coordinates: Sequence[Reals]) -> Values:
    """Returns the values at coordinates that broadcast against each other, as in an expression."""
    found = [np.unique(np.ravel(values), return_inverse=True) for values in coordinates]
    values = read_field(field, axes, [line for line, _ in found])
    index = [
        inverse.reshape(np.shape(c)) for (_, inverse), c in zip(found, coordinates, strict=True)
    ]
    return np.asarray(values[*index], complex if np.iscomplexobj(values) else float)


class Curve:
    """A table of two columns, as a smooth function of the first."""

    def __init__(self, field: DataField) -> None:
        self._field, request = field, Request(field.reading, (), field.reading.role)
        self._name = name = str(field.reading.of)
        with _opened(field, request) as stored:
            self.unit = stored.dimensions[0].unit  # of the argument, as the file states it
            self.points, order = placement.increasing(stored.dimensions[0], name)
            values = stored.whole()[order] * np.float64(1)
            self._spline = splines.Spline(name, self.points, values, field.reading.order)
        settings = repr((field.reading.order, field.reading.outside)).encode()
        digest = hashlib.sha256(self.points.tobytes() + values.tobytes() + settings).digest()
        self.digest = int.from_bytes(digest[:8])

    def __call__(self, at: Reals) -> Values:
        reading, at = self._field.reading, np.asarray(at)
        try:
            is_beyond = splines.beyond(self._name, self.points, at, reading)
        except BadValueError as error:
            raise BadValueError(f"{self._field.origin} {error}") from None
        values = self._spline(np.where(is_beyond, at.clip(self.points[0], self.points[-1]), at))
        is_number = isinstance(reading.outside, float)
        return np.where(is_beyond, reading.outside or 0.0, values) if is_number else values

    def require_case_unit(self, base: str) -> None:
        """Refuses another unit of length or time, for an argument that is in the case's."""
        units, name = self._field.reading.units, self._name.strip()
        name = name if name.isidentifier() else f"({name})"
        remedy = f'Write of = "{name}/(UNIT)", and divide likewise where the table is called.'
        with _named(self._field):
            size = stated_units.size_of(self.unit, base, units, "its argument", remedy)
            if not math.isclose(size, 1, rel_tol=1e-6):
                unit = str(stated_units.as_expression(self.unit, base))
                raise BadValueError(
                    f"has its argument in {self.unit}, which is not this case's unit. "
                    + remedy.replace("UNIT", unit)
                )


@contextmanager
def _named(field: DataField) -> Iterator[None]:
    """Begins a reader's message with the file's name."""
    try:
        yield
    except BadValueError as error:
        raise BadValueError(f"{field.origin} {error}") from None


@contextmanager
def _opened(field: DataField, request: Request) -> Iterator[Stored]:
    """Opens the stored values.

    Whatever goes wrong inside the block is reported with the file's name.
    """
    if isinstance(field, Placeholder):
        raise BadValueError(
            f"it was given from Python ({field.description}), and a case file cannot hold that. "
            "Run the script again, or give an expression or a file."
        )
    if isinstance(field, FileField) and not field.path.is_file():
        raise BadValueError(_missing(field.path))
    try:
        with ExitStack() as files, _named(field):
            if isinstance(field, FileField):
                stored = _opener(field)(field.path, request, files)
            else:
                assert isinstance(field, ArrayField)
                stored = arrays.open_array(field)
            yield placement.arranged(stored, request)
    except (BadValueError, TdseError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        cause = (
            "cannot be read" if isinstance(error, PermissionError) else "is damaged or cut short"
        )
        raise BadValueError(
            f"{field.origin} {cause}: {error}. Check it, or save it again."
        ) from error


def _opener(field: FileField) -> Opener:
    with field.path.open("rb") as file:
        start = file.read(4096)
    suffix = field.path.suffix.lower()
    opener = next((o for mark, o in _FORMATS.items() if re.match(mark, start, re.DOTALL)), None)
    if isinstance(opener, str):
        raise BadValueError(f"is {opener}. {_SAVE_AS}")
    if opener is None and suffix in _BINARY_SUFFIXES:
        raise BadValueError(f"is empty, damaged or not what its name says. {_SAVE_AS}")
    if opener is None and suffix in cubes.SUFFIXES:
        opener = cubes.open_cube
    if opener is None and suffix == ".mat" and b"\0" in start:  # version 4 has no mark
        return datasets.open_matlab
    if (
        opener in (arrays.open_npy, images.open_image, cubes.open_cube)
        and field.reading.dataset is not None
    ):
        raise BadValueError("holds one array, so it has no datasets. Remove dataset.")
    if opener and field.reading.columns:
        raise BadValueError("is not a text table, so it has no columns to name. Remove columns.")
    return opener or tables.open_table


def _missing(path: Path) -> str:
    if path.exists():
        return f"{path} is not a regular file. Name the file that holds the values."
    match = closest(path.name, (file.name for file in path.parent.glob("*") if file != path))
    remedy = f"Did you mean {match!r}?" if match else "A path is relative to the case file."
    return f"there is no file {path}. {remedy}"
