"""The off-diagonal elements H[row, column](x, t, ψ) between components."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from math import inf

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import find_field
from mpi_tdse.operators.separated import Separated, constant, separated
from mpi_tdse.operators.state_function import StateFunction
from mpi_tdse.operators.terms.base import Term, Traits

_Use = Callable[[StateFunction, Mapping[str, Complexes], float], Values]
_MOMENTS = (0.0, 0.1189, 0.2718, 0.4142, 0.5772, 0.7321, 0.9003)  # of the run: irregular


class Couplings(Term):
    """An element that the case gives on one side of the diagonal implies its conjugate."""

    def __init__(self, grid: Grid, key: str) -> None:
        super().__init__(grid, key)
        self._names = names = list(grid.case.components)
        self._elements = {
            (names.index(row), names.index(column)): StateFunction(grid, f"{key}.{row}.{column}")
            for row, columns in grid.case.couplings.items()
            for column in columns
        }
        for (row, column), function in self._elements.items():
            if "psi" in function.names:
                raise InputError(f"{function.key}: psi could be either component. Use their names.")
            if row < column and (column, row) in self._elements:
                self._require_conjugates(function.key, self._elements[column, row].key)

    @property
    def label(self) -> str:
        return self.key

    @classmethod
    def declared_traits(cls, case: Case) -> Traits:
        fields = [field for columns in case.couplings.values() for field in columns.values()]
        if any(field.depends_on_state for field in fields):
            constant = not any(field.depends_on_time for field in fields)
            return Traits("a coupling that depends on ψ", linear=False, constant=constant)
        if any(field.depends_on_time for field in fields):
            return Traits("a coupling that depends on t", constant=False)
        return Traits("a coupling")

    def elements(
        self, psi: Complexes | None, t: float, use: _Use = StateFunction.__call__
    ) -> Iterator[tuple[int, int, Values]]:
        """(row, column, H[row, column]) on both sides. Linear couplings may be given None for ψ."""
        state = {} if psi is None else dict(zip(self._names, psi, strict=True))
        for (row, column), function in self._elements.items():
            yield row, column, (values := use(function, state, t))
            if (column, row) not in self._elements:
                yield column, row, values.conj()

    def separated(self) -> dict[tuple[int, int], Separated] | None:
        """H[row, column] for each coupled pair as Σ fⱼ(t)·Fⱼ(x), if all have that form."""
        found = {}
        for (row, column), function in self._elements.items():
            field, values = find_field(self.grid.case, function.key)[1], partial(function, {})
            if field.depends_on_state:
                return None
            if row > column and (column, row) in self._elements:
                continue
            if not field.depends_on_time:
                found[row, column] = constant(self.grid, values(0.0))
            elif form := separated(self.grid, field, values):
                found[row, column] = form
            else:
                return None
        return found

    def apply(self, psi: Complexes, t: float) -> Complexes:
        result = np.zeros(psi.shape, complex)
        for row, column, values in self.elements(psi, t):
            result[row] += values * psi[column]
        return result

    def energy(self, psi: Complexes, density: Reals, t: float) -> float:
        elements = self.elements(psi, t, StateFunction.mean)
        return sum(np.vdot(psi[row], mean * psi[column]).real for row, column, mean in elements)

    def bounds(self, t: float) -> tuple[float, float]:
        """Gershgorin's."""
        if not self.traits.linear:
            return -inf, inf
        sums = np.zeros((len(self._names), *self.grid.local_shape))
        for row, _, values in self.elements(None, t):
            sums[row] += np.abs(values)
        radius = self.grid.comm.max(float(sums.max(initial=0)))
        return -radius, radius

    def _require_conjugates(self, key: str, mirrored: str) -> None:
        grid, case = self.grid, self.grid.case
        upper, lower = grid.field(key), grid.field(mirrored)
        for moment in _MOMENTS if case.has_time and not self.traits.constant else (0.0,):
            t = case.time.start + moment * (case.time.end - case.time.start) if case.has_time else 0
            sizes = [np.abs(part).max(initial=0) for part in (upper(t) - lower(t).conj(), upper(t))]
            gap, size = grid.comm.max(np.array(sizes))
            if gap > 1e-12 * size:
                raise InputError(
                    f"{mirrored}: it is not the complex conjugate of {key}, so H is not "
                    "Hermitian. Remove it, and the conjugate is implied. For gain or loss, give a "
                    "component a complex potential."
                )
