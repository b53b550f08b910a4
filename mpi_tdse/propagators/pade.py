"""The generalized Crank-Nicolson step, of order 2M.

van Dijk, Vanderwoerd and Prins, arXiv:1701.08137, section II. The [M/M] Padé approximant of
exp(−iHΔt/ħ) is a product over the roots z of its numerator. With a = −iΔt/(ħ z̄), each factor is

    (1 + āH)(1 + aH)⁻¹ = ā/a + (1 − ā/a)(1 + aH)⁻¹.

Where H is not constant and linear, Gauss–Legendre collocation takes its place at the same order.
"""

import cmath
from math import comb, factorial, log2

from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case
from mpi_tdse.linalg.adi import Factors
from mpi_tdse.linalg.potential_split import centre_on, split_for
from mpi_tdse.linalg.shifted import ShiftedSolver
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.base import Exchanges, Memory, Propagator
from mpi_tdse.propagators.collocation import Collocation
from mpi_tdse.propagators.roots import pade_roots


class Pade(Propagator):
    """`iterations` counts ADI iterations."""

    title, order_key, may_fail = "Padé", "pade_order", True
    takes_inf = True
    is_function_of_h = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        hamiltonian, method = problem.hamiltonian, problem.case.method
        decomposition, blocks = problem.grid.decomposition, hamiltonian.blocks
        self._solvers = [ShiftedSolver(decomposition, block.kinetic.axes) for block in blocks]
        self._solver, gauge = self._solvers[0], blocks[0].kinetic.gauge
        self._hbar = hamiltonian.hbar
        self._roots = pade_roots(method.pade_order)
        self._dt, self._factors = 0.0, list[Factors]()
        self._collocation = None
        self._problem, self._shift_size = problem, 0.0
        is_plain = problem.case.is_autonomous_linear and not problem.case.components
        if not is_plain or hamiltonian.others or (gauge and not gauge.is_simple):
            self._collocation = Collocation(hamiltonian, self._solvers, method.pade_order)
        elif gauge:
            self._solver.adi.set_gauge([phase.factor for phase in gauge.phases(0.0)])

    def step(self, psi: Complexes, t: float, dt: float) -> None:
        try:
            if self._collocation is None:
                self._apply_approximant(psi, dt)
            else:
                self._collocation.step(psi, t, dt, self.tolerance)
        finally:
            self.iterations = max(solver.iterations for solver in self._solvers)

    def _apply_approximant(self, psi: Complexes, dt: float) -> None:
        shifts = [-1j * dt / (self._hbar * root.conjugate()) for root in self._roots]
        if dt != self._dt:
            self._split_potential(max(map(abs, shifts)))
            self._factors.clear()  # first, so that a subdivided step takes no more memory
            self._dt, self._factors = dt, [self._solver.adi.factorise(shift) for shift in shifts]
        if (gauge := self._solver.adi.gauge) is not None:
            psi *= gauge.conj()
        for shift, factors in zip(shifts, self._factors, strict=True):
            ratio = shift.conjugate() / shift
            self._solver.solve(factors, psi, psi, self.tolerance, beta=ratio, alpha=1 - ratio)
        if gauge is not None:
            psi *= gauge

    def _split_potential(self, shift: float) -> None:
        """What counts as a wall depends on |a|. Steps of a similar length share one split."""
        size = 2.0 ** round(log2(shift))
        if size != self._shift_size:
            grid, hamiltonian = self._problem.grid, self._problem.hamiltonian
            split = split_for(grid, hamiltonian.potential(0.0), size)
            split = centre_on(split, hamiltonian.kinetic, self._problem.initial_state)
            self._solver.adi.set_potential(split)
            self._shift_size = size

    @classmethod
    def order(cls, case: Case) -> int:
        return 2 * case.method.pade_order

    @classmethod
    def useful_orders(cls, case: Case) -> tuple[int, ...]:
        """Longer steps take more iterations, but for the direct solves of one dimension."""
        is_direct = len(case.axes) == 1 and case.is_autonomous_linear
        return (1, 2, 3, 4, 6, 8) if is_direct else (1, 2, 3, 4, 6)

    @classmethod
    def describe_order(cls, case: Case) -> list[str]:
        return [f"M = {case.method.pade_order}"]

    @classmethod
    def phase_error(cls, case: Case, phase: float) -> float:
        m = case.method.pade_order
        if phase > 2 * m + 2:
            return 2.0
        terms = (comb(m, k) * factorial(2 * m - k) / factorial(2 * m) for k in range(m + 1))
        numerator = complex(sum(term * (1j * phase) ** k for k, term in enumerate(terms)))
        return abs(numerator / numerator.conjugate() - cmath.exp(1j * phase))

    @classmethod
    def memory(cls, case: Case) -> Memory:
        m = case.method.pade_order
        stages = 0 if case.is_autonomous_linear and not case.components else 5 * m + 6
        if case.components or case.equation.nonlinear or case.equation.convolution:
            stages += 3 * m  # the forcing by those terms, its last value, and their difference
        arrays, fixed_bytes = ShiftedSolver.memory(case, shifts=m)
        return Memory(arrays + stages + 1, fixed_bytes)  # with ψ before the step, for a retry

    @classmethod
    def fewest_iterations(cls, case: Case, phase_range: float) -> int:
        return case.method.pade_order

    @classmethod
    def exchanges(cls, case: Case, iterations: float, steps: int) -> Exchanges:
        """A solve starts with one sweep along x and y. In 3D an iteration sweeps y twice."""
        solves = steps * case.method.pade_order
        return Exchanges((iterations + solves, 2 * iterations + solves), reductions=iterations)

    @classmethod
    def seconds_per_point(cls, case: Case, iterations: float, steps: int) -> float:
        """Each of a step's M solves costs about one iteration more than it counts."""
        return (iterations + steps * case.method.pade_order) * ShiftedSolver.seconds_per_point(case)
