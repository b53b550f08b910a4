"""The grid's split into slabs of rows, one a rank."""

from collections.abc import Iterator, Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_tdse.parallel.team import Team

# Far below the 2 GiB at which MPI's counts and older HDF5 libraries overflow.
TRANSFER_BYTES = 2**26


def split(count: int, parts: int) -> tuple[int, ...]:
    """The `parts + 1` offsets that share out `count` items evenly, the longer parts first."""
    size, extra = divmod(count, parts)
    return tuple(part * size + min(part, extra) for part in range(parts + 1))


def pieces(count: int, item_bytes: int) -> Iterator[slice]:
    """Slices of `range(count)`, each small enough for one transfer."""
    step = max(1, TRANSFER_BYTES // max(1, item_bytes))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


class Slab:
    """This rank's rows of a grid whose first axis is split. It may have none."""

    def __init__(self, team: Team, shape: Sequence[int]) -> None:
        self.team = team
        self.shape = tuple(shape)
        self.bounds = split(self.shape[0], team.size)
        self.rows = slice(self.bounds[team.rank], self.bounds[team.rank + 1])
        self.local_shape = (self.rows.stop - self.rows.start, *self.shape[1:])

    def gather(self, local: NDArray[Any], root: int = 0) -> NDArray[Any] | None:
        """A new array of the whole grid on `root`, and None on the others. Collective."""
        team = self.team
        if team.size == 1:
            return local.copy()
        row_bytes = local.itemsize * prod(self.shape[1:])
        with team.together():
            local = np.ascontiguousarray(local)
            whole = np.empty(self.shape, local.dtype) if team.rank == root else None
        if whole is None:
            for piece in pieces(len(local), row_bytes):
                team.comm.Send(local[piece], root)
            return None
        whole[self.rows] = local
        for rank in range(team.size):
            if rank != root:
                part = whole[self.bounds[rank] : self.bounds[rank + 1]]
                for piece in pieces(len(part), row_bytes):
                    team.comm.Recv(part[piece], rank)
        return whole
