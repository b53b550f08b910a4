"""Choosing the output file, and taking it for this run alone."""

import atexit
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import NamedTuple

from mpi_tdse.errors import InputError, StorageError
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.storage import disk
from mpi_tdse.storage.lock import BusyError, Lock

_LONGEST_NAME = 235  # leaves room for the endings of the files beside it
_PATIENCE = 2.0  # seconds: a killed run's ranks can outlive their launcher by a moment

# The locks that `next_output` took, until `claim` takes them over.
_reserved: dict[Path, Lock] = {}


class Claim(NamedTuple):
    path: Path  # absolute, with links followed, as rank 0 sees it
    exists: bool
    locked: bool  # False on a file system without locks


def next_output(name: str, comm: Communicator, resume: bool = False) -> Path:
    """Returns the next free NAME-1.h5, NAME-2.h5 …, or for `resume` the latest. Collective."""
    path = Path()
    with comm.collective_errors():
        if comm.rank == 0:
            path = _next_output(re.sub(r"[/\0]", "-", name), resume)
    return comm.broadcast(path)


def _next_output(name: str, resume: bool) -> Path:
    pattern = re.compile(re.escape(name) + r"-([0-9]+)\.h5")
    try:
        matches = [pattern.fullmatch(entry.name) for entry in Path().iterdir()]
    except OSError as error:
        raise _unwritable(Path(f"{name}-1.h5"), error) from error
    taken = {int(match[1]): match[0] for match in matches if match}
    if resume:
        return Path(taken[max(taken)] if taken else f"{name}-1.h5")
    for number in count(max(taken, default=0) + 1):
        path = Path(f"{name}-{number}.h5")
        try:
            lock = _lock(path, patience=0)
        except BusyError:
            continue
        if not os.path.lexists(path):
            break
        lock.release()
    _reserved[_resolve(path)] = lock
    atexit.register(lock.release)
    return path


@contextmanager
def claim(path: Path, comm: Communicator, *, may_exist: bool) -> Iterator[Claim]:
    """Locks the file, and removes temporary files on leaving. Only entering is collective."""
    lock, claimed = None, Claim(path, False, False)
    try:
        with comm.collective_errors():
            if comm.rank == 0:
                real = _resolve(path)
                lock = _reserved.pop(real, None) or _lock(path, _PATIENCE)
                claimed = Claim(real, real.exists(), lock.enforced)
                if claimed.exists:
                    _require_replaceable(path, may_exist)
        yield comm.broadcast(claimed)
    finally:
        if lock is not None:
            lock.release(disk.beside(real, "partial"), disk.beside(real, "staged"))


def check_output(path: str | os.PathLike[str], comm: Communicator, overwrite: bool) -> None:
    """Refuses now, before the work is done, a file that could not be written. Collective."""
    if not comm.broadcast(_resolve(Path(path)) in _reserved):
        with claim(Path(path), comm, may_exist=overwrite):
            pass


def _resolve(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _lock(path: Path, patience: float) -> Lock:
    real = _resolve(path)
    if len(os.fsencode(real.name)) > _LONGEST_NAME:
        raise InputError(f"The output file's name is over {_LONGEST_NAME} bytes long. Shorten it.")
    try:
        if os.path.lexists(real) and not real.is_file():
            what = "a folder" if real.is_dir() else "not an ordinary file"
            raise InputError(f"The output {path} is {what}. Name a file, such as result.h5.")
        return Lock(real, patience)
    except OSError as error:
        raise _unwritable(path, error) from error


def _unwritable(path: Path, error: OSError) -> InputError | StorageError:
    if error.errno in disk.NO_ROOM:
        return StorageError(f"Cannot write {path}: {error.strerror}. Make room, or name another.")
    if isinstance(error, FileNotFoundError) and not path.parent.exists():
        return InputError(f"Cannot write {path}: there is no folder {path.parent}. Make it first.")
    return InputError(f"Cannot write {path}: {error.strerror}. Name a file in a writable folder.")


def _require_replaceable(path: Path, may_exist: bool) -> None:
    if not may_exist:
        raise InputError(
            f"{path} exists already. Name another file, replace it with --overwrite, or continue "
            "a run with --resume."
        )
    if not os.access(path, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only. Name another file.")
