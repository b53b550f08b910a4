"""How a rank comes by the lines that it sweeps: in place, by a transpose, or with overlaps.

Within a node the work array is shared memory, and a transpose is a barrier. Between nodes, or
without shared memory, rows travel as transpose_plan.py and overlap_plan.py say.
"""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain
from math import prod
from typing import Any, NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes, Integers
from mpi_tdse.parallel import launcher
from mpi_tdse.parallel.communicator import Communicator, Messages
from mpi_tdse.parallel.overlap_plan import OverlapPlan
from mpi_tdse.parallel.shared_memory import Mailboxes
from mpi_tdse.parallel.transpose_plan import Run, TransposePlan
from mpi_tdse.parallel.waiting import wait

_FORWARD, _BACKWARD, _OVERLAP = 7402, 7403, 7404  # message tags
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


def lines_in_place(array: Complexes, shape: Sequence[int], axis: int) -> Lines:
    """Returns all lines of a flat array, along an axis that it holds whole."""
    width = prod(shape[axis + 1 :])
    starts = width * np.arange(shape[axis])
    return Lines(array, starts, width, prod(shape[:axis]), prod(shape[axis:]))


class Route(ABC):
    """This rank's share of the lines along an axis."""

    slab: Integers | None = None  # the points that its lines have, unless they are whole

    @abstractmethod
    def batches(self) -> list[Lines]:
        """Returns the batches that a loop yields, without moving any values into them."""

    @abstractmethod
    def __iter__(self) -> Iterator[Lines]:
        """Yields the batches, to be changed in place. Collective.

        They are back in the work array when the loop ends, so it must not be left early.
        """


class InPlace(Route):
    """An axis that is not split."""

    def __init__(self, lines: Lines) -> None:
        self._batches = [lines]

    def batches(self) -> list[Lines]:
        return self._batches

    def __iter__(self) -> Iterator[Lines]:
        return iter(self._batches)


class SplitAxis(NamedTuple):
    """The ranks along an axis, and the parts of a work array that this one can address."""

    comm: Communicator
    plan: TransposePlan
    group: Communicator | Mailboxes  # those that share `buffer` with this rank
    buffer: Complexes
    origins: dict[int, int]  # where each member's points start in it
    inbox: int  # and where the rows that arrive may go
    copies: tuple[int, int]  # the number of components, and their pitch

    def barrier(self) -> None:
        """Waits for the group. Through shared memory, it also orders the loads and stores."""
        with self.comm.clock("transposes"):
            self.group.barrier()

    def start(self, member: int, run: Run) -> int:
        """Returns where in the buffer a run of lines starts, in the block of a group member."""
        plane_size = self.plan.heights[member] * self.plan.width
        return self.origins[member] + run.plane * plane_size + run.first

    def row_starts(self, run: Run) -> Integers:
        """Returns where a run starts in each row. Those of other groups are left at the inbox."""
        heights, width = self.plan.heights, self.plan.width
        starts, offsets = np.full(sum(heights), self.inbox), [0, *accumulate(heights)]
        for member in self.origins:
            rows = self.start(member, run) + width * np.arange(heights[member])
            starts[offsets[member] : offsets[member + 1]] = rows
        return starts

    def messages(self, blocks: dict[int, list[_Block]], owner: Route) -> Messages:
        """Returns messages that last as long as `owner`, starting with the next neighbour's.

        Each has a datatype of its own, so that no count nears 2³¹.
        """
        kinds = {peer: _datatype(parts, *self.copies) for peer, parts in blocks.items() if parts}
        weakref.finalize(owner, _free, list(kinds.values()))
        peers = sorted(kinds, key=lambda peer: (peer - self.comm.rank) % self.comm.size)
        return [(peer, [self.buffer, 1, kinds[peer]]) for peer in peers]


class Transpose(Route):
    """Whole lines, shared out among all ranks along the axis."""

    def __init__(self, axis: SplitAxis) -> None:
        self._axis, plan, rank, inbox = axis, axis.plan, axis.comm.rank, axis.inbox
        self._stages: list[list[Lines]] = []
        self._messages: list[tuple[Messages, Messages]] = []
        group_of_row, number = np.repeat(plan.groups, plan.heights), 0
        for stage in range(plan.stages):
            runs = plan.runs(rank, stage)
            lines = sum(run.lines for run in runs)
            # The rows that arrive form a matrix of `lines` columns, in which a message is a block.
            arrived = np.full(len(group_of_row), -1)
            incoming: dict[int, list[_Block]] = {}
            for sender in plan.senders(rank) if lines else ():
                label = plan.groups[sender]
                incoming[sender] = [(plan.rows[label], lines, [(inbox, lines)])]
                arrived[group_of_row == label] = inbox + lines * np.arange(plan.rows[label])
                inbox += plan.rows[label] * lines
            self._stages.append([])
            column = 0
            for run in plan.batches(runs):
                starts = np.where(arrived < 0, axis.row_starts(run), arrived + column)
                batch = Lines(axis.buffer, starts, run.lines, 1, 0, number, run.plane, run.first)
                self._stages[-1].append(batch)
                column, number = column + run.lines, number + 1
            outgoing = {r: self._blocks(plan.runs(r, stage)) for r in plan.receivers(rank)}
            self._messages.append((axis.messages(outgoing, self), axis.messages(incoming, self)))
        self._has_messages = any(map(any, self._messages))

    def batches(self) -> list[Lines]:
        return list(chain(*self._stages))

    def __iter__(self) -> Iterator[Lines]:
        self._axis.barrier()
        yield from self._in_stages() if self._has_messages else chain(*self._stages)
        self._axis.barrier()

    def _in_stages(self) -> Iterator[Lines]:
        """Yields the batches stage by stage.

        While one is worked on, the next arrives and the last returns.
        """
        # Not by Ialltoallw: with Open MPI 4.1's, runs with empty ranks hung.
        comm, messages, returning = self._axis.comm, self._messages, []
        with comm.clock("transposes"):
            arriving = comm.start_exchange(*messages[0], _FORWARD)
        for stage, (rows, lines) in enumerate(messages):
            with comm.clock("transposes"):
                wait(*arriving)
                if stage + 1 < len(messages):  # no sooner, or it would hold up this one
                    arriving = comm.start_exchange(*messages[stage + 1], _FORWARD)
            for batch in self._stages[stage]:
                yield batch
                with comm.clock("transposes"):
                    comm.progress()
            with comm.clock("transposes"):
                returning += comm.start_exchange(lines, rows, _BACKWARD)
        with comm.clock("transposes"):
            wait(*returning)

    def _blocks(self, runs: list[Run]) -> list[_Block]:
        """Returns the blocks of memory that hold this group's rows of those lines."""
        axis, heights = self._axis, self._axis.plan.heights
        return [
            (heights[member], axis.plan.width, [(axis.start(member, r), r.lines) for r in runs])
            for member in axis.origins
            if heights[member] and runs
        ]


class Overlap(Route):
    """The lines of this group's slab and a few rows beyond. Changes to those rows are dropped."""

    def __init__(self, axis: SplitAxis, plan: OverlapPlan) -> None:
        self._axis, rank, groups = axis, axis.comm.rank, axis.plan.groups
        own, lines = groups[rank], plan.lines(rank)
        self.slab, ghosts = plan.rows(own), plan.ghosts(own)
        arrived = axis.inbox + len(lines) * np.arange(len(ghosts))
        self._batches: list[Lines] = []
        for number, run in enumerate(axis.plan.runs_of(lines) if len(self.slab) else ()):
            starts = axis.row_starts(run)
            starts[ghosts] = arrived + run.plane * axis.plan.width + run.first - lines.start
            self._batches.append(
                Lines(axis.buffer, starts, run.lines, 1, 0, number, run.plane, run.first)
            )
        outgoing: dict[int, list[_Block]] = {}
        incoming: dict[int, list[_Block]] = {}
        for other in set(plan.group_of_row[ghosts].tolist()):
            wanted = plan.ghosts(other)
            wanted = wanted[plan.group_of_row[wanted] == own]
            places = arrived[plan.group_of_row[ghosts] == other].tolist()
            for peer, common in plan.partners(rank, other):
                runs = axis.plan.runs_of(common)
                starts = np.array([axis.row_starts(run)[wanted] for run in runs])
                lengths = [run.lines for run in runs]
                outgoing[peer] = [(1, 0, [*zip(row, lengths, strict=True)]) for row in starts.T]
                skipped = common.start - lines.start
                incoming[peer] = [(1, 0, [(place + skipped, len(common)) for place in places])]
        self._messages = axis.messages(outgoing, self), axis.messages(incoming, self)

    def batches(self) -> list[Lines]:
        return self._batches

    def __iter__(self) -> Iterator[Lines]:
        comm = self._axis.comm
        self._axis.barrier()
        with comm.clock("halos"):  # a rank sends only lines that it then changes itself
            wait(*comm.start_exchange(*self._messages, _OVERLAP))
        yield from self._batches
        self._axis.barrier()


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
