"""Where a potential need not be finite: in a hard wall, and on the end points of a "wall" axis."""

from collections.abc import Callable, Sequence

import numpy as np

from mpi_tdse.arrays import Mask, Values
from mpi_tdse.case import Case
from mpi_tdse.case.fields import Expression, Field, SumField
from mpi_tdse.errors import InputError


def is_potential(key: str) -> bool:
    return key == "potential" or (key.startswith("components.") and key.endswith(".potential"))


def may_be_infinite(field: Field) -> bool:
    """In a formula, inf must be written or read from a file: a pole that hits a point is a slip."""
    if isinstance(field, SumField):
        return any(map(may_be_infinite, field.parts))
    return not isinstance(field, Expression) or field.root.has_inf or bool(field.data)


def wall_ends(case: Case, region: Sequence[slice]) -> Mask:
    """The end points of the "wall" axes in a region, as a mask that broadcasts to it."""
    ends = np.zeros([1] * len(region), bool)
    for number, (axis, part) in enumerate(zip(case.axes, region, strict=True)):
        if axis.boundary == "wall":
            is_end = np.arange(axis.points)[part] % (axis.points - 1) == 0
            ends = ends | is_end.reshape([-1] + [1] * (len(region) - 1 - number))
    return ends


def without_singular_ends(potential: Values, case: Case, region: Sequence[slice]) -> Values:
    """ψ is zero on those end points, so the potential there plays no part."""
    return np.where(wall_ends(case, region) & ~np.isfinite(potential), 0, potential)


def finite_part(potential: Callable[[float], Values], walls: Mask | None, t: float) -> Values:
    """The potential at time t, with 0 in the `walls` that it had at the start."""
    values = potential(t)
    is_infinite = np.isinf(values)
    if (is_infinite if walls is None else is_infinite != walls).any():
        raise InputError(
            f"equation.potential: at t = {t:.6g} it is inf at other points than at the start, and "
            "an infinite wall cannot move. Use a finite height, with a smooth edge."
        )
    return values if walls is None else np.where(walls, 0, values)
