"""A case made discrete: its grid, Hamiltonian and initial state on one rank."""

import math
from collections.abc import Hashable
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case
from mpi_tdse.case.fields import NOT_FINITE
from mpi_tdse.case.keys import TABLES
from mpi_tdse.errors import InputError
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import has_field
from mpi_tdse.grid.timeline import Timeline
from mpi_tdse.operators.coupled import hamiltonian_of
from mpi_tdse.operators.hamiltonian import EnergyScales
from mpi_tdse.parallel.agreement import require_same_case
from mpi_tdse.parallel.communicator import Communicator


class Problem:
    """All methods are collective."""

    def __init__(self, case: Case, comm: Communicator) -> None:
        require_same_case(case, comm)
        self.case, self.comm = case, comm
        self.grid = Grid(case, comm)
        self.hamiltonian = hamiltonian_of(self.grid)
        self.memo: dict[Hashable, Any] = {}  # what a trial of a propagator leaves for the run

    @property
    def components(self) -> list["Problem"]:
        """Each component's problem without the joint terms; or this one, if ψ is a scalar."""
        return self._parts if self.case.components else [self]

    @cached_property
    def _parts(self) -> list["Problem"]:
        parts = [copy(self) for _ in self.case.components]
        for number, (part, block) in enumerate(zip(parts, self.hamiltonian.blocks, strict=True)):
            part.case, part.grid, part.hamiltonian = block.grid.case, block.grid, block
            if has_field(self.case, "initial"):
                part.initial_state = self.initial_state[number]
        return parts

    def with_method(self, case: Case) -> "Problem":
        """The same for a case that differs only in its propagator or its order. Not collective."""
        other = copy(self)
        other.case = case
        return other

    @cached_property
    def energies(self) -> EnergyScales:
        """Of the initial state."""
        return self.hamiltonian.energy_scales(self.initial_state, self.hamiltonian.start_time)

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.grid)

    @cached_property
    def initial_state(self) -> Complexes:
        """It is not to be modified: `grid.state` makes a copy to step."""
        equation = self.case.equation
        wanted, key = (
            (equation.norm, "norm") if equation.norm else (equation.normalize, "normalize")
        )
        psi = self.grid.state(self.grid.field("initial")(self.hamiltonian.start_time))
        norm = self.grid.norm(psi)
        if not math.isfinite(norm):
            raise InputError("equation.initial: its norm overflows. Scale it down.")
        if norm == 0 and self.hamiltonian.sources and wanted:
            raise InputError(
                "equation.initial: it is zero on the whole grid, and cannot be normalised. To "
                f"start from zero with a source, remove equation.{key}."
            )
        if norm == 0 and not self.hamiltonian.sources:
            raise InputError(
                "equation.initial: it is zero on the whole grid. Check that it lies inside the "
                "grid's range and is wider than the spacing."
            )
        if wanted:
            psi /= math.sqrt(norm / wanted)
        for term in self.hamiltonian.others:
            with np.errstate(all="ignore"):
                image = term.apply(psi, self.hamiltonian.start_time)
            if not self.comm.min(bool(np.isfinite(image).all())):
                key = term.key if term.key in TABLES else f"equation.{term.key}"
                raise InputError(f"{key}: it is not finite for the initial state. {NOT_FINITE}")
        return psi

    @property
    def has_exact(self) -> bool:
        return has_field(self.case, "exact")

    def errors(self, psi: Complexes, t: float) -> tuple[float, float]:
        """The L2 and maximum errors against the case's exact solution: the paper's e₂ and e∞."""
        difference = psi - self.grid.field("exact")(t)
        largest = self.comm.max(float(np.abs(difference).max(initial=0)))
        return math.sqrt(self.grid.norm(difference)), largest
