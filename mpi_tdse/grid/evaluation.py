"""Values of an expression on a region of the grid.

Coordinates are sparse, so a factor in one variable costs one line of the grid. Whatever spans
several axes is computed a block of rows at a time, so that its temporaries stay in cache.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from mpi_tdse.case.expressions.graph import STATE, Node, needs_real
from mpi_tdse.case.expressions.operations import Lookup

if TYPE_CHECKING:  # the readers are imported only by a case that has a file
    from mpi_tdse.storage.fields import Curve

_BLOCK_POINTS = 2**15
_KEPT_BYTES_PER_POINT = 64
_KEPT_BYTES_ANYWAY = 2**26

Values = dict[Node, Any]

_tables: "WeakKeyDictionary[Lookup, tuple[object, Curve]]" = WeakKeyDictionary()


class Evaluator:
    """An expression as a function of t. What does not depend on t is computed here, once."""

    def __init__(
        self, root: Node, coordinates: Mapping[str, NDArray[np.float64]], once: bool = False
    ) -> None:
        """With `once`, the parts that do not depend on t are not kept for a second call."""
        self._root = root
        lengths = {name: values.size for name, values in coordinates.items()}
        leaves = _Steps([root], lambda node: node.operation is None).inputs
        self._time = [leaf for leaf in leaves if leaf.variables == {"t"}]
        self._state = [leaf for leaf in leaves if STATE in leaf.variables]
        self._whole = tuple(lengths.values())
        varying = [*self._time, *self._state]
        self._known: Values = {
            leaf: coordinates[min(leaf.variables)] if leaf.variables else leaf.value
            for leaf in leaves
            if leaf not in varying
        }
        # A file is read here, once and for the whole region.
        stored = [node for node in _Steps([root], _is_stored).inputs if _is_stored(node)]
        self._known |= _Steps(stored, lambda node: False).run(self._known)
        if varying and not once:
            constant = _Steps([root], lambda node: node.variables.isdisjoint({"t", STATE})).inputs
            kept = _worth_keeping([node for node in constant if node.operation], lengths)
            self._known |= _Stage(kept, [*leaves, *stored], lengths).run(self._known)
        self._stage = _Stage([root], [*self._known, *varying], lengths)

    def __call__(self, t: float, state: Mapping[str, NDArray[Any]] | None = None) -> NDArray[Any]:
        """Returns the values, with length 1 along the axes on which they do not depend.

        `state` has ψ and its components by name. Without it, each is a fixed number, which is
        enough to see how the expression varies in space and time.
        """
        known = self._known | dict.fromkeys(self._time, np.float64(t))
        for leaf in self._state:
            known[leaf] = state[leaf.value] if state else _stand_in(leaf.value, self._whole)
        return np.asarray(self._stage.run(known)[self._root])


def _is_stored(node: Node) -> bool:
    return node.operation is not None and node.operation.name == "stored"


def table_of(operation: Lookup) -> "Curve":
    """Returns a table as a function. Its file is read again only if it has changed."""
    from mpi_tdse.storage.fields import Curve

    stamp = operation.data.stamp()
    if operation not in _tables or _tables[operation][0] != stamp:
        _tables[operation] = stamp, Curve(operation.data)
    return _tables[operation][1]


def _function_of(node: Node) -> Callable[..., Any]:
    operation = node.operation
    assert operation is not None
    if isinstance(operation, Lookup) and _is_stored(node):
        from mpi_tdse.storage.fields import read_at

        return lambda *coordinates: read_at(operation.data, operation.scope.grid, coordinates)
    apply = _table_at(operation, node) if isinstance(operation, Lookup) else operation.apply

    def refusing_complex(*arguments: Any) -> Any:
        if any(map(np.iscomplexobj, arguments)):
            raise needs_real(operation.name)
        return apply(*arguments)

    return refusing_complex if node.data and operation.takes == "real" else apply


def _table_at(operation: Lookup, node: Node) -> "Curve":
    table = table_of(operation)
    if table.unit and (base := _unscaled(node.arguments[0])):
        table.require_case_unit(base)
    return table


def _unscaled(argument: Node) -> str | None:
    """Returns "length" or "time" if a formula is one in the case's units, as hypot(x - 2, y) is.

    Far from the origin its gradient then has the size 1.
    """
    if argument.data or STATE in argument.variables or not argument.variables:
        return None
    axes = sorted(argument.variables - {"t"})
    point = {name: np.float64(1e9 / (1.3 + n)) for n, name in enumerate([*axes, "t"])}
    with np.errstate(all="ignore"):
        value = function_of_points(argument)
        slopes = [value(point | {name: point[name] + 1}) - value(point) for name in axes or "t"]
        is_unscaled = abs(np.linalg.norm(slopes) - 1) < 1e-4
    return ("length" if axes else "time") if is_unscaled else None


def function_of_points(root: Node) -> Callable[[Mapping[str, Any]], NDArray[Any]]:
    """Returns a formula as a function of its variables, which may be any arrays that broadcast.

    The number 0.6 stands for ψ and for the values in a file on the grid.
    """
    steps = _Steps([root], _is_stored)

    def value_of(leaf: Node, variables: Mapping[str, Any]) -> Any:
        if _is_stored(leaf) or STATE in leaf.variables:
            return np.array(0.6)
        return variables[min(leaf.variables)] if leaf.variables else leaf.value

    def evaluate(variables: Mapping[str, Any]) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            return np.asarray(steps.run({n: value_of(n, variables) for n in steps.inputs})[root])

    return evaluate


def _stand_in(name: str, shape: tuple[int, ...]) -> NDArray[Any]:
    number = crc32(name.encode()) / 2**32
    return np.broadcast_to((0.4 + 0.3 * number) * np.exp(1j * number), shape)


def _shape(node: Node, lengths: Mapping[str, int]) -> list[int]:
    return [length if axis in node.variables else 1 for axis, length in lengths.items()]


def _dtype(node: Node) -> np.dtype[Any]:
    return np.dtype(np.complex128 if node.kind == "complex" else np.float64)


def _worth_keeping(nodes: list[Node], lengths: Mapping[str, int]) -> list[Node]:
    """Returns the nodes whose values fit into the memory limit.

    The others are recomputed each time.
    """
    room = max(_KEPT_BYTES_PER_POINT * math.prod(lengths.values()), _KEPT_BYTES_ANYWAY)
    sizes = {node: math.prod(_shape(node, lengths)) * _dtype(node).itemsize for node in nodes}
    kept = []
    for node in sorted(nodes, key=sizes.__getitem__):
        room -= sizes[node]
        if room >= 0:
            kept.append(node)
    return kept


class _Steps:
    """The operations that lead from given nodes to the targets, each freed after its last use."""

    def __init__(self, targets: list[Node], is_given: Callable[[Node], bool]) -> None:
        self.targets = targets
        self.inputs: list[Node] = []
        self._nodes: list[Node] = []
        seen, pending = set(), list(targets)
        while pending:
            if (node := pending.pop()) in seen:
                continue
            seen.add(node)
            if node.operation is None or is_given(node):
                self.inputs.append(node)
            else:
                self._nodes.append(node)
                pending += node.arguments
        self._nodes.sort(key=lambda node: node.index)
        self._last_use = {argument: node for node in self._nodes for argument in node.arguments}
        for target in targets:
            self._last_use.pop(target, None)

    @cached_property
    def _functions(self) -> dict[Node, Callable[..., Any]]:
        return {node: _function_of(node) for node in self._nodes}

    def run(self, given: Values) -> Values:
        values = dict(given)
        for node, function in self._functions.items():
            values[node] = function(*[values[a] for a in node.arguments])
            for argument in node.arguments:
                if self._last_use.get(argument) is node:
                    values.pop(argument, None)
        return {target: values[target] for target in self.targets}


class _Stage:
    """Computes targets from known nodes: the small parts whole, and the large ones in blocks."""

    def __init__(
        self, targets: list[Node], known: Iterable[Node], lengths: Mapping[str, int]
    ) -> None:
        self._targets, self._lengths = targets, lengths
        self._split, *others = lengths
        self._block_rows = max(1, _BLOCK_POINTS // (math.prod(lengths[a] for a in others) or 1))
        given = set(known)

        def is_large(node: Node) -> bool:
            return (
                node not in given
                and self._split in node.variables
                and lengths[self._split] > self._block_rows
                and (not others or not node.variables.isdisjoint(others))
            )

        self._large = _Steps(list(filter(is_large, targets)), lambda node: not is_large(node))
        small_targets = [target for target in targets if not is_large(target)]
        self._small = _Steps(small_targets + self._large.inputs, given.__contains__)

    def run(self, known: Values) -> Values:
        with np.errstate(all="ignore"):  # 1/cosh(1000) is simply 0; the caller checks the result
            values = self._small.run(known)
            if self._large.targets:
                values |= self._in_blocks(values)
        return {target: values[target] for target in self._targets}

    def _in_blocks(self, small: Values) -> Values:
        large: Values = {}
        for start in range(0, self._lengths[self._split], self._block_rows):
            rows = slice(start, start + self._block_rows)
            given = {
                node: small[node][rows] if self._split in node.variables else small[node]
                for node in self._large.inputs
            }
            for node, block in self._large.run(given).items():
                if not start:
                    large[node] = np.empty(_shape(node, self._lengths), block.dtype)
                large[node][rows] = block
        return large
