"""Gauss–Legendre collocation: the Padé step extended to V(t), g|ψ|² and sources, at order 2M.

With κ = iΔt/ħ, the stages solve Y = ψ − κ·A(H₀Y + N(Y)). H₀ is the Hamiltonian frozen at the
middle of the step, and N is all the rest. In the Schur basis of the Butcher matrix, A = QRQ*, the
H₀ part is M shifted solves, one after another, with the Padé step's own shifts. N is iterated:
each outer iteration solves, to 2%, for the change in N plus the last iteration's residual.
Q is unitary, so no digits are lost at high M, as they would be in the basis of eigenvectors.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Reals, aligned_zeros
from mpi_tdse.linalg.adi import Factors
from mpi_tdse.linalg.potential_split import centre_on, split_potential
from mpi_tdse.linalg.shifted import ConvergenceError, ShiftedSolver
from mpi_tdse.operators.hamiltonian import Hamiltonian

_INNER_TOLERANCE = 0.02  # a solve's residual is carried into the next outer iteration
_MAX_ITERATIONS = 60
_ROUND_OFF = 5e-16
_ONE = np.ones(1, complex)


class Tableau(NamedTuple):
    nodes: Reals
    triangle: Complexes
    to_stages: Complexes
    from_stages: Complexes
    weights: Complexes  # of the quadrature, in the Schur basis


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
    to_stages, weights = values @ unitary, unitary[0].copy()
    return Tableau((nodes + 1) / 2, triangle.copy(), to_stages, from_stages, weights)


class Collocation:
    def __init__(
        self, hamiltonian: Hamiltonian, solver: ShiftedSolver, order: int, tolerance: float
    ) -> None:
        self._hamiltonian, self._grid = hamiltonian, hamiltonian.grid
        self.solver, self._tableau = solver, gauss_tableau(order)
        kernels.load(self._grid.comm, "forcing")
        # The final residual is similar in every step, so it would accumulate in the norm.
        self._tolerance = max(0.1 * tolerance, _ROUND_OFF)
        size = len(self.solver.adi.work)
        arrays = [aligned_zeros(order * size).reshape(order, size) for _ in range(6)]
        self._stages, self._deviation, self._forcing = arrays[:3]
        self._changes, self._slopes, self._residuals = arrays[3:]
        self._right_side = aligned_zeros(size)
        self._other_forcing = self._grid.zeros(order if hamiltonian.others else 0)
        self._times = np.zeros(order)

    def step(self, psi: Complexes, t: float, dt: float) -> None:
        psi, kappa = psi.reshape(-1), 1j * dt / self._hamiltonian.hbar
        self._freeze(psi, t, dt)
        factors = [self.solver.adi.factorise(kappa * r) for r in self._tableau.triangle.diagonal()]
        first = previous = self._iterate(psi, kappa, factors, 1, 0)
        goal = self._tolerance * first
        for _ in range(_MAX_ITERATIONS):
            change = self._iterate(psi, kappa, factors, 0, 0.1 * goal)
            if change <= goal or change * max(change / previous, _INNER_TOLERANCE) <= goal:
                return
            if change > 10 * first:
                break
            previous = change
        raise ConvergenceError

    def _freeze(self, psi: Complexes, t: float, dt: float) -> None:
        """Set H₀, and each stage's source and deviation V(tₛ) − V₀ from it."""
        hamiltonian, state = self._hamiltonian, psi.reshape(self._grid.local_shape)
        frozen = hamiltonian.effective_potential(state, t + dt / 2)
        split = split_potential(self._grid.decomposition, frozen)
        self.solver.adi.set_potential(centre_on(split, hamiltonian.kinetic, state))
        self._times = t + dt * self._tableau.nodes
        self._forcing[:] = self._other_forcing[:] = 0
        for stage, time in enumerate(self._times):
            np.subtract(hamiltonian.potential(time).ravel(), frozen.ravel(), self._deviation[stage])
            for source in hamiltonian.sources:
                # The first iteration then finds the source among the changes of the forcing.
                self._forcing[stage] -= source.apply(state, time).ravel()
        self._stages[:] = psi
        self._residuals[:] = 0

    def _iterate(
        self, psi: Complexes, kappa: complex, factors: list[Factors], start: float, floor: float
    ) -> float:
        """Correct the stages and ψ once, and return the size of the correction.

        `start` is 1 in the first iteration, whose right sides hold ψ itself, and 0 after.
        """
        tableau, changes, slopes = self._tableau, self._changes, self._slopes
        clock, right_side = self._grid.comm.clock, self._right_side
        with clock("krylov"):
            kernels.forcing.update_forcing(
                self._stages.reshape(-1),
                self._deviation.reshape(-1),
                self._hamiltonian.density_coefficient,
                self._forcing.reshape(-1),
                changes.reshape(-1),
            )
            self._add_changes_of_other_terms()
            np.matmul(kappa * tableau.from_stages, changes, out=slopes)
        squares, combine = 0.0, kernels.krylov.combine
        solve = partial(self.solver.solve, tolerance=_INNER_TOLERANCE, floor=floor)
        for s in reversed(range(len(factors))):
            # slopes[s] holds κN's change so far; the solve adds that of κH₀Y.
            row, beta = tableau.triangle[s, s:], start * tableau.weights[s].conjugate()
            combine(psi, beta, slopes[s:], -row, right_side)
            size = solve(factors[s], right_side, changes[s], residual=self._residuals[s])
            squares += size**2
            combine(right_side, 1, changes[s:], -_ONE, right_side)
            combine(right_side, 1 / row[0], slopes[s:], _ONE, slopes[s])
        with clock("krylov"):
            for stage, weights in zip(self._stages, tableau.to_stages, strict=True):
                combine(stage, 1 - start, changes, weights, stage)
            combine(psi, 1, slopes, -tableau.weights, psi)
        return math.sqrt(squares)

    def _add_changes_of_other_terms(self) -> None:
        for stage, last in enumerate(self._other_forcing):
            state, time = self._stages[stage].reshape(last.shape), self._times[stage]
            forcing = np.sum([term.apply(state, time) for term in self._hamiltonian.others], 0)
            self._changes[stage] += (forcing - last).ravel()
            last[...] = forcing
