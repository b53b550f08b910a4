"""A field's dependence on t as a few functions of t alone, which are cheap to scan."""

from collections.abc import Callable, Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.case.expressions.graph import Node, ordered_nodes
from mpi_tdse.case.fields import Expression, Field, FunctionField, SumField
from mpi_tdse.grid.grid import Grid

_PROBES = (64, 12, 6)  # grid points along each axis, in 1, 2 and 3 dimensions
_LINEAR = ("+", "-", "*", "where")  # they pass on an argument's variation as it is
_ROUND_OFF = 1e-14
_MAX_VALUES = 2**26  # of a Python function, in the scan
_MAX_EXTREMA = 10_000
_OFFSETS = np.outer([-1, 1], 6.0 ** -np.arange(14)).ravel()  # around an extremum, in samples


class Signal(NamedTuple):
    key: str  # of its field
    values: Callable[[Reals], Values]  # at an array of times
    noise: float = 0.0  # the round-off from parts of the field that are constant
    samples: int = 2**18  # the most that a scan can afford


def signals(grid: Grid, key: str, field: Field) -> Iterator[Signal]:
    """A formula's factors that depend on t alone; or else a sum of its values at some points."""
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
            at = {name: line[..., None] for name, line in zip("xyz", mesh, strict=False)}
            shape = [len(line) for line in points]
            formula = _of_node(field.root, at)
            yield _weighted_sum(grid, key, lambda t: np.broadcast_to(formula(t), (*shape, len(t))))


def special_times(grid: Grid, field: Field, times: Reals) -> Reals:
    """Those at and around the zeros and extrema of a formula's parts, and a table's own.

    However short a kick is, some part of its formula, such as t − t₀, is slow enough for `times`
    to bracket it. The two sides of a comparison count by their difference.
    """
    if not isinstance(field, Expression):
        return np.empty(0)
    nodes = ordered_nodes(field.root)
    at = {name: line[len(line) // 2] for name, line in zip("xyz", _probes(grid), strict=False)}
    varying = [node for node in nodes if "t" in node.variables and node.operation]
    compared = [node for node in varying if node.kind == "condition" and len(node.arguments) == 2]

    def sizes(t: Reals) -> Reals:
        values = _evaluate(nodes, at | {"t": t})
        with np.errstate(all="ignore"):
            gaps = [values[node.arguments[0]] - values[node.arguments[1]] for node in compared]
        size = np.abs([*(values[node] for node in varying), *gaps, t])
        return np.concatenate([size, -size])  # whose minima are all the extrema

    size = sizes(times)
    padded = np.pad(size, ((0, 0), (1, 1)), constant_values=np.inf)
    part, index = np.nonzero((size < padded[:, :-2]) & (size < padded[:, 2:]))
    part, index, each = (
        part[:_MAX_EXTREMA],
        index[:_MAX_EXTREMA],
        np.arange(len(part))[:_MAX_EXTREMA],
    )
    low, high = times[np.maximum(index - 1, 0)], times[np.minimum(index + 1, len(times) - 1)]
    for _ in range(11):  # each narrows the bracket 8 times
        trials = low[:, None] + np.outer(high - low, np.arange(17) / 16)
        best = sizes(trials)[part, each].argmin(axis=1)
        low, high = (trials[each, np.minimum(np.maximum(best + side, 0), 16)] for side in (-1, 1))
    found = [(np.unique(low)[:, None] + (times[1] - times[0]) * _OFFSETS).ravel()]
    for node in varying:
        if node.operation and node.operation.knots:
            argument = _of_node(node.arguments[0], at)(times).real
            rising = np.argsort(argument)
            found.append(np.interp(node.operation.knots(), argument[rising], times[rising]))
    return np.concatenate(found)


def _probes(grid: Grid) -> list[Reals]:
    strides = (-(-axis.points // _PROBES[len(grid.axes) - 1]) for axis in grid.axes)
    return [axis.coordinates()[n // 2 :: n] for axis, n in zip(grid.axes, strides, strict=True)]


def _evaluate(nodes: list[Node], variables: dict[str, Reals]) -> dict[Node, Values]:
    """A fixed number stands for ψ, and for the values in a file."""
    values: dict[Node, Values] = {}
    with np.errstate(all="ignore"):
        for node in nodes:
            if node.operation and (node.operation.data is None or node.operation.knots):
                values[node] = node.operation.apply(*(values[part] for part in node.arguments))
            elif node.variables:
                is_named = node.value is node.operation is None and min(node.variables) in variables
                values[node] = variables[min(node.variables)] if is_named else np.array(0.6)
            else:
                values[node] = node.value
    return values


def _of_node(root: Node, at: dict[str, Reals] | None = None) -> Callable[[Reals], Values]:
    nodes = ordered_nodes(root)
    return lambda t: _finite(_evaluate(nodes, (at or {}) | {"t": t})[root])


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
    """The weights are irregular, so that nothing cancels by symmetry, and are small in walls."""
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
