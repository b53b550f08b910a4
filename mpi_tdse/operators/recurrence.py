"""Three-term recurrences in a constant, Hermitian H, at one pass over memory for each term."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, stack
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.operators.kinetic import Kinetic
from mpi_tdse.operators.stencil import Padded, Stencil, padded_size
from mpi_tdse.operators.stencil_kinetic import StencilKinetic
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import node_block
from mpi_tdse.parallel.shared_memory import (
    MAILBOX_SIZE,
    STORES_ARE_ORDERED,
    Mailboxes,
    may_share,
    node_zeros,
)


class Recurrence:
    """Holds the last two states of φₖ₊₁ = scale·(H − shift)φₖ + βφₖ₋₁ + αψ. It is collective."""

    def __init__(self, hamiltonian: Hamiltonian, scale: float, shift: float) -> None:
        self._comm, grid = hamiltonian.grid.comm, hamiltonian.grid
        self._steps: list[Callable[..., None]] = []
        self._newer, self._older = list[Padded](), list[Padded]()
        for kinetic, potential in zip(hamiltonian.kinetic, hamiltonian.potential(0.0), strict=True):
            if isinstance(kinetic, StencilKinetic) and kinetic.gauge is None:
                stencil, (newer, older) = with_two_arrays(kinetic.stencil)
                diagonal = scale * (potential.real + (stencil.centre - shift))
                step = partial(stencil.apply, weights=scale * stencil.weights, diagonal=diagonal)
            else:
                newer, older = (Padded(array, array, array) for array in grid.zeros(2))
                step = partial(_step_by_product, kinetic, scale, potential.real - shift)
            self._steps.append(step)
            self._newer.append(newer)
            self._older.append(older)
        self._couplings = []
        for element in hamiltonian.couplings:
            values = scale * element.values(0.0)
            sides = (
                (element.row, element.column, values),
                (element.column, element.row, values.conj()),
            )
            for row, column, own in sides:
                walls = grid.walls[row]
                self._couplings.append((row, column, own if walls is None else own * ~walls))

    def start(self, psi: Complexes, factor: complex) -> None:
        """Sets φ₀ = factor·ψ and φ₋₁ = 0."""
        for own, newer, older in zip(psi, self._newer, self._older, strict=True):
            np.multiply(own, factor, out=newer.inside)
            older.inside[...] = 0

    def advance(self, beta: float, alpha: complex, psi: Complexes) -> None:
        newer, older = self._newer, self._older
        for number, step in enumerate(self._steps):
            step(newer[number], target=older[number], beta=beta, alpha=alpha, source=psi[number])
        for row, column, values in self._couplings:
            older[row].inside[...] += values * newer[column].inside
        self._newer, self._older = older, newer

    def scale_latest(self, factor: float) -> None:
        for newer in self._newer:
            newer.inside[...] *= factor

    def latest(self) -> Complexes:
        """Returns the latest φ, which the next call but one to `advance` may overwrite."""
        return stack([newer.inside for newer in self._newer])

    def finish(self, target: Complexes, factor: float) -> None:
        """Sets target = factor·φ. After this, `start` may be called again."""
        for own, newer in zip(target, self._newer, strict=True):
            np.multiply(newer.inside, factor, out=own)
        self._comm.barrier()  # until then, neighbours may be reading the shared arrays


def _step_by_product(
    kinetic: Kinetic,
    scale: float,
    diagonal: Reals,
    given: Padded,
    target: Padded,
    beta: float,
    alpha: complex,
    source: Complexes,
) -> None:
    image = kinetic.apply(given.inside, kinetic.phases(0.0), diagonal)
    target.inside[...] = scale * image + beta * target.inside + alpha * source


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
    """Returns the same stencil, and two arrays for it: shared ones where that is possible.

    Collective.
    """
    comm = plain.decomposition.comm
    block = node_block(plain.decomposition, comm.nodes) if may_share(comm) else None
    if comm.min(block is not None) and block is not None:
        node, size = comm.split(comm.nodes), padded_size(block.shape, plain.radius)
        boxes = range(size, size + node.size * MAILBOX_SIZE, MAILBOX_SIZE)
        # Apart, so that each rank allocates about its own rows of both.
        first, second = (node_zeros(comm, -(-boxes.stop // node.size)) for _ in range(2))
        if first and second:
            meeting = Mailboxes(node, first[0], boxes) if STORES_ARE_ORDERED else node
            stencil = NodeStencil(plain, meeting)
            return stencil, [stencil.padded(first[0]), stencil.padded(second[0])]
    return plain, [plain.padded(), plain.padded()]
