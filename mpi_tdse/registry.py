"""The propagators and the Hamiltonian's terms, by name.

Each is given as "module:Class" and imported at its first use, so any layer may ask about one.
"""

import pkgutil
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi_tdse.case import Case
    from mpi_tdse.operators.terms.base import Term, Traits
    from mpi_tdse.propagators.base import Propagator

resolve_name = cache(pkgutil.resolve_name)

# By the value of method.propagator. The default supports every equation.
DEFAULT = "pade"
PROPAGATORS = {
    "pade": "mpi_tdse.propagators.pade:Pade",
    "chebyshev": "mpi_tdse.propagators.chebyshev:Chebyshev",
    "split": "mpi_tdse.propagators.split:Split",
}

# By the key in [equation] that sets the term. A key that case/tables.py lacks takes a field.
TERMS = {
    "mass": "mpi_tdse.operators.terms.kinetic:Kinetic",
    "potential": "mpi_tdse.operators.terms.potential:Potential",
    "interaction": "mpi_tdse.operators.terms.interaction:Interaction",
    "rotation": "mpi_tdse.operators.terms.rotation:Rotation",
    "nonlinear": "mpi_tdse.operators.terms.nonlinear:Nonlinear",
    "convolution": "mpi_tdse.operators.terms.convolution:Convolution",
    "source": "mpi_tdse.operators.terms.source:Source",
}

# What evaluates a file or an array in an expression: on the grid, and as a table.
READ_AT = "mpi_tdse.storage.fields:read_at"
CURVE = "mpi_tdse.storage.fields:Curve"


def propagator(name: str) -> "type[Propagator]":
    """The class of that name. For "auto", whose choice needs the grid, it is the default."""
    found: type[Propagator] = resolve_name(PROPAGATORS[DEFAULT if name == "auto" else name])
    return found


def terms(case: "Case") -> "dict[str, type[Term]]":
    """The classes of the terms whose keys the case sets to something other than zero."""
    tables = (case.equation, *case.components.values())
    keys = [key for key in TERMS if any(getattr(table, key, None) for table in tables)]
    return {key: resolve_name(TERMS[key]).for_case(case) for key in keys}


def traits(case: "Case") -> "list[Traits]":
    """The traits of the case's terms, as far as they are known without evaluating a field."""
    if case.components:
        return list(resolve_name("mpi_tdse.operators.coupled:declared_traits")(case))
    return [term.declared_traits(case) for term in terms(case).values()]


def unmet_requirement(name: str, among: "list[Traits]") -> str | None:
    """Why the propagator cannot take terms with these traits, as "needs …", if it cannot."""
    needs = ((propagator(name).requirement(each), each.description) for each in among)
    return next((f"needs {need}, and this case has {has}" for need, has in needs if need), None)


def refusal(name: str, objection: str) -> str:
    return f"method.propagator: {name!r} {objection}. Use {DEFAULT!r} or 'auto'."
