"""The energy spectrum, from the autocorrelation C(t) = ⟨ψ(0)|ψ(t)⟩.

S(E) = Re ∫ C(t) w(t) e^(iEt/ħ) dt / πħ has a peak at each level, whose area is the level's weight.
"""

import numpy as np
from matplotlib.axes import Axes

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.panels import Scene
from mpi_tdse.analysis.plots.sampling import fourier_sums
from mpi_tdse.analysis.plots.states import draw_levels
from mpi_tdse.analysis.plots.view import support
from mpi_tdse.analysis.spectra.transforms import even_records, parzen_window
from mpi_tdse.arrays import Values
from mpi_tdse.errors import InputError

_MOST_LABELS = 12
_LINE_WIDTH = 1.275  # of the Parzen window at half height, in units of 2πħ / duration


def draw_spectrum(scene: Scene) -> None:
    source, request = scene.source, scene.request
    if source.is_ground:
        draw_levels(scene)
        return
    count = even_records(source.observables["t"])
    times, correlation = (source.observables[name][:count] for name in ("t", "autocorrelation"))
    if times[1] < times[0]:  # C(−t) is the conjugate of C(t)
        correlation = correlation.conj()
    times = np.abs(times - times[0])
    if correlation[0] == 0:
        raise InputError("A run that starts from ψ = 0 has no spectrum. Try --kind momentum.")
    centre = float(source.observables["energy"][0].real)
    limit = np.pi * source.hbar / times[1]
    band = np.linspace(centre - limit, centre + limit, 16 * len(times))
    overview = _spectrum(times, correlation, band, source.hbar)
    if max(overview[0], overview[-1]) > 0.02 * overview.max():
        raise InputError(
            f"The autocorrelation was recorded every {times[1]:.3g}, too seldom for the spread of "
            "energies in this run. Run with a smaller output.observe_every, or more time.steps."
        )
    low, high = support(overview, band, style.LOG_FLOOR if request.log else 3e-3)
    low, high = request.range_of("E") or (low - (high - low) / 10, high + (high - low) / 10)
    if low >= band[-1] or high <= band[0]:
        raise InputError(f"This run shows only E from {band[0]:.6g} to {band[-1]:.6g}.")
    width = _LINE_WIDTH * 2 * np.pi * source.hbar / times[-1]
    low, high = max(low, band[0]), min(high, band[-1])
    energies = np.linspace(low, high, max(4000, int(100 * (high - low) / width)))
    spectrum = _spectrum(times, correlation, energies, source.hbar)
    _draw(scene, scene.panel(), energies, spectrum, width)
    scene.subject = f"spectrum, with lines {width:.2g} wide"
    if not source.has_levels:
        scene.caption = "not energy levels, as the equation is driven or nonlinear"


def _spectrum(times: Values, correlation: Values, energies: Values, hbar: float) -> Values:
    window = parzen_window(len(times))
    window[0] /= 2
    sums = fourier_sums(correlation * window, -energies * times[1] / hbar)
    return np.asarray(sums.real * times[1] / (np.pi * hbar))


def _draw(scene: Scene, axes: Axes, energies: Values, spectrum: Values, width: float) -> None:
    from scipy.signal import find_peaks

    axes.plot(energies, spectrum, color=style.WAVE, lw=1.4)
    axes.fill_between(energies, spectrum, color=style.WAVE, alpha=0.15, lw=0)
    axes.set(
        xlabel=scene.source.labels.of("$E$", "energy"),
        ylabel=scene.source.labels.of("$S(E)$", "spectral density"),
        xlim=(energies[0], energies[-1]),
    )
    style.scale_curve(axes, spectrum, scene.request)
    peaks, _ = find_peaks(spectrum, prominence=0.02 * spectrum.max())
    label_peaks(axes, energies[peaks], spectrum[peaks], width)


def label_peaks(axes: Axes, energies: Values, heights: Values, width: float) -> None:
    """Writes its energy on each of the highest peaks, as far as there is room."""
    decimals, room = max(0, int(np.ceil(-np.log10(width / 10)))), np.ptp(axes.get_xlim()) / 16
    labelled: list[float] = []
    for peak in np.argsort(-np.abs(heights))[:_MOST_LABELS]:
        energy = energies[peak]
        if all(abs(energy - other) > room for other in labelled):
            labelled.append(energy)
            text, place = f"{energy:z.{decimals}f}", (energy, heights[peak])
            axes.annotate(text, place, (0, 3), textcoords="offset points", ha="center", size=9)
