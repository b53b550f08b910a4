"""The generalized Crank-Nicolson step, for a Hamiltonian that is constant and linear.

van Dijk, Vanderwoerd and Prins, arXiv:1701.08137, section II. The [M/M] Padé approximant of
exp(−iHΔt/ħ) is a product over the roots z of its numerator. With a = −iΔt/(ħ z̄), each factor is

    (1 + āH)(1 + aH)⁻¹ = ā/a + (1 − ā/a)(1 + aH)⁻¹.
"""

from mpi_tdse.arrays import Complexes
from mpi_tdse.linalg.adi import Factors
from mpi_tdse.operators.stencil import Stencil
from mpi_tdse.linalg.potential_split import centre_on, split_potential
from mpi_tdse.propagators.base import Equation
from mpi_tdse.propagators.roots import pade_roots
from mpi_tdse.linalg.shifted import ShiftedSolver


class Pade:
    def __init__(self, equation: Equation, psi: Complexes, order: int, tolerance: float) -> None:
        self.solver = ShiftedSolver(equation.decomposition, equation.kinetics)
        splitting = split_potential(equation.decomposition, equation.potential(0.0))
        stencil = Stencil(equation.decomposition, equation.kinetics)
        self.solver.adi.set_potential(centre_on(splitting, stencil, psi))
        self._hbar, self._roots, self._tolerance = equation.hbar, pade_roots(order), tolerance
        self._dt = 0.0
        self._factors: list[Factors] = []

    def step(self, psi: Complexes, t: float, dt: float) -> None:
        shifts = [-1j * dt / (self._hbar * root.conjugate()) for root in self._roots]
        if dt != self._dt:
            self._factors.clear()  # first, so that a subdivided step takes no more memory
            self._dt, self._factors = dt, [self.solver.adi.factorise(shift) for shift in shifts]
        for shift, factors in zip(shifts, self._factors, strict=True):
            ratio = shift.conjugate() / shift
            self.solver.solve(factors, psi, psi, self._tolerance, keep=ratio, scale=1 - ratio)
