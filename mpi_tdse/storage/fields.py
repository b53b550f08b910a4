"""A field's values from a file, whose format is recognised from its content."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from mpi_tdse.case import Axis
from mpi_tdse.case.fields import FileField
from mpi_tdse.case.refusals import BadValueError, closest
from mpi_tdse.errors import TdseError
from mpi_tdse.storage.inputs.arrays import read_npy, read_npz
from mpi_tdse.storage.inputs.hdf5 import read_hdf5
from mpi_tdse.storage.inputs.tables import read_table

_FORMATS = "Save the values as .npy, .npz, HDF5 or a text table."
_FOREIGN = {
    b"\x80": "a pickle, which could run code",
    b"MATLAB": "a MATLAB file",
    b"\x1f\x8b": "compressed with gzip",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
}


def read_field(
    field: FileField, axes: Sequence[Axis], rows: slice, is_potential: bool = False
) -> NDArray[Any]:
    """Those rows of the first axis, in the file's own number type.

    An earlier result gives its potential if `is_potential`, and otherwise ψ.
    """
    path = field.path
    if not path.is_file():
        raise BadValueError(_missing(path))
    rows = slice(*rows.indices(axes[0].points)[:2])
    try:
        return _read(field, axes, rows, is_potential)
    except BadValueError as error:
        raise BadValueError(f"{path} {error}") from None
    except (TdseError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        cause = (
            "cannot be read" if isinstance(error, PermissionError) else "is damaged or unfinished"
        )
        raise BadValueError(f"{path} {cause}: {error}. Check it, or save it again.") from None


def _read(field: FileField, axes: Sequence[Axis], rows: slice, is_potential: bool) -> NDArray[Any]:
    with field.path.open("rb") as file:
        start = file.read(4096)
    shape = tuple(axis.points for axis in axes)
    for mark, description in _FOREIGN.items():
        if start.startswith(mark):
            raise BadValueError(f"is {description}. {_FORMATS}")
    if any(start.startswith(b"\x89HDF", offset) for offset in (0, 512, 1024, 2048)):
        return read_hdf5(field, axes, rows, is_potential)
    if start.startswith(b"PK\x03\x04"):
        return read_npz(field, shape, rows)
    if field.dataset is not None:
        raise BadValueError("is neither HDF5 nor .npz, so it has no datasets. Remove dataset.")
    if start.startswith(b"\x93NUMPY"):
        return read_npy(field, shape, rows)
    if field.path.suffix.lower() in (".npy", ".npz", ".h5", ".hdf5"):
        raise BadValueError(f"is empty, damaged or not what its name says. {_FORMATS}")
    if field.index is not None:
        raise BadValueError("is a text table, which holds one field only. Remove index.")
    return read_table(field.path, start, axes, rows)


def _missing(path: Path) -> str:
    if path.exists():
        return f"{path} is not a regular file. Name the file that holds the values."
    match = closest(path.name, (file.name for file in path.parent.glob("*") if file != path))
    remedy = f"Did you mean {match!r}?" if match else "A path is relative to the case file."
    return f"there is no file {path}. {remedy}"
