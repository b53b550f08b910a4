"""An expression in x and t as a short sum Σ fⱼ(t)·Vⱼ(x), where its formula allows that."""

from functools import reduce

import numpy as np

from mpi_tdse.case.expressions.graph import Node
from mpi_tdse.case.expressions.operations import FUNCTIONS, NEGATE, OPERATORS, Operation

MOST_TERMS = 8

Terms = dict[Node, Node]  # each Vⱼ with its fⱼ


def separate(root: Node) -> Terms | None:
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
        if terms is None or len(terms) > MOST_TERMS:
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
