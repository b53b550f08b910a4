"""Keeping two runs from writing one file: a lock, and the run's id that the file holds.

The system's locks come first. `fcntl` locks reach other nodes on GPFS, where `flock` does not,
and `flock` keeps out earlier versions of this program. On Lustre with `localflock` neither
reaches other nodes, so the holder also names itself in FILE.lock, and keeps touching that file.
"""

import errno
import fcntl
import json
import os
import socket
import struct
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from mpi_tdse.errors import InputError, StorageError
from mpi_tdse.storage import disk
from mpi_tdse.storage.hdf5 import open_to_read

_HEARTBEAT_SECONDS = 0.5
_SILENCE_SECONDS = 3.0  # a holder whose file stays untouched for this long counts as dead
_CONFLICT = (errno.EAGAIN, errno.EACCES)
_WHOLE_FILE = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, 0, 0, 0)  # Linux's struct flock
_OFD_SETLK = 37  # on Linux. Python has the name only if the headers that it was built with do.


class BusyError(InputError):
    """Another run holds the lock."""


class Lock:
    """The lock on FILE.lock, which ends with its process however that ends.

    It is not on the file itself, which is replaced by renaming and which HDF5's readers lock.
    """

    def __init__(self, path: Path, patience: float = 0.0) -> None:
        self._deadline = time.monotonic() + patience
        self._target = path
        self._path = disk.beside(path, "lock")
        while not self._acquire():
            time.sleep(0.02)
        with suppress(OSError):  # on a full disk, the lock holds without the holder's name
            os.ftruncate(self._descriptor, 0)
            os.pwrite(self._descriptor, _this_process().encode(), 0)
        self._released = threading.Event()
        self._heartbeat = threading.Thread(target=self._keep_touching, daemon=True)
        self._heartbeat.start()

    def _acquire(self) -> bool:
        """Tries to take the lock. Returns False if that failed, but is worth another try."""
        self.enforced = True
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        holder = _holder(self._target)
        try:
            _take_system_locks(self._descriptor)
            busy = False
        except OSError as error:
            self.enforced = False
            busy = error.errno in _CONFLICT or _is_alive(holder) is True
        if not busy and holder not in ("", _this_process()) and _is_alive(holder) is not False:
            busy = self._is_being_touched()
        if not busy and self._is_in_place():  # the last holder may have removed it meanwhile
            return True
        os.close(self._descriptor)
        if busy and time.monotonic() >= self._deadline:
            who = f" (process {holder})" if holder else ""
            raise BusyError(
                f"Another run{who} is writing {self._target}. Wait for it to end, or name "
                "another file."
            )
        return False

    def _is_in_place(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._descriptor), self._path.stat())
        except FileNotFoundError:
            return False

    def _is_being_touched(self) -> bool:
        """Watches for a change of the modification time, since the nodes' clocks may differ."""
        times, deadline = set[int](), time.monotonic() + _SILENCE_SECONDS
        with suppress(FileNotFoundError):
            while len(times) < 2 and time.monotonic() < deadline:
                with self._path.open("rb") as file:  # opening refreshes an NFS client's cache
                    times.add(os.fstat(file.fileno()).st_mtime_ns)
                time.sleep(_HEARTBEAT_SECONDS / 5)
        return len(times) > 1

    def _keep_touching(self) -> None:
        while not self._released.wait(_HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._descriptor)

    def release(self, *leftovers: Path) -> None:
        """Releases the lock and removes `leftovers`, unless another run has taken over."""
        if self._released.is_set():
            return
        self._released.set()
        self._heartbeat.join()
        if other_holder(self._target) is None:
            disk.discard(*leftovers, self._path)
        with suppress(OSError):
            os.close(self._descriptor)


def other_holder(path: Path) -> str | None:
    """Returns the process that FILE.lock names, as "PID on HOST", unless that is this one."""
    holder = _holder(path)
    return None if holder in ("", _this_process()) else holder


def _take_system_locks(descriptor: int) -> None:
    def lock_records() -> None:
        # Unlike F_SETLK, this kind is not lost when the process closes the file elsewhere.
        if sys.platform == "linux":
            fcntl.fcntl(descriptor, _OFD_SETLK, _WHOLE_FILE)

    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    try:
        lock_records()
    except (BlockingIOError, PermissionError):
        # Where flock is emulated by a record lock, the conflict may be with that one.
        fcntl.flock(descriptor, fcntl.LOCK_UN)
        lock_records()


def _this_process() -> str:
    return f"{os.getpid()} on {socket.gethostname()}"


def _holder(path: Path) -> str:
    try:
        with disk.beside(path, "lock").open(errors="replace") as file:
            return file.read(300)
    except OSError:
        return ""


def _is_alive(holder: str) -> bool | None:
    """Returns whether the lock's holder is running, or None if it is on another host."""
    process, _, host = holder.partition(" on ")
    if host != socket.gethostname() or not process.isdecimal():
        return None
    try:
        os.kill(int(process), 0)
    except OSError as error:
        return error.errno == errno.EPERM
    return True


def run_id(identity: str) -> str | None:
    """Returns a run's name from its identity as JSON, or None for stationary states."""
    return str(json.loads(identity)["run"]) if identity else None


def require_ownership(result: Path, run: str | None = None) -> None:
    """Refuses a result whose lock another process has taken, or that is no longer `run`'s."""
    if holder := other_holder(result):
        raise _taken_over(result, f"Another run (process {holder})")
    if run is not None:
        with open_to_read(result) as file:
            identity = file["restart"].attrs["problem"] if "restart" in file else ""
        if run_id(identity) != run:
            raise _taken_over(result, "Another run")


def _taken_over(result: Path, who: str) -> StorageError:
    return StorageError(
        f"{who} has taken over {result}, so this one stops without writing to it. Give each job "
        "a file of its own."
    )
