"""Three-term recurrences in a Hermitian operator, at one pass over memory for each term."""

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Reals, aligned_zeros, stack
from mpi_tdse.operators.combination import Combination
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.operators.stencil import Padded, Stencil, padded_size
from mpi_tdse.operators.stencil_kinetic import StencilKinetic
from mpi_tdse.parallel.decomposition import node_block
from mpi_tdse.parallel.shared_memory import (
    MAILBOX_SIZE,
    Mailboxes,
    may_share,
    node_zeros,
)

_POINTS_A_CALL = 2**26  # times terms: Python cannot notice Ctrl-C during a call


class Recurrence:
    """Holds the last two states of φₖ₊₁ = Xφₖ + βₖφₖ₋₁ + αₖψ. It is collective."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self._hamiltonian, self._grid = hamiltonian, hamiltonian.grid
        self._stencils = [
            kinetic.stencil
            for kinetic in hamiltonian.kinetic
            if isinstance(kinetic, StencilKinetic) and not hamiltonian.traits.has_gauge
        ]
        self._pairs = np.array([(e.row, e.column) for e in hamiltonian.couplings], np.int64)
        self._newer, self._older = map(list, zip(*self._make_arrays(), strict=True))

    def _make_arrays(self) -> list[list[Padded]]:
        """Returns two arrays for each component."""
        if not self._stencils:
            return [[Padded(a, a, a) for a in self._grid.zeros(2)] for _ in self._grid.names]
        self._stencils, arrays = map(list, zip(*map(with_two_arrays, self._stencils), strict=True))
        return arrays

    def set_operator(self, operator: Combination, scale: float, shift: float) -> None:
        """Sets X = scale·(operator − shift)."""
        self._operator, self._scale = operator, scale
        self._diagonals = scale * (operator.potential - shift)
        self._weights = []
        for number, stencil in enumerate(self._stencils):
            weight = scale * operator.kinetic[number][0][0]
            self._weights.append(weight * stencil.weights)
            self._diagonals[number] += weight * stencil.centre
        self._couplings = scale * np.array(operator.couplings, complex)

    def start(self, psi: Complexes, factor: complex) -> None:
        """Sets φ₀ = factor·ψ and φ₋₁ = 0."""
        for own, newer, older in zip(psi, self._newer, self._older, strict=True):
            np.multiply(own, factor, out=newer.inside)
            older.inside[...] = 0

    def advance(self, betas: Reals, alphas: Complexes, psi: Complexes) -> None:
        """Takes one step for each β and α."""
        for beta, alpha in zip(betas.tolist(), alphas.tolist(), strict=True):
            newer, older = self._newer, self._older
            for number, own in enumerate(psi):
                self._apply_diagonal_block(number, beta, alpha, own)
            for (row, column), values in zip(self._pairs, self._couplings, strict=True):
                older[row].inside[...] += values * newer[column].inside
                older[column].inside[...] += values.conj() * newer[row].inside
            for target, walls in zip(older, self._grid.walls, strict=True):
                if walls is not None and len(self._pairs):
                    target.inside[walls] = 0
            self._newer, self._older = older, newer

    def _apply_diagonal_block(
        self, number: int, beta: float, alpha: complex, psi: Complexes
    ) -> None:
        given, target, diagonal = self._newer[number], self._older[number], self._diagonals[number]
        if self._stencils:
            stencil, weights = self._stencils[number], self._weights[number]
            stencil.apply(given, weights, diagonal, target, beta=beta, alpha=alpha, source=psi)
            return
        target.inside[...] = diagonal * given.inside + beta * target.inside + alpha * psi
        for weight, phases in self._operator.kinetic[number]:
            if weight:
                image = self._hamiltonian.kinetic[number].apply(given.inside, phases)
                target.inside[...] += self._scale * weight * image

    def scale_latest(self, factor: float) -> None:
        for newer in self._newer:
            newer.inside[...] *= factor

    def latest(self) -> Complexes:
        """Returns the latest φ, which the next step but one may overwrite."""
        return stack([newer.inside for newer in self._newer])

    def finish(self, target: Complexes, factor: float) -> None:
        """Sets target = factor·φ. After this, `start` may be called again."""
        for own, newer in zip(target, self._newer, strict=True):
            np.multiply(newer.inside, factor, out=own)
        self._grid.comm.barrier()  # until then, neighbours may be reading the shared arrays


class CompiledRecurrence(Recurrence):
    """The recurrence for plain stencils on one rank, where a single call takes many steps."""

    def _make_arrays(self) -> list[list[Padded]]:
        stencils = self._stencils
        size = padded_size(self._grid.local_shape, stencils[0].radius)
        self._memory = aligned_zeros(2 * len(stencils) * size).reshape(2, -1, size)
        self._first = [s.padded(own) for s, own in zip(stencils, self._memory[0], strict=True)]
        start = size - len(self._first[0].flat)
        shape, pitches, origin, *blocks = stencils[0].layout
        self._layout = shape, pitches, start + origin, *blocks
        self._ghosts = stencils[0].ghost_table(self._first[0]) + np.array([start, start, 0])
        walls = (n * size + start + each.excluded_places for n, each in enumerate(stencils))
        self._walls = np.concatenate(list(walls))
        pairs = zip(self._first, stencils, self._memory[1], strict=True)
        return [[first, stencil.padded(own)] for first, stencil, own in pairs]

    def advance(self, betas: Reals, alphas: Complexes, psi: Complexes) -> None:
        count, points = max(1, _POINTS_A_CALL // psi.size), psi[0].size
        for first in range(0, len(betas), count):
            with self._grid.comm.clock("stencil"):
                kernels.stencil.recur(
                    self._memory,
                    int(self._newer[0] is not self._first[0]),
                    own := betas[first : first + count],
                    alphas[first : first + count],
                    psi.reshape(-1, points),
                    *self._layout,
                    np.array(self._weights),
                    self._diagonals.reshape(-1, points),
                    self._ghosts,
                    self._walls,
                    self._pairs.reshape(-1, 2),
                    self._couplings.reshape(-1, points),
                )
            if len(own) % 2:
                self._newer, self._older = self._older, self._newer


def recurrence_for(hamiltonian: Hamiltonian) -> Recurrence:
    is_plain = not (hamiltonian.traits.has_gauge or hamiltonian.traits.irregular)
    is_compiled = is_plain and hamiltonian.grid.comm.size == 1
    return (CompiledRecurrence if is_compiled else Recurrence)(hamiltonian)


class NodeStencil(Stencil):
    """Neighbours may read an array's `inside` from the start of an `apply` until the next one."""

    def __init__(self, plain: Stencil, meeting: Mailboxes) -> None:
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
            stencil = NodeStencil(plain, Mailboxes(node, first[0], boxes))
            return stencil, [stencil.padded(first[0]), stencil.padded(second[0])]
    return plain, [plain.padded(), plain.padded()]
