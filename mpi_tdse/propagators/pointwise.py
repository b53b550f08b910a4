"""The flow of any potentials and couplings at a frozen time, from their values alone."""

from collections.abc import Callable
from functools import partial
from math import prod

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.operators.hamiltonian import Element, Hamiltonian
from mpi_tdse.propagators.splittings import AxisFlow, PointFlow, times_within


def _real_or_complex(values: Values, shape: tuple[int, ...]) -> tuple[Reals, Complexes]:
    """Returns a real and a complex array, as the kernels take them. One of the two is empty."""
    whole = values if values.shape == shape else np.broadcast_to(values, shape)
    flat = np.require(whole, np.result_type(values, float), ["C", "W"]).reshape(-1)
    return (np.empty(0), flat) if np.iscomplexobj(flat) else (flat, np.empty(0, complex))


def multiply_by_exponential(psi: Complexes, values: Values, factor: complex) -> None:
    arrays = _real_or_complex(values, psi.shape)
    kernels.pointwise.multiply_by_exponential(psi.reshape(-1), *arrays, factor)


def _integral(slope: Callable[[Values], Values], first: Values, order: int) -> Values:
    """Returns u(1), where u′ = slope(u), u(0) = 0 and u′(0) = first, by Gragg's extrapolation."""
    total, counts = np.zeros(()), range(2, order + 1, 2)
    for n in counts:
        before, now = np.zeros(()), first / n
        for _ in range(n - 1):
            before, now = now, before + 2 / n * slope(now)
        total = total + prod(n**2 / (n**2 - m**2) for m in counts if m != n) * now
    return total


def keeps_potential(hamiltonian: Hamiltonian) -> bool:
    """Returns whether the flow of U leaves U unchanged, so that one exponential is exact."""
    mean_fields = hamiltonian.mean_fields
    changes_phase_only = not hamiltonian.lossy and all(each.is_real for each in mean_fields)
    return not mean_fields or (changes_phase_only and not any(m.feels_phase for m in mean_fields))


class PointwiseFlow:
    """Applies the pointwise flows that the FFT passes cannot. All methods are collective."""

    def __init__(self, hamiltonian: Hamiltonian, order: int) -> None:
        kernels.load(hamiltonian.grid.comm, "pointwise")
        self._hamiltonian, self._order = hamiltonian, order
        self._keeps_potential = keeps_potential(hamiltonian)

    def apply(self, psi: Complexes, flow: PointFlow, t: float, dt: float) -> float:
        """Applies one flow of the step from t to ψ, in place.

        Returns the largest |Im U| on this rank.
        """
        now, factor = float(times_within(t, dt, flow.time)), -1j * dt / self._hamiltonian.hbar
        self._change_gauge(psi, flow.leaves, t, dt, leaving=True)
        self._couple(psi, now, factor * flow.before, direction=-1)
        rate = self._apply_potentials(psi, now, factor * flow.fraction) if flow.fraction else 0.0
        self._couple(psi, now, factor * (flow.fraction - flow.before), direction=1)
        self._change_gauge(psi, flow.enters, t, dt, leaving=False)
        return rate

    def _change_gauge(
        self, psi: Complexes, of: AxisFlow | None, t: float, dt: float, *, leaving: bool
    ) -> None:
        for kinetic, part in zip(self._hamiltonian.kinetic, psi, strict=True):
            if of and (gauge := kinetic.gauge):
                factor = gauge.phases(float(times_within(t, dt, of.time)))[of.axis].untwisted.factor
                part *= factor if leaving else factor.conj()

    def _apply_potentials(self, psi: Complexes, t: float, factor: complex) -> float:
        def shifted(exponent: Values) -> Values:
            state = psi.copy()
            multiply_by_exponential(state, exponent, factor)
            return self._hamiltonian.effective_potential(state, t)

        # ψ(s) = ψ·exp(factor·u(s)) with u′ = U(ψ(s)), which is exact for a linear U of any size.
        first = self._hamiltonian.effective_potential(psi, t)
        mean = first if self._keeps_potential else _integral(shifted, first, self._order)
        multiply_by_exponential(psi, mean, factor)
        return float(np.abs(first.imag).max(initial=0)) if np.iscomplexobj(first) else 0.0

    def _couple(self, psi: Complexes, t: float, factor: complex, direction: int) -> None:
        """Applies the couplings' flows, in order or reversed.

        A linear one rotates two components exactly.
        """
        hamiltonian = self._hamiltonian
        flows: list[Callable[[Complexes, float, complex], None]]
        flows = [partial(_rotate, element) for element in hamiltonian.couplings]
        flows += [self._couple_by_state] if hamiltonian.state_couplings else []
        for flow in flows[::direction] if factor else ():
            flow(psi, t, factor)

    def _couple_by_state(self, psi: Complexes, t: float, factor: complex) -> None:
        hamiltonian = self._hamiltonian

        def slope(change: Values) -> Values:
            image = np.zeros(psi.shape, complex)
            hamiltonian.add_couplings(image, psi + change, t, [], hamiltonian.state_couplings)
            return factor * image

        psi += _integral(slope, slope(np.zeros(())), self._order)


def _rotate(element: Element, psi: Complexes, t: float, factor: complex) -> None:
    pair = psi[element.row].reshape(-1), psi[element.column].reshape(-1)
    values = _real_or_complex(element.values(t), psi.shape[1:])
    kernels.pointwise.rotate_pair(*pair, *values, -factor.imag)
