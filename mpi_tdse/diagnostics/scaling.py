"""A projection of the time on many ranks. It is a model, and measures nothing.

The propagator states its work and its exchanges. The lines, messages and bytes of each exchange
come from the plans that a run follows. A message takes its latency, and its bytes go through the
node's link, which the ranks share, and through one copy. Not counted: the limit of a node's
memory bandwidth, congestion in the network, the gain when a rank's points fit in its cache, and
the reductions that check a field each time it is evaluated.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil, log2, prod

import numpy as np

from mpi_tdse.bases.uniform import continuation
from mpi_tdse.case import Case
from mpi_tdse.parallel import process_grid
from mpi_tdse.parallel.decomposition import Partition, led_by_first, node_block
from mpi_tdse.parallel.halos import ghost_runs, section
from mpi_tdse.parallel.overlap_plan import OverlapPlan
from mpi_tdse.parallel.transpose_plan import VECTOR_LINES, plan_transpose
from mpi_tdse.propagators.base import Exchanges, propagator_class

USEFUL = 0.5  # of the ideal speed-up
_MOST_RANKS = 2**15
# Work on this many points drives the interpreter out of the cache, which slows its calls.
_COLD_POINTS, _COLD_CALL = 2**14, 3


@dataclass(frozen=True)
class Cluster:
    """The machine that a projection assumes. Times are in seconds, and rates in bytes a second."""

    ranks_per_node: int = 64
    link: float = 25e9  # of a node, in each direction: 200 Gbit/s
    latency: float = 2e-6  # of a message between nodes
    node_latency: float = 0.5e-6  # and within one
    copy: float = 4e9  # of a rank's messages, into and out of the library
    call: float = 15e-6  # Python's time around one kernel or exchange, which no rank can share
    route: str = "shared"
    overlaps: bool = True  # whether they may replace transposes


@dataclass(frozen=True)
class Projection:
    """Models a run of `steps` steps and that many iterations, which takes one core `seconds`."""

    case: Case
    propagator: str
    cluster: Cluster
    seconds: float
    iterations: float = 1
    steps: int = 0

    @classmethod
    def of(cls, case: Case, propagator: str, cluster: Cluster | None = None) -> "Projection":
        """Returns the projection of one iteration, at the propagator's own estimate of its cost."""
        seconds = propagator_class(propagator).cost(case).per_iteration * prod(case.shape)
        return cls(case, propagator, cluster or Cluster(), seconds)

    def speed_up(self, ranks: int, grid: tuple[int, int] | None = None) -> float:
        return self.time(1) / self.time(ranks, grid)

    def useful_ranks(self) -> int:
        """Returns the largest power of two whose speed-up is at least USEFUL of the ideal."""
        useful = ranks = 1
        while (
            ranks < _MOST_RANKS
            and (efficiency := self.speed_up(2 * ranks) / (2 * ranks)) > USEFUL / 2
        ):
            ranks *= 2
            # Two ranks reach half of the ideal by merely being no slower than one.
            useful = ranks if efficiency >= max(USEFUL, 1.25 / ranks) else useful
        return useful

    def time(self, ranks: int, grid: tuple[int, int] | None = None) -> float:
        """Returns the busiest rank's seconds, by default on the command line's process grid."""
        case, cluster = self.case, self.cluster
        counts = propagator_class(self.propagator).exchanges(case, self.iterations, self.steps)
        first = Partition(case.shape, grid or process_grid.choose(case, ranks), 0)
        nodes = [rank // cluster.ranks_per_node for rank in range(ranks)]
        per_point, points = self.seconds / prod(case.shape), prod(first.local_shape)
        transposes = sum(counts.transposes[: len(case.axes)])
        calls = 2 * (counts.halos + counts.reductions + transposes)
        calls *= 1 + (_COLD_CALL - 1) * min(1, points / _COLD_POINTS)
        seconds = cluster.call * calls + counts.reductions * self._synchronisation(nodes)
        if counts.halos:
            seconds += counts.halos * self._halos(first, nodes)
        if not transposes:
            return seconds + per_point * points
        # The sweeps along the axes take about equal times.
        per_point /= len(case.axes)
        for axis, length in enumerate(case.shape):
            if first.is_split(axis):
                seconds += self._split_axis(first, axis, nodes, per_point, counts)
            else:
                seconds += per_point * length * self._swept(points // length, axis)
        return seconds

    def _swept(self, lines: int, axis: int) -> float:
        """Returns the cost of sweeping so many lines, in lines.

        A SIMD vector that is partly empty costs as much arithmetic as a full one, but fewer loads
        and stores.
        """
        padded = VECTOR_LINES * ceil(lines / VECTOR_LINES)
        return lines if len(self.case.axes) == 1 else (lines + padded) / 2

    def _split_axis(
        self, first: Partition, axis: int, nodes: list[int], per_point: float, counts: Exchanges
    ) -> float:
        """Returns the time of the sweeps along a split axis, with their messages."""
        cluster, plan = self.cluster, plan_transpose(first, axis, nodes, self.cluster.route)
        transposes, is_ring = counts.transposes[axis], self.case.axes[axis].boundary == "periodic"
        if counts.overlaps and cluster.overlaps:
            slabs = OverlapPlan(plan, counts.overlaps[axis], is_ring)
            if slabs.pays():
                return self._overlaps(slabs, axis, nodes, per_point, transposes)
        sweeps = per_point * first.shape[axis] * self._swept(plan.lines(0), axis)
        homes, senders = [nodes[rank] for rank in first.peers(axis)], plan.senders(0)
        far = [sender for sender in senders if homes[sender] != homes[0]]
        far_bytes = 16 * plan.lines(0) * sum(plan.rows[plan.groups[sender]] for sender in far)
        travel = 2 * transposes * far_bytes * nodes.count(0) / cluster.link
        latency = len(far) * cluster.latency + (len(senders) - len(far)) * cluster.node_latency
        barrier = self._synchronisation([0] * len(plan.members[plan.groups[0]]))
        each_way = barrier + plan.stages * latency + 16 * plan.received(0) / cluster.copy
        batches = sum(len(plan.batches(plan.runs(0, stage))) for stage in range(plan.stages))
        busy = sweeps + transposes * (2 * each_way + max(batches - 1, 0) * cluster.call)
        return busy + travel - (1 - 1 / plan.stages) * min(busy, travel)

    def _overlaps(
        self, plan: OverlapPlan, axis: int, nodes: list[int], per_point: float, sweeps: float
    ) -> float:
        """Returns the time of the sweeps along a split axis, on the slab in its middle."""
        cluster, group = self.cluster, int(plan.group_of_row[len(plan.group_of_row) // 2])
        members, ghosts = plan.transpose.members[group], plan.ghosts(group)
        lines, neighbours = len(plan.lines(members[0])), len(set(plan.group_of_row[ghosts]))
        size = 16 * lines * len(ghosts)
        travel = neighbours * cluster.latency + size / cluster.copy
        travel += size * nodes.count(0) / cluster.link
        barriers = 2 * self._synchronisation([0] * len(members))
        work = per_point * len(plan.rows(group)) * self._swept(lines, axis)
        return work + sweeps * (barriers + travel)

    def _halos(self, first: Partition, nodes: list[int]) -> float:
        """Returns the time of an exchange on the node that has the middle of x."""
        middle = min(first.parts[0], first.shape[0]) // 2 * prod(first.parts[1:])
        cluster, home = self.cluster, nodes[middle]
        ranks = range(nodes.index(home), nodes.index(home) + nodes.count(home))
        is_shared = cluster.route == "shared" and all(
            node_block(Partition(first.shape, first.parts[:2], rank), nodes)
            for rank in range(0, len(nodes), cluster.ranks_per_node)
        )
        groups = nodes if is_shared else range(len(nodes))
        slowest = far_bytes = 0.0
        for rank in ranks:
            seconds = 0.0
            for sender, size in self._ghosts(Partition(first.shape, first.parts[:2], rank), groups):
                is_far = nodes[sender] != home
                seconds += cluster.call + (cluster.latency if is_far else cluster.node_latency)
                seconds += size / cluster.copy
                far_bytes += size * is_far
            slowest = max(slowest, seconds)
        barriers = is_shared * (2 if slowest else 1) * self._synchronisation([0] * len(ranks))
        return barriers + slowest + far_bytes / cluster.link

    def _ghosts(self, block: Partition, groups: Sequence[int]) -> Iterator[tuple[int, int]]:
        """Yields the sender and the bytes of each message in a rank's halo exchange."""
        radius = self.case.method.stencil_radius
        for axis in filter(block.is_split, range(len(block.shape))):
            own = led_by_first(block, groups, axis)
            # A wall's mirror images are a rank's own points as a rule, and are not counted.
            boundary = "periodic" if self.case.axes[axis].boundary == "periodic" else "zero"
            points = own.shape[axis]
            sources, signs = continuation(np.arange(-radius, points + radius), points, boundary)
            sizes = [part.stop - part.start for part in section(own, radius, axis)]
            sizes.append(own.shape[-1] + 2 * radius)
            row = prod(sizes[:axis] + sizes[axis + 1 :])
            for owner, ghosts, _ in ghost_runs(own.offsets[axis], sources, signs, own.place[axis]):
                yield own.peers(axis)[owner], 16 * row * (ghosts.stop - ghosts.start)

    def _synchronisation(self, nodes: list[int]) -> float:
        """Returns the time of a reduction or a barrier, up a binary tree and down again."""
        within, between = ceil(log2(nodes.count(0))), ceil(log2(nodes[-1] + 1))
        return 2 * (within * self.cluster.node_latency + between * self.cluster.latency)
