"""The block that the ranks of a node hold together. Nothing here communicates.

`nodes` has a label for each rank. If a node keeps its block in one array, most of a rank's ghost
points are simply its neighbours' points.
"""

from collections.abc import Sequence
from copy import copy
from math import prod
from typing import NamedTuple

from mpi_tdse.parallel.decomposition import Partition


class NodeBlock(NamedTuple):
    shape: tuple[int, ...]
    corner: tuple[int, ...]  # where this rank's points start in it


def node_block(own: Partition, nodes: Sequence[int]) -> NodeBlock | None:
    """None unless the node's ranks fill a rectangle of the process grid."""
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
    """As if the first rank of each node along an axis had all of that node's rows."""
    labels, offsets = [nodes[rank] for rank in own.peers(axis)], list(own.offsets[axis])
    for place in reversed(range(1, len(labels))):
        if labels[place] == labels[place - 1]:
            offsets[place] = offsets[place + 1]
    merged = copy(own)
    merged.set_offsets((*own.offsets[:axis], tuple(offsets), *own.offsets[axis + 1 :]))
    return merged
