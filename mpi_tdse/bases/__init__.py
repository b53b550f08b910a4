"""How each axis is discretised. No other part of the package knows where an axis has its points."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from mpi_tdse.arrays import Reals
from mpi_tdse.bases.base import AxisBasis, Entries
from mpi_tdse.bases.elements import ElementBasis
from mpi_tdse.bases.polar import PolarBasis
from mpi_tdse.bases.uniform import FourierBasis, StencilBasis
from mpi_tdse.case import Axis, Case
from mpi_tdse.case.axes import ElementAxis, PolarAxis

__all__ = [
    "AxisBasis",
    "ElementBasis",
    "Entries",
    "FourierBasis",
    "StencilBasis",
    "bases_of",
    "cross_section",
    "points_of",
]


def bases_of(case: Case) -> tuple[AxisBasis, ...]:
    """Returns the basis of each axis, as the case's [method] asks for it."""
    kind = FourierBasis if case.method.derivatives == "spectral" else StencilBasis
    radius = case.method.stencil_radius
    return tuple(kind(axis, radius) if axis.is_uniform else points_of(axis) for axis in case.axes)


def points_of(axis: Axis) -> AxisBasis:
    """Returns a basis for locating and interpolating points, which needs no [method]."""
    if isinstance(axis, ElementAxis):
        return ElementBasis(axis)
    return PolarBasis(axis) if isinstance(axis, PolarAxis) else StencilBasis(axis, radius=1)


def cross_section(bases: Sequence[AxisBasis], axis: int, position: float) -> Reals:
    """Returns the area that each point stands for, on the surface at a position of an axis."""
    others = [basis.weights for number, basis in enumerate(bases) if number != axis]
    return np.asarray(reduce(np.multiply.outer, others, np.array(bases[axis].jacobian(position))))
