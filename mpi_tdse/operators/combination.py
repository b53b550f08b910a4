"""Weighted sums Σ wⱼ·H(tⱼ) of the linear, Hermitian part of H, and bounds on their spectra."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.operators.gauge import AxisPhase
from mpi_tdse.operators.hamiltonian import Hamiltonian


@dataclass(frozen=True)
class Combination:
    """Σ wⱼ·H(tⱼ) in the normal form."""

    hamiltonian: Hamiltonian
    # For each component, the weights of K with their gauge phases: one pair unless A depends on t.
    kinetic: list[list[tuple[float, list[AxisPhase]]]]
    potential: Reals  # in the shape of a state
    couplings: list[Values]  # one for each of the Hamiltonian's

    @property
    def is_diagonal(self) -> bool:
        has_kinetic = any(weight for own in self.kinetic for weight, _ in own)
        return not (has_kinetic or any(not each.is_constant for each in self.hamiltonian.couplings))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """An interval that holds the eigenvalues. Its first use is collective.

        It adds the ranges of the parts (Weyl), with Gershgorin's radius for the couplings.
        """
        hamiltonian, radii = self.hamiltonian, list[Reals](np.zeros((len(self.kinetic), 1)))
        for element, values in zip(hamiltonian.couplings, self.couplings, strict=True):
            size = np.abs(values)
            for number in (element.row, element.column):
                radii[number] = radii[number] + size
        ends = []
        for number, kinetic in enumerate(hamiltonian.kinetic):
            potential, radius = self.potential[number], radii[number]
            weights = [weight * kinetic.highest for weight, _ in self.kinetic[number]]
            low = (potential - radius).min(initial=inf) + sum(w for w in weights if w < 0)
            high = (potential + radius).max(initial=-inf) + sum(w for w in weights if w > 0)
            ends.append([-low, high])
        below, above = hamiltonian.grid.comm.max(np.max(ends, 0)).tolist()
        return -below, above


def combinations(
    hamiltonian: Hamiltonian, times: Sequence[float], weights: Reals
) -> Iterator[Combination]:
    """Yields Σⱼ row[j]·H(times[j]) for each row of `weights`. It is collective."""
    potentials = np.array([hamiltonian.potential(t).real for t in times])
    couplings = [np.array([each.values(t) for t in times]) for each in hamiltonian.couplings]
    phases = [[kinetic.phases(t) for t in times] for kinetic in hamiltonian.kinetic]

    def weighted(row: Reals, values: Values) -> Values:
        return np.asarray(row @ values.reshape(len(row), -1)).reshape(values.shape[1:])

    for row in weights:
        kinetic = [[(round(float(row.sum()), 15), own[0])] for own in phases]
        if hamiltonian.traits.gauge_varies:
            kinetic = [list(zip(row.tolist(), own, strict=True)) for own in phases]
        mixed = [weighted(row, values) for values in couplings]
        yield Combination(hamiltonian, kinetic, weighted(row, potentials).real, mixed)


def at_time(hamiltonian: Hamiltonian, t: float) -> Combination:
    """Returns H(t) itself. It is collective."""
    return next(combinations(hamiltonian, [t], np.ones((1, 1))))
