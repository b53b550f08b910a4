"""A surface of constant density in three dimensions, with the potential's walls."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.colors import LightSource, to_rgb
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.overlays import wall_height
from mpi_tdse.analysis.plots.panels import Scene
from mpi_tdse.analysis.plots.sampling import LINEAR, grid_points
from mpi_tdse.analysis.plots.view import View, potential_with_walls, select, support
from mpi_tdse.arrays import Values, along
from mpi_tdse.errors import InputError, require_package

_POINTS = 80  # along an axis of the mesh, or up to twice as many on a large grid
_ENCLOSED = 0.8  # of the probability, by default
_LIGHT = LightSource(azdeg=200, altdeg=55)


def draw_isosurface(scene: Scene) -> None:
    source, request, labels = scene.source, scene.request, scene.source.labels
    view = select(source.axes, request.at)
    if len(view.free) != 3:
        raise InputError("An isosurface needs three free axes. Use --kind density.")
    require_package("skimage", "Isosurfaces need", "scikit-image")
    levels, view = _levels(scene, view)
    mesh = _mesh(view)
    scene.resize(7.5, 6.5)
    axes: Any = scene.panel(projection="3d")
    for name, ends in view.ranges.items():
        axes.set(**{f"{name}label": labels.axis(name), f"{name}lim": ends})
    axes.set_box_aspect([high - low for low, high in view.ranges.values()], zoom=0.88)
    axes.locator_params(nbins=5)
    colour = style.colour_map(request)(0.6) if request.cmap else style.WAVE

    @scene.on_snapshot
    def show(snapshot: int) -> None:
        for surface in list(axes.collections):
            surface.remove()
        density = _density(scene, view, mesh, snapshot)
        level, inside = levels[snapshot]
        scene.caption = f"|ψ|² = {labels.value('density', level, 3)}, enclosing {inside:.0%}"
        # |ψ| is nearer to linear between the points than |ψ|² is.
        parts = [_surface(np.sqrt(density), level**0.5, mesh, (*to_rgb(colour), 1))]
        if read := source.potential(snapshot):
            potential = potential_with_walls(lambda r: view.sample(r, mesh, LINEAR), read)
            if (height := wall_height(potential)) is not None:
                cells = [axis.step / np.diff(mesh[axis.name])[0] for axis in view.free]
                walls = style.smooth_steps(height, cells)
                parts.append(_surface(walls, 0.5, mesh, (*to_rgb(style.POTENTIAL), 0.45)))
        # One collection, so that the triangles of both surfaces are sorted by depth together.
        triangles, colours = map(np.concatenate, zip(*parts, strict=True))
        options = {"facecolors": colours, "lw": 0, "antialiased": False, "rasterized": True}
        if len(triangles):
            axes.add_collection(Poly3DCollection(triangles, **options), autolim=False)


def _levels(scene: Scene, view: View) -> tuple[dict[int, tuple[float, float]], View]:
    """Returns each snapshot's level and the probability inside it, and a view of them all."""
    mesh, levels, request = _mesh(view), {}, scene.request
    covered = np.zeros([len(line) for line in mesh.values()], bool)
    for snapshot in scene.shown:
        density = _density(scene, view, mesh, snapshot)
        level = request.level or _level_enclosing(density)
        if density.max() < level and not request.movie:
            raise InputError(f"The density is at most {density.max():.3g}. Lower --level.")
        levels[snapshot] = level, density[density >= level].sum() / (density.sum() or 1)
        covered |= density >= level
    extents = {
        name: support(along(covered.astype(float), n), line, 1e-9)
        for n, (name, line) in enumerate(mesh.items())
    }
    ranges = dict(view.ranges)
    margin = 0.25 * max(high - low for low, high in extents.values())
    for name in ranges.keys() - request.at.keys() if margin else ():
        (low, high), (start, end) = extents[name], ranges[name]
        ranges[name] = max(low - margin, start), min(high + margin, end)
    return levels, replace(view, ranges=ranges)


def _density(scene: Scene, view: View, mesh: Mapping[str, Values], snapshot: int) -> Values:
    return scene.total(snapshot, lambda read: np.abs(view.sample(read, mesh)) ** 2)


def _mesh(view: View) -> dict[str, Values]:
    mesh = {}
    for axis in view.free:
        low, high = view.ranges[axis.name]
        stored = grid_points(axis, low, high, most=2 * _POINTS)
        mesh[axis.name] = stored if len(stored) >= _POINTS else np.linspace(low, high, _POINTS)
    return mesh


def _level_enclosing(density: Values) -> float:
    descending = np.sort(density, axis=None)[::-1]
    cumulative = np.cumsum(descending)
    return float(descending[np.searchsorted(cumulative, _ENCLOSED * cumulative[-1])])


def _surface(
    values: Values, level: float, mesh: Mapping[str, Values], colour: tuple[float, ...]
) -> tuple[Values, Values]:
    """Returns the triangles on which values = level, by marching cubes, and their colours."""
    from skimage.measure import marching_cubes

    if not values.min() < level < values.max():
        return np.empty((0, 3, 3)), np.empty((0, 4))
    origin, spacing = np.array([(line[0], line[1] - line[0]) for line in mesh.values()]).T
    vertices, faces, normals, _ = marching_cubes(values / level, 1, spacing=spacing)
    light = 0.62 + 0.38 * normals[faces].mean(axis=1) @ _LIGHT.direction
    colours = np.tile(colour, (len(faces), 1)).astype(float)
    colours[:, :3] = np.clip(1.3 * light[:, None] * colours[:, :3], 0, 1)
    return (origin + vertices)[faces], colours
