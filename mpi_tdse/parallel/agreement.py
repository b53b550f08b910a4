"""All ranks must solve one problem, though each reads its own copy of the case and its files."""

import hashlib
import socket
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.parallel.communicator import Communicator


def require_same_case(case: Case, comm: Communicator) -> None:
    """Refuses a case, or a file that it names, that differs between the ranks. Collective."""
    if comm.size == 1:
        return
    entries = dict(_entries(tomllib.loads(case.to_toml())))
    files = {key: Path(path) for key, path in entries.items() if key.endswith(".file")}
    _compare(entries | dict.fromkeys(files, "a file"), comm)  # its path may differ
    digests = {key: _digest(files[key], comm) for key in sorted(files)}
    # A file that some rank cannot read gets its own message when it is needed.
    _compare({key: digest for key, digest in digests.items() if digest}, comm)


def _entries(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yields dotted keys with their values.

    Arrays from Python are left out, as they may differ by round-off.
    """
    for key, value in table.items():
        if isinstance(value, list):
            value = dict(enumerate(value))
        if isinstance(value, Mapping):
            yield from _entries(value, f"{prefix}{key}.")
        elif prefix + str(key) != "name" and key != "python":
            yield f"{prefix}{key}", str(value)


def _compare(own: dict[str, str], comm: Communicator) -> None:
    first = comm.broadcast(own)
    with comm.collective_errors():
        for key in sorted(first.keys() | own.keys()):
            if first.get(key) != own.get(key):
                raise InputError(
                    f"{key}: the ranks have different cases. Rank 0 has {first.get(key, 'none')}, "
                    f"and rank {comm.rank} on {socket.gethostname()} has {own.get(key, 'none')}. "
                    "Give all ranks the same case and files, or set MPI_TDSE_ALONE=1 if each "
                    "process is to solve a case of its own."
                )


def _digest(path: Path, comm: Communicator) -> str | None:
    """Describes the file's contents. Each copy is read by one rank, and a shared file by none."""
    try:
        status = path.stat()
        copy = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    except OSError:
        copy = None
    copies = comm.allgather(copy)
    if None in copies or len(set(copies)) == 1:
        return None
    reader, digest = copies.index(copy), None
    with comm.collective_errors():
        if comm.rank == reader:
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
    return f"a file whose SHA-256 begins {comm.allgather(digest)[reader]:.16}"
