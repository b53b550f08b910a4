"""Gauss–Legendre collocation: the Padé step extended to V(t), g|ψ|² and sources, at order 2M.

With κ = iΔt/ħ, the stages solve Y = ψ − κ·A(H₀Y + N(Y)). H₀ is the Hamiltonian frozen at the
middle of the step, and N is all the rest. In the Schur basis of the Butcher matrix, A = QRQ*, the
H₀ part is M shifted solves, one after another, with the Padé step's own shifts. N is iterated:
each round solves, roughly, for what has changed and for what the last round left undone.
Q is unitary, so no digits are lost at high M, as they would be in the basis of eigenvectors.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from mpi_tdse.arrays import Complexes, Reals, aligned_zeros
from mpi_tdse.linalg.adi import Factors
from mpi_tdse.operators.stencil import Stencil
from mpi_tdse.kernels.forcing import update_forcing
from mpi_tdse.kernels.krylov import combine
from mpi_tdse.linalg.potential_split import centre_on, split_potential
from mpi_tdse.propagators.base import Equation
from mpi_tdse.linalg.shifted import ConvergenceError, ShiftedSolver

_ROUGHLY = 0.02  # the share of its residual that a solve leaves to the next round
_MOST_ROUNDS = 60
_ROUND_OFF = 5e-16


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
    return Tableau(
        (nodes + 1) / 2, triangle.copy(), values @ unitary, from_stages, unitary[0].copy()
    )


class Collocation:
    def __init__(self, equation: Equation, order: int, tolerance: float) -> None:
        self.solver = ShiftedSolver(equation.decomposition, equation.kinetics)
        self._equation, self._tableau = equation, gauss_tableau(order)
        self._stencil = Stencil(equation.decomposition, equation.kinetics)
        # What the last round leaves is much the same in each step, and would add up in the norm.
        self._tolerance = max(0.1 * tolerance, _ROUND_OFF)
        size = len(self.solver.adi.work)
        self._stages, self._unfrozen, self._forcing, self._changes, self._slopes, self._undone = (
            aligned_zeros(order * size).reshape(order, size) for _ in range(6)
        )
        self._right_side = aligned_zeros(size)

    def step(self, psi: Complexes, t: float, dt: float) -> None:
        psi, kappa = psi.reshape(-1), 1j * dt / self._equation.hbar
        self._freeze(psi, t, dt)
        factors = [self.solver.adi.factorise(kappa * r) for r in self._tableau.triangle.diagonal()]
        first = previous = self._round(psi, kappa, factors, 1, 0)
        goal = self._tolerance * first
        for _ in range(_MOST_ROUNDS):
            change = self._round(psi, kappa, factors, 0, 0.1 * goal)
            if change <= goal or change * max(change / previous, _ROUGHLY) <= goal:
                return
            if change > 10 * first:
                break
            previous = change
        raise ConvergenceError

    def _freeze(self, psi: Complexes, t: float, dt: float) -> None:
        """Set H₀, and what each stage's equation has besides."""
        equation, shape = self._equation, self._equation.decomposition.local_shape
        frozen = equation.potential(t + dt / 2).reshape(-1)
        if equation.interaction:
            frozen = frozen + equation.interaction * (psi.real**2 + psi.imag**2)
        splitting = split_potential(equation.decomposition, frozen.reshape(shape))
        self.solver.adi.set_potential(centre_on(splitting, self._stencil, psi.reshape(shape)))
        for stage, time in enumerate(t + dt * self._tableau.nodes):
            np.subtract(equation.potential(time).reshape(-1), frozen, out=self._unfrozen[stage])
            # The first round then finds the source among the changes of the forcing.
            self._forcing[stage] = -equation.source(time).reshape(-1) if equation.source else 0
        self._stages[:] = psi
        self._undone[:] = 0

    def _round(
        self, psi: Complexes, kappa: complex, factors: list[Factors], start: float, floor: float
    ) -> float:
        """Correct the stages and ψ once, and return the size of the correction.

        `start` is 1 in the first round, whose right sides hold ψ itself, and 0 after.
        """
        tableau, changes, slopes = self._tableau, self._changes, self._slopes
        clock, right_side = self._equation.decomposition.comm.clock, self._right_side
        with clock("krylov"):
            update_forcing(
                self._stages.reshape(-1),
                self._unfrozen.reshape(-1),
                self._equation.interaction,
                self._forcing.reshape(-1),
                changes.reshape(-1),
            )
            np.matmul(kappa * tableau.from_stages, changes, out=slopes)
        squares = 0.0
        for s in reversed(range(len(factors))):
            # slopes[s] holds κN's change so far; the solve adds that of κH₀Y.
            row, share = tableau.triangle[s, s:], start * tableau.weights[s].conjugate()
            combine(psi, share, slopes[s:], -row, right_side)
            squares += (
                self.solver.solve(
                    factors[s],
                    right_side,
                    changes[s],
                    _ROUGHLY,
                    floor=floor,
                    residual=self._undone[s],
                )
                ** 2
            )
            combine(right_side, 1, changes[s:], np.array([-1 + 0j]), right_side)
            combine(right_side, 1 / row[0], slopes[s:], np.array([1 + 0j]), slopes[s])
        with clock("krylov"):
            for stage, weights in zip(self._stages, tableau.to_stages, strict=True):
                combine(stage, 1 - start, changes, weights, stage)
            combine(psi, 1, slopes, -tableau.weights, psi)
        return math.sqrt(squares)
