"""The Hamiltonian of several components: a block for each, and the terms that join them."""

from math import inf

import numpy as np

from mpi_tdse import registry
from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import all_fields
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.operators.terms.base import PotentialTerm, Term, Traits
from mpi_tdse.operators.terms.couplings import Couplings


def joint_terms(case: Case) -> dict[str, type[Term]]:
    """The terms that act on all components at once: those that no component's own case has."""
    own = {key for name in case.components for key in registry.terms(case.component(name))}
    terms = {key: term for key, term in registry.terms(case).items() if key not in own}
    return terms | ({"couplings": Couplings} if any(case.couplings.values()) else {})


def declared_traits(case: Case) -> list[Traits]:
    own = (registry.traits(case.component(name)) for name in case.components)
    joint = [term.declared_traits(case) for term in joint_terms(case).values()]
    return [*(traits for each in own for traits in each), *joint, _COMPONENTS]


_COMPONENTS = Traits("several components", real=False)


class CoupledHamiltonian(Hamiltonian):
    """ψ has the component as its first axis. `terms` and `others` are the joint terms alone.

    It has no `kinetic`: each of its `blocks` has.
    """

    def __init__(self, grid: Grid) -> None:
        self._blocks = [Hamiltonian(part) for part in grid.components]
        self.grid, self.hbar = grid, grid.case.equation.hbar
        self.start_time = self.blocks[0].start_time
        self.terms = self.others = [term(grid, key) for key, term in joint_terms(grid.case).items()]
        self.potentials = [term for term in self.terms if isinstance(term, PotentialTerm)]
        self.sources = [source for block in self.blocks for source in block.sources]
        self.traits = [term.traits for each in (*self.blocks, self) for term in each.terms]
        self.traits.append(_COMPONENTS)
        self.density_coefficient = 0.0

    @property
    def blocks(self) -> list[Hamiltonian]:
        return self._blocks

    def potential(self, t: float) -> Values:
        return np.array([block.potential(t) for block in self.blocks])

    def effective_potential(self, psi: Complexes, t: float) -> Values:
        return sum((term.potential(psi, t) for term in self.potentials), self.potential(t))

    def apply_kinetic(self, psi: Complexes, t: float, potential: Reals) -> Complexes:
        parts = zip(self.blocks, psi, potential, strict=True)
        return np.array([block.apply_kinetic(part, t, own) for block, part, own in parts])

    def bounds(self, t: float) -> tuple[float, float]:
        low, high = inf, -inf
        for least, most in (block.bounds(t) for block in self.blocks):
            low, high = min(low, least), max(high, most)
        joint = np.sum([(0.0, 0.0), *(term.bounds(t) for term in self.terms)], axis=0)
        return low + float(joint[0]), high + float(joint[1])


def hamiltonian_of(grid: Grid) -> Hamiltonian:
    """Collective."""
    if not grid.components:
        return Hamiltonian(grid)
    try:
        return CoupledHamiltonian(grid)
    except InputError:
        # A component's own case calls its fields equation.KEY: find the key that the user wrote.
        for key in all_fields(grid.case):
            if key.startswith("components."):
                grid.field(key)(grid.case.time.start if grid.case.has_time else 0.0)
        raise
