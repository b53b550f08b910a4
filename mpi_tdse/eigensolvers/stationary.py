"""What the searches for stationary states share: H, and the shifted solve as its preconditioner."""

import math
from collections.abc import Callable

import numpy as np

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.errors import SolverError
from mpi_tdse.linalg.potential_split import split_for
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
        self.comm, self._grid, self._shape = grid.comm, grid, grid.local_shape
        self.potential: Reals = hamiltonian.potential(hamiltonian.start_time).real.reshape(-1)
        self._stencil, self._spectral = kinetic.stencil, kinetic.spectral
        self._diagonal = self.potential + self._stencil.centre
        self._given, self._image = self._stencil.padded(), self._stencil.padded()
        self._solver = ShiftedSolver(grid.decomposition, [axis.closed() for axis in kinetic.axes])
        if kinetic.gauge:
            phases = kinetic.gauge.untwisted(hamiltonian.start_time)
            self._solver.adi.set_gauge([phase.factor for phase in phases])
        self._pair = grid.zeros()
        self.highest = kinetic.bounds(0.0)[1]
        self._tolerance = max(tolerance, _ROUND_OFF)
        self._is_free = np.ones(self.potential.shape, bool)
        if grid.excluded is not None:
            self._is_free &= ~grid.excluded.ravel()
        # Under a wall that is this high ψ is below round-off, so it is taken as infinite.
        heights = self._heights(self.potential)[0]
        self._is_free &= heights < 1e18 * self.highest
        self._damping = self._is_free / np.maximum(1, heights / self.highest)

    def damped(self, block: Values) -> Values:
        """Scaled by 1/V in high walls, as eigenstates are."""
        damped: Values = block * self._damping
        return damped

    def residuals(self, errors: Values) -> Reals:
        """The norm of each Hψ − Eψ, with the weight 1/V in walls above the highest kinetic energy.

        A residual r there changes ψ by only r/V, and E by r²/V.
        """
        squares: Reals = np.einsum("ij,ij,j->i", errors.conj(), errors, self._damping).real
        return self.comm.sum(squares) ** 0.5

    def _heights(self, potential: Reals) -> tuple[Reals, float]:
        """The potential above its minimum, and that minimum."""
        lowest = self.comm.min(float(potential.min(initial=math.inf, where=self._is_free)))
        return np.maximum(potential - lowest, 0), lowest

    def goal(self, energy: float, roughly: bool = False) -> float:
        """The residual ‖Hψ − Eψ‖ to reach. Round-off in Hψ scales with the grid's top energy."""
        return (1e-4 if roughly else self._tolerance) * (self.highest + abs(energy))

    def products(self, left: Values, right: Values) -> Values:
        return self.comm.sum(left.conj() @ right.T)

    def apply(self, block: Values) -> Values:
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
        result *= self._is_free
        return result

    def precondition(self, block: Values, potential: Reals, energy: float) -> Values:
        """(1 + a(K + potential − min potential))⁻¹ on each vector, for states near `energy`.

        In 1D the solve is direct, and 1/a is that energy: the iterations then do not grow with the
        points. Otherwise 1/a lies midway, on a logarithmic scale, between it and the grid's highest
        energy, since a longer shift would move work from the outer iteration to the inner one.
        """
        heights, lowest = self._heights(potential)
        heights = heights.reshape(self._shape)
        level = min(max(energy - lowest, _ROUND_OFF * self.highest), self.highest)
        shift = 1 / level if len(self._shape) == 1 else 1 / math.sqrt(level * self.highest)
        self._solver.adi.set_potential(split_for(self._grid, heights, shift))
        factors = self._solver.adi.factorise(shift)
        result = np.empty_like(block)
        pair, gauge = self._pair, self._solver.adi.gauge
        for vector, improved in zip(block, result, strict=True):
            pair.reshape(-1)[:] = vector
            if gauge is not None:
                pair *= gauge.conj()
            try:
                self._solver.solve(factors, pair, pair, _INNER_TOLERANCE)
                if not np.iscomplexobj(block):
                    improved[:] = pair.real.ravel()
                else:
                    improved[:] = (pair if gauge is None else pair * gauge).ravel()
            except ConvergenceError:
                improved[:] = vector
        result *= self._is_free
        return result

    def failure(self, residual: float) -> SolverError:
        return SolverError(
            f"the search for the ground state stalled at a residual of {residual:.1e} after "
            f"{MAX_ITERATIONS} iterations. Raise method.tolerance, or use a coarser grid."
        )
