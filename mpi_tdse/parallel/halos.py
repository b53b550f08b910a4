"""Halo exchange: the ghost rows that a stencil reads beyond a rank's own."""

from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from mpi_tdse.arrays import Complexes, Integers, Reals
from mpi_tdse.parallel import launcher
from mpi_tdse.parallel.decomposition import Decomposition

_TAG = 7401


class Halo:
    """Fills the r rows on either side of a slab, from however many ranks hold them.

    `sources` and `signs` say, for the rows −r … n + r − 1, which row each copies, and with what
    sign: −1 at a wall's mirror image, and 0 where ψ is zero.
    """

    def __init__(self, decomposition: Decomposition, sources: Integers, signs: Reals) -> None:
        self._comm, self._bounds = decomposition.comm, decomposition.bounds
        self._sources, self._signs = sources, signs
        self._radius = radius = (len(sources) - decomposition.shape[0]) // 2
        rank = decomposition.comm.rank
        incoming = list(self._runs(rank))
        self._copies = [(ghost, row) for owner, ghost, row in incoming if owner == rank]
        self._receives = [(owner, ghost) for owner, ghost, _ in incoming if owner != rank]
        self._sends = [
            (peer, row)
            for peer in range(self._comm.size)
            if peer != rank
            for owner, _, row in self._runs(peer)
            if owner == rank
        ]
        rows = decomposition.rows
        ghosts = 2 * radius if rows.stop > rows.start else 0
        self._negated = np.flatnonzero(signs[rows.start : rows.stop + ghosts] < 0)

    def _runs(self, rank: int) -> Iterator[tuple[int, slice, slice]]:
        """(owner, rows of `rank`'s padded array, rows of the owner's) for each run of ghosts."""
        radius, (start, stop) = self._radius, self._bounds[rank : rank + 2]
        if start == stop:
            return
        runs: list[list[int]] = []
        height = stop - start
        for ghost in (*range(radius), *range(height + radius, height + 2 * radius)):
            if self._signs[start + ghost]:
                source = int(self._sources[start + ghost])
                owner = bisect_right(self._bounds, source) - 1
                row = source - self._bounds[owner] + radius
                if runs and runs[-1][:3] == [owner, ghost, row]:
                    runs[-1] = [owner, ghost + 1, row + 1, runs[-1][3] + 1]
                else:
                    runs.append([owner, ghost + 1, row + 1, 1])
        for owner, ghost, row, count in runs:
            yield owner, slice(ghost - count, ghost), slice(row - count, row)

    def exchange(self, padded: Complexes) -> None:
        """`padded` is contiguous, with r ghost rows at each end of its first axis."""
        for ghost, row in self._copies:
            padded[ghost] = padded[row]
        if self._receives or self._sends:
            comm = self._comm.mpi
            with self._comm.clock("halos"):
                requests = [
                    post(padded[rows], peer, _TAG)
                    for post, plan in ((comm.Irecv, self._receives), (comm.Isend, self._sends))
                    for peer, rows in plan
                ]
                launcher.mpi().Request.Waitall(requests)
        if len(self._negated):
            padded[self._negated] *= -1
