"""Function calls: their names, their arguments, and the analytic states' defaults."""

from collections.abc import Callable
from functools import reduce

from mpi_tdse.case import limits
from mpi_tdse.case.expressions.graph import Graph, Node
from mpi_tdse.case.expressions.operations import ALIASES, FUNCTIONS, OPERATORS, STATES
from mpi_tdse.case.expressions.syntax import DECIMAL_COMMA, Call
from mpi_tdse.errors import BadValueError, quoted, suggestion

_KEYWORDS = {
    "oscillator": ("n", "omega", "beta", "center", "k", "mass"),
    "free_packet": ("n", "alpha", "center", "k", "mass"),
}
_POSITIVE = ("omega", "alpha", "beta", "mass")


def is_function(name: str) -> bool:
    return name in FUNCTIONS or name in ALIASES or name in STATES


def unknown_function(name: str) -> BadValueError:
    choices = sorted([*FUNCTIONS, *STATES])
    return BadValueError(f"there is no function {quoted(name)}. {suggestion(name, choices)}")


def call_function(graph: Graph, call: Call, arguments: list[Node]) -> Node:
    """Returns the node for a call of one of NumPy's functions.

    Arguments are counted strictly, since that exposes a decimal comma.
    """
    operation = FUNCTIONS[ALIASES.get(call.function, call.function)]
    if call.keywords:
        raise BadValueError(f"{call.function}() takes no named arguments. To compare, write ==.")
    # heaviside(x - 0,5) has a valid count, but no sensible value at zero.
    odd_step = operation.name == "heaviside" and arguments and arguments[-1].value not in (0, 0.5)
    if call.comma_between_digits and (len(arguments) > operation.arity or odd_step):
        raise BadValueError(
            f"a comma between digits makes {len(arguments)} arguments for {call.function}(). "
            f"{DECIMAL_COMMA} Between arguments, put a space after the comma."
        )
    if operation.name in ("minimum", "maximum", "hypot") and len(arguments) > 2:
        return reduce(lambda a, b: graph.apply(operation, a, b), arguments)
    if operation.name == "heaviside" and len(arguments) == 1:
        arguments = [*arguments, graph.constant(0.5)]
    if len(arguments) != operation.arity:
        raise BadValueError(
            f"{call.function}() takes {operation.arity} argument{'s' * (operation.arity > 1)}, "
            f"not {len(arguments)}. Functions act point by point."
        )
    return graph.apply(operation, *arguments)


def call_state(
    graph: Graph,
    call: Call,
    arguments: list[Node],
    keywords: dict[str, Node],
    hbar: Node,
    mass_along: Callable[[Node], Node],
) -> Node:
    """Returns the node for an analytic state, which takes ħ and the mass from the equation."""
    _check_state(call, arguments, keywords)
    zero, one = graph.constant(0.0), graph.constant(1.0)
    hbar_by_mass = graph.apply(
        OPERATORS["/"], hbar, keywords.get("mass") or mass_along(arguments[0])
    )
    if call.function == "oscillator":
        omega = keywords.get("omega", one)
        alpha = graph.apply(FUNCTIONS["sqrt"], graph.apply(OPERATORS["/"], omega, hbar_by_mass))
        shape = [omega, keywords.get("beta", alpha)]
    else:
        shape = [keywords.get("alpha", one)]
    n, center, k = (keywords.get(name, zero) for name in ("n", "center", "k"))
    arguments = [*arguments, n, *shape, center, k, hbar_by_mass]
    return graph.apply(STATES[call.function], *arguments, work=20 + int(n.value))


def _check_state(call: Call, arguments: list[Node], keywords: dict[str, Node]) -> None:
    name, allowed = call.function, _KEYWORDS[call.function]
    if len(arguments) != 2:
        raise BadValueError(
            f"{name}() takes a coordinate and a time, then {', '.join(allowed)} by name, as in "
            f"{name}(x, t, n=1, k=2)." + f" {DECIMAL_COMMA}" * call.comma_between_digits
        )
    for keyword, node in keywords.items():
        if keyword not in allowed:
            raise BadValueError(
                f"{name}() has no argument {quoted(keyword)}. {suggestion(keyword, allowed)}"
            )
        if keyword in _POSITIVE and not node.variables and not node.value.real > 0:
            raise BadValueError(f"{keyword} in {name}() must be positive, not {node.value:g}.")
    n = keywords.get("n")
    if n and (n.kind == "complex" or n.value not in range(limits.QUANTUM_NUMBER + 1)):
        raise BadValueError(
            f"n in {name}() must be a whole number from 0 to {limits.QUANTUM_NUMBER}."
        )
