"""What the searches for stationary states share: H, and the shifted solve as its preconditioner."""

import math
from collections.abc import Callable

import numpy as np

from mpi_tdse.arrays import Reals
from mpi_tdse.errors import SolverError
from mpi_tdse.linalg.potential_split import split_potential
from mpi_tdse.linalg.shifted import ConvergenceError, ShiftedSolver
from mpi_tdse.operators.hamiltonian import Hamiltonian

MAX_ITERATIONS = 3000
_INNER_TOLERANCE = 0.2  # of the preconditioner's solve
_ROUND_OFF = 1e-14


class Stationary:
    """Acts on blocks of real vectors, one a row, each a rank's points flattened."""

    def __init__(
        self, hamiltonian: Hamiltonian, tolerance: float, report: Callable[[int, float], None]
    ) -> None:
        """A search calls `report` with its iteration and its largest residual."""
        self.report = report
        grid, kinetic = hamiltonian.grid, hamiltonian.kinetic
        self.comm, self._shape = grid.comm, grid.local_shape
        self.potential: Reals = hamiltonian.potential(hamiltonian.start_time).real.reshape(-1)
        self._stencil, self._spectral = kinetic.stencil, kinetic.spectral
        self._diagonal = self.potential + self._stencil.centre
        self._given, self._image = self._stencil.padded(), self._stencil.padded()
        self._solver = ShiftedSolver(grid.decomposition, [axis.closed() for axis in kinetic.axes])
        self._pair = grid.zeros()
        self._highest = kinetic.bounds(0.0)[1]
        self._tolerance = max(tolerance, _ROUND_OFF)

    def goal(self, energy: float, roughly: bool = False) -> float:
        """The residual ‖Hψ − Eψ‖ to reach. Round-off in Hψ scales with the grid's top energy."""
        return (1e-4 if roughly else self._tolerance) * (self._highest + abs(energy))

    def products(self, left: Reals, right: Reals) -> Reals:
        return self.comm.sum(left @ right.T)

    def apply(self, block: Reals) -> Reals:
        """H is real, so it takes two vectors at once as the parts of a complex one."""
        result, stencil = np.empty_like(block), self._stencil
        given, image = self._given, self._image
        for first in range(0, len(block), 2):
            second = min(first + 1, len(block) - 1)
            given.inside[...] = (block[first] + 1j * block[second]).reshape(self._shape)
            if self._spectral:
                potential = self.potential.reshape(self._shape)
                image.inside[...] = self._spectral.apply(given.inside, potential)
            else:
                stencil.apply(given, stencil.weights, self._diagonal, image)
            result[first], result[second] = image.inside.real.ravel(), image.inside.imag.ravel()
        return result

    def precondition(self, block: Reals, potential: Reals, energy: float) -> Reals:
        """(1 + a(K + potential − min potential))⁻¹ on each vector, for states near `energy`.

        1/a lies midway, on a logarithmic scale, between that energy and the grid's highest:
        a longer shift would move work from the outer iteration to the inner one.
        """
        splitting = split_potential(self._stencil.decomposition, potential.reshape(self._shape))
        self._solver.adi.set_potential(splitting._replace(offset=0.0))
        level = max(energy - splitting.offset, 1e-8 * self._highest)
        factors = self._solver.adi.factorise(1 / math.sqrt(level * self._highest))
        result = np.empty_like(block)
        for vector, improved in zip(block, result, strict=True):
            self._pair.reshape(-1)[:] = vector
            try:
                self._solver.solve(factors, self._pair, self._pair, _INNER_TOLERANCE)
                improved[:] = self._pair.real.ravel()
            except ConvergenceError:
                improved[:] = vector
        return result

    def failure(self, residual: float) -> SolverError:
        return SolverError(
            f"the search for the ground state stalled at a residual of {residual:.1e} after "
            f"{MAX_ITERATIONS} iterations. Raise method.tolerance, or lower the highest walls "
            "of the potential."
        )
