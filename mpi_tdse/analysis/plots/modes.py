"""Bogoliubov's modes, each as the change of the density that it makes."""

import math

import numpy as np

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.panels import Scene, frame_plane
from mpi_tdse.analysis.plots.view import middle, select
from mpi_tdse.errors import InputError

_MOST_MODES = 12


def draw_modes(scene: Scene) -> None:
    """Draws δn = Re(conj(ψ)·u + ψ·v) when it is largest: of the first component, at z's middle."""
    excitations, labels = scene.source.excitations, scene.source.labels
    if not excitations:
        raise InputError("This file has no excitations. Make it with `ground --excitations 6`.")
    axes, count = scene.source.axes, min(len(excitations["energy"]), _MOST_MODES)
    held = {axis.name: middle(axis) for axis in axes[2:]}
    view = select(axes, held | dict(scene.request.at))
    if len(view.free) > 2:
        raise InputError("--kind modes needs a line or a plane. Hold a coordinate, as in --at z=0.")
    mesh = view.pixels(view.free, style.PIXELS // 2)
    columns = count if count < 4 else math.ceil(count / math.floor(count**0.5))
    shape = style.box_shape(*mesh.values()) if len(mesh) == 2 else 0.6
    scene.resize(3.4 * columns + 0.5, (2.9 * shape + 0.8) * math.ceil(count / columns) + 0.5)
    for mode, panel in enumerate(scene.panels(count, columns)):
        change = view.sample(scene.source.density_change(mode, scene.component), mesh)
        peak = change.flat[np.abs(change).argmax()]
        change = (change / (peak or 1)).real
        if len(mesh) == 2:
            frame_plane(scene, panel, mesh)
            image = style.blank_image(panel, *mesh.values(), cmap="RdBu_r", vmin=-1, vmax=1)
            image.set_data(change.T)
        else:
            ((name, positions),) = mesh.items()
            panel.plot(positions, change, color=style.WAVE)
            panel.set(xlabel=labels.axis(name), ylabel=r"$\delta n$", yticks=[0], ylim=(-1.1, 1.1))
            panel.grid(axis="y")
        rate = excitations["growth_rate"][mode]
        energy = labels.value("energy", excitations["energy"][mode], 5)
        panel.set_title(f"ħω = {energy}" + f", grows at {rate:.3g}" * bool(rate))
    scene.subject, scene.caption = "the change of density in each mode", labels.place(view.held)
