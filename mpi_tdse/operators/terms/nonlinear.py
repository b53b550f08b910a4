"""Any local potential N(ψ, x, t). With components, each has the shared one and its own."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.case import Case
from mpi_tdse.case.fields import Expression
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import all_fields
from mpi_tdse.operators.state_function import StateFunction
from mpi_tdse.operators.terms.base import PotentialTerm, Traits

_Use = Callable[[StateFunction, Mapping[str, Complexes], float], Values]


def _expressions(case: Case) -> dict[str, Expression]:
    fields, keys = all_fields(case), ["nonlinear"]
    keys += [f"components.{name}.nonlinear" for name in case.components]
    return {key: field for key in keys if isinstance(field := fields.get(key), Expression)}


class Nonlinear(PotentialTerm):
    def __init__(self, grid: Grid, key: str) -> None:
        super().__init__(grid, key)
        self._functions = {key: StateFunction(grid, key) for key in _expressions(grid.case)}
        self.feels_phase = any(function.feels_phase for function in self._functions.values())
        self.density_matrix = self._as_matrix()
        # Only its values tell whether a file or an array in an expression is complex.
        state = dict.fromkeys(["psi", *grid.case.components], grid.zeros() + 1)
        start = grid.case.time.start if grid.case.has_time else 0.0
        values = [function(state, start) for function in self._functions.values()]
        if grid.comm.max(any(map(np.iscomplexobj, values))):
            self.traits = replace(self.traits, hermitian=False)

    @classmethod
    def declared_traits(cls, case: Case) -> Traits:
        expressions = _expressions(case).values()
        return Traits(
            "a nonlinear term",
            linear=False,
            constant=not any(each.depends_on_time for each in expressions),
            hermitian=all(each.root.kind != "complex" for each in expressions),
        )

    @classmethod
    def arrays(cls, case: Case) -> float:
        return 3

    def potential(self, psi: Complexes | None, t: float) -> Values:
        assert psi is not None
        return self._evaluate(StateFunction.__call__, psi, t)

    def energy(self, psi: Complexes, density: Reals, t: float) -> float:
        return float(np.sum(density * self._evaluate(StateFunction.mean, psi, t).real))

    def _as_matrix(self) -> Reals | None:
        names = list(self.grid.case.components) or ["psi"]
        matrix = np.zeros((len(names), len(names)))
        for row, name in enumerate(names):
            for function in self._functions_of(name):
                if function.density_weights is None:
                    return None
                for other, weight in function.density_weights.items():
                    matrix[row, row if other == "psi" else names.index(other)] += weight
        return matrix

    def _functions_of(self, component: str) -> list[StateFunction]:
        keys = ("nonlinear", f"components.{component}.nonlinear")
        return [self._functions[key] for key in keys if key in self._functions]

    def _evaluate(self, use: _Use, psi: Complexes, t: float) -> Values:
        if not (names := self.grid.case.components):
            return use(self._functions["nonlinear"], {"psi": psi}, t)
        state = dict(zip(names, psi, strict=True))
        result = np.zeros(psi.shape, float if self.traits.hermitian else complex)
        for name, values in zip(names, result, strict=True):
            for function in self._functions_of(name):
                values += use(function, state | {"psi": state[name]}, t)
        return result
