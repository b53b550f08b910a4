"""Whole lines along an axis that is split among the ranks.

Within a node the work array is shared memory, and a transpose is a barrier. Between nodes, or
without shared memory, the lines travel in an all-to-all. transpose_plan.py says who sends what.
"""

import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from math import prod
from typing import Any

import numpy as np

from mpi_tdse.arrays import Complexes, Integers, aligned_zeros
from mpi_tdse.parallel import launcher
from mpi_tdse.parallel.communicator import Communicator, Messages
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.shared_memory import (
    MAILBOX_SIZE,
    ROUTES,
    STORES_ARE_ORDERED,
    Mailboxes,
    may_share,
    node_zeros,
)
from mpi_tdse.parallel.transpose_plan import Run, TransposePlan, plan_transpose
from mpi_tdse.parallel.waiting import wait

_FORWARD, _BACKWARD = 7402, 7403  # message tags
_Block = tuple[int, int, list[tuple[int, int]]]  # rows, pitch, and the first row's (start, length)


@dataclass(frozen=True, eq=False)
class Lines:
    """A batch of whole lines.

    Point i of line l in plane p is buffer[starts[i] + p·plane_size + l].
    This is batch `number` of its axis. With the axes before that one flattened into planes,
    and those after it into columns, its first line is at (`plane`, `first`) of this rank's block.
    """

    buffer: Complexes
    starts: Integers
    lines: int
    planes: int = 1
    plane_size: int = 0
    number: int = 0
    plane: int = 0
    first: int = 0

    def values(self) -> Complexes:
        """Returns a copy of the lines' values, indexed [plane, point, line]."""
        rows = np.add.outer(self.plane_size * np.arange(self.planes), self.starts)
        return self.buffer[np.add.outer(rows, np.arange(self.lines))]


class WorkArray:
    """A flat array of this rank's points, `local`, that can be worked on line by line.

    Making one is collective, and dropping it is not. `route` says how its lines travel.
    `local` is the first of its `components`. The others, and their lines, lie `pitch` apart.
    """

    def __init__(self, decomposition: Decomposition, components: int = 1) -> None:
        comm, size = decomposition.comm, prod(decomposition.local_shape)
        self._decomposition = decomposition
        axes = [axis for axis in range(len(decomposition.shape)) if decomposition.is_split(axis)]
        for route in ROUTES if may_share(comm) else ["alltoall"]:
            plans = {a: plan_transpose(decomposition, a, comm.nodes, route) for a in axes}
            self.route, self.pitch = route, self._room(plans)
            room = components * self.pitch + 3 * MAILBOX_SIZE  # for two axes, and for sums
            if route == "alltoall":
                buffer, origins = aligned_zeros(room), {comm.rank: 0}
            elif shared := node_zeros(comm, room):
                (buffer, starts), node = shared, comm.split(comm.nodes)
                origins = dict(zip(node.allgather(comm.rank), starts, strict=True))
                break
        self.span: Complexes = buffer[origins[comm.rank] :][: components * self.pitch]
        self.components = self.span.reshape(components, -1)[:, :size]
        self.local: Complexes = self.components[0]

        def boxes(group: Communicator, members: list[int], number: int) -> Mailboxes | None:
            if group.size == 1 or not (STORES_ARE_ORDERED and origins.keys() >= set(members)):
                return None
            place = components * self.pitch + number * MAILBOX_SIZE
            return Mailboxes(group, buffer, [origins[rank] + place for rank in members])

        self.mailboxes = boxes(comm, list(range(comm.size)), 2)  # if all ranks share the array
        self._transposes = {}
        for axis, plan in plans.items():
            line, peers = decomposition.along(axis), decomposition.peers(axis)
            members = plan.members[plan.groups[line.rank]]
            together = line.split(plan.groups)
            group = boxes(together, [peers[rank] for rank in members], axis) or together
            starts_of = {rank: origins[peers[rank]] for rank in members}
            self._transposes[axis] = _Transpose(
                decomposition, axis, plan, buffer, starts_of, (components, self.pitch), group
            )
        self._whole = {
            axis: lines_in_place(self.local, decomposition.local_shape, axis)
            for axis in range(len(decomposition.shape))
            if axis not in axes
        }

    def lines(self, axis: int) -> Iterator[Lines]:
        """Yields this rank's share of the lines along an axis, to be changed in place. Collective.

        They are back in `local` when the loop ends, so it must not be left early.
        """
        return iter(self._transposes[axis] if axis in self._transposes else [self._whole[axis]])

    def batches(self, axis: int) -> list[Lines]:
        """Returns the batches that `lines` yields, without moving any values into them."""
        if axis in self._transposes:
            return [batch for stage in self._transposes[axis].stages for batch in stage]
        return [self._whole[axis]]

    def _room(self, plans: dict[int, TransposePlan]) -> int:
        """Returns the room for a rank's points and the rows that arrive, in whole cache lines."""
        own = self._decomposition
        arriving = max((plan.received(own.place[axis]) for axis, plan in plans.items()), default=0)
        return 4 * own.comm.max(prod(own.local_shape) // 4 + arriving // 4 + 2)


def lines_in_place(array: Complexes, shape: Sequence[int], axis: int) -> Lines:
    """Returns all lines of a flat array, along an axis that it holds whole."""
    width = prod(shape[axis + 1 :])
    starts = width * np.arange(shape[axis])
    return Lines(array, starts, width, prod(shape[:axis]), prod(shape[axis:]))


class _Transpose:
    """One axis of a work array. `origins` says where the parts of its `group` start in `buffer`."""

    def __init__(
        self,
        decomposition: Decomposition,
        axis: int,
        plan: TransposePlan,
        buffer: Complexes,
        origins: dict[int, int],
        copies: tuple[int, int],
        group: Communicator | Mailboxes,
    ) -> None:
        self._copies = copies  # the number of components, and their pitch
        self._comm = comm = decomposition.along(axis)
        self._plan, self._group, self._origins = plan, group, origins
        offsets = decomposition.offsets[axis]
        inbox = self._origins[comm.rank] + 4 * (prod(decomposition.local_shape) // 4 + 1)
        self.stages: list[list[Lines]] = []
        self._buffer = buffer
        self._messages: list[tuple[Messages, Messages]] = []
        number = 0
        for stage in range(plan.stages):
            runs = plan.runs(comm.rank, stage)
            lines = sum(run.lines for run in runs)
            # The rows that arrive form a matrix of `lines` columns, in which a message is a block.
            arrived: dict[int, int] = {}
            incoming: dict[int, list[_Block]] = {}
            size = 0
            for sender in plan.senders(comm.rank) if lines else ():
                label = plan.groups[sender]
                incoming[sender] = [(plan.rows[label], lines, [(inbox + size, lines)])]
                for member in plan.members[label]:
                    arrived[member] = inbox + size
                    size += plan.heights[member] * lines
            self.stages.append([])
            column = 0
            for run in plan.batches(runs):
                starts = np.empty(offsets[-1], np.int64)
                for rank, height in enumerate(plan.heights):
                    if rank in self._origins:
                        rows = self._start(rank, run) + plan.width * np.arange(height)
                    else:
                        rows = arrived.get(rank, 0) + column + lines * np.arange(height)
                    starts[offsets[rank] : offsets[rank + 1]] = rows
                batch = Lines(buffer, starts, run.lines, 1, 0, number, run.plane, run.first)
                self.stages[-1].append(batch)
                column, number = column + run.lines, number + 1
            outgoing = {r: self._blocks(plan.runs(r, stage)) for r in plan.receivers(comm.rank)}
            self._messages.append((self._describe(outgoing), self._describe(incoming)))
            inbox += size
        self._has_messages = any(map(any, self._messages))

    def __iter__(self) -> Iterator[Lines]:
        clock = self._comm.clock
        with clock("transposes"):
            # A barrier through shared memory also orders the loads and stores around it.
            self._group.barrier()
        if self._has_messages:
            yield from self._in_stages()
        else:
            yield from chain(*self.stages)
        with clock("transposes"):
            self._group.barrier()

    def _in_stages(self) -> Iterator[Lines]:
        """Yields the batches stage by stage.

        While one is worked on, the next arrives and the last returns.
        """
        # Not by Ialltoallw: with Open MPI 4.1's, runs with empty ranks hung.
        comm, messages, returning = self._comm, self._messages, []
        with comm.clock("transposes"):
            arriving = comm.start_exchange(*messages[0], _FORWARD)
        for stage, (rows, lines) in enumerate(messages):
            with comm.clock("transposes"):
                wait(*arriving)
                if stage + 1 < len(messages):  # no sooner, or it would hold up this one
                    arriving = comm.start_exchange(*messages[stage + 1], _FORWARD)
            for batch in self.stages[stage]:
                yield batch
                with comm.clock("transposes"):
                    comm.progress()
            with comm.clock("transposes"):
                returning += comm.start_exchange(lines, rows, _BACKWARD)
        with comm.clock("transposes"):
            wait(*returning)

    def _start(self, member: int, run: Run) -> int:
        """Returns where in the buffer a run of lines starts, in the block of a group member."""
        plan = self._plan
        return self._origins[member] + run.plane * plan.heights[member] * plan.width + run.first

    def _blocks(self, runs: list[Run]) -> list[_Block]:
        """Returns the blocks of memory that hold this group's rows of those lines."""
        heights, width = self._plan.heights, self._plan.width
        return [
            (heights[member], width, [(self._start(member, run), run.lines) for run in runs])
            for member in self._origins
            if heights[member] and runs
        ]

    def _describe(self, blocks: dict[int, list[_Block]]) -> Messages:
        """Returns the messages, with one datatype for each peer so that no count nears 2³¹.

        Each rank starts with its next neighbour.
        """
        kinds = {peer: _datatype(parts, *self._copies) for peer, parts in blocks.items() if parts}
        weakref.finalize(self, _free, list(kinds.values()))
        peers = sorted(kinds, key=lambda peer: (peer - self._comm.rank) % self._comm.size)
        return [(peer, [self._buffer, 1, kinds[peer]]) for peer in peers]


def _datatype(blocks: list[_Block], components: int, component_pitch: int) -> Any:
    library, rows, parts = launcher.mpi(), [], []
    for height, pitch, pieces in blocks:
        lengths, places = [length for _, length in pieces], [16 * start for start, _ in pieces]
        rows.append(library.C_DOUBLE_COMPLEX.Create_hindexed(lengths, places))
        parts.append(rows[-1].Create_hvector(height, 1, 16 * pitch))
    one = library.Datatype.Create_struct([1] * len(parts), [0] * len(parts), parts)
    whole = one.Create_hvector(components, 1, 16 * component_pitch).Commit()
    _free([*rows, *parts, one])
    return whole


def _free(kinds: list[Any]) -> None:
    if not launcher.mpi().Is_finalized():
        for kind in kinds:
            kind.Free()
