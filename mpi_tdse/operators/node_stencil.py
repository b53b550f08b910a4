"""A stencil on arrays that the ranks of a node share, so that they send each other no halos."""

from mpi_tdse.operators.stencil import Padded, Stencil, padded_size
from mpi_tdse.parallel import mailboxes
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.mailboxes import Mailboxes
from mpi_tdse.parallel.node_blocks import node_block
from mpi_tdse.parallel.shared_memory import may_share, node_zeros


class NodeStencil(Stencil):
    """Neighbours may read an array's `inside` from the start of an `apply` until the next one."""

    def __init__(self, plain: Stencil, meeting: Communicator | Mailboxes) -> None:
        comm = plain.decomposition.comm
        super().__init__(plain.decomposition, plain.kinetics, plain.excluded, comm.nodes)
        self._meeting = meeting
        self._has_halos = comm.split(comm.nodes).max(any(halo.has_work for halo in self._halos))

    def _exchange_halos(self, padded: Padded) -> None:
        with self.decomposition.comm.clock("halos"):
            self._meeting.barrier()
            if self._has_halos:
                super()._exchange_halos(padded)
                self._meeting.barrier()


def with_two_arrays(plain: Stencil) -> tuple[Stencil, list[Padded]]:
    """The same stencil, and two arrays for it: shared ones where that is possible. Collective."""
    comm = plain.decomposition.comm
    block = node_block(plain.decomposition, comm.nodes) if may_share(comm) else None
    if comm.min(block is not None) and block is not None:
        node, size = comm.split(comm.nodes), padded_size(block.shape, plain.radius)
        boxes = range(size, size + node.size * mailboxes.SIZE, mailboxes.SIZE)
        # Apart, so that each rank allocates about its own rows of both.
        first, second = (node_zeros(comm, -(-boxes.stop // node.size)) for _ in range(2))
        if first and second:
            meeting = Mailboxes(node, first[0], boxes) if mailboxes.ARE_ORDERED else node
            stencil = NodeStencil(plain, meeting)
            return stencil, [stencil.padded(first[0]), stencil.padded(second[0])]
    return plain, [plain.padded(), plain.padded()]
