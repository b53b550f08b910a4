"""The flow of any potentials at a frozen time, iħ ∂ψ/∂τ = U(ψ)ψ, from their values alone."""

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Values
from mpi_tdse.operators.hamiltonian import Hamiltonian


def multiply_by_exponential(psi: Complexes, values: Values, factor: complex) -> None:
    """ψ ← ψ·exp(factor·values), in place."""
    flat = np.ascontiguousarray(np.broadcast_to(values, psi.shape)).reshape(-1)
    flat = np.require(flat, np.result_type(flat, float), ["W"])
    arrays = (np.empty(0), flat) if np.iscomplexobj(flat) else (flat, np.empty(0, complex))
    kernels.fourier.multiply_by_exponential(psi.reshape(-1), *arrays, factor)


class PointwiseFlow:
    """All methods are collective."""

    def __init__(self, hamiltonian: Hamiltonian, order: int) -> None:
        self._hamiltonian, self._order = hamiltonian, order
        self._nonlinear = [term for term in hamiltonian.potentials if not term.traits.linear]
        # Then |ψ| stays as it is, and so does U: one exponential is the exact flow.
        self.keeps_potential = not self._nonlinear or (
            all(term.traits.hermitian for term in hamiltonian.potentials)
            and not any(term.feels_phase for term in self._nonlinear)
        )

    def apply(self, psi: Complexes, t: float, time: float) -> float:
        """Advances ψ by `time`. Returns the largest |Im U| on this rank."""
        linear, factor = self._hamiltonian.potential(t), -1j * time / self._hamiltonian.hbar

        def potential(state: Complexes) -> Values:
            return sum((term.potential(state, t) for term in self._nonlinear), linear)

        def shifted(exponent: Values) -> Values:
            state = psi.copy()
            multiply_by_exponential(state, exponent, factor)
            return potential(state)

        mean = first = potential(psi)
        if not self.keeps_potential:
            # ψ(s) = ψ·exp(factor·u(s)) with u′ = U(ψ(s)), by Gragg's extrapolated midpoint rule.
            # That is exact for the linear part of U, however large it is.
            mean, counts = np.zeros(psi.shape, complex), range(2, self._order + 1, 2)
            for n in counts:
                before, now = np.zeros(()), first / n
                for _ in range(n - 1):
                    before, now = now, before + 2 / n * shifted(now)
                mean += np.prod([n**2 / (n**2 - m**2) for m in counts if m != n]) * now
        multiply_by_exponential(psi, mean, factor)
        return float(np.abs(first.imag).max(initial=0)) if np.iscomplexobj(first) else 0.0
