"""The domain decomposition: which points of the grid each rank, and each node, holds."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import lru_cache
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_tdse.parallel import launcher
from mpi_tdse.parallel.communicator import Communicator

# Far below the 2 GiB at which MPI's counts and older HDF5 libraries overflow.
TRANSFER_BYTES = 2**26
_TAG = 32747


@lru_cache(maxsize=64)
def split(count: int, parts: int) -> tuple[int, ...]:
    """Returns the `parts + 1` offsets that share out `count` items evenly, longer parts first."""
    size, extra = divmod(count, parts)
    return tuple(part * size + min(part, extra) for part in range(parts + 1))


def blocks(shape: Sequence[int], item_bytes: int) -> Iterator[tuple[slice, ...]]:
    """Contiguous blocks that cover an array, each small enough for one transfer."""
    extents = [
        max(1, TRANSFER_BYTES // (item_bytes * prod(shape[axis + 1 :]) or 1))
        for axis in range(len(shape))
    ]
    along_axes = (
        [slice(start, min(start + extent, length)) for start in range(0, length, extent)]
        for length, extent in zip(shape, extents, strict=True)
    )
    return product(*along_axes)


def redistribute(
    comm: Communicator, values: NDArray[Any], cut: int, join: int, length: int
) -> NDArray[Any]:
    """Makes an array whole along the axis `join`, and splits it along `cut` instead. Collective.

    On entry the ranks hold the parts of `join`, whose whole `length` is shared out by `split`.
    """
    if comm.size == 1:
        return values
    pieces = np.array_split(values, comm.size, cut)
    own = pieces[comm.rank].shape
    shapes = [(*own[:join], int(n), *own[join + 1 :]) for n in np.diff(split(length, comm.size))]
    sizes = list(map(prod, shapes))
    outgoing = np.concatenate([piece.reshape(-1) for piece in pieces])
    incoming = np.empty(sum(sizes), values.dtype)
    comm.barrier()  # it can sleep on a crowded machine, where the exchange would spin
    comm.mpi.Alltoallv([outgoing, [piece.size for piece in pieces]], [incoming, sizes])
    parts = np.split(incoming, np.cumsum(sizes)[:-1])
    return np.concatenate([part.reshape(s) for part, s in zip(parts, shapes, strict=True)], join)


class Partition:
    """A rank's block of a grid: `slices` of the whole, one an axis. It may be empty.

    The process grid says how many ranks share x and y. Ranks count along y first, so that those
    of a line along y are on one node where they can be. The last axis of a 2D or 3D grid is
    never split.
    """

    def __init__(self, shape: Sequence[int], process_grid: Sequence[int], rank: int) -> None:
        self.shape, self.rank = tuple(shape), rank
        self.parts = (*process_grid, *(1 for _ in shape))[: len(shape)]
        self.place = tuple(rank // prod(self.parts[a + 1 :]) % n for a, n in enumerate(self.parts))
        self.set_offsets(tuple(map(split, self.shape, self.parts)))

    def set_offsets(self, offsets: tuple[tuple[int, ...], ...]) -> None:
        """Sets the bounds of the parts of each axis, and with them this rank's block."""
        self.offsets = offsets
        places = zip(self.offsets, self.place, strict=True)
        self.slices = tuple(slice(bounds[place], bounds[place + 1]) for bounds, place in places)
        self.rows = self.slices[0]
        self.local_shape = tuple(part.stop - part.start for part in self.slices)

    def is_split(self, axis: int) -> bool:
        return self.parts[axis] > 1

    def peers(self, axis: int) -> range:
        """Returns the ranks that hold the parts of this one's lines along an axis, in order."""
        step = prod(self.parts[axis + 1 :])
        first = self.rank - step * self.place[axis]
        return range(first, first + step * self.parts[axis], step)


class Decomposition(Partition):
    """This rank's block on the communicator's process grid."""

    def __init__(self, comm: Communicator, shape: Sequence[int]) -> None:
        super().__init__(shape, comm.process_grid, comm.rank)
        self.comm = comm

    def along(self, axis: int) -> Communicator:
        """Returns the communicator of the peers along an axis. Collective."""
        step, parts = prod(self.parts[axis + 1 :]), self.parts[axis]
        return self.comm.split([r - step * (r // step % parts) for r in range(self.comm.size)])

    def gather(self, local: NDArray[Any], root: int = 0) -> NDArray[Any] | None:
        """Returns a new array of the whole grid on `root`, and None on the others. Collective."""
        comm = self.comm
        if comm.size == 1:
            return local.copy()
        if local.ndim > len(self.shape):  # components
            components = [self.gather(component, root) for component in local]
            return np.array(components) if comm.rank == root else None
        with comm.collective_errors():
            whole = np.empty(self.shape, local.dtype) if comm.rank == root else None
        pieces = blocks(local.shape, local.itemsize)
        parts = ((self.slices, block, local[block]) for block in pieces)
        for slices, block, values in comm.relay(parts, root):
            assert whole is not None
            whole[slices][block] = values
        return whole

    def following(self, local: NDArray[Any], count: int, axis: int = 0) -> NDArray[Any]:
        """Returns the `count` points after this rank's along an axis, or as many as exist.

        Collective.
        """
        own = np.moveaxis(local, axis, 0)
        received = own[:0]
        if self.is_split(axis):
            comm, nobody = self.along(axis), launcher.mpi().PROC_NULL
            before = comm.rank - 1 if comm.rank > 0 else nobody
            after = comm.rank + 1 if comm.rank + 1 < comm.size else nobody
            thinnest = max(1, self.shape[axis] // comm.size)
            for _ in range(min(-(-count // thinnest), comm.size - 1)):
                known = np.concatenate([own[:count], received])[:count]
                arrived = comm.mpi.sendrecv(known, before, _TAG, None, after, _TAG)
                received = received if arrived is None else arrived
        return np.moveaxis(received, 0, axis)

    def passed_on(self, plane: NDArray[Any], axis: int, step: int) -> NDArray[Any]:
        """Sends a plane to the next rank along an axis, or with `step` = −1 to the one before.

        It returns the plane that arrives. The ranks with points form a ring. Collective.
        """
        comm = self.along(axis)
        ring = np.flatnonzero(np.diff(self.offsets[axis])).tolist()
        if comm.rank not in ring:
            return plane
        to, source = (ring[(ring.index(comm.rank) + s) % len(ring)] for s in (step, -step))
        return np.asarray(comm.mpi.sendrecv(plane, to, _TAG, None, source, _TAG))

    def extended(self, local: NDArray[Any], count: int, axis: int) -> NDArray[Any]:
        """Returns this rank's points and the `following` ones, with that axis first. Collective."""
        return np.moveaxis(
            np.concatenate([local, self.following(local, count, axis)], axis), axis, 0
        )


class NodeBlock(NamedTuple):
    """The points that a node's ranks hold together.

    If the node keeps them in one array, most of a rank's ghost points are its neighbours' points.
    """

    shape: tuple[int, ...]
    corner: tuple[int, ...]  # where this rank's points start in it


def node_block(own: Partition, nodes: Sequence[int]) -> NodeBlock | None:
    """Returns the block of this rank's node, or None if its ranks fill no rectangle."""
    home, width = nodes[own.rank], prod(own.parts[1:])
    places = [(*divmod(rank, width), 0) for rank, node in enumerate(nodes) if node == home]
    ranges = [(min(along), max(along) + 1) for along in zip(*places, strict=True)]
    if prod(stop - start for start, stop in ranges) != len(places):
        return None
    ends = [(at[start], at[stop]) for at, (start, stop) in zip(own.offsets, ranges, strict=False)]
    return NodeBlock(
        tuple(stop - start for start, stop in ends),
        tuple(part.start - start for part, (start, _) in zip(own.slices, ends, strict=True)),
    )


def led_by_first(own: Partition, nodes: Sequence[int], axis: int) -> Partition:
    """Returns the partition in which each node's first rank along an axis has all its rows."""
    labels, offsets = [nodes[rank] for rank in own.peers(axis)], list(own.offsets[axis])
    for place in reversed(range(1, len(labels))):
        if labels[place] == labels[place - 1]:
            offsets[place] = offsets[place + 1]
    merged = copy(own)
    merged.set_offsets((*own.offsets[:axis], tuple(offsets), *own.offsets[axis + 1 :]))
    return merged
