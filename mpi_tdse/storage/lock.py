"""One writer to a file at a time."""

import errno
import fcntl
import os
import socket
import time
from contextlib import suppress
from pathlib import Path

from mpi_tdse.errors import InputError
from mpi_tdse.storage import disk


class BusyError(InputError):
    """Another run holds the lock."""


class Lock:
    """The system's lock on FILE.lock, which ends with its process however that ends.

    It is not on the file itself, which is replaced by renaming and which HDF5's readers lock.
    """

    def __init__(self, path: Path, patience: float = 0.0) -> None:
        self._deadline = time.monotonic() + patience
        self._target = path
        self._path = disk.beside(path, "lock")
        while not self._acquire():
            time.sleep(0.02)
        with suppress(OSError):  # on a full disk, the lock holds without its note
            os.ftruncate(self._descriptor, 0)
            os.pwrite(self._descriptor, f"{os.getpid()} on {socket.gethostname()}".encode(), 0)

    def _acquire(self) -> bool:
        """False if it is worth another try."""
        self.enforced = True
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        holder = os.pread(self._descriptor, 300, 0).decode(errors="replace")
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self.enforced = False
            if error.errno in (errno.EAGAIN, errno.EACCES) or _runs_on_this_host(holder):
                os.close(self._descriptor)
                if time.monotonic() < self._deadline:
                    return False
                who = f" (process {holder})" if holder else ""
                raise BusyError(
                    f"Another run{who} is writing {self._target}. Wait for it to end, or name "
                    "another file."
                ) from None
        if self._is_in_place():  # the last holder may have removed it since it was opened
            return True
        os.close(self._descriptor)
        return False

    def _is_in_place(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._descriptor), self._path.stat())
        except FileNotFoundError:
            return False

    def release(self) -> None:
        if self._descriptor >= 0:
            disk.discard(self._path)
            with suppress(OSError):
                os.close(self._descriptor)
            self._descriptor = -1


def _runs_on_this_host(holder: str) -> bool:
    """Whether the holder is a live process on this host: the fallback without locks."""
    process, _, host = holder.partition(" on ")
    if host != socket.gethostname() or not process.isdecimal():
        return False
    try:
        os.kill(int(process), 0)
    except OSError as error:
        return error.errno == errno.EPERM
    return True
