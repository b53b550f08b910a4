"""What is drawn over an image or behind a curve: the potential, and vortices."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.panels import Scene
from mpi_tdse.analysis.plots.sampling import CUBIC, LINEAR
from mpi_tdse.analysis.plots.view import View, projected_potential
from mpi_tdse.arrays import Values
from mpi_tdse.errors import InputError

_FINEST = 3  # pixels, over which the edge of a formula's wall is smoothed
_CLOUD = 0.01  # the density at the edge of the cloud, over the peak
_EMPTY = 1e-3  # |ψ| over its peak, below which the grid points hold only noise
_FLATTEST = 0.02  # |∂ₓψ × ∂ᵧψ| / |∇ψ|², which is 1/2 at a round core and 0 on a nodal line


def is_flat(potential: Values) -> bool:
    finite = potential[np.isfinite(potential)]
    return not finite.size or bool(np.ptp(finite) <= 1e-12 * np.abs(finite).max())


def wall_height(potential: Values) -> Values | None:
    """Returns a mask of where V is infinite.

    If V is mostly a finite step up, it returns V scaled to run from 0 to 1, and if V is smooth it
    returns None.
    """
    if (infinite := np.isinf(potential)).any():
        return np.asarray(infinite)
    if is_flat(potential):
        return None
    height = (potential - potential.min()) / np.ptp(potential)
    is_steep = np.mean((height > 0.1) & (height < 0.9)) < 0.2
    return height if is_steep and potential.max() > -potential.min() else None


def draw_outline(
    axes: Axes,
    across: Values,
    up: Values,
    potential: Values,
    cells: Sequence[float],
    exact: Values | None = None,
) -> list[Artist]:
    """Shades walls above half their height, or draws five contours of a smooth potential.

    `cells` is the grid's spacing in pixels, along each axis. `exact` is V from its formula, which
    places a wall between the grid points. A wall that the grid missed is not drawn.
    """
    if min(potential.shape) < 2:
        return []
    lines = partial(axes.contour, across, up, colors=style.OUTLINE, linestyles="solid")
    artists: list[Artist] = []
    infinite = np.isinf(potential)
    if (height := wall_height(potential)) is not None:
        smooth = style.smooth_steps(height, cells)
        if exact is not None and min(cells) > _FINEST:
            half = (potential.min() + potential.max()) / 2
            inside = np.where((smooth > 0.03) & (smooth < 0.97), exact >= half, smooth > 0.5)
            smooth = style.smooth_steps(inside, [_FINEST] * 2)
        smooth = smooth.T
        artists.append(
            axes.contourf(across, up, smooth, [0.5, 2], colors=style.POTENTIAL, alpha=0.55)
        )
        artists.append(lines(smooth, [0.5], linewidths=1.1, alpha=0.95))
    if is_flat(potential) or (height is not None and not infinite.any()):
        return artists
    finite = np.ma.masked_array(potential, infinite)
    if infinite.any() and wall_height(filled := finite.filled(finite.min())) is not None:
        return artists + draw_outline(axes, across, up, filled, cells, exact)
    levels = np.linspace(finite.min(), finite.max(), 11)[1::2]
    return [*artists, lines(finite.T, levels, linewidths=0.7, alpha=0.4)]


def outline_panel(scene: Scene, axes: Axes, view: View, plane: Mapping[str, Values]) -> None:
    """Draws the potential's contours over an image."""
    artists: list[Artist] = []
    across, up = plane.values()
    spacings = {axis.name: axis.step for axis in view.axes}
    cells = [spacings[name] * len(line) / (np.ptp(line) or np.inf) for name, line in plane.items()]

    @scene.on_snapshot
    def show(snapshot: int) -> None:
        if scene.source.potential_moves or snapshot == scene.shown[0]:
            while artists:
                artists.pop().remove()
            if read := scene.source.potential(snapshot):
                potential = projected_potential(view, read, plane)
                exact = None
                if wall_height(potential) is not None and view.behind(plane) is None:
                    held = {name: np.array([value]) for name, value in view.held.items()}
                    exact = scene.source.potential_formula(snapshot, {**plane, **held})
                elif not is_flat(potential) and wall_height(potential) is None:
                    # Linear interpolation would make polygons of the contours.
                    potential = projected_potential(view, read, plane, CUBIC)
                artists.extend(draw_outline(axes, across, up, potential, cells, exact))


def backdrop_panel(
    scene: Scene, axes: Axes, positions: Values, values: Callable[[int], Values | None]
) -> None:
    """Draws the potential behind a curve, with its own scale at the right."""
    twin = axes.twinx()
    twin.set_ylabel(scene.source.labels.of("$V$", "energy"), color=style.POTENTIAL)
    twin.tick_params(axis="y", colors=style.POTENTIAL)
    axes.set_zorder(twin.get_zorder() + 1)
    axes.patch.set_visible(False)
    (line,) = twin.plot([], [], color=style.POTENTIAL, lw=1.2, label="potential")

    @scene.on_snapshot
    def show(snapshot: int) -> None:
        for shade in list(twin.collections):
            shade.remove()
        potential = values(snapshot)
        twin.set_visible(False)
        if potential is None or np.isinf(potential).all():
            return
        walls = np.isinf(potential)
        twin.set_visible(bool(walls.any()) or not is_flat(potential))
        low = float(potential.min())
        span = 1.0 if is_flat(potential) else float(np.ptp(potential[~walls]))
        clipped = np.where(walls, low + 2 * span, potential)
        line.set_data(positions, clipped)
        twin.fill_between(positions, low, clipped, color=style.POTENTIAL, alpha=0.2, lw=0)
        twin.set_ylim(low, low + 1.08 * span)


def require_plane(scene: Scene, view: View) -> None:
    if scene.request.vortices and len(view.free) != 2:
        raise InputError("--vortices needs a plane. In three dimensions, choose one with --at z=0.")


def vortex_panel(scene: Scene, axes: Axes, view: View, plane: Mapping[str, Values]) -> None:
    """Marks vortices with circles, and antivortices (clockwise circulation) with squares."""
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
