"""One array that all ranks of a node can address.

Its file never has a name: the other ranks open the first one's descriptor through /proc. So no
kill leaves anything behind, and a rank releases the array by itself, as it does any other. An MPI
window has a file in /dev/shm while it is made, and freeing it hangs unless all ranks take part.
"""

import ctypes
import mmap
import os
import resource
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mpi_tdse.arrays import Complexes, Integers, aligned_zeros
from mpi_tdse.errors import InputError
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.fence import memory_fence
from mpi_tdse.parallel.waiting import wait_until

_PAGE = mmap.PAGESIZE // 16  # complex numbers
_ADDRESS_SHARE = 1 / 8
ROUTES = ("shared", "alltoall")
_CLOSE_ON_EXEC = 1  # MFD_CLOEXEC
_MOST_TERMS, _COUNTER = 16, 8  # complex numbers: the counter has two cache lines to itself
MAILBOX_SIZE = _COUNTER + 2 * _MOST_TERMS


def may_share(comm: Communicator) -> bool:
    """Returns whether the ranks should try to share memory. Collective."""
    return wanted_route(comm) != "alltoall" and comm.size > 1


def node_zeros(comm: Communicator, size: int) -> tuple[Complexes, list[int]] | None:
    """Calls `shared_zeros` on every node.

    Returns None on all ranks if any cannot get it. Collective.
    """
    node = comm.split(comm.nodes)
    buffer, starts = shared_zeros(node, size) if node.size > 1 else (aligned_zeros(size), [0])
    if comm.min(buffer is not None) and buffer is not None:
        return buffer, starts
    if wanted_route(comm) == "shared":
        raise InputError(
            "MPI_TDSE_TRANSPOSE=shared, but the ranks of a node cannot share the work "
            "array: memory is short, or they cannot see each other in /proc. Unset it."
        )
    return None


def wanted_route(comm: Communicator) -> str:
    """Returns the route that the environment forces, or an empty string. Collective."""
    route = comm.broadcast(os.environ.get("MPI_TDSE_TRANSPOSE", ""))
    if route and route not in ROUTES:
        raise InputError(
            f'MPI_TDSE_TRANSPOSE must be "shared", "alltoall" or unset, not "{route}".'
        )
    return route


def shared_zeros(node: Communicator, size: int) -> tuple[Complexes | None, list[int]]:
    """Returns a shared array with `size` numbers or more for each rank, and where each part starts.

    Collective.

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
    # Not limited by the size of /dev/shm, 64 MB in Docker. Some Pythons lack os.memfd_create.
    create = getattr(ctypes.CDLL(None), "memfd_create", None)
    if create is not None and (descriptor := create(b"mpi_tdse", _CLOSE_ON_EXEC)) >= 0:
        return os.fdopen(descriptor, "r+b")
    return tempfile.TemporaryFile(dir="/dev/shm")


def _identity(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_size


def _attach(path: Path, start: int, size: int) -> Complexes:
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit != resource.RLIM_INFINITY and path.stat().st_size > _ADDRESS_SHARE * limit:
        raise OSError("under `ulimit -v`, the whole node's array would crowd out the rank's own")
    with path.open("r+b") as file:
        # Taking the pages now puts them on this rank's socket, and makes a full /dev/shm an
        # OSError and not a SIGBUS.
        os.posix_fallocate(file.fileno(), 16 * start, 16 * size)
        memory = mmap.mmap(file.fileno(), 0)
    with suppress(OSError, AttributeError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(memory, np.complex128)


class Mailboxes:
    """A barrier and a small allgather through shared memory, at a tenth of the cost of MPI's.

    MPI's blocking calls are as fast, but cannot sleep on a crowded machine. Each rank counts its
    barriers in a mailbox of its own, and waits until all counts have caught up.
    A rank's mailbox is the MAILBOX_SIZE zeros in `buffer` from its entry in `starts`.
    """

    def __init__(self, comm: Communicator, buffer: Complexes, starts: Sequence[int]) -> None:
        self._comm, self._buffer, self._count = comm, buffer, 0
        self._counts = buffer.view(np.int64).data
        self._fence = memory_fence()
        self._counters = [2 * start for start in starts]
        # Values alternate between two parts, as a fast rank may be one barrier ahead of a slow one.
        places = [np.array(starts) + _COUNTER + part * _MOST_TERMS for part in range(2)]
        self._parts = [(buffer[each[comm.rank] :][:_MOST_TERMS], each) for each in places]

    def barrier(self) -> None:
        """Waits for all ranks. What each stored before it, all others can load after it."""
        if self._fence:
            self._fence()
        self._counts[self._counters[self._comm.rank]] = self._count = self._count + 1
        if not self._have_all_come():
            # Another rank may still be waiting for a message of ours.
            wait_until(self._have_all_come, self._comm.progress)
        if self._fence:
            self._fence()

    def _have_all_come(self) -> bool:
        return min(map(self._counts.__getitem__, self._counters)) >= self._count

    def allgather(self, values: Complexes) -> tuple[Complexes, Integers]:
        """Shares a few values.

        Returns the buffer, and where each rank's values lie in it until the next barrier.
        """
        own, starts = self._parts[self._count % 2]
        own[: len(values)] = values
        self.barrier()
        return self._buffer, starts
