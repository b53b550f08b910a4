"""The density along a line against time, with the times between the snapshots filled in.

Fading one snapshot into the next would show a moving packet as a row of spots. So in one
dimension the probability is moved instead. With x(q, t) the position below which a share q of it
lies, ξ(q, t) = (x − ⟨x⟩)/Δx is interpolated linearly in t, and ⟨x⟩(t), Δx(t) and the norm are
taken from the observables, which are recorded far more often. This is exact for a Gaussian packet.
Where the shape ξ(q) changes much, as when a part is absorbed, that would carry probability through
places where none passes. There the snapshots are faded.
"""

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.overlays import draw_outline
from mpi_tdse.analysis.plots.panels import Scene
from mpi_tdse.analysis.plots.sampling import grid_points
from mpi_tdse.analysis.plots.view import View, projected_potential
from mpi_tdse.arrays import Values

_MOST_SNAPSHOTS = 1000
_ROWS = 400
_FAR, _STRAY = 0.5, 1e-5  # a shape is kept if less than this probability changes its ξ by so much
_MOMENTS = ("x", "x_spread", "norm")


def space_time_panel(scene: Scene, axes: Axes, view: View) -> None:
    source, request, labels = scene.source, scene.request, scene.source.labels
    snapshots = scene.snapshots[:: math.ceil(len(scene.snapshots) / _MOST_SNAPSHOTS)]
    line = view.pixels(view.free, style.PIXELS)
    ((name, positions),) = line.items()
    stored = source.times[snapshots]
    between = max(_ROWS // (len(stored) - 1), 1)
    places = np.arange((len(stored) - 1) * between + 1) / between
    times = np.interp(places, np.arange(len(stored)), stored)
    density = _rows(scene, view, snapshots, positions, places, times)
    # A mesh and not an image, since snapshots fall on the nearest steps and can be uneven.
    colours = style.density_colours(request)
    mesh = axes.pcolormesh(positions, times, density, shading="nearest", rasterized=True, **colours)
    bar = style.colour_bar(scene.figure, axes, mesh, labels.density())
    mesh.set_array(style.scale_colours(bar, labels.density(), density, request))
    axes.set(xlabel=labels.axis(name), ylabel=labels.axis("t"), ylim=(times[0], times[-1]))
    if len(stored) <= 50:
        axes.set_yticks(stored, minor=True)
        axes.tick_params(axis="y", which="minor", direction="in", color="white", length=5)
    if between > 1:
        note = f"interpolated between {len(stored)} snapshots"
        axes.text(0.99, 0.01, note, transform=axes.transAxes, ha="right", size=8, color="0.6")
    instants = snapshots if source.potential_moves else [snapshots[0], snapshots[-1]]
    readers = [read for snapshot in instants if (read := source.potential(snapshot))]
    if len(readers) == len(instants):
        potential = np.stack([projected_potential(view, read, line) for read in readers], axis=1)
        draw_outline(axes, positions, source.times[instants], potential, [0, 0])


def _rows(
    scene: Scene, view: View, snapshots: list[int], shown: Values, places: Values, times: Values
) -> Values:
    """Returns the density at the positions `shown`. `places` are times in snapshot numbers."""
    (axis,) = view.free
    # Probability also enters from outside the range that is shown.
    gap = axis.step / 2
    outside = grid_points(axis, *axis.box, most=3 * style.PIXELS)
    before = outside[outside < shown[0] - gap]
    x = np.concatenate([before, shown, outside[outside > shown[-1] + gap]])
    kept = slice(len(before), len(before) + len(shown))
    stored = np.stack([scene.density(view, {axis.name: x}, snapshot) for snapshot in snapshots])
    peaks = stored.max(axis=1)
    crosses_the_seam = axis.wraps and np.any(stored[:, [0, -1]].max(axis=1) > 0.01 * peaks)
    first = np.minimum(places.astype(int), len(stored) - 2)
    share = (places - first)[:, None]
    case = scene.source.case
    if crosses_the_seam and len(view.axes) == 1 and not (case.components or case.traits.irregular):
        # No quantiles on a ring: fade in the frame that moves with the mean velocity.
        at = partial(np.interp, xp=x, period=axis.box[1] - axis.box[0])
        moved = _distance_moved(scene, times)
        start, end = (
            [
                at(shown - d + moved[places == k], fp=stored[k])
                for k, d in zip(ks, moved, strict=True)
            ]
            for ks in (first, first + 1)
        )
        return np.asarray((1 - share) * start + share * end)
    rows = np.asarray((1 - share) * stored[first] + share * stored[first + 1])
    if len(places) == len(stored) or case.dimensions > 1 or crosses_the_seam or not peaks.all():
        return rows[:, kept]
    edges = np.convolve(np.pad(x, 1, "reflect", reflect_type="odd"), [0.5, 0.5], "valid")
    weights = (stored + 1e-13 * peaks[:, None]) * np.diff(edges)  # the floor keeps x(q) unique
    norm = weights.sum(axis=1, keepdims=True)
    mean = weights @ x[:, None] / norm
    spread = np.sqrt((weights * (x - mean) ** 2).sum(axis=1, keepdims=True) / norm + 1e-300)
    below = np.pad(np.cumsum(weights / norm, axis=1), ((0, 0), (1, 0)))
    scaled = (edges - mean) / spread
    moments = _moments(scene, np.hstack([mean, spread, norm]), places, times)
    for k in range(len(stored) - 1):
        q = np.union1d(below[k], below[k + 1])
        start, end = (np.interp(q, below[n], scaled[n]) for n in (k, k + 1))
        if np.diff(q)[np.abs(end - start)[1:] > _FAR].sum() > _STRAY:
            continue
        for row in np.flatnonzero(first == k):
            centre, width, total = moments[row]
            quantiles = centre + width * (start + share[row] * (end - start))
            rows[row] = total * np.diff(np.interp(edges, quantiles, q)) / np.diff(edges)
    return np.asarray(np.maximum(rows[:, kept], 0))


def _distance_moved(scene: Scene, times: Values) -> Values:
    """Returns ∫⟨p⟩/m dt, up to each of `times`."""
    observables = scene.source.observables
    order = np.argsort(observables["t"])
    velocity = (
        np.interp(times, observables["t"][order], observables["px"][order])
        / scene.source.case.masses[0]
    )
    return np.append(0, np.cumsum(np.diff(times) * (velocity[1:] + velocity[:-1]) / 2))


def _moments(scene: Scene, of_snapshots: Values, places: Values, times: Values) -> Values:
    """Returns the recorded ⟨x⟩, Δx and norm at all times, shifted to agree with the snapshots."""
    from scipy.interpolate import CubicSpline

    observables, is_snapshot = scene.source.observables, places % 1 == 0
    recorded = np.zeros((len(times), 3))
    # The observables are of all components together.
    if scene.request.component is None and len(observables["t"]) > len(of_snapshots):
        order = np.argsort(observables["t"])
        series = np.stack([observables[name].real for name in _MOMENTS], axis=1)
        recorded = CubicSpline(observables["t"][order], series[order])(times)
    shifts = (of_snapshots - recorded[is_snapshot]).T
    moments = recorded + np.transpose([np.interp(places, places[is_snapshot], s) for s in shifts])
    return np.asarray(np.maximum(moments, [-np.inf, 0.01 * of_snapshots[:, 1].min(), 0]))
