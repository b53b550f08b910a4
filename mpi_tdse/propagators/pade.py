"""The generalized Crank-Nicolson step, of order 2M.

van Dijk, Vanderwoerd and Prins, arXiv:1701.08137, section II. The [M/M] Padé approximant of
exp(−iHΔt/ħ) is a product over the roots z of its numerator. With a = −iΔt/(ħ z̄), each factor is

    (1 + āH)(1 + aH)⁻¹ = ā/a + (1 − ā/a)(1 + aH)⁻¹.

Where H is not constant and linear, Gauss–Legendre collocation takes its place at the same order.

The error grows with |E|Δt. So with `time_error` or under "auto", H − Ē takes the place of H, and ψ
gains the exact phase exp(−iĒΔt/ħ). Ē is the initial state's mean energy.
"""

import cmath
from decimal import Decimal, localcontext
from functools import cache
from math import ceil, comb, factorial, log, log2

import numpy as np

from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case
from mpi_tdse.case.traits import Traits
from mpi_tdse.linalg.preconditioner import Factors
from mpi_tdse.linalg.shifted import ShiftedSolver
from mpi_tdse.operators.axis_kinetic import AxisKinetic, axis_kinetics
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.base import Cost, Exchanges, Memory, Propagator
from mpi_tdse.propagators.collocation import Collocation


class Pade(Propagator):
    """The paper's method. `iterations` counts the ADI iterations of the slowest component."""

    title, order_key, order_label = "Padé", "pade_order", "M = {}"
    is_function_of_h = may_fail = True

    def __init__(self, problem: Problem, case: Case | None = None) -> None:
        super().__init__(problem, case)
        hamiltonian, order = problem.hamiltonian, self.case.method.pade_order
        kinetics = hamiltonian.kinetic
        self._solvers = list(map(ShiftedSolver, kinetics))
        self._roots, self._collocation = pade_roots(order), None
        self._dt, self._shift_size, self._factors = 0.0, 0.0, list[list[Factors]]()
        self._energies = [0.0] * len(kinetics)  # Ē of each component
        if _may_shift(self.case):
            self.reference_energy = problem.energies.mean
            self._energies = [each.mean for each in problem.energies.components]
        has_twist = any(kinetic.gauge and not kinetic.gauge.is_simple for kinetic in kinetics)
        if has_twist or _needs_collocation(hamiltonian.traits):
            self._collocation = Collocation(
                hamiltonian, self._solvers, order, self.reference_energy
            )
            return
        for solver, kinetic in zip(self._solvers, kinetics, strict=True):
            if phases := kinetic.phases(0.0):
                solver.preconditioner.set_gauge(phases)

    def step(self, psi: Complexes, t: float, dt: float) -> None:
        for solver in self._solvers:
            solver.preconditioner.tolerance, solver.iterations = self.tolerance, 0
        try:
            if self._collocation is None:
                self._apply_approximant(psi, dt)
            else:
                self._collocation.step(psi, t, dt, self.tolerance)
        finally:
            self.iterations += max(solver.iterations for solver in self._solvers)

    def _apply_approximant(self, psi: Complexes, dt: float) -> None:
        shifts = [-1j * dt / (self.case.equation.hbar * root.conjugate()) for root in self._roots]
        if dt != self._dt:
            self._dt, self._factors = 0.0, []  # first, so that a new step takes no more memory
            self._fit(max(map(abs, shifts)))
            self._factors = [
                list(map(solver.preconditioner.factorise, shifts)) for solver in self._solvers
            ]
            self._dt = dt
        parts = zip(psi, self._solvers, self._factors, self._energies, strict=True)
        for own, solver, all_factors, energy in parts:
            if energy:
                own *= cmath.exp(-1j * energy * dt / self.case.equation.hbar)
            if (gauge := solver.preconditioner.gauge) is not None:
                own *= gauge.conj()
            for shift, factors in zip(shifts, all_factors, strict=True):
                ratio = shift.conjugate() / shift
                solver.solve_again(factors, own, self.tolerance, beta=ratio, alpha=1 - ratio)
            if gauge is not None:
                own *= gauge

    def _fit(self, shift: float) -> None:
        """Shares V among the factors. What counts as a wall depends on `shift`, or |a|."""
        size, hamiltonian = 2.0 ** round(log2(shift)), self.problem.hamiltonian
        if size == self._shift_size:  # steps of a similar length share one fit
            return
        for number, (solver, kinetic) in enumerate(
            zip(self._solvers, hamiltonian.kinetic, strict=True)
        ):
            potential, psi = hamiltonian.potential(0.0)[number], self.problem.initial_state[number]
            solver.preconditioner.fit(kinetic, potential - self._energies[number], size, psi)
        self._shift_size = size

    @classmethod
    def order(cls, case: Case) -> int:
        return 2 * case.method.pade_order

    @classmethod
    def cost(cls, case: Case, phase_range: float = 0.0) -> Cost:
        """Counts one more iteration for each of a step's M solves, or six in collocation."""
        solves = case.method.pade_order
        iteration = case.traits.components * ShiftedSolver.seconds_per_point(case)
        # The long steps of a high order take more iterations, except in the direct solves of 1D.
        is_direct = len(case.axes) == 1 and case.is_autonomous_linear
        set_up = solves * iteration * (6 if _needs_collocation(case.traits) else 1)
        return Cost(solves, iteration, set_up, (1, 2, 3, 4, 6, 8)[: 5 + is_direct])

    @classmethod
    def phase_error(cls, case: Case, phase: float) -> float:
        m = case.method.pade_order
        if phase > 2 * m + 2:
            return 2.0
        terms = (comb(m, k) * factorial(2 * m - k) / factorial(2 * m) for k in range(m + 1))
        numerator = complex(sum(term * (1j * phase) ** k for k, term in enumerate(terms)))
        return abs(numerator / numerator.conjugate() - cmath.exp(1j * phase))

    @classmethod
    def frequency(cls, problem: Problem) -> float:
        if not _may_shift(problem.case):
            return super().frequency(problem)
        return 2.5 * problem.energies.spread / problem.hamiltonian.hbar

    @classmethod
    def memory(cls, case: Case) -> Memory:
        m = case.method.pade_order
        stages = 5 * m + 6 if _needs_collocation(case.traits) else 0
        if case.traits.coupled_pairs or case.traits.evaluates_state:
            stages += 3 * m  # the forcing by those terms, its last value, and their difference
        arrays, fixed_bytes = ShiftedSolver.memory(case, shifts=m)
        return Memory(arrays + stages + 1, fixed_bytes)  # with ψ before the step, for a retry

    @classmethod
    def exchanges(cls, case: Case, iterations: float, steps: int) -> Exchanges:
        """Counts one more sweep along x and y for each solve. In 3D an iteration sweeps y twice."""
        solves = steps * case.method.pade_order
        sweeps = iterations + solves, (len(case.axes) - 1) * iterations + solves
        kinetics = () if case.traits.irregular else axis_kinetics(case)
        overlaps = tuple(_mean_overlap(case, kinetic) for kinetic in kinetics)
        return Exchanges(sweeps, reductions=iterations, overlaps=overlaps)


def _mean_overlap(case: Case, kinetic: AxisKinetic) -> int:
    """Returns about the overlap of a sweep. Its response falls as exp(−d·Re(a·hopping)^−½).

    A solve's later sweeps may make larger errors, so the mean one needs ⅔ of the digits.
    """
    size = abs(case.time.step) * kinetic.hopping / kinetic.hbar
    rates = [cmath.sqrt(1j * root / size).real for root in pade_roots(case.method.pade_order)]
    length = sum(1 / rate for rate in rates) / len(rates)
    return ceil(2 / 3 * length * log(30 / case.method.tolerance) + kinetic.basis.radius / 2)


def _may_shift(case: Case) -> bool:
    """Fixed steps keep the paper's numbers, and a source fixes the zero of the energy."""
    is_free = case.method.time_error is not None or case.method.propagator == "auto"
    return is_free and not case.traits.source


def _needs_collocation(traits: Traits) -> bool:
    """Returns whether the product of shifted solves cannot be used.

    It needs a constant, linear H whose components are not coupled.
    """
    return bool(traits.coupled_pairs) or not traits.is_autonomous_linear


@cache
def pade_roots(order: int) -> tuple[complex, ...]:
    """Returns the roots of the [M/M] numerator, correct to the last bit.

    Conjugates are neighbours, and those nearest the real axis come first.
    """
    coefficients = [
        factorial(2 * order - k) // (factorial(k) * factorial(order - k))
        for k in range(order, -1, -1)
    ]
    guesses = sorted(np.roots([float(c) for c in coefficients]), key=lambda z: -z.imag)
    roots = []
    for guess in reversed(guesses[: (order + 1) // 2]):
        root = _polish(coefficients, complex(guess))
        roots += [root, root.conjugate()] if root.imag else [root]
    return tuple(roots)


def _polish(coefficients: list[int], root: complex) -> complex:
    """Refines a root by Newton's method, z ← z − p(z)/p′(z)."""
    derivative = [power * c for power, c in enumerate(reversed(coefficients))][:0:-1]
    for _ in range(8):
        root -= _evaluate(coefficients, root) / _evaluate(derivative, root)
    return root


def _evaluate(coefficients: list[int], z: complex) -> complex:
    """Evaluates a polynomial by Horner's rule with 50 digits, as cancellation costs up to 14."""
    x, y, real, imag = map(Decimal, (z.real, z.imag, 0, 0))
    with localcontext(prec=50):
        for coefficient in coefficients:
            real, imag = real * x - imag * y + coefficient, real * y + imag * x
    return complex(real, imag)
