"""The phases that turn a vector potential into a change of variables along each axis.

Along an axis, (p − qA)² = U p² U* with U = exp(iq∫A dx/ħ), integrated along each grid line. So the
stencil, the banded factors and the FFT serve as they are, between two pointwise phases. The result
is Hermitian, and gauge covariant as far as the integral is exact.

A rotation Ω about z adds mΩ(−y, x) to qA. On a periodic axis, the phase that is left after one
turn is that line's twist θ: U*ψ is periodic up to a factor exp(−iθ).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre, polynomial

from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.case import Case
from mpi_tdse.case.fields import Expression
from mpi_tdse.errors import InputError
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import Region, Sampler, find_field, sampler

_NODES = 8  # of the Gauss–Legendre rule in a cell, and of the polynomial through tabulated values
_NO_TWIST = 1e-13


@dataclass(frozen=True)
class AxisPhase:
    """Of one axis, in arrays that broadcast against this rank's points."""

    angle: Reals  # of U
    twist: Reals | None = None  # θ; None if no line has one
    share: Reals | float = 0.0  # of the whole line, from its start to each point

    @cached_property
    def factor(self) -> Complexes:
        """U."""
        return np.asarray(np.exp(1j * self.angle))

    @cached_property
    def _untwisted(self) -> "AxisPhase":
        assert self.twist is not None
        return AxisPhase(self.angle - self.twist * self.share)

    @property
    def untwisted(self) -> "AxisPhase":
        """That of A less its mean along each periodic line. The mean shifts k by θ/length."""
        return self if self.twist is None else self._untwisted


def has_gauge(case: Case) -> bool:
    own = any(component.vector_potential for component in case.components.values())
    return bool(own or case.equation.vector_potential or case.equation.rotation)


class Gauge:
    """All methods are collective."""

    def __init__(self, grid: Grid) -> None:
        self._grid, case = grid, grid.case
        fields = case.equation.vector_potential or ()
        self.is_constant = not any(field.depends_on_time for field in fields)
        self._integrals = [self._line_integral(axis) for axis in range(len(fields))]
        # A collocation step returns to the times of its stages in every round.
        self._recent: dict[float, list[AxisPhase]] = {}
        self._start = case.time.start if case.has_time else 0.0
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

    def may_twist(self, axis: int) -> bool:
        """Whether a line along the axis may have a twist at some time."""
        fields = self._grid.case.equation.vector_potential
        varies = bool(fields and fields[axis].depends_on_time)
        has_twist = self.phases(self._start)[axis].twist is not None
        return self._grid.axes[axis].boundary == "periodic" and (varies or has_twist)

    def untwisted(self, t: float) -> list[AxisPhase]:
        return [phase.untwisted for phase in self.phases(t)]

    def _compute(self, t: float) -> list[AxisPhase]:
        grid, equation, phases = self._grid, self._grid.case.equation, []
        for number, axis in enumerate(grid.axes):
            integral = total = np.zeros((1,) * len(grid.axes))
            if self._integrals:
                integral, total = (equation.charge * part for part in self._integrals[number](t))
            if equation.rotation and number < 2:
                lever = self._along(1 - number, grid.coordinates[1 - number]) * (2 * number - 1)
                momentum = grid.case.masses[number] * equation.rotation * lever
                integral = integral + momentum * self._distance(number)
                total = total + momentum * (axis.max - axis.min)
            twist = total / equation.hbar
            is_twisted = axis.boundary == "periodic" and grid.comm.max(
                bool((np.abs(twist) > _NO_TWIST).any())
            )
            share = self._distance(number) / (axis.max - axis.min)
            phases.append(AxisPhase(integral / equation.hbar, twist if is_twisted else None, share))
        return phases

    def _along(self, axis: int, values: Reals) -> Reals:
        return values.reshape([-1 if n == axis else 1 for n in range(len(self._grid.axes))])

    def _distance(self, axis: int) -> Reals:
        return self._along(axis, self._grid.coordinates[axis] - self._grid.axes[axis].min)

    def _line_integral(self, number: int) -> Callable[[float], tuple[Reals, Reals]]:
        """t → ∫A dx from the axis's start to each point, and along the whole line."""
        grid, key = self._grid, f"vector_potential.{number}"
        axis, field = grid.axes[number], (grid.case.equation.vector_potential or ())[number]
        is_uniform = isinstance(field, Expression) and axis.name not in field.root.variables
        with grid.comm.collective_errors():
            if isinstance(field, Expression) and is_uniform:
                pairs = zip(grid.axes, grid.slices, strict=True)
                region = tuple(s if a.name in field.root.variables else slice(1) for a, s in pairs)
                sample = sampler(grid.case, key, region)
            elif not (field.on_grid_only or field.data):
                sample = _gauss_means(grid.case, key, grid.slices, number)
            else:
                sample = _tabulated_means(grid.case, key, grid.slices, number)

        def integrate(t: float) -> tuple[Reals, Reals]:
            with grid.comm.clock("fields"), grid.comm.collective_errors():
                if (values := sample(t)).imag.any():
                    raise InputError(f"equation.{key}: it must be real. Drop its imaginary part.")
            means = values.real
            if is_uniform:
                return means * self._distance(number), means * (axis.max - axis.min)
            line, own = grid.decomposition.along(number), means.sum(number, keepdims=True)
            before = line.mpi.exscan(own) if line.size > 1 else None
            sums = np.cumsum(means, number) - means + (0 if before is None else before)
            return axis.spacing * sums, axis.spacing * line.sum(own)

        return integrate


def _replaced(region: Region, axis: int, part: slice) -> Region:
    return (*region[:axis], part, *region[axis + 1 :])


def _gauss_means(case: Case, key: str, region: Region, number: int) -> Sampler:
    """A field's mean over the cell that follows each point; 0 beyond the end of an open axis."""
    axis, (nodes, weights) = case.axes[number], legendre.leggauss(_NODES)
    start, stop = region[number].start, region[number].stop
    cells = slice(start, max(start, min(stop, axis.points - (axis.boundary != "periodic"))))
    shifts = axis.spacing * (nodes + 1) / 2
    moved = [
        case.replace(
            {f"grid.{axis.name}.{end}": getattr(axis, end) + shift for end in ("min", "max")}
        )
        for shift in shifts
    ]
    padding = [(0, stop - cells.stop if n == number else 0) for n in range(len(region))]

    own, kept = _replaced(region, number, cells), list[Sampler]()
    if find_field(case, key)[1].depends_on_time:
        kept = [sampler(each, key, own, frugal=True) for each in moved]

    def means(t: float) -> Values:
        samplers = kept or (sampler(each, key, own) for each in moved)
        total = sum(w / 2 * sample(t) for w, sample in zip(weights, samplers, strict=True))
        return np.pad(total, padding)

    return means


def _tabulated_means(case: Case, key: str, region: Region, number: int) -> Sampler:
    """The same, from the polynomial through the nearest points."""
    points, part = case.shape[number], region[number]
    count, cells = min(_NODES, points), np.arange(part.start, part.stop)
    firsts = np.clip(cells + 1 - count // 2, 0, points - count)
    low, high = (int(firsts[0]), int(firsts[-1]) + count) if len(cells) else (0, 0)
    sample = sampler(case, key, _replaced(region, number, slice(low, high)))
    offsets = (firsts - cells)[:, None] + np.arange(count)
    powers = polynomial.polyvander(offsets, count - 1).transpose(0, 2, 1)
    weights = np.linalg.solve(powers, 1 / np.arange(1.0, count + 1)[:, None])[..., 0]

    def means(t: float) -> Values:
        lines = np.moveaxis(sample(t), number, -1)
        sums = sum(weights[:, k] * lines[..., firsts - low + k] for k in range(count))
        return np.moveaxis(np.asarray(sums), -1, number)

    return means
