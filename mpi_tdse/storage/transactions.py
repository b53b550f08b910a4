"""Changing an HDF5 file so that it is valid whenever the process is killed.

HDF5 writes its metadata in no safe order. Here it writes through a file object that holds back
the changes to existing structures, and applies them from the leaves up: the file's end, indices
and data, and then, in one write, the headers whose lengths make the new data visible.
"""

import os
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpi_tdse.storage import disk
from mpi_tdse.storage.hdf5 import library

# A kill can cut a write between two pages of memory, so no header may straddle one.
PAGE = 4096
_HEADER = b"OHDR"
_VERSIONS = ("v110", "v110")
_END_OF_FILE = 28  # where a version 2 superblock has it


class _OrderedFile:
    """A file object for h5py. It keeps write errors for `commit`: HDF5 does not survive them."""

    def __init__(self, descriptor: int) -> None:
        self.failure: OSError | None = None
        self._position = 0
        self.begin(descriptor)

    def begin(self, descriptor: int) -> None:
        """Starts a transaction."""
        self._descriptor = descriptor
        self._size = os.fstat(descriptor).st_size
        self._in_use = int.from_bytes(os.pread(descriptor, 8, _END_OF_FILE), "little")
        self._held: list[tuple[int, bytes]] = []

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (self._size if whence == os.SEEK_END else 0)
        return self._position

    def tell(self) -> int:
        return self._position

    def read(self, count: int) -> bytes:
        data = self._read(self._position, count)
        self._position += count
        return bytes(data)

    def write(self, data: Any) -> int:
        view = memoryview(data)
        if self._position < self._in_use and len(view) <= PAGE:
            self._held.append((self._position, bytes(view)))
        elif self.failure is None:
            try:
                self._write(self._position, view)
            except OSError as error:
                self.failure = error.with_traceback(None)
        self._position += len(view)
        self._size = max(self._size, self._position)
        return len(view)

    def detach(self) -> None:
        """Cuts the file off from the disk, so that no later write reaches it."""
        self.failure, self._descriptor = self.failure or OSError("the file is closed"), -1

    def truncate(self, size: int) -> None:
        self._size = max(self._size, size)

    def flush(self) -> None:
        pass

    def commit(self, *, new: bool, room: int) -> None:
        if self.failure is not None:
            raise self.failure
        if self._size + room > os.fstat(self._descriptor).st_size:
            os.ftruncate(self._descriptor, self._size + room)
        if new:
            disk.reserve(self._descriptor)
        headers = [(at, data) for at, data in self._held if data.startswith(_HEADER)]
        for at, data in sorted(self._held, key=lambda write: write[0] != 0):
            if not data.startswith(_HEADER):
                self._write(at, data)
        if headers:
            start = min(at for at, _ in headers)
            stop = max(at + len(data) for at, data in headers)
            self._write_after_sync(start, self._read(start, stop - start))

    def _write_after_sync(self, offset: int, data: bytearray) -> None:
        """Writes after a sync, so that even a power cut leaves no header without its data."""
        if data != os.pread(self._descriptor, len(data), offset):
            os.fsync(self._descriptor)
            self._write(offset, data)

    def _read(self, offset: int, count: int) -> bytearray:
        """Returns the bytes as they will be after the commit."""
        data = bytearray(count)
        if self._descriptor >= 0:
            os.preadv(self._descriptor, [data], offset)
        for at, held in self._held:
            start, stop = max(at, offset), min(at + len(held), offset + count)
            if start < stop:
                data[start - offset : stop - offset] = held[start - at : stop - at]
        return data

    def _write(self, offset: int, data: bytes | bytearray | memoryview) -> None:
        view, done = memoryview(data), 0
        while done < len(view):
            done += os.pwrite(self._descriptor, view[done:], offset + done)


@contextmanager
def transaction(
    path: Path, *, new: bool = False, room: int = 0, cache: bool = False
) -> Iterator[Any]:
    """Opens an h5py file for one process. Its changes count only if the block raises nothing.

    A `new` file has its whole length reserved on the disk, and `room` bytes more. `cache` turns
    on the chunk cache.
    """
    h5py = library()
    if new:
        disk.discard(path)
    descriptor = os.open(path, os.O_RDWR | (os.O_CREAT | os.O_EXCL if new else 0), 0o666)
    try:
        target = _OrderedFile(descriptor)
        if new:
            # Version 3 superblocks have an "in use" flag, which bars the file after a kill.
            layout = {"libver": ("v108", "v110"), "fs_strategy": "page", "fs_page_size": PAGE}
            h5py.File(target, "w", **layout).close()
        options = {} if cache else {"rdcc_nbytes": 0}
        try:
            with h5py.File(target, "r+", libver=_VERSIONS, **options) as file:
                yield file
        except Exception:
            if target.failure is None:
                raise
        target.commit(new=new, room=room)
    except BaseException:
        with suppress(OSError):
            os.close(descriptor)
        raise
    os.close(descriptor)  # NFS and quotas report a failed write only here


class Appender:
    """Transactions on one file that stays open in HDF5, since opening it is most of their cost.

    Between them the system's file is closed and complete. If anything else changes it, it is
    opened anew.
    """

    def __init__(self) -> None:
        self._close: weakref.finalize[Any, Any] | None = None
        self._stamp: object = None
        self._target: _OrderedFile
        self._series: dict[str, tuple[Any, Any]] = {}

    def has_changed(self, path: Path) -> bool:
        """Returns whether the file differs from what the last transaction left."""
        with suppress(OSError), path.open("rb") as stream:
            return _stamp(stream.fileno()) != self._stamp
        return True

    @contextmanager
    def transaction(self, path: Path) -> Iterator[None]:
        """Opens a block whose writes and changes to `file` count only if it raises nothing."""
        descriptor = os.open(path, os.O_RDWR)
        try:
            if _stamp(descriptor) == self._stamp:
                self._target.begin(descriptor)
            else:
                self.close()
                self._target = _OrderedFile(descriptor)
                self.file = library().File(self._target, "r+", libver=_VERSIONS, rdcc_nbytes=0)
                self._close = weakref.finalize(self, _abandon, self._target, self.file)
            try:
                yield
                self.file.flush()
            except Exception:
                if self._target.failure is None:
                    raise
            self._target.commit(new=False, room=0)
            self._stamp = _stamp(descriptor)
        except BaseException:
            self.close()
            with suppress(OSError):
                os.close(descriptor)
            raise
        os.close(descriptor)

    def write(self, name: str, corner: tuple[int, ...], values: ArrayLike) -> None:
        """Makes these values the end of a series. h5py's slicing would take ten times as long."""
        h5py = library()
        if name not in self._series:
            series = h5py.h5d.open(self.file.id, name.encode())
            self._series[name] = series, (series.shape[1:], series.dtype, series.get_type())
        series, (entry_shape, dtype, kind) = self._series[name]
        block = np.ascontiguousarray(values, dtype)
        series.set_extent((corner[0] + len(block), *entry_shape))
        in_file = series.get_space()
        in_file.select_hyperslab(corner, block.shape)
        series.write(h5py.h5s.create_simple(block.shape), in_file, block, kind)

    def close(self) -> None:
        self._stamp, self._series = None, {}
        if self._close is not None:
            self._close()


def _stamp(descriptor: int) -> object:
    """Returns a stamp that changes with the file.

    It includes the first pages, which hold the series' lengths, as a coarse clock may not show a
    change.
    """
    status = os.fstat(descriptor)
    return status.st_ino, status.st_size, status.st_mtime_ns, os.pread(descriptor, 4 * PAGE, 0)


def _abandon(target: _OrderedFile, file: Any) -> None:
    target.detach()
    with suppress(Exception):
        file.close()
