"""An expression in x and t as a short sum Σ fⱼ(t)·Vⱼ(x), where its formula allows that."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.case.expressions.graph import Node
from mpi_tdse.case.expressions.operations import FUNCTIONS, NEGATE, OPERATORS, Operation
from mpi_tdse.case.fields import Expression, Field
from mpi_tdse.grid.evaluation import Evaluator
from mpi_tdse.grid.grid import FieldValues, Grid
from mpi_tdse.grid.sampling import mesh_of

_ROUND_OFF = 1e-13  # relative to the field's largest value
_MOST_TERMS = 8

Terms = dict[Node, Node]  # each Vⱼ with its fⱼ


class Separated(NamedTuple):
    fields: list[Reals]  # they broadcast to this rank's points
    factors: Callable[[Reals], Complexes]  # at an array of times, indexed [time, field]

    def plus(self, other: "Separated") -> "Separated":
        fields = self.fields + other.fields
        return Separated(fields, lambda t: np.hstack([self.factors(t), other.factors(t)]))


def constant(grid: Grid, values: Values) -> Separated:
    """Returns values that do not depend on t in the separated form. Collective."""
    return _with_real_fields(grid, [values], lambda t: np.ones((len(t), 1), complex))


def separated(grid: Grid, field: Field, values: FieldValues) -> Separated | None:
    """Returns the field's separated form, if it has one that gives its `values`. Collective."""
    terms = _separate(field.root) if isinstance(field, Expression) else None
    if terms is None or grid.case.method.potential_sampling != "point":
        return None
    coordinates = mesh_of(grid.case, grid.coordinates)
    with grid.comm.clock("fields"), grid.comm.collective_errors():
        arrays = [Evaluator(space, coordinates)(0.0) for space in terms]
    if not grid.comm.min(all(np.isfinite(array).all() for array in arrays)):
        return None
    # What is constant in time is summed once and for all.
    functions = [Evaluator(time, coordinates) for time in terms.values() if time.variables]
    pairs = list(zip(terms.values(), arrays, strict=True))
    fixed = [Evaluator(time, coordinates)(0.0) * a for time, a in pairs if not time.variables]
    arrays = [array for time, array in pairs if time.variables]
    arrays += [np.asarray(sum(fixed))] if fixed else []

    def factors(t: Reals) -> Complexes:
        table = np.ones((len(t), len(arrays)), complex)
        for column, function in enumerate(functions):
            table[:, column] = function(t)  # type: ignore[arg-type]
        return table

    found = _with_real_fields(grid, arrays, factors)
    run = grid.case.time
    times = run.start + (run.end - run.start) * np.array([0.0, 0.618])
    for t, row in zip(times, found.factors(times), strict=True):
        exact = values(float(t))
        with np.errstate(all="ignore"):
            error = np.abs(
                sum(f * array for f, array in zip(row, found.fields, strict=True)) - exact
            )
        bound = _ROUND_OFF * grid.comm.max(float(np.abs(exact).max(initial=0)))
        if not grid.comm.min(bool((error <= bound).all())):
            return None
    return found


def _with_real_fields(
    grid: Grid, arrays: list[Values], factors: Callable[[Reals], Complexes]
) -> Separated:
    arrays = [np.asarray(array) for array in arrays]
    complex_ones = np.flatnonzero(grid.comm.max(np.array([np.iscomplexobj(a) for a in arrays])))
    fields = [array.real for array in arrays] + [arrays[j].imag for j in complex_ones]

    def extended(t: Reals) -> Complexes:
        table = factors(t)
        return np.hstack([table, 1j * table[:, complex_ones]])

    return Separated(fields, extended if len(complex_ones) else factors)


def _separate(root: Node) -> Terms | None:
    """Expands sums, products, small powers, switches in t, and sines of a(x) + b(t)."""
    nodes, waiting = set[Node](), [root]
    while waiting:
        if (node := waiting.pop()) not in nodes:
            nodes.add(node)
            waiting += node.arguments if _is_mixed(node) else ()
    algebra, expanded = _Algebra(), dict[Node, Terms]()
    for node in sorted(nodes, key=lambda node: node.index):
        if _is_mixed(node):
            terms = algebra.expand(node, [expanded[argument] for argument in node.arguments])
        else:
            terms = {node: algebra.one} if node.variables - {"t"} else {algebra.one: node}
        if terms is None or len(terms) > _MOST_TERMS:
            return None
        expanded[node] = terms
    return expanded[root]


def _is_mixed(node: Node) -> bool:
    return "t" in node.variables and len(node.variables) > 1


def _constant(value: float) -> Node:
    node = Node(-1, "real")
    node.value = np.float64(value)
    return node


class _Algebra:
    """Makes nodes outside the case's graph, which must not change."""

    def __init__(self) -> None:
        self.zero, self.one = _constant(0), _constant(1)
        self._made: dict[tuple[str, tuple[Node, ...]], Node] = {}

    def apply(self, operation: Operation, *arguments: Node) -> Node:
        variables = frozenset[str]().union(*(argument.variables for argument in arguments))
        is_complex = any(argument.kind == "complex" for argument in arguments)
        index = 1 + max(argument.index for argument in arguments)
        node = Node(index, "complex" if is_complex else "real", variables)
        node.operation, node.arguments = operation, arguments
        return self._made.setdefault((operation.name, arguments), node)

    def times(self, left: Node, right: Node) -> Node:
        if self.one in (left, right):
            return right if left is self.one else left
        return self.apply(OPERATORS["*"], *sorted((left, right), key=lambda node: node.index))

    def sum(self, *parts: Terms) -> Terms:
        total: Terms = {}
        for space, time in (term for part in parts for term in part.items()):
            total[space] = (
                self.apply(OPERATORS["+"], total[space], time) if space in total else time
            )
        return total

    def negated(self, terms: Terms) -> Terms:
        return {space: self.apply(NEGATE, time) for space, time in terms.items()}

    def product(self, left: Terms, right: Terms) -> Terms:
        pairs = ((a, f, b, g) for a, f in left.items() for b, g in right.items())
        return self.sum(*({self.times(a, b): self.times(f, g)} for a, f, b, g in pairs))

    def expand(self, node: Node, parts: list[Terms]) -> Terms | None:
        assert node.operation is not None
        first, last = node.arguments[0], node.arguments[-1]
        match node.operation.name, parts:
            case "+", _:
                return self.sum(*parts)
            case "-", [only]:
                return self.negated(only)
            case "-", [left, right]:
                return self.sum(left, self.negated(right))
            case "*", [left, right]:
                return self.product(left, right)
            case "/", [left, right] if len(right) == 1:
                ((space, time),) = right.items()
                return self.product(left, {self._inverse(space): self._inverse(time)})
            case "square", [base]:
                return self.product(base, base)
            case "**" | "power", [base, _] if last.value in (1, 2, 3, 4):
                return reduce(self.product, [base] * int(last.value.real))
            case "where", [_, then, otherwise] if first.variables == {"t"}:
                return {
                    space: self.apply(
                        node.operation,
                        first,
                        then.get(space, self.zero),
                        otherwise.get(space, self.zero),
                    )
                    for space in then | otherwise
                }
            case "sin" | "cos" as name, [angle]:
                return self._wave(name, angle)
        return None

    def _inverse(self, node: Node) -> Node:
        return node if node is self.one else self.apply(OPERATORS["/"], self.one, node)

    def _wave(self, name: str, angle: Terms) -> Terms | None:
        moving = {space: time for space, time in angle.items() if time.variables}
        if list(moving) != [self.one]:
            return None
        fixed = (self.times(space, time) for space, time in angle.items() if space is not self.one)
        a, b = reduce(lambda p, q: self.apply(OPERATORS["+"], p, q), fixed), moving[self.one]
        sin_a, cos_a, sin_b, cos_b = (
            self.apply(FUNCTIONS[function], x) for x in (a, b) for function in ("sin", "cos")
        )
        if name == "sin":
            return {sin_a: cos_b, cos_a: sin_b}
        return {cos_a: cos_b, sin_a: self.apply(NEGATE, sin_b)}
