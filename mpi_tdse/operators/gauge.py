"""The phases that turn a vector potential into a change of variables along each axis.

Along an axis, (p − qA)² = U p² U* with U = exp(iq∫A dx/ħ), integrated along each grid line. So the
stencil, the banded factors and the FFT serve as they are, between two pointwise phases. The result
is Hermitian, and gauge covariant as far as the integral is exact.

A rotation Ω about z adds mΩ(−y, x) to qA. On a periodic axis, the phase that is left after one
turn is that line's twist θ: U*ψ is periodic up to a factor exp(−iθ).

On a torus, A may differ between the two sides of a seam by a gradient ∇χ, as it must in a uniform
field. If whole flux quanta pass through the torus, ψ gains exp(iqχ/ħ) there, which is part of θ.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.bases.polynomials import gauss_rule, integration_weights
from mpi_tdse.case import Case
from mpi_tdse.case.fields import Expression
from mpi_tdse.errors import InputError
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import Sampler, find_field, probe_times, sampler, values_at

_NODES = 8  # of the Gauss–Legendre rule in a cell, and of the polynomial through tabulated values
_NO_TWIST = 1e-13
_WHOLE_QUANTA = 0.01  # radians: room for a box whose size was typed with four digits


@dataclass(frozen=True)
class AxisPhase:
    """The gauge phase U of one axis, in arrays that broadcast against this rank's points."""

    angle: Reals  # of U
    twist: Reals | None = None  # θ; None if no line has one
    fraction: Reals | float = 0.0  # of the whole line, from its start to each point

    @cached_property
    def factor(self) -> Complexes:
        """The phase factor U = exp(i·angle)."""
        return np.asarray(np.exp(1j * self.angle))

    @cached_property
    def _untwisted(self) -> "AxisPhase":
        assert self.twist is not None
        return AxisPhase(self.angle - self.twist * self.fraction)

    @property
    def untwisted(self) -> "AxisPhase":
        """The phase of A less its mean along each periodic line. That mean shifts k by θ/length."""
        return self if self.twist is None else self._untwisted

    @cached_property
    def periodic(self) -> "AxisPhase":
        """The nearest phase for which U*ψ is periodic. Its twist is what is left, within ±π."""
        if self.twist is None:
            return self
        rest = self.twist - 2 * np.pi * np.rint(self.twist / (2 * np.pi))
        return AxisPhase(self.angle - rest * self.fraction, rest, self.fraction)


class Gauge:
    """The phases of the component whose own case is `case`. All methods are collective."""

    def __init__(self, grid: Grid, case: Case) -> None:
        self._grid, self._case = grid, case
        fields = case.equation.vector_potential or ()
        self.is_constant = not any(field.depends_on_time for field in fields)
        self._integrals = [self._line_integral(axis) for axis in range(len(fields))]
        self._seams = _seam_phases(grid, case)
        # A collocation step returns to the times of its stages in every round.
        self._recent: dict[float, list[AxisPhase]] = {}
        self._kept = case.method.pade_order + 2

    def phases(self, t: float) -> list[AxisPhase]:
        t = 0.0 if self.is_constant else t
        phases = self._recent[t] = self._recent.pop(t, []) or self._compute(t)
        if len(self._recent) > self._kept:
            del self._recent[next(iter(self._recent))]
        return phases

    @property
    def is_simple(self) -> bool:
        """Whether one set of phases, with no twist, serves for all time."""
        return self.is_constant and all(phase.twist is None for phase in self.phases(0.0))

    @cached_property
    def is_separable(self) -> bool:
        """Whether each axis's phase depends on its own coordinate alone, as in a uniform A."""
        pairs = zip(self._case.grid, self._case.equation.vector_potential or (), strict=False)
        return not self._case.equation.rotation and all(
            isinstance(field, Expression) and field.root.variables <= {name, "t"}
            for name, field in pairs
        )

    def may_twist(self, axis: int) -> bool:
        """Returns whether a line along the axis may have a twist at some time."""
        fields = self._case.equation.vector_potential
        varies = bool(fields and fields[axis].depends_on_time)
        has_twist = self.phases(self._case.start_time)[axis].twist is not None
        return self._grid.axes[axis].boundary == "periodic" and (varies or has_twist)

    def untwisted(self, t: float) -> list[AxisPhase]:
        return [phase.untwisted for phase in self.phases(t)]

    def cell_fluxes(self, first: int, second: int, t: float) -> Reals:
        """Returns the flux qΦ/ħ, within ±π, through the cell after each point along two axes.

        The last point of an axis that is not periodic has no such cell, and gets 0.
        """
        grid, phases = self._grid, self.phases(t)
        turn = np.exp(1j * (phases[second].periodic.angle - phases[first].periodic.angle))
        turn = np.broadcast_to(turn, grid.local_shape)
        for axis in (first, second):
            turn = grid.shifted(turn, axis, 1) * turn.conj()
        for axis, other, sign in ((first, second, -1), (second, first, 1)):
            if (twist := phases[axis].periodic.twist) is not None:
                basis, own = grid.bases[axis], grid.slices[axis]
                widths = np.diff(basis.position_of(np.arange(own.start, own.stop + 1)))
                fractions = self._along(axis, widths / (basis.axis.max - basis.axis.min))
                links = np.broadcast_to(np.exp(1j * sign * twist * fractions), grid.local_shape)
                turn = turn * grid.shifted(links, other, 1) * links.conj()
        has_cell = np.ones(grid.local_shape, bool)
        for axis in (n for n in (first, second) if not grid.bases[n].is_ring):
            has_cell &= grid.mesh[axis] < grid.bases[axis].coordinates[-1]
        return np.asarray(np.angle(turn) * has_cell)

    def _compute(self, t: float) -> list[AxisPhase]:
        grid, equation, phases = self._grid, self._case.equation, []
        for number, axis in enumerate(grid.axes):
            integral = total = np.zeros((1,) * len(grid.axes))
            if self._integrals:
                integral, total = (equation.charge * part for part in self._integrals[number](t))
            if equation.rotation and number < 2:
                lever = self._along(1 - number, grid.coordinates[1 - number]) * (2 * number - 1)
                momentum = self._case.masses[number] * equation.rotation * lever
                integral = integral + momentum * self._distance(number)
                total = total + momentum * (axis.max - axis.min)
            twist = total / equation.hbar - self._seams.get(number, 0.0)
            is_twisted = axis.boundary == "periodic" and grid.comm.max(
                bool((np.abs(twist) > _NO_TWIST).any())
            )
            fraction = self._distance(number) / (axis.max - axis.min)
            phases.append(
                AxisPhase(integral / equation.hbar, twist if is_twisted else None, fraction)
            )
        return phases

    def _along(self, axis: int, values: Reals) -> Reals:
        return values.reshape([-1 if n == axis else 1 for n in range(len(self._grid.axes))])

    def _distance(self, axis: int) -> Reals:
        return self._along(axis, self._grid.coordinates[axis] - self._grid.axes[axis].min)

    def _line_integral(self, number: int) -> Callable[[float], tuple[Reals, Reals]]:
        """Returns a function of t: ∫A dx from the axis's start to each point, and to its end."""
        grid, case, key = self._grid, self._case, f"vector_potential.{number}"
        axis, field = grid.axes[number], find_field(case, key)[1]
        is_uniform = isinstance(field, Expression) and axis.name not in field.root.variables
        with grid.comm.collective_errors():
            if isinstance(field, Expression) and is_uniform:
                pairs = zip(grid.axes, grid.slices, strict=True)
                region = tuple(s if a.name in field.root.variables else slice(1) for a, s in pairs)
                sample = sampler(case, key, region)
            elif not (field.on_grid_only or field.data):
                sample = _gauss_integrals(grid, case, key, number)
            else:
                sample = _tabulated_integrals(grid, case, key, number)

        def integrate(t: float) -> tuple[Reals, Reals]:
            with grid.comm.clock("fields"), grid.comm.collective_errors():
                if (values := sample(t)).imag.any():
                    raise InputError(f"equation.{key}: it must be real. Drop its imaginary part.")
            if is_uniform:
                return values.real * self._distance(number), values.real * (axis.max - axis.min)
            cells, line = values.real, grid.decomposition.along(number)
            own = cells.sum(number, keepdims=True)
            before = line.mpi.exscan(own) if line.size > 1 else None
            return np.cumsum(cells, number) - cells + (0 if before is None else before), line.sum(
                own
            )

        return integrate


class AxialField(Gauge):
    """A uniform A(t) along z, on a grid of r and θ.

    The phase exp(iqAz/ħ) would need many partial waves. So, as on a ring, A is kept as a `twist`,
    which here is the shift qA/ħ of the wave number along z.
    """

    def _line_integral(self, number: int) -> Callable[[float], tuple[Reals, Reals]]:
        with self._grid.comm.collective_errors():  # at two corners, to see that it is uniform
            corners = [basis.coordinates[[0, -2]] for basis in self._grid.bases]
            sample = sampler(self._case, "vector_potential.0", self._grid.slices, lines=corners)

        def value(t: float) -> tuple[Reals, Reals]:
            values = sample(t)
            if values.imag.any() or (values != values[0, 0]).any():
                raise InputError(
                    "equation.vector_potential: on r and theta, it must be real and uniform."
                )
            return np.zeros((1, 1)), values.real[:1, :1]

        return value

    def _compute(self, t: float) -> list[AxisPhase]:
        angle, field = self._integrals[0](t)
        equation = self._case.equation
        return [AxisPhase(angle, equation.charge * field / equation.hbar), AxisPhase(angle)]


def _seam_phases(grid: Grid, case: Case) -> dict[int, Reals]:
    """Returns qχ/ħ on this rank's lines along each periodic axis, if A has such a χ. Collective.

    It has if it jumps only between periodic axes, by the same at all times, and if whole quanta
    pass through each pair of them.
    """
    rings = [number for number, basis in enumerate(grid.bases) if basis.is_ring]
    fields = case.equation.vector_potential or ()
    if len(rings) < 2 or not fields or any(field.on_grid_only for field in fields):
        return {}
    varies = case.has_time and any(field.depends_on_time for field in fields)
    times = probe_times(case.time.start, case.time.end) if varies else [case.start_time]
    try:
        first, *later = ([_jump_integrals(grid, case, n, t) for n in rings] for t in times)
    except InputError:  # a file that ends before the seam
        return {}
    is_valid = all(
        np.allclose(a, b, 0, 1e-9) for each in later for a, b in zip(first, each, strict=True)
    )
    for (one, along_one), (other, along_other) in combinations(zip(rings, first, strict=True), 2):
        flux = along_one.take([-1], other) - along_one.take([0], other)
        flux = flux - along_other.take([-1], one) + along_other.take([0], one)
        is_valid &= bool((np.abs(np.exp(1j * flux) - 1) < _WHOLE_QUANTA).all())
    for number in set(range(len(grid.axes))) - set(rings):
        is_valid &= all(np.allclose(np.diff(each, axis=number), 0, 0, 1e-9) for each in first)
    return {
        number: each[tuple(slice(None) if n == number else s for n, s in enumerate(grid.slices))]
        for number, each in zip(rings, first, strict=True)
        if is_valid and np.abs(each).max() > 1e-9
    }


def _jump_integrals(grid: Grid, case: Case, seam: int, t: float) -> Reals:
    """Returns (q/ħ)∫[A(max) − A(min)]·dl over the whole seam of an axis, from its first corner.

    The path follows one axis after another. A periodic axis has one more point here, at its end.
    """
    nodes, weights = gauss_rule(_NODES)
    places = [basis.position_of(np.arange(basis.size + basis.is_ring)) for basis in grid.bases]
    phases = np.zeros([1 if n == seam else len(x) for n, x in enumerate(places)])
    for number in (n for n in range(len(places)) if n != seam):
        lines = [x if n < number else x[:1] for n, x in enumerate(places)]
        widths = np.diff(places[number])
        lines[seam] = places[seam][[0, -1]]
        lines[number] = (places[number][:-1, None] + np.outer(widths, nodes)).ravel()
        values = values_at(case, f"vector_potential.{number}", lines, t).real
        jumps = np.diff(np.broadcast_to(values, [*map(len, lines)]), axis=seam)
        jumps = np.moveaxis(jumps, number, -1)
        cells = jumps.reshape(*jumps.shape[:-1], -1, _NODES) @ weights * widths
        phases += np.moveaxis(np.insert(np.cumsum(cells, -1), 0, 0, -1), -1, number)
    return case.equation.charge / case.equation.hbar * phases


def _gauss_integrals(grid: Grid, case: Case, key: str, number: int) -> Sampler:
    """Integrates a field over the cell that follows each point along an axis, by Gauss's rule.

    The last point of an axis that is not periodic has no such cell, and gets 0.
    """
    basis, part, (nodes, weights) = grid.bases[number], grid.slices[number], gauss_rule(_NODES)
    cells = np.arange(part.start, min(part.stop, basis.size - (not basis.is_ring)))
    widths = basis.position_of(cells + 1) - basis.position_of(cells)
    widths = widths.reshape([-1 if n == number else 1 for n in range(len(grid.axes))])
    padding = [
        (0, (part.stop - part.start - len(cells)) * (n == number)) for n in range(widths.ndim)
    ]

    def at_node(node: float) -> Sampler:
        lines = [*grid.coordinates]
        lines[number] = basis.position_of(cells + node)
        return sampler(case, key, grid.slices, lines=lines)

    kept = list(map(at_node, nodes)) if find_field(case, key)[1].depends_on_time else []

    def integrals(t: float) -> Values:
        samples = zip(weights, kept or map(at_node, nodes), strict=True)
        return np.pad(widths * sum(weight * sample(t) for weight, sample in samples), padding)

    return integrals


def _tabulated_integrals(grid: Grid, case: Case, key: str, number: int) -> Sampler:
    """Does what `_gauss_integrals` does, with the polynomial through the nearest grid points."""
    basis, part = grid.bases[number], grid.slices[number]
    count, cells = min(_NODES, basis.size), np.arange(part.start, part.stop)
    firsts = np.clip(cells + 1 - count // 2, 0, basis.size - count)
    low, high = (int(firsts[0]), int(firsts[-1]) + count) if len(cells) else (0, 0)
    sample = sampler(
        case, key, (*grid.slices[:number], slice(low, high), *grid.slices[number + 1 :])
    )
    rules = np.array([integration_weights(np.arange(count), n, n + 1) for n in range(count)])
    weights = basis.resolution * rules[cells - firsts]
    for row, (cell, first) in enumerate(
        zip(cells, firsts, strict=True) if not basis.axis.is_uniform else ()
    ):
        ends = basis.position_of(cell + np.arange(2.0)).tolist()
        weights[row] = integration_weights(basis.coordinates[first : first + count], *ends)

    def integrals(t: float) -> Values:
        lines = np.moveaxis(sample(t), number, -1)
        sums = sum(weights[:, k] * lines[..., firsts - low + k] for k in range(count))
        return np.moveaxis(np.asarray(sums), -1, number)

    return integrals
