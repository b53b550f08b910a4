"""One array that all ranks of a node can address.

Its file never has a name: the other ranks open the first one's descriptor through /proc. So no
kill leaves anything behind, and a rank releases the array by itself, as it does any other. An MPI
window has a file in /dev/shm while it is made, and freeing it hangs unless all ranks take part.
"""

import mmap
import os
import resource
import tempfile
from contextlib import ExitStack, suppress
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mpi_tdse.arrays import Complexes, aligned_zeros
from mpi_tdse.errors import InputError
from mpi_tdse.parallel.communicator import Communicator

_PAGE = mmap.PAGESIZE // 16  # complex numbers
_ADDRESS_SHARE = 1 / 8
ROUTES = ("shared", "alltoall")


def may_share(comm: Communicator) -> bool:
    """Collective."""
    return _wanted_route(comm) != "alltoall" and comm.size > 1


def node_zeros(comm: Communicator, size: int) -> tuple[Complexes, list[int]] | None:
    """`shared_zeros` on every node, or None on all if any rank cannot get it. Collective."""
    node = comm.split(comm.nodes)
    buffer, starts = shared_zeros(node, size) if node.size > 1 else (aligned_zeros(size), [0])
    if comm.min(buffer is not None) and buffer is not None:
        return buffer, starts
    if _wanted_route(comm) == "shared":
        raise InputError(
            "MPI_TDSE_TRANSPOSE=shared, but the ranks of a node cannot share the work "
            "array: memory is short, or they cannot see each other in /proc. Unset it."
        )
    return None


def _wanted_route(comm: Communicator) -> str:
    route = comm.broadcast(os.environ.get("MPI_TDSE_TRANSPOSE", ""))
    if route and route not in ROUTES:
        raise InputError(
            f'MPI_TDSE_TRANSPOSE must be "shared", "alltoall" or unset, not "{route}".'
        )
    return route


def shared_zeros(node: Communicator, size: int) -> tuple[Complexes | None, list[int]]:
    """An array with `size` numbers or more for each rank, and where each part starts. Collective.

    The array is None on a rank that could not get it.
    """
    sizes = node.allgather(_PAGE * (size // _PAGE + 1))
    starts = [0, *accumulate(sizes)]
    array = address = None
    with ExitStack() as stack:
        if node.rank == 0:
            with suppress(OSError):
                file = stack.enter_context(_nameless_file())
                file.truncate(16 * starts[-1])
                path = Path(f"/proc/{os.getpid()}/fd/{file.fileno()}")
                address = path, _identity(path)
        address = node.broadcast(address)
        with suppress(OSError):
            # In a container of its own, a rank may find another process under that number.
            if address is not None and _identity(address[0]) == address[1]:
                array = _attach(address[0], starts[node.rank], sizes[node.rank])
        node.barrier()
    return array, starts[:-1]


def _nameless_file() -> BinaryIO:
    if hasattr(os, "memfd_create"):  # not limited by the size of /dev/shm, 64 MB in Docker
        return os.fdopen(os.memfd_create("mpi_tdse"), "r+b")
    return tempfile.TemporaryFile(dir="/dev/shm")


def _identity(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_size


def _attach(path: Path, start: int, size: int) -> Complexes:
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit != resource.RLIM_INFINITY and path.stat().st_size > _ADDRESS_SHARE * limit:
        raise OSError("under `ulimit -v`, the whole node's array would crowd out the rank's own")
    with path.open("r+b") as file:
        # Taking the pages now puts them on this rank's socket, and makes a shortage an OSError
        # and not a SIGBUS.
        os.posix_fallocate(file.fileno(), 16 * start, 16 * size)
        memory = mmap.mmap(file.fileno(), 0)
    with suppress(OSError, AttributeError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(memory, np.complex128)
