"""Which rank takes which lines in a transpose, and who sends them. Nothing here communicates.

Along one axis, the ranks hold blocks of shape (planes, height, width) that differ in height only.
A line is a pair (plane, column), and each rank takes a run of them. Ranks that share memory form
a group, and use each other's rows where they lie. From each other group a rank gets one message,
in which one member sends the rows of all.
"""

from collections.abc import Sequence
from itertools import pairwise
from math import prod
from typing import NamedTuple

from mpi_tdse.parallel.decomposition import Partition, split

VECTOR_LINES = 16  # the kernels take this many lines at once
_CACHE_LINE = 4  # complex numbers: two ranks that wrote into one cache line would slow each other
_MOST_STAGES = 4
_BATCH_POINTS = 2**15  # about 0.3 ms of work
# With less in a stage, or in one of its messages, latency would take what the stages gain.
_STAGE_BYTES, _MESSAGE_BYTES = 2**18, 2**14


class Run(NamedTuple):
    """Neighbouring lines of one plane."""

    plane: int
    first: int
    lines: int


class TransposePlan:
    """The plan of one transpose. `offsets` bound the ranks' rows, and `groups` labels each rank.

    With `in_stages`, long messages go in stages, and one travels while another is worked on.
    """

    def __init__(
        self,
        offsets: Sequence[int],
        planes: int,
        width: int,
        groups: Sequence[int],
        in_stages: bool,
    ) -> None:
        self.heights = [stop - start for start, stop in pairwise(offsets)]
        self.width, self.groups, self.all_lines = width, groups, planes * width
        self.members: dict[int, list[int]] = {}
        self._places = []
        for rank, group in enumerate(groups):
            self._places.append(len(self.members.setdefault(group, [])))
            self.members[group].append(rank)
        self.rows = {g: sum(self.heights[r] for r in ranks) for g, ranks in self.members.items()}
        self._shares = share_out(self.all_lines, len(groups))
        message = 16 * self.lines(0) * max(self.rows.values())
        stages = min(16 * self.received(0) // _STAGE_BYTES, message // _MESSAGE_BYTES, _MOST_STAGES)
        self.stages = max(stages, 1) if in_stages else 1

    def lines(self, rank: int) -> int:
        return self._shares[rank + 1] - self._shares[rank]

    def runs(self, rank: int, stage: int) -> list[Run]:
        """Returns the lines that a rank takes in one stage."""
        bounds = share_out(self.lines(rank), self.stages)[stage : stage + 2]
        return self.runs_of(range(*(self._shares[rank] + bound for bound in bounds)))

    def runs_of(self, lines: range) -> list[Run]:
        """Cuts a range of lines where it passes to another plane."""
        runs, start, stop = [], lines.start, lines.stop
        while start < stop:
            plane, first = divmod(start, self.width)
            runs.append(Run(plane, first, min(stop - start, self.width - first)))
            start += runs[-1].lines
        return runs

    def batches(self, runs: list[Run]) -> list[Run]:
        """Cuts runs into short pieces, since MPI moves messages only while it is being called."""
        if self.stages == 1:
            return runs
        step = VECTOR_LINES * max(1, _BATCH_POINTS // (VECTOR_LINES * sum(self.heights)))
        return [
            Run(plane, first + done, min(step, lines - done))
            for plane, first, lines in runs
            for done in range(0, lines, step)
        ]

    def senders(self, rank: int) -> list[int]:
        """Returns the member of each other group that sends that group's rows to `rank`."""
        others = (g for g in self.members if g != self.groups[rank] and self.rows[g])
        return [self._sender(group, rank) for group in others] if self.lines(rank) else []

    def receivers(self, rank: int) -> list[int]:
        """Returns the ranks that have `rank` among their senders."""
        own = self.groups[rank]
        others = (r for r, group in enumerate(self.groups) if group != own and self.lines(r))
        return [r for r in others if self._sender(own, r) == rank] if self.rows[own] else []

    def received(self, rank: int) -> int:
        """Returns how many numbers come to a rank in messages, and then go back."""
        return self.lines(rank) * (sum(self.heights) - self.rows[self.groups[rank]])

    def _sender(self, group: int, receiver: int) -> int:
        members = self.members[group]
        return members[self._places[receiver] % len(members)]


def plan_transpose(own: Partition, axis: int, nodes: Sequence[int], route: str) -> TransposePlan:
    """Returns the plan for a rank and its peers along an axis, given the node of every rank."""
    planes, width = prod(own.local_shape[:axis]), prod(own.local_shape[axis + 1 :])
    is_shared = route == "shared"
    groups = [nodes[rank] if is_shared else rank for rank in own.peers(axis)]
    return TransposePlan(own.offsets[axis], planes, width, groups, in_stages=is_shared)


def share_out(lines: int, parts: int) -> list[int]:
    """Returns the bounds of each part's lines.

    A part gets whole SIMD vectors of lines, or whole cache lines if there are too few for that.
    """
    unit = VECTOR_LINES if lines >= VECTOR_LINES * parts else _CACHE_LINE
    return [min(unit * bound, lines) for bound in split(-(-lines // unit), parts)]
