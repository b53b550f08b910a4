"""Vortices: the zeros of ψ around which its phase winds by a multiple of 2π."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mpi_tdse.analysis.plots.panels import Scene
from mpi_tdse.analysis.plots.sampling import LINEAR
from mpi_tdse.analysis.plots.view import View
from mpi_tdse.arrays import Values
from mpi_tdse.errors import InputError

_CLOUD = 0.01  # the density at the edge of the cloud, over the peak
_EMPTY = 1e-3  # |ψ| over its peak, below which the grid points hold only noise
_FLATTEST = 0.02  # |∂ₓψ × ∂ᵧψ| / |∇ψ|², which is 1/2 at a round core and 0 on a nodal line


def require_plane(scene: Scene, view: View) -> None:
    if scene.request.vortices and len(view.free) != 2:
        raise InputError("--vortices needs a plane. In three dimensions, choose one with --at z=0.")


def vortex_panel(scene: Scene, axes: Axes, view: View, plane: Mapping[str, Values]) -> None:
    """Circles mark anticlockwise circulation, and squares clockwise."""
    look: dict[str, Any] = {"ls": "", "mfc": "none", "ms": 8, "mew": 1.3}
    (positive,) = axes.plot([], [], "o", mec="white", label="vortices", **look)
    (negative,) = axes.plot([], [], "s", mec="cyan", label="antivortices", **look)
    across, up = ((positions[1:] + positions[:-1]) / 2 for positions in plane.values())

    @scene.on_snapshot
    def show(snapshot: int) -> None:
        read = scene.source.psi(snapshot, scene.component)
        stored = view.sample(lambda region: np.abs(read(region)), plane, LINEAR)
        charges = winding_numbers(view.sample(read, plane), stored)
        for markers, found in ((positive, charges > 0), (negative, charges < 0)):
            i, j = np.nonzero(found)
            markers.set_data(across[i], up[j])


def winding_numbers(psi: Values, amplitude: Values) -> Values:
    """∮∇(arg ψ)·dl / 2π around each cell of a mesh, and 0 where the phase means nothing.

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
