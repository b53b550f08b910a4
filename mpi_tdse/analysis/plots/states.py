"""Pictures of all the stationary states in a file."""

import numpy as np

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.panels import Scene
from mpi_tdse.analysis.plots.view import View, projected_potential
from mpi_tdse.errors import InputError


def draw_ladder(scene: Scene, view: View) -> None:
    """Each state's density along a line, raised to its energy inside the potential."""
    if scene.request.log or scene.request.peak:
        raise InputError("--log and --peak need one state here. Choose it with --snapshot.")
    source, axes = scene.source, scene.panel()
    scene.resize(8, 6.5)
    line = view.pixels(view.free, style.PIXELS)
    ((name, positions),) = line.items()
    energies = source.energies
    read = source.potential(0)
    potential = projected_potential(view, read, line) if read else np.zeros_like(positions)
    bottom = min(potential.min(), energies[0])
    height = 0.8 * (energies[-1] - bottom) / len(energies) or 1.0
    potential = np.where(np.isinf(potential), energies[-1] + 10 * height, potential)
    axes.plot(positions, potential, color=style.POTENTIAL, label="$V$")
    for state, energy in enumerate(energies):
        density = scene.density(view, line, state)
        raised = energy + height * density / (density.max() or 1)
        axes.fill_between(positions, energy, raised, color=style.WAVE, alpha=0.25, lw=0)
        axes.plot(positions, raised, color=style.WAVE, lw=1.3)
    energy_label = source.labels.of("energy", "energy")
    axes.set(
        xlabel=source.labels.axis(name), ylabel=rf"{energy_label}, and $|\psi|^2$ scaled to fit"
    )
    axes.set(xlim=view.ranges[name], ylim=(bottom - 0.3 * height, energies[-1] + 1.6 * height))
    scene.subject = f"the lowest {len(energies)} states"


def draw_levels(scene: Scene) -> None:
    energies = scene.source.energies
    axes = scene.panel()
    axes.set(xlabel="state", ylabel=scene.source.labels.of("$E$", "energy"))
    axes.plot(energies, "_", color=style.WAVE, markersize=24, markeredgewidth=2.5)
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    axes.set_xlim(-0.6, len(energies) - 0.4)
    axes.grid(axis="y", alpha=0.3)
    if limits := scene.request.range_of("E"):
        axes.set_ylim(*limits)
    if scene.request.log:
        axes.set_yscale("log" if energies[0] > 0 else "symlog")
    scene.subject = "energy levels"
