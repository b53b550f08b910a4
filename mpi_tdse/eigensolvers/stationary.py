"""What the searches for stationary states share: H, its energy, and a preconditioner."""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from itertools import count

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values, density_of
from mpi_tdse.errors import InputError, SolverError
from mpi_tdse.linalg.preconditioner import ConvergenceError
from mpi_tdse.linalg.shifted import ShiftedSolver
from mpi_tdse.operators.hamiltonian import Hamiltonian

MAX_ITERATIONS = 3000
_INNER_TOLERANCE = 0.2  # of the preconditioner's solve
_ROUND_OFF = 1e-14


class Stationary:
    """The Hamiltonian at the start time, without its sources and layers. It is collective.

    A vector is a flattened state, and a block has one vector in each row. Vectors may be real if H
    is. `report` gets the number of iterations so far, and the latest residual.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, tolerance: float, report: Callable[[int, float], None]
    ) -> None:
        self.hamiltonian, self.grid, self._report = hamiltonian, hamiltonian.grid, report
        self._counter, self.iterations = count(), 0
        self.comm, self._shape, self._t = (
            self.grid.comm,
            self.grid.state_shape,
            hamiltonian.start_time,
        )
        self.potential: Reals = hamiltonian.potential(self._t).real.reshape(-1)
        self.highest = max(kinetic.highest for kinetic in hamiltonian.kinetic)
        self._typical = max(kinetic.typical for kinetic in hamiltonian.kinetic)
        self.tolerance, self._solvers = max(tolerance, _ROUND_OFF), list[ShiftedSolver]()
        for kinetic in hamiltonian.kinetic:
            self._solvers.append(solver := ShiftedSolver(kinetic, layers=False))
            solver.preconditioner.tolerance = 1e-3
            if phases := kinetic.phases(self._t):
                nearest = [p.untwisted if kinetic.spectral else p.periodic for p in phases]
                solver.preconditioner.set_gauge(nearest)
        self._work = self.grid.zeros()
        self._is_free = self.grid.is_free().reshape(-1)
        # Under a wall that is this high ψ is below round-off, so it is taken as infinite.
        heights = self._heights(self.potential)[0].reshape(-1)
        self._is_free &= heights < 1e18 * self.highest
        self._damping = self._is_free / np.maximum(1, heights / self.highest)

    def without_couplings(self) -> "Stationary":
        """Returns the same operator without the linear couplings. The two share their arrays."""
        other = copy(self)
        other.hamiltonian = copy(self.hamiltonian)
        other.hamiltonian.couplings = []
        return other

    def damped(self, block: Values) -> Values:
        """Returns the vectors scaled by 1/V in high walls, as eigenstates are."""
        return np.asarray(block * self._damping)

    def report(self, residual: float) -> None:
        self.iterations = next(self._counter)
        self._report(self.iterations, residual)

    def residuals(self, errors: Values, eigenvalues: Reals) -> Reals:
        """Returns the norm of each Hψ − Eψ, with the weight 1/(V − E) where that is above all of K.

        A residual r in such a wall changes ψ by only r/(V − E), and E by r²/(V − E).
        """
        squares = [
            np.sum(np.abs(error) ** 2 / np.maximum(1, (self.potential - energy) / self.highest))
            for error, energy in zip(errors, eigenvalues, strict=True)
        ]
        return self.grid.integral(np.array(squares)) ** 0.5

    def goal(self, energies: Reals, tolerance: float = 0.0) -> float:
        """Returns the residual ‖Hψ − Eψ‖ to reach, for the case's tolerance or a looser one.

        It scales with the grid's highest energy, as the round-off in Hψ does. The finest parts of a
        graded grid hold little of ψ, and count for less.
        """
        goal = self.tolerance * (self._typical + float(np.abs(energies).max()))
        return max(goal, tolerance * self._typical, _ROUND_OFF / 20 * self.highest)

    def apply(self, block: Values, *, linear: bool = True) -> Values:
        """Returns H times each vector, with or without the nonlinear terms."""
        if linear and np.isrealobj(block) and len(block) > 1:
            # Two real vectors go through H at once, as the parts of a complex one.
            result, half = np.empty_like(block), len(block) // 2
            for first in range(half):
                image = self.apply((block[first] + 1j * block[first + half])[None])[0]
                result[first], result[first + half] = image.real, image.imag
            result[2 * half :] = self.apply(block[2 * half :])
            return result
        result = np.empty_like(block)
        for vector, target in zip(block, result, strict=True):
            with np.errstate(all="ignore"):  # an overflow shows in the residual
                image = self.hamiltonian.apply(self._state(vector), self._t, linear=linear).ravel()
            target[:] = (image.real if np.isrealobj(block) else image) * self._is_free
        return result

    def nonlinear_change(self, psi: Values, direction: Values) -> Values:
        states = self._state(psi), self._state(direction)
        change = self.hamiltonian.nonlinear_change(*states, self._t).reshape(psi.shape)
        return change.real if np.isrealobj(psi) else change

    def effective_potential(self, psi: Values) -> Reals:
        return self.hamiltonian.effective_potential(self._state(psi), self._t).real.ravel()

    def energy(self, psi: Values) -> float:
        """Returns the energy per particle. With nonlinear terms it differs from ⟨H⟩."""
        state = self._state(psi)
        nonlinear = self.hamiltonian.joint_energies(state, density_of(state), self._t, linear=False)
        linear = self.grid.local_inner(psi, self.apply(psi.reshape(1, -1))).real
        return self.grid.integral(linear + sum(nonlinear.values())) / self.grid.norm(psi)

    def scale(self, psi: Values) -> float:
        """Returns |⟨K⟩| + |⟨N⟩| with the couplings' energy in K, and at least the box's energy."""
        state, lowest = self._state(psi), self.hamiltonian.kinetic[0].lowest
        mean_field = (self.effective_potential(psi) - self.potential) * psi.ravel()
        nonlinear = self.grid.inner(psi.ravel(), mean_field).real / self.grid.norm(psi)
        return abs(self.hamiltonian.energy_scales(state, self._t).kinetic) + abs(nonlinear) + lowest

    def improve(self, errors: Values, eigenvalue: float, vector: Values) -> Values:
        return self.precondition(errors, self.potential, eigenvalue, vector)

    def precondition(self, block: Values, potential: Reals, energy: float, psi: Values) -> Values:
        """Applies (1/a + K + potential − floor)⁻¹ to vectors near the state ψ of that `energy`.

        The floor is the potential's mean in ψ, and any deeper well is cut off, since a cusp has no
        useful minimum.

        Where the solve is nearly direct, 1/a is the energy above the floor: the iterations then do
        not grow with the points. With ADI, 1/a lies midway, on a logarithmic scale, between that
        and the grid's highest energy, as a longer shift would only move work to the inner solve.
        """
        floor = self.grid.inner(psi.ravel(), potential * psi.ravel()).real / self.grid.norm(psi)
        result, work, (heights, lowest) = block.copy(), self._work, self._heights(potential, floor)
        # A component whose potential lies above the energy is damped by the difference.
        levels = np.maximum(np.abs(energy - lowest), energy - lowest.min())
        parts = result.reshape(len(block), *self._shape).swapaxes(0, 1)
        for number, (kinetic, solver) in enumerate(
            zip(self.hamiltonian.kinetic, self._solvers, strict=True)
        ):
            level = max(kinetic.lowest, min(levels[number], kinetic.highest))
            inverse = solver.preconditioner
            shift = 1 / level if inverse.suits_any_shift else 1 / math.sqrt(level * kinetic.highest)
            inverse.fit(kinetic, heights[number], shift)
            factors, gauge = inverse.factorise(shift), inverse.gauge
            for part in parts[number]:
                work[...] = part if gauge is None else part * gauge.conj()
                with suppress(ConvergenceError):  # the vector then stays as it is
                    solver.solve(factors, work, work, _INNER_TOLERANCE)
                    solved = work if gauge is None else work * gauge
                    part[...] = solved.real if np.isrealobj(block) else solved
            parts[number] *= shift * min(1, kinetic.highest / max(level, levels[number]))
        result *= self._is_free
        return result

    def _heights(self, potential: Reals, floor: float = -math.inf) -> tuple[Reals, Reals]:
        """Returns each component's potential above its minimum or the `floor`, and those levels."""
        rows = potential.reshape(self._shape[0], -1)
        lowest: Reals = self.comm.min(
            rows.min(1, initial=math.inf, where=self._is_free.reshape(rows.shape))
        ).clip(floor)
        return np.maximum(rows - lowest[:, None], 0).reshape(self._shape), lowest

    def _state(self, vector: Values) -> Complexes:
        return np.asarray(vector, complex).reshape(self._shape)

    def require_energy(self, psi: Values, noise: Values) -> None:
        """Refuses nonlinear terms that are not the derivative of an energy. `noise` is two vectors.

        They are one if they are real, and their Jacobian J is symmetric.
        """
        state, inner, keys = self._state(psi), self.grid.inner, self.hamiltonian.nonlinear_keys
        image = self.hamiltonian.nonlinear_part(state, self._t)
        size = math.sqrt(self.grid.norm(image) * self.grid.norm(state))
        if abs(inner(state, image).imag) > 1e-10 * size:
            raise InputError(
                f"{' and '.join(keys)}: `ground` needs a real potential. Drop its imaginary part."
            )
        u, v = (state * each.reshape(self._shape) for each in noise)
        ju, jv = (self.hamiltonian.nonlinear_change(state, each, self._t) for each in (u, v))
        if abs(inner(u, jv).real - inner(v, ju).real) > 5e-7 * size:
            raise InputError(
                f"{' and '.join(keys)}: there is no energy for `ground` to minimise, as this is "
                "not the derivative of one. Between components, g·abs(b)^2 in a needs the same "
                "g·abs(a)^2 in b."
            )

    def require_converged(self, residual: float, goal: float) -> None:
        if not residual <= goal:
            raise SolverError(
                f"the search for the ground state stalled at a residual of {residual:.1e} after "
                f"{self.iterations} iterations. Raise method.tolerance, or use a coarser grid."
            )
