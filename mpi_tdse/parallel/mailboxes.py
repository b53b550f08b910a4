"""A barrier and a small sum among ranks that share memory, at a tenth of the cost of MPI's.

MPI's blocking calls are as fast, but cannot sleep on a crowded machine. Each rank counts its
barriers in a mailbox of its own, and waits until all counts have caught up. That needs stores to
be seen in the order in which they were made, which x86 promises and other processors do not.
"""

import platform
from collections.abc import Sequence

import numpy as np

from mpi_tdse.arrays import Complexes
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
        # Sums alternate between two parts, as a fast rank may be one barrier ahead of a slow one.
        terms = _COUNTER + np.arange(2 * _MOST_TERMS).reshape(2, 1, -1)
        self._terms = terms + np.array(starts)[:, None]

    def barrier(self) -> None:
        counts, count = self._counts, self._count + 1
        counts[self._counters[self._comm.rank]] = self._count = count
        # The probe lets MPI deliver any message that another rank is still waiting for.
        wait_until(
            lambda: min(map(counts.__getitem__, self._counters)) >= count, self._comm.mpi.Iprobe
        )

    def sum(self, values: Complexes) -> Complexes:
        """Pairwise over the ranks, as MPI's tree adds them."""
        if len(values) > _MOST_TERMS:
            return self._comm.sum(values)
        with self._comm.clock("reductions"), np.errstate(all="ignore"):
            places = self._terms[self._count % 2, :, : len(values)]
            self._buffer[places[self._comm.rank]] = values
            self.barrier()
            terms, gap = self._buffer[places], 1
            while gap < len(terms):
                terms[: -gap : 2 * gap] += terms[gap :: 2 * gap]
                gap *= 2
        total: Complexes = terms[0]
        return total
