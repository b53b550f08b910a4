"""A case made discrete: its fields and operators on one rank's slab."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from mpi_tdse.arrays import Complexes, Values, aligned_zeros
from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.kernels import compiler
from mpi_tdse.operators.axis_kinetic import AxisKinetic
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.propagators.base import Equation, Notify, Propagator
from mpi_tdse.propagators.choice import make_propagator
from mpi_tdse.grid.sampling import sampler


class Problem:
    """All methods are collective: a field that is bad on one rank raises on all."""

    def __init__(self, case: Case, comm: Communicator) -> None:
        self.case, self.comm = case, comm
        self.decomposition = Decomposition(comm, case.shape)
        self.potential = self.field("potential")
        self.potential(0.0)
        radius, given = case.method.stencil_radius, case.equation
        self.equation = Equation(
            self.decomposition,
            tuple(
                AxisKinetic(axis, radius, given.hbar, mass)
                for axis, mass in zip(case.axes, case.masses, strict=True)
            ),
            given.hbar,
            self.potential,
            given.interaction,
            None if given.source is None else self._source(),
        )
        _load_kernels(comm)

    def field(self, key: str) -> Callable[[float], Values]:
        """A field as a function of time. Its values are not to be modified."""
        comm = self.comm
        with comm.clock("fields"), comm.collective_errors():
            sample = sampler(self.case, key, self.decomposition.rows)
        group, _, name = key.rpartition(".")
        given = self.case.observables[name] if group else getattr(self.case.equation, key)
        latest: dict[float, Values] = {}

        def values(t: float) -> Values:
            t = t if given.depends_on_time else 0.0
            if t not in latest:
                latest.clear()
                with comm.clock("fields"), comm.collective_errors():
                    latest[t] = sample(t)
            return latest[t]

        return values

    def _source(self) -> Callable[[float], Values]:
        source = self.field("source")
        return lambda t: self.state(source(t))

    def state(self, values: Values) -> Complexes:
        """A new complex array of these values, zero on any wall. Not collective."""
        psi = aligned_zeros(values.size).reshape(values.shape)
        psi[...] = values
        for number, axis in enumerate(self.case.axes):
            if axis.boundary == "wall":
                index = np.arange(axis.points)[self.decomposition.rows if number == 0 else slice(None)]
                np.moveaxis(psi, number, 0)[index % (axis.points - 1) == 0] = 0
        return psi

    def initial(self) -> Complexes:
        """A copy of the initial state, to step."""
        return self.state(self.first_state)

    @cached_property
    def first_state(self) -> Complexes:
        """The initial state, not to be modified."""
        if self.case.equation.initial is None:
            raise InputError("equation.initial: a run needs an initial state. Add one.")
        psi = self.state(self.field("initial")(0.0))
        norm = self.norm(psi)
        if not math.isfinite(norm):
            raise InputError("equation.initial: its norm overflows. Scale it down.")
        if norm == 0 and (self.case.equation.normalize or self.equation.source is None):
            raise InputError(
                "equation.initial: it is zero on the whole grid. Check that it lies inside the "
                "grid's range and is wider than the spacing."
            )
        if self.case.equation.normalize:
            psi /= math.sqrt(norm)
        return psi

    def norm(self, psi: Complexes) -> float:
        """∫|ψ|²."""
        return self.comm.sum(float(np.vdot(psi, psi).real)) * self.case.cell_volume

    def errors(self, psi: Complexes, t: float) -> tuple[float, float]:
        """The paper's e₂ and e∞ against the case's exact solution."""
        difference = psi - self.field("exact")(t)
        largest = self.comm.max(float(np.abs(difference).max(initial=0)))
        return math.sqrt(self.norm(difference)), largest

    def propagator(self, notify: Notify) -> Propagator:
        return make_propagator(self.case, self.equation, self.first_state, notify)


def _load_kernels(comm: Communicator) -> None:
    """Rank 0 compiles what the cache lacks, and the others then find it there."""
    for is_my_turn in (comm.rank == 0, comm.rank > 0):
        with comm.collective_errors():
            if is_my_turn:
                compiler.load_kernels()
