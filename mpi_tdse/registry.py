"""The propagators and the Hamiltonian's terms, by the names that a case gives them.

This is plain data, so that a case can be validated without importing any of the solver. Each
location is written "module:name", and is imported by the layer that uses it.
"""

from collections.abc import Mapping
from typing import NamedTuple


class Entry(NamedTuple):
    location: str
    # For each trait of an equation that the propagator cannot take, what it needs instead.
    needs: Mapping[str, str] = {}


REGULAR_GRID = "a uniform grid, with one mass and one kind of boundary on each axis"

# By the value of method.propagator. The default takes every equation.
DEFAULT = "pade"
PROPAGATORS = {
    "pade": Entry("mpi_tdse.propagators.pade:Pade"),
    "chebyshev": Entry(
        "mpi_tdse.propagators.chebyshev:Chebyshev",
        dict.fromkeys(["nonlinear", "source"], "a linear equation with no source")
        | {"non_hermitian": "a real spectrum"},
    ),
    "split": Entry("mpi_tdse.propagators.split:Split", {"irregular": REGULAR_GRID}),
}

# By the key that sets the term. A key that case/tables.py lacks is a field in [equation].
TERMS = {
    "potential": "mpi_tdse.operators.terms:add_potential",
    "interaction": "mpi_tdse.operators.terms:add_interaction",
    "rotation": "mpi_tdse.operators.terms:add_rotation",
    "nonlinear": "mpi_tdse.operators.terms:add_nonlinear",
    "convolution": "mpi_tdse.operators.convolution:add_convolution",
    "source": "mpi_tdse.operators.terms:add_source",
}


def refusal(name: str, objection: str) -> str:
    """Returns the message for a propagator that cannot take a case."""
    return f"method.propagator: {name!r} {objection}. Use {DEFAULT!r} or 'auto'."
