"""A field as Σ fⱼ(t)·Fⱼ(x) with real Fⱼ, so that a new time costs a few numbers and no array."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.case.expressions.evaluation import Evaluator
from mpi_tdse.case.expressions.separation import separate
from mpi_tdse.case.fields import Expression, Field
from mpi_tdse.grid.grid import FieldValues, Grid

_ROUND_OFF = 1e-13  # relative to the field's largest value


class Separated(NamedTuple):
    fields: list[Reals]  # they broadcast to this rank's points
    factors: Callable[[Reals], Complexes]  # at an array of times, indexed [time, field]


def constant(grid: Grid, values: Values) -> Separated:
    """Collective."""
    return _with_real_fields(grid, [values], lambda t: np.ones((len(t), 1), complex))


def separated(grid: Grid, field: Field, values: FieldValues) -> Separated | None:
    """`field` in that form, if its formula has one that reproduces its `values`. Collective."""
    terms = separate(field.root) if isinstance(field, Expression) else None
    if terms is None or grid.case.method.potential_sampling != "point":
        return None
    sparse = np.meshgrid(*grid.coordinates, indexing="ij", sparse=True)
    coordinates = dict(zip(grid.case.grid, sparse, strict=True))
    with grid.comm.clock("fields"), grid.comm.collective_errors():
        arrays = [Evaluator(space, coordinates)(0.0) for space in terms]
    if not grid.comm.min(all(np.isfinite(array).all() for array in arrays)):
        return None
    # What is constant in time is summed once and for all.
    functions = [Evaluator(time, coordinates) for time in terms.values() if time.variables]
    pairs = list(zip(terms.values(), arrays, strict=True))
    fixed = [Evaluator(time, coordinates)(0.0) * a for time, a in pairs if not time.variables]
    arrays = [array for time, array in pairs if time.variables] + [np.asarray(sum(fixed))] * bool(
        fixed
    )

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
