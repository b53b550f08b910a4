"""Formulas in ψ and its components, as in a nonlinear term, and the energy that they have.

If a term N(ψ)ψ derives from an energy, that energy is ∫₀¹ Re⟨ψ|N(√s·ψ)|ψ⟩ ds.
"""

from collections.abc import Mapping
from functools import cache
from itertools import product

import numpy as np

from mpi_tdse.arrays import Complexes, Values
from mpi_tdse.case.expressions.graph import STATE, Node, ordered_nodes
from mpi_tdse.case.expressions.operations import DENSITY
from mpi_tdse.case.fields import Expression
from mpi_tdse.grid.evaluation import Evaluator
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import find_field, mesh_of

_MOST_POWERS = 4
_NO_AMPLITUDE = 1e-150  # |ψ|² underflows below this

Powers = frozenset[float] | None


class StateFunction:
    """The formula N(ψ) under a key of the case, evaluated on this rank's points."""

    def __init__(self, grid: Grid, key: str) -> None:
        field = find_field(grid.case, key)[1]
        assert isinstance(field, Expression)
        with grid.comm.collective_errors():
            self._evaluate = Evaluator(field.root, mesh_of(grid.case, grid.coordinates))
        nodes = dict.fromkeys(n for n in ordered_nodes(field.root) if STATE in n.variables)
        self.names = frozenset(node.value for node in nodes if node.operation is None)
        users = (node for node in nodes if node.operation not in (None, DENSITY))
        leaves = (argument for node in users for argument in node.arguments if argument in nodes)
        self.feels_phase = any(leaf.operation is None for leaf in (field.root, *leaves))
        self._rule = _quadrature(_powers(nodes).get(field.root))
        # The weight of each name, if the formula is Σ weight·|name|², and otherwise None.
        self.density_weights = _density_weights(nodes).get(field.root)

    def __call__(self, state: Mapping[str, Complexes], t: float) -> Values:
        """Evaluates the formula, with ψ and the components given by name.

        The result broadcasts against the grid. Do not modify it.
        """
        values: Values = self._evaluate(t, state)
        if self.names and not np.isfinite(values.sum()):
            # log|ψ|² and the like have no value at ψ = 0, where their product with ψ is 0.
            amplitude = np.min([np.abs(state[name]) for name in self.names], 0)
            values = np.where(np.isfinite(values) | (amplitude > _NO_AMPLITUDE), values, 0)
        return values

    def mean(self, state: Mapping[str, Complexes], t: float) -> Values:
        """Returns ∫₀¹ N(√s·ψ) ds."""
        total: Values = np.zeros(())
        for s, weight in zip(*self._rule, strict=True):
            scaled = state if s == 1 else {name: s**0.5 * state[name] for name in self.names}
            total = total + weight * self(scaled, t)
        return total


def _density_weights(nodes: Mapping[Node, None]) -> dict[Node, dict[str, float]]:
    """Returns the weights of each node that is Σ weight·|name|² with real, constant weights."""
    found: dict[Node, dict[str, float]] = {}
    for node in nodes:
        parts, name = node.arguments, node.operation and node.operation.name
        numbers = [float(p.value) for p in parts if not p.variables and p.kind != "complex"]
        sums = [found[part] for part in parts if part in found]
        if node.operation is DENSITY and parts[0].operation is None:
            found[node] = {parts[0].value: 1.0}
            continue
        if name in ("+", "-") and len(sums) == len(parts):
            factors = [1.0, 1.0 if name == "+" else -1.0][-len(parts) :]
        elif name == "*" and sums and numbers:
            factors = numbers
        elif name == "/" and parts[0] in found and any(numbers):
            factors = [1 / numbers[0]]
        else:
            continue
        pairs = list(zip(factors, sums, strict=True))
        found[node] = {
            key: sum(factor * each.get(key, 0.0) for factor, each in pairs)
            for weights in sums
            for key in weights
        }
    return found


def _powers(nodes: Mapping[Node, None]) -> dict[Node, Powers]:
    """Returns the powers of s that each node is a sum of when ψ becomes √s·ψ, or else None."""
    powers: dict[Node, Powers] = {}
    for node in nodes:
        parts = [powers.get(argument, frozenset([0.0])) for argument in node.arguments]
        known = [part for part in parts if part is not None]
        found = _combined(node, known) if len(known) == len(parts) else None
        powers[node] = found if found and len(found) <= _MOST_POWERS else None
    return powers


def _combined(node: Node, parts: list[frozenset[float]]) -> Powers:
    match node.operation and node.operation.name, [len(part) for part in parts]:
        case None, _:
            return frozenset([0.5])
        case (("+" | "-" | "conj" | "real" | "imag"), _):
            return frozenset[float]().union(*parts)
        case (("*" | "density" | "square"), _):
            return frozenset(a + b for a, b in product(parts[0], parts[-1]))
        case "/", [_, 1]:
            return frozenset(power - min(parts[1]) for power in parts[0])
        case "sqrt", [1]:
            return frozenset([min(parts[0]) / 2])
        case "**", [1, _] if not node.arguments[1].variables and node.arguments[1].kind == "real":
            return frozenset([min(parts[0]) * float(node.arguments[1].value)])
    return None


@cache
def _quadrature(powers: Powers) -> tuple[Values, Values]:
    """Returns nodes and weights on [0, 1] that integrate those powers of s exactly.

    With None, they suit log s and any power.
    """
    if powers is None or min(powers) <= -1:
        nodes, weights = np.polynomial.legendre.leggauss(24)
        u = (nodes + 1) / 2
        return u**6, 3 * u**5 * weights
    exponents, s = np.array(sorted(powers)), 0.5 ** np.arange(len(powers))
    return s, np.linalg.solve(s ** exponents[:, None], 1 / (exponents + 1))
