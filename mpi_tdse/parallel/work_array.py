"""The array that sweeps and FFTs work on, line by line, along axes that may be split."""

from collections.abc import Iterator
from math import prod

import numpy as np

from mpi_tdse.arrays import Complexes, Integers, aligned_zeros
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.overlap_plan import OverlapPlan
from mpi_tdse.parallel.routes import (
    InPlace,
    Lines,
    Overlap,
    Route,
    SplitAxis,
    Transpose,
    lines_in_place,
)
from mpi_tdse.parallel.shared_memory import (
    MAILBOX_SIZE,
    ROUTES,
    Mailboxes,
    may_share,
    node_zeros,
    wanted_route,
)
from mpi_tdse.parallel.transpose_plan import TransposePlan, plan_transpose


class WorkArray:
    """A flat array of this rank's points, `local`, that can be worked on line by line.

    Making one is collective, and dropping it is not. `route` says how its lines travel.
    `local` is the first of its `components`. The others, and their lines, lie `pitch` apart.
    """

    def __init__(self, decomposition: Decomposition, components: int = 1) -> None:
        comm, size = decomposition.comm, prod(decomposition.local_shape)
        self._decomposition, self.comm = decomposition, comm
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
            if group.size == 1 or not origins.keys() >= set(members):
                return None
            place = components * self.pitch + number * MAILBOX_SIZE
            return Mailboxes(group, buffer, [origins[rank] + place for rank in members])

        self.mailboxes = boxes(comm, list(range(comm.size)), 2)  # if all ranks share the array
        self._split: dict[int, SplitAxis] = {}
        inbox, copies = origins[comm.rank] + 4 * (size // 4 + 1), (components, self.pitch)
        for axis, plan in plans.items():
            line, peers = decomposition.along(axis), decomposition.peers(axis)
            members = plan.members[plan.groups[line.rank]]
            together = line.split(plan.groups)
            group = boxes(together, [peers[rank] for rank in members], axis) or together
            starts_of = {rank: origins[peers[rank]] for rank in members}
            self._split[axis] = SplitAxis(line, plan, group, buffer, starts_of, inbox, copies)
        self._whole_lines: list[Route] = [
            Transpose(self._split[axis])
            if axis in self._split
            else InPlace(lines_in_place(self.local, decomposition.local_shape, axis))
            for axis in range(len(decomposition.shape))
        ]
        self._may_overlap = not wanted_route(comm)

    def lines(self, axis: int) -> Iterator[Lines]:
        """Yields this rank's share of the whole lines along an axis, as a `Route` does."""
        return iter(self._whole_lines[axis])

    def batches(self, axis: int) -> list[Lines]:
        return self._whole_lines[axis].batches()

    def cuts(self, axis: int, is_ring: bool) -> Integers:
        """Returns the rows at which slabs could overlap. Collective.

        There are none unless all lines along the axis are cut at the same rows.
        """
        if axis not in self._split or not self._may_overlap:
            return np.zeros(0, np.int64)
        plan = OverlapPlan(self._split[axis].plan, 1, is_ring)
        cuts = plan.cuts() if plan.pays() else np.zeros(0, np.int64)
        return cuts if len(set(self.comm.allgather(cuts.tobytes()))) == 1 else cuts[:0]

    def route_along(self, axis: int, overlap: int, is_ring: bool) -> Route:
        """Returns slabs with that overlap if they are cheaper, and else whole lines. Collective."""
        if overlap and axis in self._split:
            plan = OverlapPlan(self._split[axis].plan, overlap, is_ring)
            if self.comm.min(plan.pays()):
                return Overlap(self._split[axis], plan)
        return self._whole_lines[axis]

    def _room(self, plans: dict[int, TransposePlan]) -> int:
        """Returns the room for a rank's points and the rows that arrive, in whole cache lines."""
        own = self._decomposition
        arriving = max((plan.received(own.place[axis]) for axis, plan in plans.items()), default=0)
        return 4 * own.comm.max(prod(own.local_shape) // 4 + arriving // 4 + 2)
