"""The domain decomposition: which points of the grid each rank holds."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_tdse.parallel import launcher
from mpi_tdse.parallel.communicator import Communicator

# Far below the 2 GiB at which MPI's counts and older HDF5 libraries overflow.
TRANSFER_BYTES = 2**26
_TAG = 32747


def split(count: int, parts: int) -> tuple[int, ...]:
    """The `parts + 1` offsets that share out `count` items evenly, the longer parts first."""
    size, extra = divmod(count, parts)
    return tuple(part * size + min(part, extra) for part in range(parts + 1))


def blocks(shape: Sequence[int], item_bytes: int) -> Iterator[tuple[slice, ...]]:
    """Contiguous blocks that cover an array, each small enough for one transfer."""
    extents = [
        max(1, TRANSFER_BYTES // (item_bytes * prod(shape[axis + 1 :])))
        for axis in range(len(shape))
    ]
    along_axes = (
        [slice(start, min(start + extent, length)) for start in range(0, length, extent)]
        for length, extent in zip(shape, extents, strict=True)
    )
    return product(*along_axes)


class Decomposition:
    """This rank's rows of a grid whose first axis is split. It may have none."""

    def __init__(self, comm: Communicator, shape: Sequence[int]) -> None:
        self.comm = comm
        self.shape = tuple(shape)
        self.bounds = split(self.shape[0], comm.size)
        self.rows = slice(self.bounds[comm.rank], self.bounds[comm.rank + 1])
        self.slices = (self.rows, *(slice(0, points) for points in self.shape[1:]))
        self.local_shape = (self.rows.stop - self.rows.start, *self.shape[1:])

    def gather(self, local: NDArray[Any], root: int = 0) -> NDArray[Any] | None:
        """A new array of the whole grid on `root`, and None on the others. Collective."""
        comm = self.comm
        if comm.size == 1:
            return local.copy()
        with comm.collective_errors():
            whole = np.empty(self.shape, local.dtype) if comm.rank == root else None
        parts = ((self.rows, block, local[block]) for block in blocks(local.shape, local.itemsize))
        for rows, block, values in comm.relay(parts, root):
            assert whole is not None
            whole[rows][block] = values
        return whole

    def following(self, local: NDArray[Any], count: int) -> NDArray[Any]:
        """The `count` rows after this rank's, or as many as the grid has. Collective."""
        comm, received = self.comm, local[:0]
        if comm.size == 1:
            return received
        nobody = launcher.mpi().PROC_NULL
        before = comm.rank - 1 if comm.rank > 0 else nobody
        after = comm.rank + 1 if comm.rank + 1 < comm.size else nobody
        thinnest = max(1, self.shape[0] // comm.size)
        for _ in range(min(-(-count // thinnest), comm.size - 1)):
            known = np.concatenate([local[:count], received])[:count]
            arrived = comm.mpi.sendrecv(known, before, _TAG, None, after, _TAG)
            received = received if arrived is None else arrived
        return received
