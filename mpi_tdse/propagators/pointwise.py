"""The flow of any potentials and couplings at a frozen time, from their values alone."""

from collections.abc import Callable
from math import prod

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.operators.terms.couplings import Couplings
from mpi_tdse.propagators.flows import AxisFlow, PointFlow, moments


def _real_or_complex(values: Values, shape: tuple[int, ...]) -> tuple[Reals, Complexes]:
    """As the kernels take an array that may be either."""
    whole = values if values.shape == shape else np.broadcast_to(values, shape)
    flat = np.require(whole, np.result_type(values, float), ["C", "W"]).reshape(-1)
    return (np.empty(0), flat) if np.iscomplexobj(flat) else (flat, np.empty(0, complex))


def _multiply_by_exponential(psi: Complexes, values: Values, factor: complex) -> None:
    arrays = _real_or_complex(values, psi.shape)
    kernels.pointwise.multiply_by_exponential(psi.reshape(-1), *arrays, factor)


def _integral(slope: Callable[[Values], Values], first: Values, order: int) -> Values:
    """u(1), where u′ = slope(u), u(0) = 0 and u′(0) = first: Gragg's extrapolated midpoint rule."""
    total, counts = np.zeros(()), range(2, order + 1, 2)
    for n in counts:
        before, now = np.zeros(()), first / n
        for _ in range(n - 1):
            before, now = now, before + 2 / n * slope(now)
        total = total + prod(n**2 / (n**2 - m**2) for m in counts if m != n) * now
    return total


def keeps_potential(hamiltonian: Hamiltonian) -> bool:
    """Whether the flow of U leaves U as it is, so that one exponential is the exact flow."""
    nonlinear = [term for term in hamiltonian.potentials if not term.traits.linear]
    terms = (term for each in (hamiltonian, *hamiltonian.blocks) for term in each.potentials)
    is_hermitian = all(term.traits.hermitian for term in terms)
    return not nonlinear or (is_hermitian and not any(term.feels_phase for term in nonlinear))


class PointwiseFlow:
    """All methods are collective."""

    def __init__(self, hamiltonian: Hamiltonian, order: int) -> None:
        kernels.load(hamiltonian.grid.comm, "pointwise")
        self._hamiltonian, self._order = hamiltonian, order
        self._nonlinear = [term for term in hamiltonian.potentials if not term.traits.linear]
        self._couplings = [term for term in hamiltonian.others if isinstance(term, Couplings)]
        self._keeps_potential = keeps_potential(hamiltonian)
        terms = [term for block in hamiltonian.blocks for term in block.potentials]
        self._is_constant = all(term.traits.constant for term in terms if term.traits.linear)
        self._linear: Values | None = None

    def apply(self, psi: Complexes, flow: PointFlow, t: float, dt: float) -> float:
        """That flow of the step from t, in place. Returns the largest |Im U| on this rank."""
        now, factor = float(moments(t, dt, flow.time)), -1j * dt / self._hamiltonian.hbar
        self._change_gauge(psi, flow.leaves, t, dt, leaving=True)
        self._couple(psi, now, factor * flow.before, direction=-1)
        rate = self._apply_potentials(psi, now, factor * flow.share) if flow.share else 0.0
        self._couple(psi, now, factor * (flow.share - flow.before), direction=1)
        self._change_gauge(psi, flow.enters, t, dt, leaving=False)
        return rate

    def _change_gauge(
        self, psi: Complexes, of: AxisFlow | None, t: float, dt: float, *, leaving: bool
    ) -> None:
        blocks, shape = self._hamiltonian.blocks, self._hamiltonian.grid.local_shape
        for block, part in zip(blocks, psi.reshape(len(blocks), *shape), strict=True):
            if of and (gauge := block.kinetic.gauge):
                factor = gauge.phases(float(moments(t, dt, of.time)))[of.axis].untwisted.factor
                part *= factor if leaving else factor.conj()

    def _apply_potentials(self, psi: Complexes, t: float, factor: complex) -> float:
        if self._linear is None or not self._is_constant:
            self._linear = self._hamiltonian.potential(t)
        linear = self._linear

        def potential(state: Complexes) -> Values:
            return sum((term.potential(state, t) for term in self._nonlinear), linear)

        def shifted(exponent: Values) -> Values:
            state = psi.copy()
            _multiply_by_exponential(state, exponent, factor)
            return potential(state)

        # ψ(s) = ψ·exp(factor·u(s)) with u′ = U(ψ(s)), which is exact for a linear U of any size.
        first = potential(psi)
        mean = first if self._keeps_potential else _integral(shifted, first, self._order)
        _multiply_by_exponential(psi, mean, factor)
        return float(np.abs(first.imag).max(initial=0)) if np.iscomplexobj(first) else 0.0

    def _couple(self, psi: Complexes, t: float, factor: complex, direction: int) -> None:
        """Each linear coupling is a part of the splitting, whose flow rotates two components."""
        if not (factor and self._couplings):
            return
        (term,) = self._couplings

        def slope(change: Values) -> Values:
            return factor * term.apply(psi + change, t)

        if not term.traits.linear:
            psi[...] += _integral(slope, slope(np.zeros(())), self._order)
            return
        upper = [element for element in term.elements(None, t) if element[0] < element[1]]
        for row, column, values in upper[::direction]:
            pair = psi[row].reshape(-1), psi[column].reshape(-1)
            kernels.pointwise.rotate_pair(
                *pair, *_real_or_complex(values, psi.shape[1:]), -factor.imag
            )
