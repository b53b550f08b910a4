"""The grid on one rank: its points, arrays, fields and integrals."""

from collections.abc import Callable
from functools import cached_property, partial
from math import prod

import numpy as np

from mpi_tdse.arrays import Complexes, Mask, Reals, Values, aligned_zeros, density_of
from mpi_tdse.case import Case
from mpi_tdse.grid import hard_walls
from mpi_tdse.grid.sampling import find_field, sampler
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition

FieldValues = Callable[[float], Values]


class Grid:
    """A case's grid. Arrays and `coordinates` hold this rank's points, `slices` of the whole."""

    def __init__(self, case: Case, comm: Communicator) -> None:
        self.case, self.comm, self.axes = case, comm, case.axes
        self.decomposition = Decomposition(comm, case.shape)
        self.slices, self.local_shape = self.decomposition.slices, self.decomposition.local_shape
        self.coordinates = [a.coordinates()[s] for a, s in zip(self.axes, self.slices, strict=True)]
        self.cell_volume = case.cell_volume  # every point's quadrature weight

    @property
    def state_shape(self) -> tuple[int, ...]:
        """That of ψ on this rank. Any components are its first axis."""
        count = len(self.case.components)
        return (count, *self.local_shape) if count else self.local_shape

    @cached_property
    def components(self) -> list["Grid"]:
        """The grid of each component's own case. Empty if ψ is a scalar."""
        return [Grid(self.case.component(name), self.comm) for name in self.case.components]

    @cached_property
    def excluded(self) -> Mask | None:
        """Where the potential is inf, and ψ is zero; None on all ranks if that is nowhere.

        Its first use is collective.
        """
        if not hard_walls.may_be_infinite(self.case.equation.potential):
            return None
        start = self.case.time.start if self.case.has_time else 0.0
        with self.comm.clock("fields"), self.comm.collective_errors():
            mask: Mask = np.isinf(self._potential(start))
        return mask if self.comm.max(bool(mask.any())) else None

    @cached_property
    def _potential(self) -> FieldValues:
        return sampler(self.case, "potential", self.slices)

    def with_walls(self, potential: Values) -> Values:
        """A potential of the Hamiltonian, with inf put back where ψ is excluded. Collective."""
        if self.components and potential.shape == self.state_shape:
            return np.array(
                [g.with_walls(v) for g, v in zip(self.components, potential, strict=True)]
            )
        return potential if self.excluded is None else np.where(self.excluded, np.inf, potential)

    def total_density(self, psi: Complexes) -> Reals:
        """|ψ|², summed over any components."""
        return density_of(psi).sum(0) if self.components else density_of(psi)

    def zeros(self, *leading: int) -> Complexes:
        """A new complex array, with any `leading` axes before the grid's."""
        shape = (*leading, *self.local_shape)
        return aligned_zeros(prod(shape)).reshape(shape)

    def state(self, values: Values) -> Complexes:
        """A new complex array of these values, zero in hard walls and at a "wall" axis's ends."""
        psi = aligned_zeros(prod(self.state_shape)).reshape(self.state_shape)
        if self.components:
            parts = zip(psi, self.components, np.broadcast_to(values, psi.shape), strict=True)
            for own, grid, part in parts:
                own[...] = grid.state(part)
            return psi
        psi[...] = values
        for number, (axis, part) in enumerate(zip(self.axes, self.slices, strict=True)):
            if axis.boundary == "wall":
                is_end = np.arange(axis.points)[part] % (axis.points - 1) == 0
                np.moveaxis(psi, number, 0)[is_end] = 0
        if self.excluded is not None:
            psi[self.excluded] = 0
        return psi

    def field(self, key: str, *, at_points: bool = False, with_inf: bool = False) -> FieldValues:
        """A field of the case as a function of time, whose values are not to be modified.

        This and each call are collective: a field that is bad on one rank raises on all.
        The potential is given as 0 where it is inf, unless it is asked for `with_inf`.
        """
        if self.components and key in ("initial", "exact"):
            parts = [grid.field(key) for grid in self.components]
            return lambda t: np.array([part(t) for part in parts])
        comm, varies = self.comm, find_field(self.case, key)[1].depends_on_time
        is_potential = key == "potential" and not at_points
        with comm.clock("fields"), comm.collective_errors():
            if is_potential:
                sample = self._potential
            else:
                sample = sampler(self.case, key, self.slices, at_points=at_points)
        if (
            is_potential
            and not with_inf
            and hard_walls.may_be_infinite(self.case.equation.potential)
        ):
            sample = partial(hard_walls.finite_part, sample, self.excluded)
        latest: dict[float, Values] = {}

        def values(t: float) -> Values:
            t = t if varies else 0.0
            if t not in latest:
                latest.clear()
                with comm.clock("fields"), comm.collective_errors():
                    latest[t] = sample(t)
            return latest[t]

        return values

    def integrals(self, sums: Values) -> Values:
        """Integrals over the whole grid, from each integrand's sum on this rank. Collective."""
        return self.comm.sum(sums) * self.cell_volume

    def inner(self, left: Values, right: Values) -> complex:
        """∫ conj(left)·right. Collective."""
        return complex(self.integrals(np.array(np.vdot(left, right), complex)))

    def norm(self, psi: Values) -> float:
        """∫|ψ|². Collective."""
        return self.comm.sum(float(np.vdot(psi, psi).real)) * self.cell_volume
