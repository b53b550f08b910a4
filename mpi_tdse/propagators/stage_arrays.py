"""The stages of all components, and the terms of N that one kernel adds to their right sides."""

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, aligned_zeros
from mpi_tdse.linalg.shifted import vectors
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.operators.terms.couplings import Couplings


class StageArrays:
    """Each array's first axis is the component. `rest` has the terms that the kernel lacks."""

    def __init__(self, hamiltonian: Hamiltonian, to_stages: Complexes) -> None:
        grid, blocks, order = hamiltonian.grid, hamiltonian.blocks, len(to_stages)
        kernels.load(grid.comm, "forcing")
        self._clock, self._to_stages, count = grid.comm.clock, to_stages, len(blocks)
        self.psi = grid.zeros(count).reshape(count, -1)  # in the gauges of the solvers

        def rows(each: int) -> Complexes:
            whole = vectors(count * each, self.psi.shape[1])
            return whole.reshape(count, each, whole.shape[1])

        # Residuals, corrections and increments, so that a kernel can combine neighbouring parts.
        self.rows = rows(3 * order)
        self.pending = rows(order)  # minus the right sides that are still to be solved
        is_constant = all(term.traits.constant for block in blocks for term in block.potentials)
        self.deviations = rows(1 if is_constant else order)  # V(tₛ) − V₀
        self.guesses = np.zeros((count, order), complex)  # of the increments, divided by ψ
        self.mixing = np.zeros((count, order, order), complex)  # from N to the right sides
        shape = (count, kernels.forcing.SCRATCH_ROWS + order, kernels.simd.LANES)
        self._tiles = aligned_zeros(int(np.prod(shape))).reshape(shape)

        matrices = hamiltonian.density_matrices
        self._interactions = sum(matrices.values()) if matrices else np.zeros((0, 0))
        self.rest = [term for term in hamiltonian.others if term not in matrices]
        elements = []
        for term in () if any(block.kinetic.gauge for block in blocks) else list(self.rest):
            if isinstance(term, Couplings) and term.traits.linear and term.traits.constant:
                elements = [each for each in term.elements(None, 0.0) if each[0] < each[1]]
                self.rest.remove(term)
        self._pairs = np.array([each[:2] for each in elements], np.int64).reshape(-1, 2)
        self._couplings = np.zeros((len(elements), self.psi.shape[1]), complex)
        for row, (_, _, values) in zip(self._couplings, elements, strict=True):
            row.reshape(grid.local_shape)[...] = values

    def update(self, *, first: bool) -> None:
        """Add the guesses or the corrections to the stages, and the change in N to `pending`."""
        with self._clock("krylov"):
            kernels.forcing.update_stages(
                self.psi,
                self.rows,
                self._to_stages,
                self.guesses if first else self.guesses[:0],
                self.deviations,
                self._interactions,
                self._pairs,
                self._couplings,
                self.mixing,
                self.pending,
                self._tiles,
            )
