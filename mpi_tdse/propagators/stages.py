"""The stage equations of Gauss–Legendre collocation. collocation.py states and iterates them."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Reals, Values, aligned_zeros
from mpi_tdse.linalg.shifted import ShiftedSolver, vectors
from mpi_tdse.operators.gauge import AxisPhase
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.operators.kinetic import Kinetic

INNER_TOLERANCE = 0.02  # a solve's residual is carried into the next outer iteration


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


class Stages:
    """The stage equations of one component, in the gauge of its solver. All is collective."""

    def __init__(self, kinetic: Kinetic, solver: ShiftedSolver, arrays: "StageArrays") -> None:
        self._kinetic, self._grid, self.solver = kinetic, kinetic.grid, solver
        self._inverse, number = solver.preconditioner, kinetic.component
        self._psi = arrays.psi[number].reshape(self._grid.local_shape)
        self._rows, self._pending = arrays.rows[number], arrays.pending[number]
        self._residuals, self._corrections, self._increments = np.split(self._rows, 3)
        self._mixing, self._first_increments = arrays.mixing[number], arrays.guesses[number]
        self._tableau, self._size = gauss_tableau(len(self._pending)), self._psi.size
        self.has_remainder = kinetic.gauge is not None and not kinetic.gauge.is_simple
        self._phases: list[AxisPhase] = []  # of K₀

    def freeze(self, psi: Complexes, frozen: Values, t: float, dt: float) -> None:
        """Sets H₀ for a step of ψ, which `finish` overwrites."""
        tableau, inverse, gauge = self._tableau, self._inverse, self._kinetic.gauge
        self._kappa = 1j * dt / self._kinetic.case.equation.hbar
        if gauge and not (self._phases and gauge.is_constant):
            self._phases = gauge.untwisted(t + dt / 2)
            inverse.set_gauge(self._phases)
        self._given, self._psi[...], self._frozen = psi, self._to_gauge(psi), frozen
        shifts = self._kappa * tableau.triangle.diagonal()
        self._energy = inverse.fit(self._kinetic, frozen, float(abs(shifts).max()), psi, t + dt / 2)
        self._factors = [inverse.factorise(shift) for shift in shifts]

    def start(self, is_plain: bool) -> None:
        """Guess Z = z·ψ, as for an eigenstate of ψ's mean energy, and set its residual.

        That takes H₀ψ, and the stencil has no absorbing layer. With one, the guess serves for N
        alone: the first solves are for the whole of Z.
        """
        tableau, psi = self._tableau, self._psi
        kappa, ones, flat = self._kappa, tableau.from_stages.sum(1), psi.reshape(-1)
        # Each stage's equation is divided by the scale of its factors.
        scales = tableau.triangle.diagonal() / [factors.scale for factors in self._factors]
        self._coupling = -scales[:, None] * tableau.inverse
        self._mixing[...] = kappa * scales[:, None] * tableau.from_stages
        z: Values = np.linalg.solve(
            np.eye(len(ones)) + kappa * self._energy * tableau.triangle, ones
        )
        self._guess = z if self._kinetic.absorbs else None
        vector, weights = flat, self._coupling @ ones
        if self._guess is None:
            image = (self._frozen - self._energy) * psi
            image += self._to_gauge(self._kinetic.apply(self._given, self._phases, layers=True))
            vector, weights = image.reshape(-1), kappa * scales * z
        for pending, weight in zip(self._pending[:, : psi.size], weights, strict=True):
            kernels.krylov.combine(vector, weight, self._rows, weights[:0], pending)
        self._first_increments[:] = tableau.to_stages @ (z - ones)
        # Where the plain iteration is unstable, round-off would grow from step to step.
        self._is_plain = self._inverse.are_stable(self._factors) if is_plain else [False] * len(z)
        for residual, plain in zip(self._residuals, self._is_plain, strict=True):
            if not plain:
                residual[:] = 0

    def subtract_guess(self) -> None:
        """Subtracts the guess from the first solutions, if they were for the whole of Z."""
        if self._guess is not None:
            guess = np.outer(self._guess, self._psi)
            self._corrections[:, : self._size] -= guess
            self._residuals[self._is_plain, : self._size] -= guess[self._is_plain]

    def leave_plain_iteration(self) -> None:
        self._residuals[self._is_plain] -= self._corrections[self._is_plain]
        self._is_plain = [False] * len(self._is_plain)

    def finish(self) -> None:
        tableau, flat = self._tableau, self._psi.reshape(-1)
        weights = np.concatenate([tableau.weights @ tableau.to_stages, tableau.weights])
        target = self._given.reshape(-1)
        kernels.krylov.combine(flat, 1, self._rows[len(self._pending) :], weights, target)
        if self._inverse.gauge is not None:
            self._given *= self._inverse.gauge

    def stage(self, s: int, target: Complexes) -> None:
        """Sets target = Yₛ, in the case's gauge."""
        np.add(self._psi, self._increments[s, : self._size].reshape(target.shape), out=target)
        if self._inverse.gauge is not None:
            target *= self._inverse.gauge

    def remainder(self, state: Complexes, t: float) -> Complexes:
        """Returns (K(t) − K₀)·state, where a vector potential changes or twists a periodic line."""
        return self._kinetic.change(state, t, self._phases)

    def _to_gauge(self, values: Complexes) -> Complexes:
        gauge = self._inverse.gauge
        return values if gauge is None else values * gauge.conj()

    def correct(self, is_first: bool, floor: float) -> float:
        """Corrects each stage, by a plain iteration or by GMRES. Returns the residuals' norm."""
        local = reduced = 0.0
        for s in reversed(range(len(self._factors))):
            self._right_side(s)
            if self._is_plain[s]:
                local += self._relax(s, is_first)
            else:
                reduced += self._solve(s, floor) ** 2
        if any(self._is_plain):
            reduced += self._inverse.sum(np.array([local], complex))[0].real
        return math.sqrt(reduced)

    def _relax(self, s: int, is_first: bool) -> float:
        """Takes one plain iteration. Returns this rank's part of the residual's squared norm.

        A correction u, from the residual v, leaves v − u − (1 + aA)⁻¹a(C + W)u. That sweep is
        left to the next iteration, which needs one for the change in N anyway: `residuals` keeps v,
        and `pending` takes a(C + W)u. So an iteration has only two sweeps.
        """
        inverse, order = self._inverse, len(self._factors)
        weights = np.zeros(0 if is_first else order + 1, complex)
        weights[:1], weights[order:] = 1, -1
        inverse.load(self._factors[s], inverse.work)
        self.solver.iterations += 1
        return inverse.sweep_last(
            self._factors[s],
            self._rows[s:],
            weights,
            self._corrections[s],
            vector=self._residuals[s],
            product=self._pending[s],
        )

    def _solve(self, s: int, floor: float) -> float:
        """Corrects stage s by GMRES. Returns the norm of the residual."""
        self._pending[s] = 0
        return self.solver.solve(
            self._factors[s],
            self._inverse.work,
            self._corrections[s, : self._size],
            INNER_TOLERANCE,
            alpha=self._factors[s].scale,
            floor=floor,
            residual=self._residuals[s, : self._size],
        )

    def _right_side(self, s: int) -> None:
        later, weights = self._corrections[s + 1 :], self._coupling[s, s + 1 :]
        with self._grid.comm.clock("krylov"):
            kernels.krylov.combine(self._pending[s], -1, later, weights, self._inverse.work)

    def add_forcing(self, changes: Complexes) -> None:
        rows = np.ascontiguousarray(self._to_gauge(changes)).reshape(len(changes), self._size)
        for pending, weights in zip(self._pending[:, : self._size], self._mixing, strict=True):
            kernels.krylov.combine(pending, 1, rows, weights, pending)


class StageArrays:
    """The stages of all components, and the parts of N that one kernel adds to their right sides.

    Those are V(t), the contact interactions and, if `has_couplings`, the couplings in V. The first
    axis of each array is the component.
    """

    def __init__(self, hamiltonian: Hamiltonian, to_stages: Complexes) -> None:
        grid, order = hamiltonian.grid, len(to_stages)
        kernels.load(grid.comm, "forcing")
        self._clock, self._to_stages, count = grid.comm.clock, to_stages, len(grid.components)
        self.psi = grid.zeros(count).reshape(count, -1)  # in the gauges of the solvers

        def rows(each: int) -> Complexes:
            whole = vectors(count * each, self.psi.shape[1])
            return whole.reshape(count, each, whole.shape[1])

        # Residuals, corrections and increments, so that a kernel can combine neighbouring parts.
        self.rows = rows(3 * order)
        self.pending = rows(order)  # minus the right sides that are still to be solved
        self.deviations = rows(1 if hamiltonian.has_constant_potential else order)  # V(tₛ) − V₀
        self.guesses = np.zeros((count, order), complex)  # of the increments, divided by ψ
        self.mixing = np.zeros((count, order, order), complex)  # from N to the right sides
        shape = (count, kernels.forcing.SCRATCH_ROWS + order, kernels.simd.LANES)
        self._tiles = aligned_zeros(int(np.prod(shape))).reshape(shape)

        interactions = hamiltonian.interactions
        self._interactions = interactions if interactions.any() else np.zeros((0, 0))
        is_constant = all(element.is_constant for element in hamiltonian.couplings)
        self.has_couplings = is_constant and not hamiltonian.traits.has_gauge
        elements = hamiltonian.couplings if self.has_couplings else []
        self._pairs = np.array([(e.row, e.column) for e in elements], np.int64).reshape(-1, 2)
        self._couplings = np.zeros((len(elements), self.psi.shape[1]), complex)
        for row, element in zip(self._couplings, elements, strict=True):
            row[...] = element.values(0.0).ravel()

    def update(self, *, first: bool) -> None:
        """Adds the guesses or the corrections to the stages, and the change in N to `pending`."""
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
