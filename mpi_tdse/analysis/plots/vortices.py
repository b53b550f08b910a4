"""Finding the vortices in a plane."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mpi_tdse.analysis.plots.sampling import LINEAR, Reader
from mpi_tdse.analysis.plots.view import View
from mpi_tdse.arrays import Integers, Reals, Values

_CLOUD = 0.01  # the density at the edge of the cloud, over the peak
_EMPTY = 1e-3  # |ψ| over its peak, below which the grid points hold only noise
_FLATTEST = 0.02  # |∂ₓψ × ∂ᵧψ| / |∇ψ|², which is 1/2 at a round core and 0 on a nodal line


class Vortices(NamedTuple):
    positions: Reals  # indexed [vortex, axis of the plane]
    charges: Integers  # +1 where the phase rises anticlockwise, and −1 where it falls


def find_vortices(view: View, read: Reader, plane: Mapping[str, Values]) -> Vortices:
    """Returns the zeros of ψ within the cloud, each from a linear fit in its cell of the mesh."""
    psi = view.sample(read, plane)
    charges = winding_numbers(psi, view.sample(lambda region: np.abs(read(region)), plane, LINEAR))
    i, j = np.nonzero(charges)
    a, b, c, d = psi[i, j], psi[i + 1, j], psi[i, j + 1], psi[i + 1, j + 1]
    mean, dx, dy = (a + b + c + d) / 4, (b - a + d - c) / 2, (c - a + d - b) / 2
    shifts = np.array([(dy.conj() * mean).imag, -(dx.conj() * mean).imag]) / (dx.conj() * dy).imag
    cells = np.array([i, j]) + 0.5 + shifts.clip(-0.5, 0.5)
    lines = zip(cells, plane.values(), strict=True)
    places = [np.interp(cell, np.arange(len(line)), line.real) for cell, line in lines]
    return Vortices(np.transpose(places), charges[i, j])


def winding_numbers(psi: Values, amplitude: Values) -> Values:
    """Returns ∮∇(arg ψ)·dl / 2π around each cell of a mesh, and 0 where the phase means nothing.

    `amplitude` is |ψ| interpolated linearly, which unlike `psi` does not ring inside a wall.
    """
    from scipy.ndimage import binary_fill_holes, maximum_filter

    phase = np.angle(psi)
    along_x, along_y = ((np.diff(phase, axis=n) + np.pi) % (2 * np.pi) - np.pi for n in (0, 1))
    winding = np.rint((np.diff(along_y, axis=0) - np.diff(along_x, axis=1)) / (2 * np.pi))
    dx, dy = np.diff(psi, axis=0), np.diff(psi, axis=1)
    dx, dy = dx[:, 1:] + dx[:, :-1], dy[1:] + dy[:-1]
    is_point = np.abs((dx.conj() * dy).imag) > _FLATTEST * (np.abs(dx) ** 2 + np.abs(dy) ** 2)
    peak = amplitude.max()
    # A core is a hole in the cloud, whatever its size.
    cloud = binary_fill_holes(amplitude**2 > _CLOUD * peak**2)
    cloud &= maximum_filter(amplitude, 9) > _EMPTY * peak
    return np.asarray(winding * (is_point & cloud[1:, 1:]), int)
