"""The momentum density |φ(p)|², with ∫|φ|² dp equal to the norm of what is transformed."""

from collections.abc import Mapping
from functools import partial
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.panels import Scene, curve_panel, image_panel
from mpi_tdse.analysis.plots.sampling import Reader, StoredAxis, fourier_sums
from mpi_tdse.analysis.plots.view import View, select, support
from mpi_tdse.arrays import Values
from mpi_tdse.errors import InputError


def draw_momentum(scene: Scene) -> None:
    view = select(scene.source.axes, scene.request.at, layers=True)
    scene.source.require_momenta(view.ranges)
    limited = [name for name in view.ranges if name in scene.request.at]
    parts = [f"{view.ranges[name][0]:g} ≤ {name} ≤ {view.ranges[name][1]:g}" for name in limited]
    scene.caption = ", ".join(filter(None, [scene.source.labels.place(view.held), *parts]))
    groups = [list(group) for group in combinations(view.free, min(len(view.free), 2))]
    panels = zip(scene.panels(len(groups), len(groups)), groups, strict=True)
    for axes, group in panels:
        _panel(scene, axes, view, group)


def _panel(scene: Scene, axes: Axes, view: View, group: list[StoredAxis]) -> None:
    momenta = _momenta(scene, view, group)
    plane = {f"p_{name}": values for name, values in momenta.items()}

    density = partial(_transform, scene, view, momenta)
    hidden = view.behind(momenta)
    label = scene.source.labels.momentum_density(len(group), hidden.name if hidden else "")
    if len(group) == 1:
        ((name, positions),) = plane.items()
        axes.set_xlabel(scene.source.labels.axis(name))
        return curve_panel(scene, axes, positions, density, label)
    shape = 1 if hidden else style.box_shape(*plane.values())
    scene.fit(shape, columns=3 if hidden else 1)
    return image_panel(scene, axes, plane, density, label)


def _momenta(scene: Scene, view: View, group: list[StoredAxis]) -> dict[str, Values]:
    """Returns the momenta to draw: as given, or a range about zero that covers every snapshot."""
    hbar, request = scene.source.hbar, scene.request
    points = view.points(group)
    bands = {a.name: a.momenta(hbar, len(points[a.name])) for a in group}
    densities = (_transform(scene, view, bands, snapshot) for snapshot in scene.shown)
    seen = np.asarray(sum(density / (density.max() or 1) for density in densities))
    level = (style.LOG_FLOOR if request.log else 1e-3) / len(scene.shown)
    reach = 0.0
    for number, band in enumerate(bands.values()):
        profile = np.moveaxis(seen, number, 0).reshape(len(band), -1).max(axis=1)
        step = 2 * np.pi * hbar / (len(band) * group[number].step)
        reach = max(reach, 1.2 * float(np.abs(support(profile, band, level)).max()) + 2 * step)
    momenta = {}
    for axis in group:
        limit = np.pi * hbar / axis.step
        low, high = request.range_of(f"p{axis.name}") or (-reach, reach)
        if low >= limit or high <= -limit:
            raise InputError(f"The grid holds only p{axis.name} from {-limit:.6g} to {limit:.6g}.")
        low, high = max(low, -limit), min(high, limit)
        band = bands[axis.name]
        inside = band[(band >= low) & (band <= high)]
        is_discrete = axis.wraps and len(band) == len(axis.coordinates) and len(inside) > 0
        wanted = style.PIXELS // (3 if len(view.free) == 3 else 1)
        keeps_band = is_discrete or len(inside) > wanted
        momenta[axis.name] = inside if keeps_band else np.linspace(low, high, wanted)
    return momenta


def _transform(scene: Scene, view: View, momenta: Mapping[str, Values], snapshot: int) -> Values:
    """Returns |φ(p)|² at these momenta.

    A third axis is summed over in position, which by Parseval's theorem is the integral over its
    momentum.
    """
    hbar = scene.source.hbar
    group = [axis for axis in view.free if axis.name in momenta]
    points = view.points(group)
    hidden = view.behind(points)

    def density(read: Reader) -> Values:
        total = np.zeros([len(values) for values in momenta.values()])
        for block in view.layers(read, points):
            for number, axis in enumerate(group):
                sums = fourier_sums(block, momenta[axis.name] * axis.step / hbar, number)
                block = sums * axis.step / np.sqrt(2 * np.pi * hbar)
            total += (np.abs(block) ** 2).sum(axis=-1)
        return total * (hidden.step if hidden else 1)

    return scene.total(snapshot, density)
