"""A barrier and a small allgather among ranks that share memory, at a tenth of the cost of MPI's.

MPI's blocking calls are as fast, but cannot sleep on a crowded machine. Each rank counts its
barriers in a mailbox of its own, and waits until all counts have caught up. That needs stores to
be seen in the order in which they were made, which x86 promises and other processors do not.
"""

import platform
from collections.abc import Sequence

import numpy as np

from mpi_tdse.arrays import Complexes, Integers
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.waiting import wait_until

ARE_ORDERED = platform.machine().lower() in ("x86_64", "amd64")
_MOST_TERMS, _COUNTER = 16, 8  # complex numbers: the counter has two cache lines to itself
SIZE = _COUNTER + 2 * _MOST_TERMS


class Mailboxes:
    """`starts` has the place of SIZE zeros in `buffer` for each rank. All is collective."""

    def __init__(self, comm: Communicator, buffer: Complexes, starts: Sequence[int]) -> None:
        self._comm, self._buffer, self._count = comm, buffer, 0
        self._counts = memoryview(buffer.view(np.int64))  # type: ignore[arg-type]
        self._counters = [2 * start for start in starts]
        # Values alternate between two parts, as a fast rank may be one barrier ahead of a slow one.
        places = [np.array(starts) + _COUNTER + part * _MOST_TERMS for part in range(2)]
        self._parts = [(buffer[each[comm.rank] :][:_MOST_TERMS], each) for each in places]

    def barrier(self) -> None:
        self._counts[self._counters[self._comm.rank]] = self._count = self._count + 1
        if not self._have_all_come():
            # Another rank may still be waiting for a message of ours.
            wait_until(self._have_all_come, self._comm.progress)

    def _have_all_come(self) -> bool:
        return min(map(self._counts.__getitem__, self._counters)) >= self._count

    def allgather(self, values: Complexes) -> tuple[Complexes, Integers]:
        """The buffer, and where each rank's few values start in it until the next barrier."""
        own, starts = self._parts[self._count % 2]
        own[: len(values)] = values
        self.barrier()
        return self._buffer, starts
