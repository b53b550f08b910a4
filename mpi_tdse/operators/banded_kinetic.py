"""The kinetic energy on any grid, as a banded matrix along each line: K = −(ħ²/2)∇·(1/m)∇.

It serves graded, cylindrical and spherical grids, a mass that varies, and unlike ends of an axis.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.bases import Entries
from mpi_tdse.case import Case
from mpi_tdse.case.fields import Expression
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import all_fields, sampler
from mpi_tdse.operators.gauge import AxisPhase
from mpi_tdse.operators.kinetic import Kinetic
from mpi_tdse.operators.lines import LineArray, LineMatrix
from mpi_tdse.parallel.routes import Lines

Factors = Callable[[Entries], Values]  # one for each entry of a matrix


class AxisPart(NamedTuple):
    """An axis's part of K: a matrix along it, times a `scale` that depends on the other axes."""

    matrices: Entries | list[Entries]  # a list has each batch's own lines
    scale: Reals | None  # it broadcasts against this rank's points


def mass_axes(case: Case) -> set[int]:
    """Returns the axes along which the mass varies."""
    if (field := all_fields(case).get("mass")) is None:
        return set()
    names = field.root.variables if isinstance(field, Expression) else case.grid
    return {number for number, name in enumerate(case.grid) if name in names}


class BandedKinetic(Kinetic):
    def __init__(self, grid: Grid, component: int) -> None:
        case = grid.components[component]
        self._field = field = all_fields(case).get("mass")
        self._mass: Reals | None = None  # at the points
        self._mass_axes = mass_axes(case)
        if field is not None:
            self._mass = grid.field("mass", component)(0.0).real
            ends = -self._mass.min(initial=np.inf), self._mass.max(initial=0)
            least, most = np.abs(grid.comm.max(np.array(ends))).tolist()
        super().__init__(
            grid, component, case.masses if field is None else [least] * len(grid.axes)
        )
        self._middle_masses = self.masses if field is None else [(least * most) ** 0.5] * 3
        self.work, self._is_spherical = LineArray(grid.decomposition), "theta" in case.grid
        self._parts: dict[tuple[int, int], AxisPart] = {}
        self._matrices: dict[tuple[object, ...], LineMatrix] = {}
        bounds = np.array([self._bounds(axis) for axis in range(len(grid.axes))])
        self.highest, self.typical = grid.comm.max(bounds).sum(0).tolist()

    def part(self, axis: int, *, layers: bool) -> AxisPart:
        direction = self.direction * bool(layers and self.grid.axes[axis].layer)
        if (axis, direction) not in self._parts:
            with self.grid.comm.collective_errors():
                self._parts[axis, direction] = self._build(axis, direction)
        return self._parts[axis, direction]

    def with_one_mass(self, axis: int, *, layers: bool) -> AxisPart:
        """Returns the part as it would be if the mass were the geometric mean of its extremes."""
        entries = self.grid.bases[axis].entries(self.direction * layers)
        factor = self.case.equation.hbar**2 / (2 * self._middle_masses[axis])
        return AxisPart(entries._replace(values=factor * entries.values), self._metric(axis))

    def _metric(self, axis: int) -> Reals | None:
        return self.grid.mesh[0] ** -2.0 if self.grid.axes[axis].name == "theta" else None

    def _build(self, axis: int, direction: int) -> AxisPart:
        if self._mass is None:
            return self.with_one_mass(axis, layers=bool(direction))
        basis, scale = self.grid.bases[axis], self._metric(axis)

        def matrix(masses: Reals | None) -> Entries:
            entries = basis.entries(direction, masses)
            return entries._replace(values=self.case.equation.hbar**2 / 2 * entries.values)

        if axis not in self._mass_axes:
            return AxisPart(matrix(None), (1 if scale is None else scale) / self._mass)
        if self._mass_axes == {axis}:
            entries = matrix(self._masses_along(axis, [b.coordinates[:1] for b in self.grid.bases]))
            return AxisPart(entries._replace(values=entries.values[0]), scale)
        return AxisPart([matrix(self._masses_of(axis, b)) for b in self.work.batches(axis)], scale)

    def _masses_along(self, axis: int, lines: list[Reals]) -> Reals:
        """Returns the mass at the basis's places, on a mesh of the other axes, as [line, place]."""
        assert self._field is not None
        lines[axis] = places = self.grid.bases[axis].mass_places(self._field.on_grid_only)
        values = sampler(self.case, "mass", self.grid.slices, lines=lines)(0.0).real
        return np.moveaxis(values, axis, -1).reshape(-1, len(places))

    def _masses_of(self, axis: int, batch: Lines) -> Reals:
        """Returns `_masses_along` the lines of a batch."""
        found = [np.unique(index, return_inverse=True) for index in self.work.indices(axis, batch)]
        others = [x for number, x in enumerate(self.grid.coordinates) if number != axis]
        lines = [x[index] for x, (index, _) in zip(others, found, strict=True)]
        masses = self._masses_along(axis, [*lines[:axis], np.zeros(0), *lines[axis:]])
        masses = masses.reshape(*map(len, lines), masses.shape[1])
        return np.asarray(masses[tuple(inverse for _, inverse in found)])

    def _bounds(self, axis: int) -> tuple[float, float]:
        """Returns Gershgorin's bound on this rank's part, and the median of that over the rows."""
        matrices, scale = self.part(axis, layers=False)
        sums = [np.zeros(self.grid.bases[axis].size)]
        for entries in [matrices] if isinstance(matrices, Entries) else matrices:
            sizes = np.abs(np.atleast_2d(entries.values)).max(0, initial=0)
            sums.append(np.bincount(entries.rows, sizes, len(sums[0])).astype(float))
        rows, largest = np.max(sums, 0), 1.0 if scale is None else scale.max(initial=0)
        is_polar = self._metric(axis) is not None  # its largest values lie at the origin alone
        return largest * rows.max(), 0.0 if is_polar else largest * float(np.median(rows))

    def _matrix(self, axis: int, layers: bool, name: object, factors: Factors) -> LineMatrix:
        """Returns an axis's matrix with each entry times a factor. It is kept under that `name`."""
        key = axis, bool(layers and self.grid.axes[axis].layer), name
        if key not in self._matrices:

            def weighted(entries: Entries) -> Entries:
                return entries._replace(values=entries.values * factors(entries))

            given, order = self.part(axis, layers=layers).matrices, self.grid.bases[axis].order
            matrices = weighted(given) if isinstance(given, Entries) else [*map(weighted, given)]
            self._matrices[key] = LineMatrix(self.work, axis, order, matrices)
        return self._matrices[key]

    def _scaled(self, axis: int, values: Complexes) -> Complexes:
        scale = self.part(axis, layers=False).scale
        return values if scale is None else np.multiply(values, scale, out=values)

    def apply(
        self,
        psi: Complexes,
        phases: Sequence[AxisPhase],
        potential: Values | float = 0.0,
        *,
        layers: bool = False,
    ) -> Complexes:
        result: Complexes = potential * psi
        with self.grid.comm.clock("stencil"):
            for axis in range(psi.ndim):
                whole = self._matrix(axis, layers, "whole", lambda entries: np.array(1.0))
                if not phases or self._is_spherical:
                    result += self._scaled(axis, whole(psi))
                    continue

                def crossing(turns: int, axis: int = axis) -> LineMatrix:
                    return self._matrix(axis, layers, turns, self._crosses(axis, turns))

                result += self._scaled(axis, self._in_gauge(psi, phases[axis], whole, crossing))
            if phases and self._is_spherical and phases[0].twist is not None:
                result += self._drift(psi, phases[0].twist.item(), layers)
        if self.walls is not None:
            result[self.walls] = 0
        return result

    def _crosses(self, axis: int, turns: int) -> Factors:
        """Selects the entries that reach through the ends of a ring, forward or backward."""
        x, own = self.grid.bases[axis].coordinates, self.grid.axes[axis]
        length = own.max - own.min
        return lambda e: np.rint((x[e.rows] + e.distances - x[e.columns]) / length) == turns

    def _in_gauge(
        self,
        psi: Complexes,
        phase: AxisPhase,
        whole: LineMatrix,
        crossing: Callable[[int], LineMatrix],
    ) -> Complexes:
        """Returns U·M·U*ψ. Entries that cross the ends of a ring gain the phase of its twist."""
        given = psi * phase.factor.conj()
        image: Complexes = whole(given) * phase.factor
        if phase.twist is not None:
            for turns in (-1, 1):
                image += crossing(turns)(given) * np.expm1(-1j * turns * phase.twist) * phase.factor
        return image

    def change(self, psi: Complexes, t: float, phases: Sequence[AxisPhase]) -> Complexes:
        if not self._is_spherical:
            return super().change(psi, t, phases)
        twist = self.phases(t)[0].twist
        assert twist is not None
        image = self._drift(psi, twist.item(), layers=True)
        return image if self.walls is None else image * ~self.walls

    def _drift(self, psi: Complexes, shift: float, layers: bool) -> Complexes:
        """Returns what a uniform qA = ħ·shift along z adds to Kψ: (−i·shift·[K, z] + q²A²/2m)ψ."""
        radial, polar, inverse_mass = self._drift_factors[layers]
        image: Complexes = shift**2 * inverse_mass * psi
        for axis, factor in enumerate([radial, polar]):
            commutator = self._matrix(axis, layers, "commutator", lambda entries: entries.distances)
            image += (-1j * shift) * factor * commutator(psi)
        return image

    @cached_property
    def _drift_factors(self) -> list[tuple[Values, Values, Values]]:
        """Without and with the layer: the factors of [K, r] and [K, cos θ] in [K, z], and ħ²/2m.

        A layer stretches the radial part of A² as it does that of p², or else it would amplify.
        """
        (r, theta), found = self.grid.mesh, []
        scales = [self.part(axis, layers=False).scale for axis in (0, 1)]
        radial, polar = (
            f * (1 if scale is None else scale)
            for f, scale in zip([np.cos(theta), r], scales, strict=True)
        )
        mass = self.masses[0] if self._mass is None else self._mass
        for direction in (0, self.direction):
            stretch = self.grid.bases[0].stretch(r, direction)
            squares = (np.cos(theta) / stretch) ** 2 + np.sin(theta) ** 2
            found.append((radial, polar, self.case.equation.hbar**2 / (2 * mass) * squares))
        return found

    def slope(self, psi: Complexes, axis: int, t: float) -> Complexes:
        """Returns (∂ − iqA/ħ)ψ along a Cartesian axis. On r and θ it is along z, for any `axis`."""
        phases = self.phases(t)
        if self._is_spherical:
            r, theta = self.grid.mesh
            image: Complexes = np.cos(theta) * self._derivative(0, None)(psi)
            image += self._derivative(1, None)(psi) / r
            return image - 1j * phases[0].twist * psi if phases and phases[0].twist else image
        whole = self._derivative(axis, None)
        if not phases:
            return whole(psi).copy()
        return self._in_gauge(psi, phases[axis], whole, lambda n: self._derivative(axis, n))

    def _derivative(self, axis: int, turns: int | None) -> LineMatrix:
        """Returns ∂ = −½[−∂², x], or those of its entries that cross the ends of a ring."""
        if (key := ("derivative", axis, turns)) not in self._matrices:
            entries = (basis := self.grid.bases[axis]).entries(0)
            chosen = 1 if turns is None else self._crosses(axis, turns)(entries)
            entries = entries._replace(values=-entries.values * entries.distances / 2 * chosen)
            self._matrices[key] = LineMatrix(self.work, axis, basis.order, entries)
        return self._matrices[key]

    def highest_modes(self, psi: Complexes, axis: int) -> float:
        """Returns the probability in the highest polynomials of an axis that is not uniform."""
        if (key := ("highest modes", axis)) not in self._matrices:
            basis = self.grid.bases[axis]
            self._matrices[key] = LineMatrix(self.work, axis, basis.order, basis.highest_modes())
        return max(0.0, self.grid.inner(psi, self._matrices[key](psi)).real)
