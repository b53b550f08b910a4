"""Redistribution from x-slabs to complete x-lines and back, with Alltoallw."""

import weakref
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np

from mpi_tdse.arrays import Complexes, Integers, aligned_zeros
from mpi_tdse.parallel import launcher
from mpi_tdse.parallel.decomposition import Decomposition, split

_GRANULE = 16  # lines are swept this many at a time, so a narrower share saves nothing


class Transpose:
    """A work array, `local`, whose lines along x are shared out among the ranks.

    After `forward`, point i of this rank's `lines` lines begins at `buffer[starts[i]]`. Its own
    rows are used where they lie, so a rank copies nothing to itself, and one rank nothing at all.
    """

    def __init__(self, decomposition: Decomposition) -> None:
        self._comm = comm = decomposition.comm
        rows, width = decomposition.local_shape[0], prod(decomposition.shape[1:])
        columns = [min(_GRANULE * g, width) for g in split(-(-width // _GRANULE), comm.size)]
        self.lines = columns[comm.rank + 1] - columns[comm.rank]
        size, foreign = rows * width, decomposition.shape[0] - rows
        self.buffer: Complexes = aligned_zeros(size + foreign * self.lines)
        self.local = self.buffer[:size]
        received = size + self.lines * np.arange(foreign)
        own = columns[comm.rank] + width * np.arange(rows)
        self.starts: Integers = np.insert(received, decomposition.rows.start, own)
        if comm.size > 1:
            row_blocks = [(rows, b - a, width, a) for a, b in pairwise(columns)]
            self._rows = self._message(self.local, row_blocks)
            starts = np.append(self.starts, size) - size  # one more, for ranks without rows
            bounds = pairwise(decomposition.bounds)
            line_blocks = [(b - a, self.lines, self.lines, int(starts[a])) for a, b in bounds]
            self._lines = self._message(self.buffer[size:], line_blocks)

    def _message(self, array: Complexes, blocks: list[tuple[int, int, int, int]]) -> list[Any]:
        """One datatype a peer, from (rows, columns, pitch, start): no count nears 2³¹."""
        number = launcher.mpi().C_DOUBLE_COMPLEX
        counts, kinds = [0] * len(blocks), [number] * len(blocks)
        for peer, (rows, columns, pitch, start) in enumerate(blocks):
            if peer != self._comm.rank and rows and columns:
                block = number.Create_vector(rows, columns, pitch)
                counts[peer] = 1
                kinds[peer] = block.Create_hindexed([1], [start * array.itemsize]).Commit()
                block.Free()
        weakref.finalize(self, _free, [kind for kind in kinds if kind is not number])
        return [array, counts, [0] * len(blocks), kinds]

    def forward(self) -> None:
        if self._comm.size > 1:
            with self._comm.clock("transposes"):
                self._comm.mpi.Alltoallw(self._rows, self._lines)

    def backward(self) -> None:
        if self._comm.size > 1:
            with self._comm.clock("transposes"):
                self._comm.mpi.Alltoallw(self._lines, self._rows)


def _free(kinds: list[Any]) -> None:
    if not launcher.mpi().Is_finalized():
        for kind in kinds:
            kind.Free()
