"""How each axis is discretised. No other part of the package knows where an axis has its points."""

from collections.abc import Sequence
from math import prod

from mpi_tdse.bases.base import AxisBasis
from mpi_tdse.bases.uniform import FourierBasis, StencilBasis
from mpi_tdse.case import Axis, Case

__all__ = ["AxisBasis", "FourierBasis", "StencilBasis", "bases_of", "cross_section", "points_of"]


def bases_of(case: Case) -> tuple[StencilBasis, ...]:
    """Returns the basis of each axis, as the case's [method] asks for it."""
    kind = FourierBasis if case.method.derivatives == "spectral" else StencilBasis
    return tuple(kind(axis, case.method.stencil_radius) for axis in case.axes)


def points_of(axis: Axis) -> StencilBasis:
    """Returns a basis for locating and interpolating points, which needs no [method]."""
    return StencilBasis(axis, radius=1)


def cross_section(bases: Sequence[AxisBasis], axis: int) -> float:
    """Returns the area that each point stands for, on a plane normal to that axis."""
    return prod(float(basis.weights[0]) for number, basis in enumerate(bases) if number != axis)
