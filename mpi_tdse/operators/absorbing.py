"""A perfectly matched layer: near both ends, ∂ becomes (1/s)∂ with a complex stretch s(x)."""

import numpy as np

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.case import Axis
from mpi_tdse.operators.differences import first_derivative, second_derivative

# The stretch is s = 1 + strength·e^(i·angle)·depth^power, with the depth from 0 to 1. A stronger
# one absorbs slower waves, but reflects more of those that the grid barely resolves.
_POWER = 5
_STRENGTH = 16.0
_ANGLE = 1.3


def absorption(axis: Axis, depths: Reals) -> Reals:
    """Im ∫s dx up to these depths in a layer. A wave's amplitude falls by exp(−k times that)."""
    integral = axis.layer * np.maximum(depths / axis.layer, 0) ** (_POWER + 1) / (_POWER + 1)
    return np.asarray(_STRENGTH * np.sin(_ANGLE) * integral)


def stretched_second_derivative(axis: Axis, radius: int) -> Complexes:
    """Each point's weights for (1/s)∂(1/s)∂ at unit spacing, with s = 1 outside the layers."""
    width = axis.layer / axis.spacing
    from_centre = np.arange(axis.points) - (axis.points - 1) / 2
    depth = np.maximum(0, (np.abs(from_centre) - (axis.points - 1) / 2) / width + 1)
    amplitude = _STRENGTH * np.exp(1j * _ANGLE)
    stretch = 1 + amplitude * depth**_POWER
    slope = amplitude * _POWER * depth ** (_POWER - 1) * np.sign(from_centre) / width
    weights: Complexes = np.outer(stretch**-2, second_derivative(radius))
    weights -= np.outer(slope / stretch**3, first_derivative(radius))
    return weights
