"""What kind of equation a case has. Refusals, costs and memory are judged from this alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mpi_tdse import registry
from mpi_tdse.case.fields import Expression, Field
from mpi_tdse.case.tables import Tables


@dataclass(frozen=True)
class Traits:
    """A description of the Hamiltonian that needs no grid and no array.

    Each string is empty if the equation lacks that trait. Otherwise it names a cause, and completes
    the sentence "this case has …". `Case.traits` has what the text of the case shows.
    `Hamiltonian.traits` adds what only the values show, such as a complex potential.
    """

    time_dependent: str = ""
    nonlinear: str = ""
    non_hermitian: str = ""
    source: str = ""
    irregular: str = ""  # the kinetic energy is not one stencil at all points of each axis
    components: int = 1
    coupled_pairs: int = 0
    has_gauge: bool = False  # a vector potential or a rotation
    gauge_varies: bool = False  # a vector potential that depends on t
    evaluates_state: bool = False  # a formula in ψ, or a convolution

    @property
    def is_autonomous_linear(self) -> bool:
        """Whether iħ ∂ψ/∂t = Hψ, with an H that depends neither on t nor on ψ."""
        return not (self.time_dependent or self.nonlinear or self.source)

    @property
    def conserves_norm(self) -> bool:
        return not (self.non_hermitian or self.source)

    @property
    def is_constant_hermitian(self) -> bool:
        """Whether the evolution is exp(−iHt/ħ) with a Hermitian H."""
        return self.is_autonomous_linear and not self.non_hermitian

    def objection_to(self, propagator: str) -> str | None:
        """Returns why that propagator cannot take such an equation, or None if it can."""
        needs = registry.PROPAGATORS[propagator].needs
        causes = ((need, getattr(self, trait)) for trait, need in needs.items())
        return next((f"needs {n}, and this case has {cause}" for n, cause in causes if cause), None)


def traits_of(tables: Tables) -> Traits:
    equation = tables.equation
    parts = tables.equations
    vector = [field for part in parts for field in part.vector_potential or ()]
    formulas = [part.nonlinear for part in parts if isinstance(part.nonlinear, Expression)]
    couplings = [field for row in tables.couplings.values() for field in row.values()]
    pairs = {frozenset([row, column]) for row, own in tables.couplings.items() for column in own}
    fields: dict[str, Sequence[Field]] = {
        "a vector potential": vector,
        "a potential": [part.potential for part in parts if part.potential],
        "a nonlinear term": formulas,
        "a coupling": couplings,
    }
    varying = [name for name, own in fields.items() if any(f.depends_on_time for f in own)]
    of_state = {
        "a nonlinear term": formulas,
        "a convolution": equation.convolution,
        "a coupling that depends on ψ": any(field.depends_on_state for field in couplings),
    }
    lossy = {
        "an absorbing axis": any(axis.layer for axis in tables.grid.values()),
        "a complex nonlinear term": any(each.root.kind == "complex" for each in formulas),
    }
    return Traits(
        time_dependent=f"{varying[0]} that depends on t" if varying else "",
        nonlinear=_first({"an interaction": equation.interaction, **of_state}),
        non_hermitian=_first(lossy),
        source=_first({"a source": any(part.source for part in parts)}),
        irregular=irregularity(tables),
        components=max(1, len(tables.components)),
        coupled_pairs=len(pairs),
        has_gauge=bool(vector or equation.rotation),
        gauge_varies="a vector potential" in varying,
        evaluates_state=any(of_state.values()),
    )


def irregularity(tables: Tables) -> str:
    """Returns what keeps the kinetic energy from being a convolution along each axis, or ""."""
    causes = {"a mass that varies": tables.has_mass_field}
    for name, axis in tables.grid.items():
        causes[f"unequal spacings in {name}"] = not axis.is_uniform
        causes[f"two kinds of boundary in {name}"] = not isinstance(axis.boundary, str)
    return _first(causes)


def _first(causes: Mapping[str, object]) -> str:
    return next((name for name, is_present in causes.items() if is_present), "")
