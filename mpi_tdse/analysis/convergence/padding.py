"""A larger box for a case whose fields exist only on its own grid, continued from their edges."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpi_tdse.analysis.convergence import variants
from mpi_tdse.arrays import Reals, Values
from mpi_tdse.case import Case
from mpi_tdse.case.fields import FunctionField
from mpi_tdse.grid.sampling import all_fields, find_field, sampler


def enlarged(case: Case, fraction: float) -> Case:
    """States and sources are zero beyond the given box. Other fields keep their edge values."""
    changes: dict[str, Any] = variants.enlargement(case, fraction)
    for key, field in all_fields(case).items():
        if (label := find_field(case, key)[0]) in variants.tabulated(case):
            varies = field.depends_on_time
            changes[label] = FunctionField(_continued(case, key), varies, time_by_name=varies)
    # A vector potential is replaced as a whole.
    for label in [label for label in changes if label.rpartition(".")[2].isdecimal()]:
        vector, _, index = label.rpartition(".")
        parts = [field for name, field in variants.fields(case).items() if name.startswith(vector)]
        changes.setdefault(vector, parts)[int(index)] = changes.pop(label)
    return case.replace(changes)


def _continued(case: Case, key: str) -> Callable[..., Values]:
    vanishes = key.endswith(("initial", "source"))

    def values(*coordinates: Reals, t: float = 0.0) -> Values:
        pairs = zip(coordinates, case.axes, strict=True)
        wanted = [np.rint((x - axis.min) / axis.spacing).astype(int) for x, axis in pairs]
        nearest = [index.clip(0, size - 1) for index, size in zip(wanted, case.shape, strict=True)]
        region = tuple(slice(index.min(), index.max() + 1) for index in nearest)
        found: Values = sampler(case, key, region)(t)[tuple(n - n.min() for n in nearest)]
        for index, inside in zip(wanted, nearest, strict=True):
            found = found * (index == inside) if vanishes else found
        return found

    return values
