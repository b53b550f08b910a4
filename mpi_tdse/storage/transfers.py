"""Moving the ranks' rows to and from a dataset. No rank holds more than its own and one block."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import zip_longest
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tdse.arrays import Values
from mpi_tdse.errors import InputError
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition, blocks
from mpi_tdse.parallel.failure import abandon
from mpi_tdse.storage import disk
from mpi_tdse.storage.hdf5 import library
from mpi_tdse.storage.transactions import transaction

_LONGEST_MPIO_PATH = 200  # Open MPI 4 builds lock files' names in a buffer of 256 bytes
_SMALL_BYTES = 2**22

Corner = tuple[int, ...]


@dataclass(frozen=True)
class Rows:
    """A rank's part of a dataset of that `shape`: `values`, from the index `corner` on."""

    corner: Corner
    values: Values
    shape: tuple[int, ...]

    @classmethod
    def whole(cls, values: Values) -> "Rows":
        return cls((0,) * values.ndim, values, values.shape)

    @classmethod
    def of(
        cls, decomposition: Decomposition, local: Values, strides: tuple[int, ...] | None = None
    ) -> "Rows":
        """Returns a view of the points whose index along each axis is a multiple of its stride.

        Any axes that `local` has before the grid's are whole on every rank.
        """
        leading = local.shape[: local.ndim - len(decomposition.shape)]
        strides = strides or (1,) * len(decomposition.shape)
        axes = list(zip(decomposition.slices, decomposition.shape, strides, strict=True))
        kept = (slice(-part.start % n, None, n) for part, _, n in axes)
        return cls(
            (*(0 for _ in leading), *(-(-part.start // n) for part, _, n in axes)),
            local[(*map(slice, leading), *kept)],
            (*leading, *(-(-points // n) for _, points, n in axes)),
        )

    def blocks(self) -> Iterator[tuple[Corner, Values]]:
        """Views that are small enough for one transfer, each with its place in the dataset."""
        for block in blocks(self.values.shape, self.values.itemsize):
            corner = (at + part.start for at, part in zip(self.corner, block, strict=True))
            yield tuple(corner), self.values[block]


def write_rows(
    comm: Communicator, path: Path, name: str, rows: Rows, index: int | None = None
) -> None:
    """Writes all ranks' rows into a dataset. Collective.

    With `index`, they form that entry of a series, just past its end, where readers do not look.
    """
    with disk.writing(path):
        write = _write_collectively if _use_mpio(comm, path) else _write_through_rank_0
        write(comm, path, name, rows, index)


def can_gather(comm: Communicator, path: Path, rows: Rows) -> bool:
    """Returns whether rank 0 would write the rows for all, and they are few enough to hold.

    Collective.
    """
    with disk.writing(path):
        return prod(rows.shape) * 16 <= _SMALL_BYTES and not _use_mpio(comm, path)


def read_rows(dataset: Any, rows: Rows, index: int | None = None) -> None:
    """Fills `rows.values` from an open dataset. Local."""
    for corner, block in rows.blocks():
        block[...] = dataset[_region(corner, block, index)]


def _use_mpio(comm: Communicator, path: Path) -> bool:
    choice = comm.broadcast(os.environ.get("MPI_TDSE_IO", ""))
    if choice not in ("", "serial", "mpio"):
        raise InputError(f'MPI_TDSE_IO must be "serial", "mpio" or unset, not "{choice}".')
    if choice == "serial" or (comm.size == 1 and not choice):
        return False
    try:
        obstacle = _mpio_obstacle(comm, path)
    except OSError:
        if choice:
            raise
        return False
    if obstacle and choice:
        raise InputError(f"MPI_TDSE_IO=mpio needs {obstacle}. Unset it, and rank 0 writes for all.")
    return not obstacle


def _mpio_obstacle(comm: Communicator, path: Path) -> str | None:
    """Returns what MPI-IO lacks to write this file, if anything. Collective."""
    if not comm.min(bool(comm.has_mpi and library().get_config().mpi)):
        return "MPI and a parallel h5py"
    if ":" in str(path):  # it would be read as a prefix, such as "lustre:"
        return "an output file without a colon in its full path"
    if len(os.fsencode(path)) > _LONGEST_MPIO_PATH:
        return f"an output file whose full path has at most {_LONGEST_MPIO_PATH} bytes"
    seen = _stamp(path)
    if not comm.min(comm.broadcast(seen) == seen and seen is not None):
        return f"a folder that all ranks share, and {path.parent} is not one"
    # A trial write of the last byte, as HDF5 deadlocks if a rank fails to write its metadata.
    with comm.collective_errors(), path.open("r+b") as file:
        end = file.seek(-1, os.SEEK_END)
        os.pwrite(file.fileno(), file.read(1), end)
    return None


def _stamp(path: Path) -> tuple[int, int] | None:
    """Returns size and modification time, which differ if the ranks see different files."""
    try:
        with path.open("r+b") as file:
            status = os.fstat(file.fileno())
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _region(corner: Corner, block: Values, index: int | None) -> tuple[int | slice, ...]:
    region = tuple(slice(at, at + n) for at, n in zip(corner, block.shape, strict=True))
    return region if index is None else (index, *region)


def _set_length(dataset: Any, index: int | None, extra: int) -> None:
    """Resizes a series to index + extra. Callers undo that before HDF5 writes the header."""
    if index is not None:
        dataset.resize(index + extra, axis=0)


def _write_through_rank_0(
    comm: Communicator, path: Path, name: str, rows: Rows, index: int | None
) -> None:
    with ExitStack() as stack:
        with comm.collective_errors():
            if comm.rank == 0:
                dataset = stack.enter_context(transaction(path, cache=index is None))[name]
                _set_length(dataset, index, +1)
                stack.callback(_set_length, dataset, index, 0)
        faults: list[Exception] = []
        for corner, block in comm.relay(rows.blocks()):
            with _deferring_errors(faults):
                dataset[_region(corner, block, index)] = block
        with comm.collective_errors(), stack.pop_all():
            if faults:
                raise faults[0]


def _write_collectively(
    comm: Communicator, path: Path, name: str, rows: Rows, index: int | None
) -> None:
    own = list(rows.blocks())
    rounds = comm.max(len(own))
    file = library().File(path, "r+", driver="mpio", comm=comm.mpi, rdcc_nbytes=0)
    try:
        dataset, faults = file[name], list[Exception]()
        _set_length(dataset, index, +1)
        for _, part in zip_longest(range(rounds), own):
            with _deferring_errors(faults):
                _write_block(dataset, part, index)
        with _deferring_errors(faults):
            disk.sync(path)
        comm.barrier()
        # Open MPI can lose a failed write's error, so read it all back.
        with comm.collective_errors():
            disk.sync(path)  # opening it makes an NFS client drop what it has cached
            if faults or not all(_is_stored(dataset, part, index) for part in own):
                raise OSError("MPI-IO did not store the data, and the disk may be full")
        _set_length(dataset, index, 0)
    except BaseException:
        abandon(file)  # closing is collective, and deadlocks inside HDF5 if its writes fail too
        raise
    file.close()


def _is_stored(dataset: Any, part: tuple[Corner, Values], index: int | None) -> bool:
    try:
        return np.array_equal(dataset[_region(*part, index)], part[1])
    except OSError:
        return False


@contextmanager
def _deferring_errors(faults: list[Exception]) -> Iterator[None]:
    """Keeps an error for later, so that this rank stays in step with the others."""
    try:
        yield
    except Exception as error:
        faults.append(error)


def _write_block(dataset: Any, part: tuple[Corner, Values] | None, index: int | None) -> None:
    """Does one collective write. h5py's slicing would skip it on an empty rank, and hang."""
    h5py = library()
    values = np.zeros(1, dataset.dtype) if part is None else np.ascontiguousarray(part[1])
    in_memory, in_file = h5py.h5s.create_simple(values.shape), dataset.id.get_space()
    if part is None:
        in_memory.select_none()
        in_file.select_none()
    elif index is None:
        in_file.select_hyperslab(part[0], values.shape)
    else:
        in_file.select_hyperslab((index, *part[0]), (1, *values.shape))
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    dataset.id.write(in_memory, in_file, values, dxpl=transfer)
