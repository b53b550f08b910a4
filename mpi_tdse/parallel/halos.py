"""Halo exchange: the ghost rows that a stencil reads beyond a rank's own."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from mpi_tdse.arrays import Complexes, Integers, Reals
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Partition
from mpi_tdse.parallel.waiting import wait

_TAG = 7401


class Halo:
    """Fills the r ghost rows at either end of an axis, from however many ranks hold them.

    `sources` and `signs` say, for the rows −r … n + r − 1, which row each copies, and with what
    sign: −1 at a wall's mirror image, and 0 where ψ is zero. `comm` has the ranks along the axis.
    """

    def __init__(
        self, comm: Communicator, own: Partition, axis: int, sources: Integers, signs: Reals
    ) -> None:
        self._comm, self._axis = comm, axis
        runs = partial(ghost_runs, own.offsets[axis], sources, signs)
        radius = (len(sources) - own.shape[axis]) // 2
        self._section = section(own, radius, axis)
        rank = self._comm.rank
        incoming = list(runs(rank))
        self._copies = [(ghost, row) for owner, ghost, row in incoming if owner == rank]
        self._receives = [(owner, ghost) for owner, ghost, _ in incoming if owner != rank]
        self._sends = [
            (peer, row)
            for peer in range(self._comm.size)
            if peer != rank
            for owner, _, row in runs(peer)
            if owner == rank
        ]
        rows = own.slices[axis]
        ghosts = 2 * radius if rows.stop > rows.start else 0
        self._negated = np.flatnonzero(signs[rows.start : rows.stop + ghosts] < 0)
        self.has_work = bool(incoming or self._sends)

    def exchange(self, padded: Complexes) -> None:
        """Fills the ghost rows of `padded`, which starts r points before the block on each axis."""
        if not self.has_work:
            return
        rows = padded[self._section].swapaxes(0, self._axis)
        for ghost, row in self._copies:
            rows[ghost] = rows[row]
        if self._receives or self._sends:
            with self._comm.clock("halos"):
                self._send_and_receive(rows)
        if len(self._negated):
            rows[self._negated] *= -1

    def _send_and_receive(self, rows: Complexes) -> None:
        """Exchanges rows with other ranks.

        Those of a slab are contiguous, and travel without a copy.
        """
        sends = [(peer, np.ascontiguousarray(rows[row])) for peer, row in self._sends]
        inboxes = [(peer, _room_for(rows[ghost])) for peer, ghost in self._receives]
        wait(*self._comm.start_exchange(sends, inboxes, _TAG))
        for (_, ghost), (_, inbox) in zip(self._receives, inboxes, strict=True):
            if inbox.flags.owndata:
                rows[ghost] = inbox


def _room_for(ghosts: Complexes) -> Complexes:
    return ghosts if ghosts.flags.c_contiguous else np.empty(ghosts.shape, complex)


def section(own: Partition, radius: int, axis: int) -> tuple[slice, ...]:
    """Returns the slices of a padded block, but for its last axis, that go to the neighbours.

    The stencil is a cross, so the ghosts of other axes are not needed. Those of a later axis that
    is whole are few, and go along to keep the rows contiguous.
    """
    return tuple(
        slice(radius, radius + points)
        if other < axis or (other > axis and own.is_split(other))
        else slice(0, points + 2 * radius)
        for other, points in enumerate(own.local_shape[:-1])
    )


def ghost_runs(
    offsets: Sequence[int], sources: Integers, signs: Reals, rank: int
) -> Iterator[tuple[int, slice, slice]]:
    """Yields (owner, rows of `rank`'s padded array, rows of the owner's) for each run of ghosts."""
    radius, (start, stop) = (len(sources) - offsets[-1]) // 2, offsets[rank : rank + 2]
    if start == stop:
        return
    runs: list[list[int]] = []
    height = stop - start
    for ghost in (*range(radius), *range(height + radius, height + 2 * radius)):
        if signs[start + ghost]:
            source = int(sources[start + ghost])
            owner = bisect_right(offsets, source) - 1
            row = source - offsets[owner] + radius
            if runs and runs[-1][:3] == [owner, ghost, row]:
                runs[-1] = [owner, ghost + 1, row + 1, runs[-1][3] + 1]
            else:
                runs.append([owner, ghost + 1, row + 1, 1])
    for owner, ghost, row, count in runs:
        yield owner, slice(ghost - count, ghost), slice(row - count, row)
