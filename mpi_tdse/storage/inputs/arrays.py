"""NumPy's files. They are read as streams, so that .npy and .npz are one case, without pickle."""

import math
import tokenize
import zipfile
import zlib
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from mpi_tdse.case.fields import FileField
from mpi_tdse.case.refusals import BadValueError
from mpi_tdse.storage.inputs.selection import check_array, choose_dataset

_CHUNK_VALUES = 2**18
_DAMAGED = "is damaged or cut short. Save it again."


def read_npy(field: FileField, shape: tuple[int, ...], rows: slice) -> NDArray[Any]:
    with field.path.open("rb") as stream:
        return _read_stream(stream, field.path.stat().st_size, shape, rows, field.index)


def read_npz(field: FileField, shape: tuple[int, ...], rows: slice) -> NDArray[Any]:
    try:
        with zipfile.ZipFile(field.path) as archive:
            names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
            member = archive.getinfo(choose_dataset(field.dataset, names) + ".npy")
            with archive.open(member) as stream:
                return _read_stream(stream, member.file_size, shape, rows, field.index)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise BadValueError(_DAMAGED) from None


def _read_stream(
    stream: IO[bytes], size: int, shape: tuple[int, ...], rows: slice, index: int | None
) -> NDArray[Any]:
    found, by_columns, dtype = _read_header(stream)
    index = check_array(dtype, found, shape, index)
    if size - stream.tell() < math.prod(found) * dtype.itemsize:
        raise BadValueError(_DAMAGED)
    values = np.empty((rows.stop - rows.start, math.prod(shape[1:])), dtype)
    if by_columns:
        _fill_by_columns(values, stream, shape[0], rows, index, math.prod(found[: -len(shape)]))
        return values.reshape((len(values), *shape[1:]), order="F")
    skipped_rows = (index or 0) * shape[0] + rows.start
    stream.seek(stream.tell() + skipped_rows * values.shape[1] * dtype.itemsize)
    flat = values.reshape(-1)
    for start in range(0, flat.size, _CHUNK_VALUES):
        chunk = flat[start : start + _CHUNK_VALUES]
        chunk[:] = np.frombuffer(stream.read(chunk.nbytes), dtype)
    return values.reshape((len(values), *shape[1:]))


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        is_first_version = npy.read_magic(stream) == (1, 0)
        return (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(
            stream
        )
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        raise BadValueError(_DAMAGED) from None


def _fill_by_columns(
    values: NDArray[Any], stream: IO[bytes], length: int, rows: slice, index: int | None, stack: int
) -> None:
    """Fortran order: a few whole columns are read at a time, and their wanted rows kept."""
    step = max(1, _CHUNK_VALUES // (length * stack))
    for start in range(0, values.shape[1], step):
        chunk = values[:, start : start + step]
        data = stream.read(chunk.shape[1] * length * stack * values.itemsize)
        columns = np.frombuffer(data, values.dtype).reshape(-1, length, stack)
        chunk[:] = columns[:, rows, index or 0].T
