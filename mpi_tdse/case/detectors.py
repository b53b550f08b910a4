"""Detectors: planes normal to an axis, written as `right = { x = 10 }`."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from mpi_tdse.case import limits
from mpi_tdse.case.refusals import quoted
from mpi_tdse.case.tables import Axis, Tables
from mpi_tdse.errors import InputError


class Detector(NamedTuple):
    axis: int
    position: float


def detectors_of(tables: Tables) -> dict[str, Detector]:
    return {
        name: Detector(list(tables.grid).index(axis), position)
        for name, plane in tables.detectors.items()
        for axis, position in plane.items()
    }


def check_form(detectors: Mapping[str, object], axes: Collection[str]) -> None:
    if len(detectors) > limits.OBSERVABLES:
        raise InputError(f"detectors: the limit is {limits.OBSERVABLES}. Remove some.")
    for name, plane in detectors.items():
        if not re.fullmatch(r"\w[\w-]{0,99}", name):
            raise InputError(
                f"detectors: {quoted(name)} cannot be a name. Use letters, digits, _ and -."
            )
        if not isinstance(plane, Mapping) or len(plane) != 1 or not set(plane) <= set(axes):
            raise InputError(
                f"detectors.{name}: a detector is a plane, given by one of the grid's coordinates "
                f"({', '.join(axes)}), as in {name} = {{ x = 10 }}."
            )


def check_detectors(tables: Tables, built_in: Collection[str]) -> None:
    taken = {*built_in, *tables.observables}
    for name, plane in tables.detectors.items():
        if clash := taken & {name, f"{name}_flux"}:
            raise InputError(
                f"detectors.{name}: the observable {min(clash)} exists already. Rename it."
            )
        taken |= {name, f"{name}_flux"}
        for axis, position in plane.items():
            _check_position(f"detectors.{name}", tables.grid[axis], position)


def _check_position(key: str, axis: Axis, position: float) -> None:
    low, high = axis.min + axis.layer, axis.max - axis.layer
    slack = 1e-9 * axis.spacing * (1 if axis.layer or axis.boundary == "periodic" else -1)
    if not low - slack <= position <= high + slack:
        where = "between the absorbing layers" if axis.layer else "inside the grid"
        raise InputError(
            f"{key}: {axis.name} = {position:g} must lie {where}, from {low:g} to {high:g}. Move "
            f"the detector, or widen grid.{axis.name}."
        )
