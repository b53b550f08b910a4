"""A Hamiltonian's pointwise terms in the form that the FFT passes can apply."""

from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Reals
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.operators.separated import Separated, constant
from mpi_tdse.operators.terms.base import PotentialTerm
from mpi_tdse.operators.terms.couplings import Couplings


class FusedTerms(NamedTuple):
    elements: dict[tuple[int, int], Separated]  # H[row, column], on one side of the diagonal
    interactions: Reals  # component i has the potential Σ gᵢⱼ|ψⱼ|²


def fused_terms(hamiltonian: Hamiltonian) -> FusedTerms | None:
    """None if any term has no such form. Collective."""
    blocks, elements = hamiltonian.blocks, dict[tuple[int, int], Separated]()
    matrices = hamiltonian.density_matrices
    interactions = sum(matrices.values(), np.zeros((len(blocks), len(blocks))))
    if any(block.kinetic.gauge and not block.kinetic.gauge.is_constant for block in blocks):
        return None
    for term in hamiltonian.terms:
        if isinstance(term, Couplings):
            couplings = term.separated()
            # Each flow in the kernel looks through all fields, so very many are faster outside it.
            if couplings is None or len(couplings) > 2 * len(blocks):
                return None
            elements |= couplings
        elif isinstance(term, PotentialTerm) and not (term.traits.linear or term in matrices):
            return None
    # The kernel's flow with a loss is exact for a component's own density alone.
    absorbs = not all(term.traits.hermitian for block in blocks for term in block.potentials)
    if absorbs and (interactions - np.diag(interactions.diagonal())).any():
        return None
    for number, block in enumerate(blocks):
        if (potential := _linear_potential(block)) is None:
            return None
        elements[number, number] = potential
    return FusedTerms(elements, interactions)


def _linear_potential(block: Hamiltonian) -> Separated | None:
    terms = [term for term in block.potentials if term.traits.linear]
    if all(term.traits.constant for term in terms):
        return constant(block.grid, block.potential(0.0))
    parts = [part for term in terms if (part := term.separated())]
    if len(parts) < len(terms):
        return None
    if len(parts) == 1:
        return parts[0]
    fields = [field for part in parts for field in part.fields]
    return Separated(fields, lambda t: np.hstack([part.factors(t) for part in parts]))
