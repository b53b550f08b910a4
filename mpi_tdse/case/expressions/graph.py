"""A case's expressions as one graph, in which every distinct part stands once."""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from mpi_tdse.case import limits
from mpi_tdse.case.expressions.operations import (
    DENSITY,
    EXP_ERFC,
    FUNCTIONS,
    NEGATE,
    OPERATORS,
    WALL_TIMES,
    Kind,
    Lookup,
    Operation,
)
from mpi_tdse.errors import BadValueError

STATE = "the state ψ"  # among the variables of whatever depends on ψ or a component


@dataclass(eq=False, repr=False, slots=True)
class Node:
    """A constant, a variable, or an operation on earlier nodes."""

    index: int
    kind: Kind
    variables: frozenset[str] = frozenset()
    operation: Operation | None = None
    arguments: tuple["Node", ...] = ()
    value: Any = None  # of a constant; or the name of ψ or a component
    # The stored values that it uses. Whether they are complex is not known until they are read,
    # and `kind` takes them for real.
    data: tuple[Any, ...] = ()
    has_inf: bool = False  # whether it is written with inf, as a hard wall is


def ordered_nodes(root: Node) -> list[Node]:
    """Returns all nodes of a formula, each after its arguments."""
    nodes, waiting = {root}, [root]
    while waiting:
        unseen = set(waiting.pop().arguments) - nodes
        nodes |= unseen
        waiting += unseen
    return sorted(nodes, key=lambda node: node.index)


class Graph:
    """Makes nodes. Sharing them keeps the work linear, however definitions refer to each other."""

    def __init__(self) -> None:
        self._nodes: dict[Hashable, Node] = {}
        self._work = 0

    def variable(self, name: str) -> Node:
        return self._nodes.setdefault(name, Node(len(self._nodes), "real", frozenset([name])))

    def state(self, name: str, axes: tuple[str, ...]) -> Node:
        """Returns the node for ψ or for one of its components, which varies along all axes."""
        node = Node(len(self._nodes), "complex", frozenset([STATE, *axes]))
        node.value = name
        return self._nodes.setdefault(name, node)

    def constant(self, value: complex, kind: Kind | None = None) -> Node:
        node = Node(len(self._nodes), kind or ("complex" if isinstance(value, complex) else "real"))
        node.value = np.complex128(value) if node.kind == "complex" else np.float64(value.real)
        node.has_inf = bool(np.isinf(node.value))
        return self._nodes.setdefault((node.kind, node.value.tobytes()), node)

    def apply(self, operation: Operation, *arguments: Node, work: int = 1) -> Node:
        """Returns the node for an operation; on constants it is carried out at once."""
        stored = operation.data if isinstance(operation, Lookup) else None
        key = (operation.name, id(stored), arguments)
        if key in self._nodes:
            return self._nodes[key]
        if STATE in arguments[0].variables and (cheaper := self._by_density(operation, *arguments)):
            return cheaper
        if operation is OPERATORS["*"] and (safer := self._without_overflow(*arguments)):
            return safer
        if operation is OPERATORS["*"] and any(argument.has_inf for argument in arguments):
            operation = WALL_TIMES
        self._work += work
        if self._work > limits.OPERATIONS:
            raise BadValueError(
                f"the case's expressions need more than {limits.OPERATIONS:,} operations. "
                "Give the field as a file, or as a function from Python."
            )
        kind = _kind_of(operation, [argument.kind for argument in arguments])
        variables = frozenset[str]().union(*(argument.variables for argument in arguments))
        if variables:
            node = Node(len(self._nodes), kind, variables, operation, arguments)
            node.has_inf = any(argument.has_inf for argument in arguments)
            used = (stored, *(data for argument in arguments for data in argument.data))
            node.data = tuple({id(data): data for data in used if data is not None}.values())
        else:
            with np.errstate(all="ignore"):
                node = self.constant(operation.apply(*(a.value for a in arguments))[()], kind)
        self._nodes[key] = node
        return node

    def _without_overflow(self, left: Node, right: Node) -> Node | None:
        """Rewrites a product that has the factors exp(a) and erfc(b), or returns None.

        In the usual exp(x²)·erfc(x), the first overflows beyond x = 27.
        """
        for first, second in ((left, right), (right, left)):
            if (erfc := _path_to("erfc", first)) and (exp := _path_to("exp", second)):
                joined = self.apply(EXP_ERFC, exp[-1].arguments[0], erfc[-1].arguments[0])
                return self._replaced(exp, self._replaced(erfc, joined))
        return None

    def _replaced(self, path: list[Node], new: Node) -> Node:
        """Returns the first node of a `_path_to`, with a new node in place of the last."""
        for node, part in reversed(list(pairwise(path))):
            assert node.operation is not None
            arguments = list(node.arguments)
            arguments[arguments.index(part)] = new
            new = self.apply(node.operation, *arguments)
        return new

    def _by_density(self, operation: Operation, base: Node, *rest: Node) -> Node | None:
        """Rewrites abs(z)^p as (Re² + Im²)^(p/2), or returns None for any other operation.

        Such a term is evaluated in every iteration, and `abs` is slow.
        """
        if operation is FUNCTIONS["abs"] and base.kind == "complex":
            return self.apply(FUNCTIONS["sqrt"], self.apply(DENSITY, base))
        is_abs = base.operation is FUNCTIONS["sqrt"] and base.arguments[0].operation is DENSITY
        if not (is_abs and operation is OPERATORS["**"] and not rest[0].variables):
            return None
        density, power = base.arguments[0], rest[0].value / 2
        if power in (1, 1.5):
            return density if power == 1 else self.apply(OPERATORS["*"], density, base)
        return self.apply(operation, density, self.constant(power))


def _path_to(function: str, node: Node, depth: int = 6) -> list[Node]:
    """Returns the nodes from a product down to a factor that calls the function, or []."""
    if node.operation is FUNCTIONS[function]:
        return [node]
    count = {OPERATORS["*"]: 2, OPERATORS["/"]: 1, NEGATE: 1, None: 0}.get(node.operation, 0)
    paths = (
        _path_to(function, factor, depth - 1) for factor in node.arguments[: count * bool(depth)]
    )
    return next(([node, *path] for path in paths if path), [])


def needs_real(name: str) -> BadValueError:
    return BadValueError(f"'{name}' needs real values. Take real(…), imag(…) or abs(…) first.")


def _kind_of(operation: Operation, kinds: list[Kind]) -> Kind:
    name, all_conditions = operation.name, set(kinds) == {"condition"}
    if operation.takes == "condition" and not all_conditions:
        raise BadValueError(
            f"'{name}' is for comparisons, and is given a number. Put the whole condition in "
            "brackets, as in 5 * (x > 0 and y > 0)."
        )
    if operation.takes == "real" and "complex" in kinds:
        raise needs_real(name)
    if all_conditions and operation is OPERATORS["**"]:
        raise BadValueError("^ is a power. For 'one but not both', write (x > 0) != (y > 0).")
    if all_conditions and name in ("*", WALL_TIMES.name):
        return "condition"
    if name == "where":
        kinds = kinds[1:]
    return operation.gives or ("complex" if "complex" in kinds else "real")
