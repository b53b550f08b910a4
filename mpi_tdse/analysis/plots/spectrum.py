"""Pictures of energies: a run's spectrum, and the levels and states that `ground` found."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.panels import Scene
from mpi_tdse.analysis.plots.view import View, projected_potential, support
from mpi_tdse.analysis.transforms import PARZEN_WIDTH, Band, even_records, find_peaks, parzen_window
from mpi_tdse.arrays import Values
from mpi_tdse.errors import InputError

_MOST_LABELS = 12


def draw_spectrum(scene: Scene) -> None:
    """Draws S(E) = Re ∫ C(t) w(t) e^(iEt/ħ) dt / πħ, from the autocorrelation C and a window w."""
    source, request = scene.source, scene.request
    if source.is_ground:
        draw_levels(scene)
        return
    count = even_records(source.observables["t"])
    times, correlation = (source.observables[name][:count] for name in ("t", "autocorrelation"))
    if correlation[0] == 0:
        raise InputError("A run that starts from ψ = 0 has no spectrum. Try --kind momentum.")
    band = Band(times, source.hbar, float(source.observables["energy"][0].real), fineness=128)
    energies, density = band.energies, band.lines(correlation * parzen_window(count))
    if max(density[0], density[-1]) > 0.02 * density.max():
        raise InputError(
            f"The autocorrelation was recorded every {abs(times[1] - times[0]):.3g}, too seldom "
            "for the spread of energies in this run. Run with a smaller output.observe_every, or "
            "more time.steps."
        )
    low, high = support(density, energies, style.LOG_FLOOR if request.log else 3e-3)
    low, high = request.range_of("E") or (low - (high - low) / 10, high + (high - low) / 10)
    if low >= energies[-1] or high <= energies[0]:
        raise InputError(f"This run shows only E from {energies[0]:.6g} to {energies[-1]:.6g}.")
    first, last = np.searchsorted(energies, [low, high])
    energies, density = (each[max(first - 1, 0) : last + 1] for each in (energies, density))
    axes, width = scene.panel(), PARZEN_WIDTH * band.unit
    axes.set(
        xlabel=source.labels.of("$E$", "energy"),
        ylabel=source.labels.of("$S(E)$", "spectral density"),
        xlim=(max(low, energies[0]), min(high, energies[-1])),
    )
    peaks = find_peaks(energies, density, 0.02, band.parzen_side_lobes)
    draw_curve(axes, energies, density, [place for place, _ in peaks], width)
    style.scale_curve(axes, density, request)
    scene.subject = f"spectrum, with lines {width:.2g} wide"
    if not source.has_levels:
        scene.caption = "not energy levels, as the equation is driven or nonlinear"


def draw_curve(
    axes: Axes,
    energies: Values,
    density: Values,
    peaks: Sequence[float],
    width: float,
    base: float = 0,
) -> None:
    """Draws a spectrum filled down to `base`, and writes their energies on the highest peaks.

    `width` is the resolution. Set the axes' range first, since labels go only where there is room.
    """
    axes.plot(energies, density, color=style.WAVE, lw=1.4)
    axes.fill_between(energies, density, base, color=style.WAVE, alpha=0.15, lw=0)
    heights = np.interp(peaks, energies, density)
    decimals, room = max(0, int(np.ceil(-np.log10(width / 10)))), np.ptp(axes.get_xlim()) / 16
    labelled: list[float] = []
    for peak in np.argsort(-np.abs(heights))[:_MOST_LABELS]:
        energy = peaks[peak]
        if all(abs(energy - other) > room for other in labelled):
            labelled.append(energy)
            text, place = f"{energy:z.{decimals}f}", (energy, heights[peak])
            side = "left" if energy < axes.get_xlim()[0] + room else "center"
            axes.annotate(text, place, (0, 3), textcoords="offset points", ha=side, size=9)


def draw_angles(axes: Axes, energies: Values, angles: Values, density: Values, log: bool) -> None:
    """Draws dP/dE dΩ as a map. `density` is indexed [energy, angle]."""
    peak = density.max() or 1.0
    norm = LogNorm(style.LOG_FLOOR * peak, peak, clip=True) if log else Normalize(0, peak)
    mesh = axes.pcolormesh(
        energies,
        np.degrees(angles),
        density.T,
        norm=norm,
        cmap="inferno",
        shading="gouraud",
        rasterized=True,
    )
    axes.figure.colorbar(mesh, ax=axes, label=r"$dP/dE\,d\Omega$")
    axes.set_ylabel("angle (degrees)")


def draw_ladder(scene: Scene, view: View) -> None:
    """Draws each state's density along a line, raised to its energy inside the potential."""
    if scene.request.log or scene.request.peak:
        raise InputError("--log and --peak need one state here. Choose it with --snapshot.")
    source, axes = scene.source, scene.panel()
    scene.resize(8, 6.5)
    line = view.pixels(view.free, style.PIXELS)
    ((name, positions),) = line.items()
    energies = source.energies
    surfaces = {name: projected_potential(view, read, line) for name, read in scene.surfaces(0)}
    bottom = min(energies[0], *(potential.min() for potential in surfaces.values()))
    height = 0.8 * (energies[-1] - bottom) / len(energies) or 1.0
    for component, potential in surfaces.items():
        colour = scene.colour_of(component) if len(surfaces) > 1 else style.POTENTIAL
        clipped = np.where(np.isinf(potential), energies[-1] + 10 * height, potential)
        axes.plot(
            positions, clipped, color=colour, label=f"$V$ of {component}" if component else "$V$"
        )
    if len(surfaces) > 1:
        axes.legend(loc="lower right")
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
