"""Who sends which rows, when each node sweeps its own slab with an overlap. It sends nothing.

A banded solve forgets its input exponentially with the distance. So a group of ranks that share
memory needs only its own rows and a few beyond each end, and not whole lines. Its members share
out the lines, and each gets the extra rows of its lines from those who hold the same lines there.
"""

from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from mpi_tdse.arrays import Integers
from mpi_tdse.parallel.transpose_plan import TransposePlan, share_out


class OverlapPlan:
    """The plan for `overlap` more rows at each end, among the ranks and groups of a transpose."""

    def __init__(self, transpose: TransposePlan, overlap: int, is_ring: bool) -> None:
        self.transpose, self._overlap, self._is_ring = transpose, overlap, is_ring
        self._offsets = [0, *accumulate(transpose.heights)]
        self.group_of_row: Integers = np.repeat(transpose.groups, transpose.heights)

    def cuts(self) -> Integers:
        """Returns the first row of each slab that follows another."""
        rows = np.flatnonzero(self.group_of_row != np.roll(self.group_of_row, 1))
        return rows if self._is_ring else rows[rows > 0]

    def rows(self, group: int) -> Integers:
        """Returns the rows that a group sweeps, in order."""
        own, points = np.flatnonzero(self.group_of_row == group), self._offsets[-1]
        if not len(own):
            return own
        rows = np.arange(own[0] - self._overlap, own[-1] + 1 + self._overlap)
        return rows % points if self._is_ring else rows[(rows >= 0) & (rows < points)]

    def ghosts(self, group: int) -> Integers:
        """Returns those of its rows that other groups hold."""
        rows = self.rows(group)
        return np.compress(self.group_of_row[rows] != group, rows)

    def lines(self, rank: int) -> range:
        """Returns the lines that a rank sweeps."""
        members = self.transpose.members[self.transpose.groups[rank]]
        shares, place = share_out(self.transpose.all_lines, len(members)), members.index(rank)
        return range(shares[place], shares[place + 1])

    def partners(self, rank: int, group: int) -> Iterator[tuple[int, range]]:
        """Yields the members of another group that sweep some of a rank's lines, with those."""
        own, members = self.lines(rank), self.transpose.members[group]
        shares = share_out(self.transpose.all_lines, len(members))
        for member, start, stop in zip(members, shares, shares[1:], strict=False):
            if common := range(max(start, own.start), min(stop, own.stop)):
                yield member, common

    def pays(self) -> bool:
        """Returns whether it is cheaper than the transpose.

        A number takes about as long to sweep as to send. A transpose sends each of its numbers
        there and back, and an overlap sends each once and sweeps it once more than is needed.
        """
        plan = self.transpose
        slabs = {group: rows for group, rows in plan.rows.items() if rows}
        is_in_one_piece = np.count_nonzero(self.cuts()) + 1 == len(slabs) > 1
        if not is_in_one_piece or 2 * self._overlap >= min(slabs.values()):
            return False
        ranks = [plan.members[group][0] for group in slabs]  # the first has the most lines
        arriving = (len(self.ghosts(plan.groups[r])) * len(self.lines(r)) for r in ranks)
        return max(arriving) < max(map(plan.received, ranks))
