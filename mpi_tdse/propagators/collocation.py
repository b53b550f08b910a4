"""Gauss–Legendre collocation: the Padé step extended to V(t), g|ψ|² and sources, at order 2M.

With κ = iΔt/ħ, the stages solve Y = ψ − κ·A(H₀Y + N(Y)). H₀ is the Hamiltonian frozen at the
middle of the step, and N is all the rest. In the Schur basis of the Butcher matrix, A = QRQ*, the
H₀ part is M shifted solves, one after another, with the Padé step's own shifts:

    (1 + κRₛₛH₀)Zₛ = Rₛₛ[(R⁻¹Q*ψ)ₛ − κ(Q*N)ₛ − Σⱼ₌ₛ₊₁ (R⁻¹)ₛⱼZⱼ],    Y = QZ.

Q is unitary, so no digits are lost at high M, as they would be in the basis of eigenvectors.
N is iterated: each outer iteration solves approximately for the change in the right side plus the
last residual. In 2D one plain ADI iteration serves, for as long as that converges fast. Otherwise
GMRES solves to 2%. With components, H₀ has a block for each, and the couplings belong to N.
"""

import math

import numpy as np

from mpi_tdse.arrays import Complexes
from mpi_tdse.linalg.preconditioner import ConvergenceError
from mpi_tdse.linalg.shifted import ShiftedSolver
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.propagators.stages import INNER_TOLERANCE, StageArrays, Stages, gauss_tableau

_MAX_ITERATIONS = 60
_ROUND_OFF = 5e-16
_SLOW = 0.25  # a plain iteration that leaves more of the residual costs more than GMRES


class Collocation:
    """Takes collocation steps of order 2·`order`. `solvers` has one for each component.

    The stages are those of ψ·exp(iĒs/ħ), where Ē is `energy` and s the time within the step.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, solvers: list[ShiftedSolver], order: int, energy: float
    ) -> None:
        self._hamiltonian, self._grid, self._energy = hamiltonian, hamiltonian.grid, energy
        self._arrays = arrays = StageArrays(hamiltonian, gauss_tableau(order).to_stages)
        pairs = zip(hamiltonian.kinetic, solvers, strict=True)
        self._blocks = [Stages(kinetic, solver, arrays) for kinetic, solver in pairs]
        self._nodes, self._mean_fields = gauss_tableau(order).nodes, hamiltonian.other_mean_fields
        self._couplings = [] if arrays.has_couplings else hamiltonian.couplings
        has_terms = self._mean_fields or self._couplings or hamiltonian.state_couplings
        self._is_forced = bool(has_terms) or any(block.has_remainder for block in self._blocks)
        count = len(solvers) * self._is_forced
        self._forcing = self._grid.zeros(order, count)
        self._changes = self._grid.zeros(count, order)
        self._state, self._image = self._grid.zeros(2, count)

    def step(self, psi: Complexes, t: float, dt: float, tolerance: float) -> None:
        # The final residual is similar in every step, so it would accumulate in the norm.
        self._tolerance = max(0.1 * tolerance, _ROUND_OFF)
        hamiltonian, self._times = self._hamiltonian, (t + dt * self._nodes).tolist()
        frozen = hamiltonian.effective_potential(psi, t + dt / 2)
        for block, part, potential in zip(self._blocks, psi, frozen, strict=True):
            block.freeze(part, potential - self._energy, t, dt)
        angle = -self._energy * dt / hamiltonian.hbar
        self._phases = np.exp(1j * angle * self._nodes)
        deviations = self._arrays.deviations[..., : psi[0].size].swapaxes(0, 1)
        for deviation, time in zip(deviations, self._times, strict=False):
            now = hamiltonian.potential(time).reshape(deviation.shape)
            np.subtract(now, frozen.reshape(deviation.shape), out=deviation)
        size = self._grid.length(psi)
        may_relax = len(self._grid.axes) == 2 and not any(
            b.solver.preconditioner.has_walls for b in self._blocks
        )
        if not (may_relax and self._iterate(size, is_plain=True)):
            self._iterate(size, is_plain=False)
        for block in self._blocks:
            block.finish()
        if angle:
            psi *= np.exp(1j * angle)

    def _iterate(self, size: float, *, is_plain: bool) -> bool:
        """Corrects the stages until they converge. Returns False if the plain iteration fails."""
        blocks, previous, floor = self._blocks, math.inf, 0.0
        for block in blocks:
            block.start(is_plain)
        if self._hamiltonian.sources:
            values = np.array([self._hamiltonian.source(time) for time in self._times])
            for component in self._hamiltonian.sources:
                blocks[component].add_forcing(values[:, component])
        self._arrays.update(first=True)
        self._forcing[:] = 0
        for iteration in range(_MAX_ITERATIONS):
            if self._is_forced:
                self._update_other_terms()
            changes = (block.correct(iteration == 0, floor) for block in blocks)
            change = math.hypot(*changes)
            if iteration == 0:
                scale = max(change, size)
                goal = self._tolerance * scale
                floor = 0.1 * goal
                for block in blocks:
                    block.subtract_guess()
            elif change <= goal or change * max(change / previous, INNER_TOLERANCE) <= goal:
                return True
            elif is_plain and not change <= scale:
                return False
            elif not change <= 10 * scale:
                break
            self._arrays.update(first=False)
            if is_plain and change > _SLOW * previous:
                is_plain = False
                for block in blocks:
                    block.leave_plain_iteration()
            previous = change
        raise ConvergenceError

    def _update_other_terms(self) -> None:
        """Adds the change in the parts of N that the kernel lacks, and in K(t) − K₀."""
        state, image, hamiltonian = self._state, self._image, self._hamiltonian
        with np.errstate(all="ignore"):  # an overflow shows in the residual
            for s, time in enumerate(self._times):
                for block, part, own in zip(self._blocks, state, image, strict=True):
                    block.stage(s, part)
                    part *= self._phases[s]  # a term may depend on the phase of ψ
                    own[...] = block.remainder(part, time) if block.has_remainder else 0
                for mean_field in self._mean_fields:
                    image += mean_field.potential(state, time) * state
                couplings = self._couplings, hamiltonian.state_couplings
                hamiltonian.add_couplings(image, state, time, *couplings)
                image *= self._phases[s].conj()
                np.subtract(image, self._forcing[s], out=self._changes[:, s])
                self._forcing[s] = image
            for block, changes in zip(self._blocks, self._changes, strict=True):
                block.add_forcing(changes)
