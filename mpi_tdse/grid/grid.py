"""The grid on one rank: its points, arrays, fields and integrals."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, reduce
from math import prod, sqrt
from typing import TypeVar

import numpy as np

from mpi_tdse.arrays import Complexes, Integers, Mask, Reals, Values, aligned_zeros, along, stack
from mpi_tdse.bases import bases_of
from mpi_tdse.case import Case
from mpi_tdse.case.fields import FunctionField, SumField
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import find_field, may_be_infinite, require_same_walls, sampler
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition

FieldValues = Callable[[float], Values]
Sum = TypeVar("Sum", float, complex, Values)

# A function is searched for complex values at about so many points of each axis, and times.
_PROBE_POINTS, _LEAST_TIMES, _MOST_TIMES = 16, 128, 1000


class Grid:
    """The bases of a case's axes, on this rank's part of a decomposition.

    A state is a contiguous complex array of `state_shape`: the components, and then this rank's
    points, which are `slices` of the whole. A case without [components] has one component.
    `components` holds a case for each, with that component's own mass, charge and linear fields.

    A state holds `scale`·ψ, where the scale is the root of the weights of the axes that are not
    uniform. Every inner product is then a plain sum, and on a uniform grid a state is ψ itself.
    """

    def __init__(self, case: Case, comm: Communicator) -> None:
        self.case, self.comm, self.axes, self.bases = case, comm, case.axes, bases_of(case)
        self.decomposition = Decomposition(comm, case.shape)
        self.slices, self.local_shape = self.decomposition.slices, self.decomposition.local_shape
        self.coordinates = [b.coordinates[s] for b, s in zip(self.bases, self.slices, strict=True)]
        self.mesh = np.meshgrid(*self.coordinates, indexing="ij", sparse=True)
        self.names = list(case.components) or [""]
        self.state_shape = (len(self.names), *self.local_shape)
        self._volume = prod(basis.resolution for basis in self.bases if basis.axis.is_uniform)
        pairs = zip(self.bases, self.slices, self.mesh, strict=True)
        weights = [b.weights[s].reshape(x.shape) for b, s, x in pairs if not b.axis.is_uniform]
        self.scale: Reals | None = np.sqrt(reduce(np.multiply, weights)) if weights else None
        self._potentials: dict[int, FieldValues] = {}

    @cached_property
    def components(self) -> list[Case]:
        return [self.case.component(name) if name else self.case for name in self.names]

    def public(self, values: Values, axis: int = 0) -> Values:
        """Returns a view as scripts and files have it: a scalar ψ has no component axis there."""
        return values if self.case.components else values.squeeze(axis)

    def scaled(self, psi: Values) -> Values:
        """Returns values of ψ as a state holds them. Do not modify the result."""
        return psi if self.scale is None else psi * self.scale

    def physical(self, state: Values) -> Values:
        """Returns the values of ψ in a state. Do not modify the result."""
        return state if self.scale is None else state / self.scale

    # Arrays

    def zeros(self, *leading: int) -> Complexes:
        """Returns a new complex array, with any `leading` axes before this rank's points."""
        shape = (*leading, *self.local_shape)
        return aligned_zeros(prod(shape)).reshape(shape)

    def state(self, values: Values | complex) -> Complexes:
        """Returns a new state with these values, and with zeros wherever ψ is held at zero."""
        psi = self.zeros(len(self.names))
        psi[...] = values
        for number, (basis, part) in enumerate(zip(self.bases, self.slices, strict=True)):
            if basis.pinned.any():
                np.moveaxis(psi, 1 + number, 0)[basis.pinned[part]] = 0
        for component, walls in zip(psi, self.walls, strict=True):
            if walls is not None:
                component[walls] = 0
        return psi

    def planes(self, values: Values, axis: int, points: Integers) -> Values:
        """Returns one component's values at these points of a whole axis, with that axis first.

        It is collective, and the other axes stay split.
        """
        own, lines = self.slices[axis], np.moveaxis(values, axis, 0)
        is_mine = (own.start <= points) & (points < own.stop)
        found = np.zeros((len(points), *lines.shape[1:]), values.dtype)
        found[is_mine] = lines[points[is_mine] - own.start]
        is_split = self.decomposition.is_split(axis)
        return self.decomposition.along(axis).sum(found) if is_split else found

    def shifted(self, values: Values, axis: int, step: int) -> Values:
        """Returns one component's values at the next point (`step` = 1) or the one before (−1).

        The first point of an axis follows its last. Collective.
        """
        decomposition, own = self.decomposition, self.slices[axis]
        if not decomposition.is_split(axis):
            return np.roll(values, -step, axis)
        lines, end = np.moveaxis(values, axis, 0), slice(1) if step > 0 else slice(-1, None)
        received = decomposition.passed_on(lines[end], axis, -step)
        both = np.concatenate([lines[1:], received] if step > 0 else [received, lines[:-1]])
        return np.moveaxis(both[: own.stop - own.start], 0, axis)

    def on_all_ranks(self, values: Values, points: Sequence[Integers]) -> Values:
        """Returns one component's values on the mesh of these points of each axis. Collective."""
        pairs = list(zip(points, self.slices, strict=True))
        mine = [np.flatnonzero((own.start <= line) & (line < own.stop)) for line, own in pairs]
        local = [line[some] - own.start for (line, own), some in zip(pairs, mine, strict=True)]
        found = np.zeros([*map(len, points)], values.dtype)
        found[np.ix_(*mine)] = values[np.ix_(*local)]
        return self.comm.sum(found)

    def is_free(self) -> Mask:
        """Returns where ψ is not held at zero, in the shape of a state. Collective."""
        return np.asarray(self.state(1).real > 0)

    @cached_property
    def walls(self) -> list[Mask | None]:
        """For each component, the points where its potential is inf, and ψ is held at zero.

        An entry is None on all ranks if there are no such points. The first use is collective.
        """
        masks: list[Mask | None] = []
        for number, case in enumerate(self.components):
            mask = None
            if may_be_infinite(case.equation.potential):
                mask = np.isinf(self.field("potential", number)(case.start_time))
            masks.append(mask if mask is not None and self.comm.max(bool(mask.any())) else None)
        return masks

    def with_walls(self, potential: Values) -> Values:
        """Returns the Hamiltonian's potential with inf put back in the `walls`. Collective."""
        pairs = zip(potential, self.walls, strict=True)
        return stack([v if walls is None else np.where(walls, np.inf, v) for v, walls in pairs])

    # Fields. Making one is collective, and so is each call: a fault on one rank raises on all.

    def field(
        self, key: str, component: int | None = None, *, at_points: bool = False
    ) -> FieldValues:
        """Returns a field on this rank's points as a function of t. Do not modify its values.

        The key is one of `all_fields`, of the whole case or of that component's own. With
        `at_points`, a field that would be filtered is not.
        """
        case = self.case if component is None else self.components[component]
        is_kept = key == "potential" and not at_points  # the walls and the checks need it too
        if is_kept and id(case) in self._potentials:
            return self._potentials[id(case)]
        comm, varies = self.comm, find_field(case, key)[1].depends_on_time
        try:
            with comm.clock("fields"), comm.collective_errors():
                sample = sampler(case, key, self.slices, at_points=at_points)
        except InputError:
            self._blame_component(key, component, case.start_time)
            raise
        latest: dict[float, Values] = {}

        def values(t: float) -> Values:
            t = t if varies else 0.0
            if t not in latest:
                latest.clear()
                with comm.clock("fields"), comm.collective_errors():
                    latest[t] = sample(t)
            return latest[t]

        if is_kept:
            self._potentials[id(case)] = values
        return values

    def _blame_component(self, key: str, component: int | None, t: float) -> None:
        """Raises a fault under the key that the user wrote: a component's case renames its keys."""
        if component is not None:
            written = f"components.{self.names[component]}.{key}"
            if written in self.case._all_fields:
                self.field(written)(t)

    def potential(self, component: int) -> FieldValues:
        """Returns a component's potential as a function of t.

        Its value cannot matter where ψ is held at zero. So an infinite value there, or one far
        outside the range of the others, is replaced by the lowest of those.
        """
        values, walls = self.field("potential", component), self.walls[component]
        field, comm = self.components[component].equation.potential, self.comm
        replaced, lowest = self._outliers(values(self.case.start_time).real, component)

        def cleaned(t: float) -> Values:
            found = values(t)  # this is collective, so it must not come first inside the block
            if may_be_infinite(field):
                with comm.collective_errors():
                    require_same_walls(found, walls, t)
            return found if replaced is None else np.where(replaced, lowest, found)

        if not field.depends_on_time:
            constant = cleaned(0.0)
            return lambda t: constant
        return cleaned

    def _outliers(self, potential: Reals, component: int) -> tuple[Mask | None, float]:
        """Returns the points that `potential` replaces, or None, and their new value."""
        if self.walls[component] is None and not any(basis.pinned.any() for basis in self.bases):
            return None, 0.0
        is_free = self.is_free()[component]
        ends = [np.max(sign * potential, initial=-np.inf, where=is_free) for sign in (-1, 1)]
        low, high = np.nan_to_num(self.comm.max(np.array(ends)), neginf=0) * (-1, 1)
        is_outlier = (potential < low - (high - low)) | (potential > high + (high - low))
        return is_outlier if self.comm.max(bool(is_outlier.any())) else None, float(low)

    def of_all_components(self, key: str, t: float) -> Values:
        """Returns the field "initial" or "exact" at the time t, in the shape of a state."""
        return stack([self.field(key, number)(t) for number in range(len(self.names))])

    def is_complex(self, key: str, values: FieldValues, component: int | None = None) -> bool:
        """Returns whether a field has complex values, at the start or later in the run.

        A formula's type never changes. A Python function's may, so it is tried at many times.
        """
        case = self.case if component is None else self.components[component]
        found, field = np.iscomplexobj(values(case.start_time)), find_field(case, key)[1]
        parts = field.parts if isinstance(field, SumField) else [field]
        may_change = any(isinstance(part, FunctionField) and part.takes_time for part in parts)
        if may_change and case.has_time and not found:
            steps = min(case.time.steps * max(1, _LEAST_TIMES // case.time.steps), _MOST_TIMES)
            times = np.linspace(case.time.start, case.time.end, steps + 1).tolist()
            sparse = tuple(slice(None, None, 1 + size // _PROBE_POINTS) for size in case.shape)
            # A function that closes over arrays of the grid's shape fails on fewer points.
            for region in (sparse, self.slices):
                with suppress(InputError):  # the run itself reports a fault at a later time
                    sample = sampler(case, key, region, at_points=True)
                    found = any(np.iscomplexobj(sample(t)) for t in times)
                    break
        return self.comm.max(bool(found))

    # Integrals. Arrays may be states, single components, or any part of this rank's points.

    def integral(self, sums: Sum) -> Sum:
        """Turns sums of integrands over this rank's points into integrals. Collective."""
        return self.comm.sum(sums) * self._volume

    def local_inner(self, left: Values, right: Values) -> complex:
        """Returns Σ conj(left)·right over this rank's points, to be passed to `integral`."""
        return complex(np.vdot(left, right))

    def inner(self, left: Values, right: Values) -> complex:
        """Returns ∫ conj(left)·right. Collective."""
        return self.integral(self.local_inner(left, right))

    def norm(self, psi: Values) -> float:
        """Returns ∫|ψ|². Collective."""
        return self.integral(self.local_inner(psi, psi).real)

    def norms(self, psi: Values) -> Reals:
        """Returns ∫|ψ|² of each entry along the first axis, such as each component. Collective."""
        return self.integral(np.array([self.local_inner(part, part).real for part in psi]))

    def gram(self, left: Values, right: Values) -> Values:
        """Returns the matrix ∫ conj(left[i])·right[j] of flattened states. Collective."""
        return self.integral(left.conj() @ right.T)

    def length(self, psi: Values) -> float:
        """Returns a state's Euclidean length, which solves compare residuals with. Collective."""
        return sqrt(self.norm(psi) / self._volume)

    def mean_square(self, psi: Values) -> float:
        """Returns the mean of Σ|ψ|² over the grid's points. Collective."""
        return self.norm(psi) / self._volume / prod(self.case.shape)

    def centre_and_width(self, density: Reals) -> Reals:
        """Returns each coordinate's mean and standard deviation, as two rows. Collective."""
        offsets = [x - axis.min for x, axis in zip(self.coordinates, self.axes, strict=True)]
        sums = [[along(density, n) @ x**power for n, x in enumerate(offsets)] for power in range(3)]
        norm, first, second = self.comm.sum(np.array(sums))
        widths = np.sqrt(np.maximum(0, second / norm - (first / norm) ** 2))
        least = [basis.resolution for basis in self.bases]
        return np.array(
            [first / norm + [axis.min for axis in self.axes], np.maximum(widths, least)]
        )
