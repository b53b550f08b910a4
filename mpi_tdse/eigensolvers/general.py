"""The operator for stationary states that are complex, or have components or any other term."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values, density_of
from mpi_tdse.eigensolvers.stationary import Stationary
from mpi_tdse.errors import InputError
from mpi_tdse.operators.hamiltonian import Hamiltonian


class GeneralOperator(Stationary):
    """Its vectors are complex, and hold the components one after another.

    `apply` has the linear terms alone. The preconditioner leaves out the couplings.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, tolerance: float, report: Callable[[int, float], None]
    ) -> None:
        self._parts = parts = [Stationary(block, tolerance, report) for block in hamiltonian.blocks]
        self._hamiltonian, self._t, self.report = hamiltonian, hamiltonian.start_time, report
        self.comm, self._shape = hamiltonian.grid.comm, hamiltonian.grid.state_shape
        self.highest, self._tolerance = max(part.highest for part in parts), parts[0]._tolerance
        self.potential = np.concatenate([part.potential for part in parts])
        self._is_free = np.concatenate([part._is_free for part in parts])
        self._damping = np.concatenate([part._damping for part in parts])

    def apply(self, block: Values) -> Values:
        result = np.empty(block.shape, complex)
        for vector, image in zip(block, result, strict=True):
            state = np.asarray(vector, complex).reshape(self._shape)
            image[:] = self._hamiltonian.apply(state, self._t, linear=True).ravel()
        return result * self._is_free

    def precondition(self, block: Values, potential: Reals, energy: float) -> Values:
        count = len(self._parts)
        pieces = zip(self._parts, np.hsplit(block, count), np.split(potential, count), strict=True)
        return np.hstack([part.precondition(own, values, energy) for part, own, values in pieces])

    def nonlinear_apply(self, psi: Complexes) -> Complexes:
        """Hψ with all terms."""
        with np.errstate(all="ignore"):
            image = self._hamiltonian.apply(psi.reshape(self._shape), self._t).ravel()
        return np.reshape(image * self._is_free, psi.shape)

    def effective_potential(self, psi: Complexes) -> Reals:
        return self._hamiltonian.effective_potential(psi.reshape(self._shape), self._t).real.ravel()

    def energy(self, psi: Complexes) -> float:
        """Per particle. A nonlinear term's energy is not its expectation value."""
        hamiltonian, state = self._hamiltonian, psi.reshape(self._shape)
        total = np.vdot(psi, self.apply(psi.reshape(1, -1))).real
        density = density_of(state)
        for term in hamiltonian.terms:
            if not term.traits.linear and term not in hamiltonian.sources:
                total += term.energy(state, density, self._t)
        total, norm = self.comm.sum(np.array([total, density.sum()]))
        return float(total / norm)

    def require_energy(self, psi: Complexes, noise: tuple[Complexes, Complexes]) -> None:
        """Hψ is an energy's gradient only if it is Hermitian, and its derivative J is symmetric."""
        terms, state = self._hamiltonian.others, psi.reshape(self._shape)
        keys = " and ".join(term.label for term in terms)

        def forcing(values: Complexes) -> Any:
            return np.array([term.apply(values, self._t) for term in terms], complex).sum(0)

        def dot(left: Complexes, right: Complexes) -> complex:
            return self.comm.sum(complex(np.vdot(left, right)))

        if not terms:
            return
        image = forcing(state)
        size = abs(dot(image, image) * dot(state, state)) ** 0.5
        if abs(dot(state, image).imag) > 1e-10 * size:
            raise InputError(f"{keys}: `ground` needs a real potential. Drop its imaginary part.")
        u, v = (1e-5 * state * each.reshape(self._shape) for each in noise)
        ju, jv = (forcing(state + each) - forcing(state - each) for each in (u, v))
        if abs(dot(u, jv).real - dot(v, ju).real) > 1e-16 * size:
            raise InputError(
                f"{keys}: there is no energy for `ground` to minimise, as this is not the "
                "derivative of one. Between components, g·abs(b)^2 in a needs the same "
                "g·abs(a)^2 in b."
            )
