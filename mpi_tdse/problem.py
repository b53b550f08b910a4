"""A case made discrete: its grid, Hamiltonian and initial state on one rank."""

import math
from functools import cached_property

import numpy as np

from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case
from mpi_tdse.case.fields import NOT_FINITE
from mpi_tdse.errors import InputError
from mpi_tdse.grid.events import Events
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import has_field
from mpi_tdse.grid.timeline import Timeline
from mpi_tdse.operators.hamiltonian import EnergyScales
from mpi_tdse.operators.terms import hamiltonian_of
from mpi_tdse.parallel.agreement import require_same_case
from mpi_tdse.parallel.communicator import Communicator


class Problem:
    """Making a Problem is collective, and so are its methods and the first use of a property."""

    def __init__(self, case: Case, comm: Communicator) -> None:
        require_same_case(case, comm)
        self.case, self.comm = case, comm
        self.grid = Grid(case, comm)
        self.hamiltonian = hamiltonian_of(self.grid)

    @cached_property
    def energies(self) -> EnergyScales:
        """The energy scales of the initial state."""
        return self.hamiltonian.energy_scales(self.initial_state, self.case.start_time)

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.grid)

    @cached_property
    def events(self) -> Events:
        return Events(self.grid)

    @cached_property
    def initial_state(self) -> Complexes:
        """The initial state after normalisation and the events at the start. Do not modify it."""
        equation, start, has_source = (
            self.case.equation,
            self.case.start_time,
            self.case.traits.source,
        )
        wanted, key = equation.norm or equation.normalize, "norm" if equation.norm else "normalize"
        psi = self.grid.state(self.grid.scaled(self.grid.of_all_components("initial", start)))
        norm = self.grid.norm(psi)
        if not math.isfinite(norm):
            raise InputError("equation.initial: its norm overflows. Scale it down.")
        if norm == 0 and has_source and wanted:
            raise InputError(
                "equation.initial: it is zero on the whole grid, and cannot be normalised. To "
                f"start from zero with a source, remove equation.{key}."
            )
        if norm == 0 and not has_source:
            raise InputError(
                "equation.initial: it is zero on the whole grid. Check that it lies inside the "
                "grid's range and is wider than the spacing."
            )
        if wanted:
            psi /= math.sqrt(norm / wanted)
        self._scale_components(psi)
        for event in self.events.leading_to(0):
            self.events.apply(psi, event)
        if self.hamiltonian.other_mean_fields or self.hamiltonian.state_couplings:
            self._require_finite_terms(psi)
        return psi

    def _scale_components(self, psi: Complexes) -> None:
        """Gives each component that has the key `norm` that norm."""
        for own, (name, table) in zip(psi, self.case.components.items(), strict=False):
            if table.norm is not None:
                if not (norm := self.grid.norm(own)) and table.norm:
                    raise InputError(
                        f"components.{name}.initial: it is zero or missing, and cannot have the "
                        f"norm {table.norm:g}. Give it a state, or remove its norm."
                    )
                own *= math.sqrt(table.norm / (norm or 1))

    def _require_finite_terms(self, psi: Complexes) -> None:
        hamiltonian, start = self.hamiltonian, self.case.start_time
        terms = [(f"equation.{m.term}", m.potential) for m in hamiltonian.other_mean_fields]
        for key, values in terms + [("couplings", c.values) for c in hamiltonian.state_couplings]:
            with np.errstate(all="ignore"):
                is_finite = bool(np.isfinite(values(psi, start)).all())
            if not self.comm.min(is_finite):
                raise InputError(f"{key}: it is not finite for the initial state. {NOT_FINITE}")

    @property
    def has_exact(self) -> bool:
        return has_field(self.case, "exact")

    def errors(self, psi: Complexes, t: float) -> tuple[float, float]:
        """Returns the L2 and maximum errors against the exact solution: the paper's e₂ and e∞."""
        difference = psi - self.grid.scaled(self.grid.of_all_components("exact", t))
        largest = self.comm.max(float(np.abs(self.grid.physical(difference)).max(initial=0)))
        return math.sqrt(self.grid.norm(difference)), largest
