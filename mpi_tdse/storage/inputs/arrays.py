"""Readers of plain arrays: a script's, and NumPy's files."""

import math
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from mpi_tdse.arrays import Values
from mpi_tdse.case.fields import ArrayField
from mpi_tdse.storage.inputs.stored import Dimension, Region, Request, Stored, choose_array

_BLOCK_VALUES = 2**16


def open_array(field: ArrayField) -> Stored:
    stored = Stored.in_memory(field.values)
    labelled = [
        Dimension(n, *labels) for n, labels in zip(stored.shape, field.labels, strict=False)
    ]
    return replace(stored, dimensions=labelled or stored.dimensions, unit=field.unit)


def open_npy(path: Path, request: Request, files: ExitStack) -> Stored:
    with path.open("rb") as stream:
        shape, _, dtype = _header(stream)
    return Stored.of(shape, dtype, lambda region: np.array(np.load(path, mmap_mode="r")[region]))


def open_npz(path: Path, request: Request, files: ExitStack) -> Stored:
    archive = files.enter_context(zipfile.ZipFile(path))
    names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
    return choose_array(
        names, lambda name: _member(files.enter_context(archive.open(f"{name}.npy"))), request
    )


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if npy.read_magic(stream) == (1, 0):
        return npy.read_array_header_1_0(stream)
    return npy.read_array_header_2_0(stream)


def _member(stream: IO[bytes]) -> Stored:
    """Opens one array of an archive for reading in parts.

    NumPy cannot map it, and would load all of it on every rank.
    """
    shape, is_fortran, dtype = _header(stream)
    shape, start = shape[::-1] if is_fortran else shape, stream.tell()
    # The leading axes are stepped through, and the others are read as one block.
    leading = sum(math.prod(shape[n:]) > _BLOCK_VALUES for n in range(len(shape) - 1))
    size = math.prod(shape[leading:]) * dtype.itemsize

    def read(region: Region) -> Values:
        ranges = [range(length)[part] for length, part in zip(shape, region, strict=True)]
        values = np.empty([len(indices) for indices in ranges], dtype)
        places = zip(np.ndindex(values.shape[:leading]), product(*ranges[:leading]), strict=True)
        for place, index in places:
            blocks = sum(i * math.prod(shape[n + 1 : leading]) for n, i in enumerate(index))
            stream.seek(start + blocks * size)
            block = np.frombuffer(stream.read(size), dtype).reshape(shape[leading:])
            values[place] = block[region[leading:]]
        return values

    stored = Stored.of(shape, dtype, read)
    return stored.transposed() if is_fortran else stored
