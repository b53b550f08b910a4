"""NumPy's .npy and .npz files, read without pickle."""

import math
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from mpi_tdse.case.fields import FileField
from mpi_tdse.storage.inputs.selection import check_array, choose_dataset


def read_npy(field: FileField, shape: tuple[int, ...], rows: slice) -> NDArray[Any]:
    with field.path.open("rb") as stream:
        found, _, dtype = _header(stream)
    stack = check_array(dtype, found, shape, field.index)
    return np.array(np.load(field.path, mmap_mode="r")[*stack, rows])


def read_npz(field: FileField, shape: tuple[int, ...], rows: slice) -> NDArray[Any]:
    with zipfile.ZipFile(field.path) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        with archive.open(choose_dataset(field.dataset, names) + ".npy") as stream:
            return _read_member(stream, shape, rows, field.index)


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if npy.read_magic(stream) == (1, 0):
        return npy.read_array_header_1_0(stream)
    return npy.read_array_header_2_0(stream)


def _read_member(
    stream: IO[bytes], shape: tuple[int, ...], rows: slice, index: int | None
) -> NDArray[Any]:
    """NumPy cannot map a member of an archive, and would load all of it on every rank."""
    found, is_fortran, dtype = _header(stream)
    stack = check_array(dtype, found, shape, index)
    if is_fortran:  # a plane of the last axis at a time
        size = math.prod(found[:-1]) * dtype.itemsize
        wanted: Any = (*stack, rows)[: len(found) - 1]
        planes = (np.frombuffer(stream.read(size), dtype) for _ in range(found[-1]))
        values = np.stack([p.reshape(found[-2::-1]).T[wanted].copy() for p in planes], -1)
        return values if len(shape) > 1 else values[rows]
    size = math.prod(shape[1:]) * dtype.itemsize
    stream.seek(stream.tell() + (sum(stack) * shape[0] + rows.start) * size)
    count = rows.stop - rows.start
    return np.frombuffer(stream.read(count * size), dtype).reshape(count, *shape[1:])
