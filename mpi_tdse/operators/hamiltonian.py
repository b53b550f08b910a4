"""The Hamiltonian: a list of terms, grouped by how a solver can treat them."""

from functools import reduce
from math import sqrt
from typing import NamedTuple

import numpy as np

from mpi_tdse import registry
from mpi_tdse.arrays import Complexes, Reals, Values, density_of
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.terms.base import PotentialTerm, Term
from mpi_tdse.operators.terms.kinetic import Kinetic
from mpi_tdse.operators.terms.source import Source


class EnergyScales(NamedTuple):
    """Of a state: ⟨K⟩, ⟨K + Re U⟩, and a size of the energies in it, |mean| + spread."""

    kinetic: float
    mean: float
    typical: float


class Hamiltonian:
    """iħ ∂ψ/∂t = (kinetic + potential(t) + density_coefficient·|ψ|²)ψ + others + sources.

    `others` are the terms that a solver knows only through their own methods. All is collective.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, self.hbar = grid, grid.case.equation.hbar
        self.start_time = grid.case.time.start if grid.case.has_time else 0.0
        self.terms = [term(grid, key) for key, term in registry.terms(grid.case).items()]
        self.traits = [term.traits for term in self.terms]
        (self.kinetic,) = (term for term in self.terms if isinstance(term, Kinetic))
        self.sources = [term for term in self.terms if isinstance(term, Source)]
        self.potentials = [term for term in self.terms if isinstance(term, PotentialTerm)]
        self._linear = [term for term in self.potentials if term.traits.linear]
        cubic = [term for term in self.potentials if term.density_coefficient]
        self.density_coefficient = sum((term.density_coefficient for term in cubic), 0.0)
        known = [self.kinetic, *self.sources, *self._linear, *cubic]
        self.others = [term for term in self.terms if term not in known]

    @property
    def blocks(self) -> "list[Hamiltonian]":
        """One for each component."""
        return [self]

    @property
    def density_matrices(self) -> dict[Term, Reals]:
        """The terms whose potential is Σ gᵢⱼ|ψⱼ|², each with its g."""
        found = ((term, term.density_matrix) for term in self.potentials)
        return {term: matrix for term, matrix in found if matrix is not None}

    def potential(self, t: float) -> Values:
        """The sum of the potentials that do not depend on ψ. It is not to be modified."""
        return reduce(np.add, (term.potential(None, t) for term in self._linear))

    def effective_potential(self, psi: Complexes, t: float) -> Values:
        """U: the sum of all potentials, the nonlinear ones too. It is not to be modified."""
        return reduce(np.add, (term.potential(psi, t) for term in self.potentials))

    def apply_kinetic(self, psi: Complexes, t: float, potential: Reals) -> Complexes:
        """(K + potential)ψ, without any absorbing layer."""
        return self.kinetic.apply(psi, t, potential)

    def apply(self, psi: Complexes, t: float, *, linear: bool = False) -> Complexes:
        """Hψ for a Hermitian H, without the sources; or that of the `linear` terms alone."""
        others = [term for term in self.others if term.traits.linear or not linear]
        potential = self.potential(t) if linear else self.effective_potential(psi, t)
        image = self.apply_kinetic(psi, t, potential.real)
        for term in others:
            if linear or term not in self.potentials:
                image += term.apply(psi, t)
        return self.grid.state(image)

    def bounds(self, t: float) -> tuple[float, float]:
        """Weyl's bounds on the spectrum: the sums of the terms' bounds."""
        low, high = np.sum([term.bounds(t) for term in self.terms], axis=0)
        return float(low), float(high)

    def energy_scales(self, psi: Complexes, t: float) -> EnergyScales:
        potential = self.effective_potential(psi, t).real
        image = self.apply_kinetic(psi, t, potential)
        for term in self.others:
            if term not in self.potentials:
                image += term.apply(psi, t)
        pairs, indices = [(psi.real, image.real), (psi.imag, image.imag)], "cxyz"[: psi.ndim]
        dot = f"{indices},{indices}"  # np.vdot would copy the image out of its padding
        mean = sum(np.einsum(dot, part, of_image) for part, of_image in pairs)
        square = sum(np.einsum(dot, of_image, of_image) for _, of_image in pairs)
        del image, pairs
        density = density_of(psi)
        sums = np.array([density.sum(), mean, square, np.vdot(density, potential)])
        norm, *totals = self.grid.integrals(sums).tolist()
        mean, square, potential_mean = (total / (norm or 1) for total in totals)
        kinetic = mean - potential_mean
        # A faint tail in a high wall widens the spread, but takes little of the probability.
        spread = min(sqrt(max(0.0, square - mean**2)), 2 * abs(kinetic))
        return EnergyScales(kinetic, mean, abs(mean) + spread)
