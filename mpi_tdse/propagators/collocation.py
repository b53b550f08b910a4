"""Gauss–Legendre collocation: the Padé step extended to V(t), g|ψ|² and sources, at order 2M.

With κ = iΔt/ħ, the stages solve Y = ψ − κ·A(H₀Y + N(Y)). H₀ is the Hamiltonian frozen at the
middle of the step, and N is all the rest. In the Schur basis of the Butcher matrix, A = QRQ*, the
H₀ part is M shifted solves, one after another, with the Padé step's own shifts:

    (1 + κRₛₛH₀)Zₛ = Rₛₛ[(R⁻¹Q*ψ)ₛ − κ(Q*N)ₛ − Σⱼ₌ₛ₊₁ (R⁻¹)ₛⱼZⱼ],    Y = QZ.

Q is unitary, so no digits are lost at high M, as they would be in the basis of eigenvectors.
N is iterated: each outer iteration solves approximately for the change in the right side plus the
last residual. In 2D one plain ADI iteration serves, for as long as that converges fast. Otherwise
GMRES solves to 2%.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.linalg.potential_split import centre_on, find_walls, split_potential
from mpi_tdse.linalg.shifted import ConvergenceError, ShiftedSolver, vectors
from mpi_tdse.operators.hamiltonian import Hamiltonian

_INNER_TOLERANCE = 0.02  # a solve's residual is carried into the next outer iteration
_MAX_ITERATIONS = 60
_ROUND_OFF = 5e-16
_SLOW = 0.25  # a plain iteration that leaves more of the residual costs more than GMRES


class Tableau(NamedTuple):
    nodes: Reals
    triangle: Complexes
    to_stages: Complexes
    from_stages: Complexes
    inverse: Complexes  # of the triangle
    weights: Reals  # the step is ψ + Σ weights·(Y − ψ)


@cache
def gauss_tableau(order: int) -> Tableau:
    from scipy.linalg import schur

    nodes, weights = legendre.leggauss(order)
    # In the orthonormal Legendre polynomials the Butcher matrix is tridiagonal and known exactly.
    degrees = np.arange(order)
    values = legendre.legvander(nodes, order - 1) * np.sqrt(2 * degrees + 1)
    side = 0.5 / np.sqrt(4 * degrees[1:] ** 2 - 1)
    butcher = np.diag(side, -1) - np.diag(side, 1)
    butcher[0, 0] = 0.5
    triangle, unitary = schur(butcher, output="complex")
    from_stages = unitary.conj().T @ (values.T * weights / 2)
    ends = np.linalg.solve(butcher.T, np.eye(order)[0]) @ (values.T * weights / 2)
    inverse = np.linalg.inv(triangle)
    return Tableau((nodes + 1) / 2, triangle, values @ unitary, from_stages, inverse, ends)


class Collocation:
    def __init__(
        self, hamiltonian: Hamiltonian, solver: ShiftedSolver, order: int, tolerance: float
    ) -> None:
        self._hamiltonian, self._grid = hamiltonian, hamiltonian.grid
        self.solver, self._tableau = solver, gauss_tableau(order)
        kernels.load(self._grid.comm, "forcing")
        # The final residual is similar in every step, so it would accumulate in the norm.
        self._tolerance = max(0.1 * tolerance, _ROUND_OFF)
        self._size = size = len(solver.adi.work)
        # One array, so that a kernel can combine rows of neighbouring parts.
        self._rows = vectors(3 * order, size)
        self._residuals, self._corrections, self._increments = np.split(self._rows, 3)
        self._pending = vectors(order, size)  # minus the right sides that are still to be solved
        is_constant = all(term.traits.constant for term in hamiltonian.potentials)
        self._deviations = vectors(1 if is_constant else order, size)  # V(tₛ) − V₀
        self._other_forcing = self._grid.zeros(order if hamiltonian.others else 0)
        self._tiles = vectors(order, kernels.simd.LANES)

    def step(self, psi: Complexes, t: float, dt: float) -> None:
        hamiltonian, tableau, adi = self._hamiltonian, self._tableau, self.solver.adi
        self._kappa, self._times = 1j * dt / hamiltonian.hbar, t + dt * tableau.nodes
        shifts = self._kappa * tableau.triangle.diagonal()
        frozen = hamiltonian.effective_potential(psi, t + dt / 2)
        wall = find_walls(self._grid, frozen, abs(shifts).max())
        split = split_potential(self._grid.decomposition, frozen, wall)
        split = centre_on(split, hamiltonian.kinetic, psi)
        adi.set_potential(split)
        self._factors = [adi.factorise(shift) for shift in shifts]
        for deviation, time in zip(self._deviations, self._times, strict=False):
            np.subtract(hamiltonian.potential(time).ravel(), frozen.ravel(), deviation[: psi.size])
        for is_plain in (True, False) if psi.ndim == 2 and wall is None else (False,):
            guess = self._start(psi, frozen, split.offset)
            if self._iterate(psi, guess, is_plain):
                break
        weights = np.concatenate([tableau.weights @ tableau.to_stages, tableau.weights])
        flat = psi.reshape(-1)
        kernels.krylov.combine(flat, 1, self._rows[len(shifts) :], weights, flat)

    def _start(self, psi: Complexes, frozen: Values, energy: float) -> Complexes | None:
        """Guess Z = z·ψ, as for an eigenstate of this energy, and set its residual.

        That takes H₀ψ, and the stencil has no absorbing layer. With one, the guess serves for N
        alone: the first solves are for the whole of Z, and z is returned.
        """
        hamiltonian, tableau, flat = self._hamiltonian, self._tableau, psi.reshape(-1)
        kappa, ones = self._kappa, tableau.from_stages.sum(1)
        # Each stage's equation is divided by the scale of its factors.
        scales = tableau.triangle.diagonal() / [factors.scale for factors in self._factors]
        self._coupling = -scales[:, None] * tableau.inverse
        self._mixing = kappa * scales[:, None] * tableau.from_stages
        z: Values = np.linalg.solve(np.eye(len(ones)) + kappa * energy * tableau.triangle, ones)
        if has_residual := hamiltonian.kinetic.traits.hermitian:
            image = hamiltonian.kinetic.apply(psi, self._times[0]) + (frozen - energy) * psi
            np.outer(kappa * scales * z, image, self._pending[:, : psi.size])
        else:
            np.outer(self._coupling @ ones, flat, self._pending[:, : psi.size])
        self._other_forcing[:] = 0
        for source in hamiltonian.sources:
            self._add_forcing([source.apply(psi, time) for time in self._times])
        self._update(psi, flat[None], (tableau.to_stages @ (z - ones))[:, None], first=True)
        return None if has_residual else z

    def _iterate(self, psi: Complexes, guess: Complexes | None, is_plain: bool) -> bool:
        """Until the last corrections suffice. False if the plain iteration blows up."""
        size, previous, floor = self._size, math.inf, 0.0
        if not is_plain:
            self._residuals[:] = 0
        for iteration in range(_MAX_ITERATIONS):
            change = self._relax(iteration == 0) if is_plain else self._solve(floor)
            if iteration == 0:
                scale = max(change, math.sqrt(self._grid.norm(psi) / self._grid.cell_volume))
                goal = self._tolerance * scale
                floor = 0.1 * goal
                if guess is not None:
                    for rows in (self._corrections, self._residuals)[: 1 + is_plain]:
                        rows[:, :size] -= np.outer(guess, psi)
            elif change <= goal or change * max(change / previous, _INNER_TOLERANCE) <= goal:
                return True
            elif is_plain and not change <= scale:
                return False
            elif not change <= 10 * scale:
                break
            self._update(psi, self._corrections, self._tableau.to_stages, first=False)
            if is_plain and change > _SLOW * previous:
                self._residuals -= self._corrections
                is_plain = False
            previous = change
        raise ConvergenceError

    def _relax(self, is_first: bool) -> float:
        """Correct each stage by one plain ADI iteration, and return the norm of the residuals.

        A correction u, from the residual v, leaves v − u − (1 + aA)⁻¹a(C + W)u. That sweep is
        left to the next iteration, which needs one for the change in N anyway: `residuals` keeps v,
        and `pending` takes a(C + W)u. So an iteration has only two sweeps.
        """
        adi, order, squares = self.solver.adi, len(self._factors), 0.0
        weights = np.zeros(0 if is_first else order + 1, complex)
        weights[:1], weights[order:] = 1, -1
        for s in reversed(range(order)):
            self._right_side(s)
            adi.load(self._factors[s], adi.work)
            squares += adi.sweep_last(
                self._factors[s],
                self._rows[s:],
                weights,
                self._corrections[s],
                vector=self._residuals[s],
                product=self._pending[s],
            )
        self.solver.iterations += order
        return math.sqrt(self._grid.comm.sum(squares))

    def _solve(self, floor: float) -> float:
        """Correct each stage by GMRES, and return the norm of the residuals."""
        size, norms = self._size, []
        for s, factors in reversed(list(enumerate(self._factors))):
            self._right_side(s)
            self._pending[s] = 0
            norm = self.solver.solve(
                factors,
                self.solver.adi.work,
                self._corrections[s, :size],
                _INNER_TOLERANCE,
                alpha=factors.scale,
                floor=floor,
                residual=self._residuals[s, :size],
            )
            norms.append(norm)
        return math.hypot(*norms)

    def _right_side(self, s: int) -> None:
        later, weights = self._corrections[s + 1 :], self._coupling[s, s + 1 :]
        with self._grid.comm.clock("krylov"):
            kernels.krylov.combine(self._pending[s], -1, later, weights, self.solver.adi.work)

    def _update(
        self, psi: Complexes, corrections: Complexes, to_stages: Complexes, *, first: bool
    ) -> None:
        """Add to_stages·corrections to the stages, and the change in N to the right sides."""
        with self._grid.comm.clock("krylov"):
            kernels.forcing.update_stages(
                psi.reshape(-1),
                corrections=corrections,
                to_stages=to_stages,
                increments=self._increments,
                potentials=self._deviations,
                interaction=self._hamiltonian.density_coefficient,
                mixing=self._mixing,
                pending=self._pending,
                first=first,
                tiles=self._tiles,
            )
        if others := self._hamiltonian.others:
            forcing = np.zeros_like(self._other_forcing)
            for total, increment, time in zip(forcing, self._increments, self._times, strict=True):
                state = psi + increment[: psi.size].reshape(psi.shape)
                for term in others:
                    total += term.apply(state, time)
            self._add_forcing(forcing - self._other_forcing)
            self._other_forcing = forcing

    def _add_forcing(self, changes: Complexes | list[Complexes]) -> None:
        rows = np.reshape(changes, (len(self._times), self._size))
        self._pending[:, : self._size] += self._mixing @ rows
