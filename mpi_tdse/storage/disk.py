"""The file system: free space, durable renames, and its errors in plain words."""

import ctypes
import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi_tdse.errors import StorageError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def beside(path: Path, ending: str) -> Path:
    return path.with_name(f"{path.name}.{ending}")


def in_units(size: float) -> str:
    units = ("kB", "MB", "GB", "TB", "PB", "EB")
    power = min(max((len(f"{size:.0f}") - 1) // 3, 1), len(units))
    return f"{size / 1000**power:.3g} {units[power - 1]}"


def free_bytes(folder: Path) -> int | None:
    """Returns the free space in a folder, or None where the file system does not say."""
    try:
        usage = shutil.disk_usage(folder)
    except OSError:
        return None
    return usage.free if usage.total else None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns the system's errors into one that names the file and the remedy."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        remedy = "Make room" if error.errno in NO_ROOM else "Fix that"
        raise StorageError(
            f"Cannot write {path}: {reason}. {remedy}, then continue from what was saved "
            "with --resume."
        ) from error


def reserve(descriptor: int) -> None:
    """Takes the disk space for a sparse file now, so that later writes cannot run out of it."""
    # Not os.posix_fallocate, which writes to every block where the file system lacks the call.
    fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate", None)
    size = ctypes.c_int64(os.fstat(descriptor).st_size)
    failed = fallocate is not None and fallocate(descriptor, 0, ctypes.c_int64(0), size)
    if failed and (code := ctypes.get_errno()) in NO_ROOM:
        raise OSError(code, os.strerror(code))


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def rename(source: Path, target: Path, spare: Path | None = None) -> None:
    """Replaces `target` atomically and durably. The old file becomes `spare`."""
    sync(source)
    if spare is not None and target.exists():
        target.replace(spare)
    source.replace(target)
    with suppress(OSError):  # not every file system can sync a folder
        sync(target.parent)


def discard(*paths: Path) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()
