"""Where in time the equation's fields are smooth, and where they have kicks and switches.

A propagator samples a field at a few times in a step, and cannot tell what it missed between them.
So the whole run is scanned once. An interval is smooth if a polynomial through Chebyshev points
has converged there, and also passes through every scanned value within it.
"""

from collections.abc import Callable, Iterator
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.case.expressions.graph import Node, ordered_nodes
from mpi_tdse.case.expressions.operations import Lookup
from mpi_tdse.case.fields import Expression, Field, FunctionField, SumField
from mpi_tdse.grid.evaluation import function_of_points, table_of
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import all_fields, is_in_equation

_PROBES = (64, 12, 6)  # grid points along each axis, in 1, 2 and 3 dimensions
_LINEAR = ("+", "-", "*", "where")  # they pass on an argument's variation as it is
_GENTLE = ("+", "-", "*", "sin", "cos")  # they make no kick out of slow arguments
_ROUND_OFF = 1e-14
_MAX_VALUES = 2**26  # of a Python function, in the scan
_MAX_EXTREMA = 10_000
_TRIALS, _NARROWINGS = np.arange(33) / 32, 8  # each narrows a bracket 16 times
_OFFSETS = np.outer([-1, 1], 6.0 ** -np.arange(14)).ravel()  # around an extremum, in samples
_DEGREE, _CONVERGED = 24, 20  # the coefficients from the second on must be negligible
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_ROUGH = 1e-4  # a step's polynomial misses this fraction of the variation within the step
_FASTER = 2.0  # times the fastest change so far, at which a field is no longer calm
_BRANCHES, _FOLLOWED = 128, 8  # of the search for rough steps


class Signal(NamedTuple):
    key: str  # of its field
    values: Callable[[Reals], Values]  # at an array of times
    noise: float = 0.0  # the round-off from parts of the field that are constant
    samples: int = 2**18  # the most that a scan can afford


def signals(grid: Grid, key: str, field: Field) -> Iterator[Signal]:
    """Yields a formula's factors that depend on t alone.

    For any other dependence on t, it yields a weighted sum of the field's values at some points.
    """
    points = _probes(grid)
    if isinstance(field, SumField):
        for part in field.parts:
            yield from signals(grid, key, part)
    elif isinstance(field, FunctionField) and field.depends_on_time:
        # A function that closes over arrays of the grid's shape cannot be called on fewer points.
        for lines in (points, grid.coordinates):
            try:
                yield _of_function(grid, key, field, lines)
                return
            except Exception:
                continue
    elif isinstance(field, Expression) and field.depends_on_time:
        nodes = ordered_nodes(field.root)
        mixed = [node for node in nodes if node.operation and {"t"} < node.variables]
        linear = [node for node in mixed if node.operation and node.operation.name in _LINEAR]
        factors = {field.root, *(part for node in linear for part in node.arguments)}
        for node in nodes:
            if node in factors and node.variables == {"t"} and node.operation:
                yield Signal(key, _of_node(node))
        if len(linear) < len(mixed):
            mesh = np.meshgrid(*points, indexing="ij", sparse=True)
            at = {name: line[..., None] for name, line in zip(grid.case.grid, mesh, strict=True)}
            shape = [len(line) for line in points]
            formula = _of_node(field.root, at)
            yield _weighted_sum(grid, key, lambda t: np.broadcast_to(formula(t), (*shape, len(t))))


def special_times(grid: Grid, field: Field, times: Reals) -> Reals:
    """Returns times near the zeros and extrema of a formula's parts, and those of a table.

    However short a kick is, it comes from a function whose argument, such as t − t₀, is slow enough
    for `times` to bracket it. The two sides of a comparison count by their difference.
    """
    if not isinstance(field, Expression):
        return np.empty(0)
    at = {
        name: line[len(line) // 2] for name, line in zip(grid.case.grid, _probes(grid), strict=True)
    }
    varying = [n for n in ordered_nodes(field.root) if "t" in n.variables and n.operation]
    parts: dict[tuple[Node, ...], None] = {}
    for node in (n for n in varying if n.operation and n.operation.name not in _GENTLE):
        parts |= {(argument,): None for argument in node.arguments if "t" in argument.variables}
        parts |= {node.arguments: None} if len(node.arguments) == 2 else {}
    extrema = [_extrema([_of_node(node, at) for node in part], times) for part in parts]
    centres = np.unique(np.concatenate([times[[0, -1]], *extrema])[:_MAX_EXTREMA])
    found = [(centres[:, None] + (times[1] - times[0]) * _OFFSETS).ravel()]
    for node in varying:
        if isinstance(node.operation, Lookup) and node.operation.name == "table":
            argument = _of_node(node.arguments[0], at)(times).real
            rising = np.argsort(argument)
            knots = table_of(node.operation).points
            found.append(np.interp(knots, argument[rising], times[rising]))
    return np.concatenate(found)


def _extrema(sides: list[Callable[[Reals], Values]], times: Reals) -> Reals:
    """Returns the extrema of |f| for one function, or of |f − g| for two."""

    def size_at(t: Reals) -> Reals:
        first, *second = (1.0 * side(t) for side in sides)
        return np.asarray(np.abs(first - sum(second)))

    sizes = np.full((2, len(times) + 2), np.inf)
    sizes[:, 1:-1] = np.outer([1, -1], size_at(times))
    is_lowest = (sizes[:, 1:-1] < sizes[:, :-2]) & (sizes[:, 1:-1] < sizes[:, 2:])
    is_maximum, index = (each[:_MAX_EXTREMA] for each in np.nonzero(is_lowest))
    low, high = times[np.maximum(index - 1, 0)], times[np.minimum(index + 1, len(times) - 1)]
    signs, each = 1 - 2 * is_maximum[:, None], np.arange(len(index))
    for _ in range(_NARROWINGS):
        trials = low[:, None] + np.outer(high - low, _TRIALS)
        best = (signs * size_at(trials)).argmin(axis=1).clip(1, len(_TRIALS) - 2)
        low, high = trials[each, best - 1], trials[each, best + 1]
    return low


def _probes(grid: Grid) -> list[Reals]:
    strides = (-(-axis.points // _PROBES[len(grid.axes) - 1]) for axis in grid.axes)
    return [axis.coordinates()[n // 2 :: n] for axis, n in zip(grid.axes, strides, strict=True)]


def _of_node(root: Node, at: dict[str, Reals] | None = None) -> Callable[[Reals], Values]:
    evaluate = function_of_points(root)
    return lambda t: _finite(evaluate((at or {}) | {"t": t}))


def _of_function(grid: Grid, key: str, field: FunctionField, lines: list[Reals]) -> Signal:
    mesh, shape = np.meshgrid(*lines, indexing="ij", sparse=True), [len(line) for line in lines]

    def values(times: Reals) -> Values:
        result = np.empty((*shape, len(times)), complex)
        with np.errstate(all="ignore"):
            for number, t in enumerate(times.tolist()):
                result[..., number] = field.evaluate([line.copy() for line in mesh], t)
        return _finite(result)

    signal = _weighted_sum(grid, key, values)
    return signal._replace(samples=min(2**14, max(64, _MAX_VALUES // max(1, prod(shape)))))


def _weighted_sum(grid: Grid, key: str, values: Callable[[Reals], Values]) -> Signal:
    """Returns the signal that sums a field's values at some points.

    The weights are irregular, so that nothing cancels by symmetry, and they are small in walls.
    """
    first = values(np.array([grid.case.time.start])).ravel()
    scale = 1e3 * (np.median(np.abs(first)) + grid.case.equation.hbar / grid.case.time.duration)
    weights = np.exp(1j * np.arange(len(first)) ** 2) / (1 + np.abs(first) / scale)
    chunk = max(1, 2**17 // len(first))

    def total(times: Reals) -> Values:
        parts = (values(times[start : start + chunk]) for start in range(0, len(times), chunk))
        return np.concatenate([weights @ part.reshape(len(first), -1) for part in parts])

    return Signal(key, total, _ROUND_OFF * float(np.abs(weights * first).sum()), 2**14)


def _finite(values: Values) -> Values:
    return np.where(np.isfinite(values), values, 0)


class RoughStep(NamedTuple):
    step: int
    key: str  # of the field
    fraction: float  # about the part of ∫|f| dt that the step may miss


class Timeline:
    """A scan of the fields over the run.

    It is false if no field depends on t. All methods are collective, and rank 0 does the work.
    """

    def __init__(self, grid: Grid) -> None:
        self._comm, self._time = grid.comm, grid.case.time
        fields = {
            key: field
            for key, field in all_fields(grid.case).items()
            if field.depends_on_time and is_in_equation(key)
        }
        self._varies, self._scans = bool(fields), list[_Scan]()
        low, high = sorted((self._time.start, self._time.end))
        # Times within this of an interval's end count as beyond it, so that a jump may lie there.
        self._margin = 8 * np.spacing(max(abs(low), abs(high)))
        ends = low + self._margin, high - self._margin
        blind = 4096 if grid.case.method.time_error is None else 2**14  # without a formula
        with self._comm.clock("fields"), self._comm.collective_errors():
            for key, field in fields.items() if self._comm.rank == 0 else ():
                coarse = np.linspace(*ends, min(max(2048, 8 * self._time.steps), 2**17))
                near = special_times(grid, field, coarse)
                count = max(2048 if near.size else blind, 32 * self._time.steps)
                for signal in signals(grid, key, field):
                    even = np.linspace(*ends, min(count, signal.samples))
                    self._scans.append(_Scan(signal, even, near, self._margin))

    def __bool__(self) -> bool:
        return self._varies

    def smooth_until(self, start: float, end: float, tolerance: float) -> float:
        """Returns the time, at most `end`, up to which the fields stay smooth from `start`.

        What is not smooth may make up `tolerance` of ∫|f| dt. A jump is located to round-off.
        """
        if not self._varies:
            return end

        good, bad = start, end
        with self._comm.collective_errors():
            if self._misfit(start, end) <= tolerance:
                good = end
            while abs(bad - good) > self._margin / 2:
                middle = (good + bad) / 2
                if (fraction := self._misfit(start, middle) / tolerance) > 1:
                    bad = middle
                    continue
                good = middle
                if fraction > 0.01 and abs(bad - good) < 0.2 * abs(good - start):
                    break
        return self._comm.broadcast(float(good))

    def is_smooth(self, start: float, end: float, tolerance: float) -> bool:
        """Returns whether `smooth_until` would return `end`."""
        if not self._varies:
            return True
        with self._comm.collective_errors():
            misfit = self._misfit(start, end)
        return self._comm.broadcast(misfit <= tolerance)

    def calm_steps(self, start: float, step: float, known: int, most: int) -> int:
        """Returns for how many more steps no field changes much faster than in the `known` ones."""
        if not self._varies:
            return most
        times = start + step / 2 * np.arange(2 * (known + most) + 1)
        with self._comm.collective_errors():
            for scan in self._scans:
                changes = np.abs(np.diff(scan.signal(times)))
                faster = np.flatnonzero(changes > _FASTER * changes[: 2 * known].max())
                most = int(faster.min(initial=2 * (known + most))) // 2 - known
        return self._comm.broadcast(most)

    def _misfit(self, start: float, end: float) -> float:
        edges = np.array(sorted((start, end)))
        return float(max((scan.misfit(edges, _CONVERGED)[0][0] for scan in self._scans), default=0))

    def rough_steps(self, order: int, tolerance: float) -> list[RoughStep]:
        """Returns the case's steps that a scheme of this order cannot follow, worst first."""
        found, degree = list[RoughStep](), min(max(order, 6), _CONVERGED)
        with self._comm.collective_errors():
            for scan in self._scans:
                spans = [(np.inf, 0, self._time.steps)]
                while spans:
                    parts = [
                        part for _, *span in spans for part in self._split(scan, degree, *span)
                    ]
                    parts = sorted(part for part in parts if part[0] > tolerance)[::-1]
                    found += [
                        RoughStep(a, scan.key, fraction) for fraction, a, b in parts if b == a + 1
                    ]
                    spans = [part for part in parts if part[2] > part[1] + 1][:_FOLLOWED]
        return self._comm.broadcast(sorted(found, key=lambda step: -step.fraction))

    def _split(
        self, scan: "_Scan", degree: int, first: int, last: int
    ) -> list[tuple[float, int, int]]:
        """Divides a range of steps, and returns (missed fraction, first, last) for each part."""
        steps = np.unique(np.linspace(first, last, _BRANCHES + 1).round().astype(int)).tolist()
        forward = slice(None, None, 1 if self._time.step > 0 else -1)
        fractions, rough = scan.misfit(np.array([self._time.at(n) for n in steps])[forward], degree)
        parts = zip((fractions * rough)[forward].tolist(), steps, steps[1:], strict=False)
        return list(parts)


class _Scan:
    """One signal, with its values throughout the run."""

    def __init__(self, signal: Signal, even: Reals, more: Reals, margin: float) -> None:
        self.key, self.signal, self._margin = signal.key, signal.values, margin
        self._times = np.union1d(even, more[(even[0] < more) & (more < even[-1])])
        self._values: Values = signal.values(self._times)
        evenly = self._values[np.searchsorted(self._times, even)]
        sizes = np.abs(self._values - np.median(evenly.real) - 1j * np.median(evenly.imag))
        # The lower of each two neighbours, so that a singular value cannot swell it.
        self._integral = np.minimum(sizes[1:], sizes[:-1]) @ np.diff(self._times)
        self._integral = self._integral or sizes.max() * (even[1] - even[0]) or 1.0
        # Differences of order 8 show the noise of a function that is computed in single precision.
        scatter = min(np.quantile(np.abs(np.diff(evenly, 8)), 0.5) / 5, 1e-6 * sizes.max())
        self._noise = signal.noise + scatter

    def misfit(self, edges: Reals, degree: int) -> tuple[Reals, Values]:
        """Returns what a polynomial below `degree` misses in each interval between rising `edges`.

        The two results are the missed fraction of ∫|f| dt, and whether what is missed is large
        beside f's variation in that interval.
        """
        middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2 - self._margin
        halves = np.maximum(halves, self._margin / 16)
        values = self.signal((middles + np.outer(_NODES, halves)).ravel()).reshape(-1, len(halves))
        coefficients = _TO_COEFFICIENTS @ values
        missed = np.abs(coefficients[degree:]).max(axis=0)
        within = slice(*np.searchsorted(self._times, edges[[0, -1]], side="right"))
        times, scanned = self._times[within], self._values[within]
        owner = np.searchsorted(edges[1:-1], times)
        place = (times - middles[owner]) / halves[owner]
        fitted = chebyshev.chebval(place.clip(-1, 1), coefficients[:, owner], tensor=False)
        np.maximum.at(missed, owner, np.abs(fitted - scanned) * (np.abs(place) < 1))
        variation = np.abs(values - values[0]).max(axis=0)
        missed -= self._noise + 1e-14 * np.abs(values).max(axis=0)
        missed -= 4 * variation * self._margin / halves  # the times themselves are rounded
        return np.maximum(missed, 0) * 2 * halves / self._integral, missed > _ROUGH * variation
