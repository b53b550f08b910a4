"""What the names in a case's expressions mean, and the step from a tree to the graph."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any, NamedTuple

from mpi_tdse.case import limits
from mpi_tdse.case.expressions import calls
from mpi_tdse.case.expressions.graph import STATE, Graph, Node
from mpi_tdse.case.expressions.operations import NEGATE, OPERATORS, STATES, Operation
from mpi_tdse.case.expressions.syntax import (
    COMPARISONS,
    Call,
    Chain,
    Prefix,
    Tree,
    names_in,
    parse,
    plain_name,
)
from mpi_tdse.errors import BadValueError, InputError, blaming, closest, quoted

_UNDEFINED = {
    "e": "For the exponential write exp(…); for a charge, give e a value in [define].",
    "j": "The imaginary unit is i or 1j.",
    "I": "The imaginary unit is i or 1j.",
    "m": "The particle's mass is called mass.",
    "r": 'For the radius, add r = "sqrt(x^2 + y^2)" to [define].',
    **dict.fromkeys(["Inf", "infinity", "Infinity", "infty", "oo"], "Infinity is inf."),
    **{axis: f"The grid has no {axis} axis." for axis in "xyz"},
}
_DERIVED_COORDINATES: dict[tuple[str, ...], dict[str, str]] = {
    ("r", "theta"): {"z": "r*cos(theta)", "rho": "r*sin(theta)"},
    ("rho", "z"): {"r": "hypot(rho, z)"},
}
# With [units], these are spelt out, so that a forgotten definition is not taken for a unit.
SYMBOLS = {"m": "metre", "s": "second", "J": "joule", "K": "kelvin", "V": "volt", "T": "tesla"}
_SPELT_OUT = {**SYMBOLS, "e": "q_e", "h": "h_planck", "c": "c_light", "G": "gauss", "u": "amu"}
_COMMON_UNITS = ("nm", "um", "fs", "ps", "eV", "meV", "Hz", "kHz", "m_e", "amu", "tesla", "bohr")


class Deferred(NamedTuple):
    """A definition that is no expression. It is built after those that its `expressions` use."""

    expressions: Sequence[str]
    build: Callable[["Scope"], Node]


class Scope:
    """The coordinates, t, the constants, ħ, the masses and everything in [define]."""

    def __init__(
        self,
        axes: Sequence[str] = (),
        define: Mapping[str, object] | None = None,
        hbar: object = 1,
        mass: object = 1,
        components: Sequence[str] = (),
        constants: Mapping[str, float] | None = None,
        units: Any = None,
    ) -> None:
        """`constants` are the units and physical constants as numbers.

        Any other name hides one of them. `mass` is None if it is a file, an array or a function.
        """
        self.axes, self.units, self._constants = tuple(axes), units, constants or {}
        self.grid: Sequence[Any] = ()  # the validated axes, which may depend on definitions
        self._deferred: dict[str, Deferred] = {}
        self.used: set[str] = set()
        self._graph = Graph()
        self._names = {name: self._graph.variable(name) for name in (*axes, "t")}
        self._names |= {"pi": self._graph.constant(math.pi), "i": self._graph.constant(1j)}
        self._keys: dict[str, str] = {}
        self._trees: dict[str, Tree] = {}
        self._declare("hbar", "equation.hbar", hbar)
        self._declare_masses(mass)
        self._declare_definitions(define or {})
        for name, formula in _DERIVED_COORDINATES.get(self.axes, {}).items():
            if name not in (*self._trees, *components):
                self._declare(name, f"grid.{self.axes[0]}", formula)
        self._declare_variables(components)
        for name in self._in_order_of_use():
            with blaming(self._keys[name]):
                deferred = self._deferred.get(name)
                node = deferred.build(self) if deferred else self._build(self._trees[name])
                self._names[name] = node

    def compile(self, value: object) -> Node:
        """Returns the node for a number or an expression."""
        return self._build(_tree_of(value))

    def number(self, value: object, key: str) -> float:
        """Returns the value of a real constant. `key` names it in a message."""
        node = self.compile(value)
        if node.variables or node.value.imag or not math.isfinite(node.value.real):
            raise BadValueError(f"{key} must be one real number, not {quoted(value)}.")
        return float(node.value.real)

    def whole_number(self, value: object, key: str, least: int, most: int) -> int:
        number = self.number(value, key)
        if not (least <= number <= most and math.isclose(number, round(number), rel_tol=1e-15)):
            raise BadValueError(
                f"{key} must be a whole number from {least} to {most:,}, not {number:.15g}."
            )
        return round(number)

    def apply(self, operation: Operation, *arguments: str | Node) -> Node:
        """Returns the node that looks up stored values at these expressions."""
        nodes = [self.compile(each) if isinstance(each, str) else each for each in arguments]
        if not nodes[0].variables:
            raise BadValueError('a table must be a function of t or the coordinates: of = "t".')
        return self._graph.apply(operation, *nodes)

    def knows(self, name: str) -> bool:
        return name in self._names or name in self._constants

    def units_in(self, value: object) -> set[str]:
        """Returns the units and constants in an expression, and in the definitions that it uses."""
        names, waiting = set[str](), [_tree_of(value)]
        while waiting:
            new = set(names_in(waiting.pop())) - names
            names |= new
            waiting += [self._trees[name] for name in new if name in self._trees]
        return (names - (self._trees.keys() - {"hbar"})) & self._constants.keys()

    def _declare(self, name: str, key: str, value: object) -> None:
        self._keys[name] = key
        with blaming(key):
            if isinstance(value, Deferred):
                self._deferred[name] = value
                self._trees[name] = Chain([parse(text) for text in value.expressions], [])
            else:
                self._trees[name] = _tree_of(value)

    def _declare_masses(self, mass: object) -> None:
        if mass is None:
            return
        if not isinstance(mass, list):
            self._declare("mass", "equation.mass", mass)
            mass = ["mass"] * len(self.axes)
        elif len(mass) != len(self.axes):
            raise InputError(
                f"equation.mass: {len(mass)} masses for a grid of {', '.join(self.axes)}. "
                "Give one number, or a list with one for each axis."
            )
        for axis, value in zip(self.axes, mass, strict=True):
            self._declare(f"mass_{axis}", "equation.mass", value)

    def _declare_definitions(self, define: Mapping[str, object]) -> None:
        if len(define) > limits.DEFINITIONS:
            raise InputError(f"define: the limit is {limits.DEFINITIONS} names. Use a field file.")
        for written, value in define.items():
            name, key = plain_name(written), f"define.{written}"
            if not name.isidentifier() or not _is_name(written):
                raise InputError(
                    f"{key}: a name is a letter followed by letters, digits or _, "
                    "and is none of and, or, not."
                )
            if name in ("hbar", "mass"):
                raise InputError(f"{key}: set {name} in [equation]; expressions can then use it.")
            if name in self._names or name in self._trees:
                raise InputError(f"{key}: {name} already has a meaning. Choose another name.")
            self._declare(name, key, value)

    def _declare_variables(self, components: Sequence[str]) -> None:
        """Declares the components, and psi, kx, ky and kz unless the case defines those names."""
        for name in components:
            if not (name.isascii() and name.isidentifier() and _is_name(name)):
                raise InputError(
                    f"components: {quoted(name)} cannot be a name. Use a letter followed by "
                    "letters, digits or _, as in [components.m1]."
                )
            if name in (*self._names, *self._trees, "psi"):
                raise InputError(f"components.{name}: that name has a meaning. Choose another.")
        variables = {f"k{axis}": self._graph.variable(f"k{axis}") for axis in self.axes}
        variables |= {name: self._graph.state(name, self.axes) for name in ("psi", *components)}
        self._names |= {name: node for name, node in variables.items() if name not in self._trees}

    def depends_on_state(self, definition: str) -> bool:
        return STATE in self._names[plain_name(definition)].variables

    def _in_order_of_use(self) -> list[str]:
        for_states = {"hbar", *(f"mass_{axis}" for axis in self.axes)}
        needs = {}
        for name, tree in self._trees.items():
            used = set(names_in(tree))
            if any(f"{state}()" in used for state in STATES):
                used |= for_states
            used |= {table for table in self._deferred if f"{table}()" in used}
            needs[name] = sorted(used & self._trees.keys())
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(
                f"{self._keys[cycle[0]]}: it is defined by itself, as "
                f"{quoted(' needs '.join(cycle), 200)}. Give one of them a value."
            ) from None

    def _build(self, tree: Tree) -> Node:
        match tree:
            case str(name):
                return self._look_up(name)
            case Prefix("+", operand):
                return self._build(operand)
            case Prefix(symbol, operand):
                operation = NEGATE if symbol == "-" else OPERATORS[symbol]
                return self._graph.apply(operation, self._build(operand))
            case Call():
                return self._call(tree)
            case Chain(operands, operators):
                nodes = [self._build(operand) for operand in operands]
                if operators[0] in COMPARISONS:
                    return self._compare(tree, nodes)
                if operators[0] in ("+", "-"):
                    return self._sum(list(zip(["+", *operators], nodes, strict=True)))
                return self._fold(nodes[0], list(zip(operators, nodes[1:], strict=True)))
            case _:
                return self._graph.constant(tree)

    def _fold(self, first: Node, rest: list[tuple[str, Node]]) -> Node:
        for symbol, operand in rest:
            first = self._graph.apply(OPERATORS[symbol], first, operand)
        return first

    def _sum(self, terms: list[tuple[str, Node]]) -> Node:
        """Adds signed terms. Those without t are grouped, so that their sum is computed once."""
        totals = []
        for varies in (False, True):
            if group := [term for term in terms if ("t" in term[1].variables) == varies]:
                sign, first = group[0]
                first = self._graph.apply(NEGATE, first) if sign == "-" else first
                totals.append(self._fold(first, group[1:]))
        return self._fold(totals[0], [("+", total) for total in totals[1:]])

    def _compare(self, chain: Chain, nodes: list[Node]) -> Node:
        """Returns the node for a chain such as a < x < b.

        `x > 0 * y > 0` parses as one, and is refused.
        """
        if len(nodes) > 2:
            one_way = {symbol[0] for symbol in chain.operators} in ({"<"}, {">"})
            computed = any(isinstance(middle, Chain) for middle in chain.operands[1:-1])
            if not one_way or (computed and nodes[0].variables and not nodes[-1].variables):
                raise BadValueError(
                    "this run of comparisons can be read in two ways. Join single comparisons "
                    "with 'and' or 'or', as in x > 0 and y > 0."
                )
        tests = [
            self._graph.apply(OPERATORS[symbol], *pair)
            for symbol, pair in zip(chain.operators, pairwise(nodes), strict=True)
        ]
        return self._fold(tests[0], [("and", test) for test in tests[1:]])

    def _call(self, call: Call) -> Node:
        name = call.function
        table = self._names[name].operation if name in self._deferred else None
        if table and table.name == "table":
            if len(call.arguments) != 1 or call.keywords:
                raise BadValueError(f"the table {name} takes one argument, as in {name}(t - 1).")
            self.used.add(name)
            return self.apply(table, self._build(call.arguments[0]))
        if name in self._names or name in self._trees:
            raise BadValueError(f"{name} is a value here, not a function. Write {name}*(…).")
        if not calls.is_function(name):
            raise calls.unknown_function(name)
        arguments = [self._build(argument) for argument in call.arguments]
        if name not in STATES:
            return calls.call_function(self._graph, call, arguments)
        keywords = {keyword: self._build(tree) for keyword, tree in call.keywords.items()}
        hbar = self._names["hbar"]
        return calls.call_state(self._graph, call, arguments, keywords, hbar, self._mass_along)

    def _mass_along(self, coordinate: Node) -> Node:
        axes = [axis for axis in self.axes if axis in coordinate.variables] or self.axes
        masses = {self._look_up(f"mass_{axis}") for axis in axes} or {self._names["mass"]}
        if any(mass.variables for mass in masses):
            raise BadValueError("the state needs one mass, and the case's varies. Add mass=….")
        if len(masses) > 1:
            raise BadValueError("the state's coordinate mixes axes of unequal mass. Add mass=….")
        return masses.pop()

    def _look_up(self, name: str) -> Node:
        if name in self._names:
            self.used.add(name)
            return self._names[name]
        if name in self._constants:
            return self._graph.constant(self._constants[name])
        if name == "inf":
            return self._graph.constant(math.inf)
        if name.partition("_")[0] == "mass" and not any(k[:5] == "mass_" for k in self._trees):
            raise BadValueError(
                "the mass is no formula, so it cannot be used here. Give its value."
            )
        if name == "mass":
            names = ", ".join(f"mass_{axis}" for axis in self.axes)
            raise BadValueError(f"there is a mass for each axis. Use {names}.")
        if calls.is_function(name):
            raise BadValueError(
                f"{name} is a function. Write {name}(…), or {name}(…)^2; or give it a value in "
                "[define]."
            )
        raise BadValueError(f"{quoted(name)} is not defined. {self._remedy_for(name)}")

    def _remedy_for(self, name: str) -> str:
        known = [*self._names, *self._trees, *self._constants]
        if self._constants and name in _SPELT_OUT:
            return f"For the unit or constant, write {_SPELT_OUT[name]}; or define {name}."
        if name in _COMMON_UNITS:
            return 'Units need a table [units], with length = "nm", time = "fs", energy = "eV".'
        if name in ("x", "y", "z", "r", "rho", "theta") and self.axes[:1] in (("r",), ("rho",)):
            return f"The grid's coordinates are {' and '.join(self.axes)}."
        if name in _UNDEFINED and name.swapcase() not in self._trees:
            return _UNDEFINED[name]
        for cut in range(1, min(len(name), 20)):
            if name[:cut] in known and name[cut:] in known:
                return f"For a product, write {name[:cut]}*{name[cut:]}."
        match = closest(name, known)
        return f"Did you mean {match!r}?" if match else "Give it a value in [define]."


def _is_name(text: str) -> bool:
    try:
        return parse(text) == plain_name(text)
    except BadValueError:
        return False


def _tree_of(value: object) -> Tree:
    if isinstance(value, str):
        return parse(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise BadValueError(f"{quoted(value)} is neither a number nor an expression in quotes.")
    try:
        return float(value) if isinstance(value, numbers.Real) else complex(value)
    except OverflowError:
        raise BadValueError("the number is too large: numbers end at 1.8e308.") from None
