"""The picture of a spectrum."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpi_tdse.analysis.plots import style
from mpi_tdse.analysis.plots.spectrum import label_peaks

if TYPE_CHECKING:
    from mpi_tdse.analysis.spectra.report import Spectrum

_LABELS = {"detector": "$dP/dE$", "lines": "$S(E)$", "power": "power"}
_FLOORS = {"detector": 1e-6, "lines": 1e-6, "power": 1e-12}  # of a logarithmic scale


def write(spectrum: "Spectrum", log: bool | None, path: Path) -> None:
    with rc_context(style.SETTINGS):
        figure = Figure((7.5, 4.6), layout="constrained")
        spectrum.draw(figure.add_subplot(), log=log)
        figure.savefig(path, dpi=150)


def draw(spectrum: "Spectrum", axes: Axes, log: bool) -> None:
    energy, size, unit = spectrum.energy, np.abs(spectrum.density), spectrum.unit
    top = size.max() or 1.0
    floor = top * (_FLOORS[spectrum.kind] if log else 1e-3)
    shown = energy[size >= min(floor, size.max())]
    margin = 0.04 * (shown[-1] - shown[0]) + spectrum.resolution
    values = np.maximum(size, floor / 10) if log else spectrum.density
    axes.plot(energy, values, color=style.WAVE, lw=1.4)
    axes.fill_between(energy, values, floor / 10 * log, color=style.WAVE, alpha=0.15, lw=0)
    axes.set(
        xlabel="$E$" + f" ({unit})" * bool(unit),
        ylabel=_LABELS[spectrum.kind] + f" (1/{unit})" * bool(unit and spectrum.kind != "power"),
        xlim=(max(energy[0], shown[0] - margin), min(energy[-1], shown[-1] + margin)),
        title=f"{spectrum.of}, at a resolution of {spectrum.resolution:.2g} {unit}".rstrip(),
    )
    if log:
        axes.set(yscale="log", ylim=(floor, 10 * top))
    else:
        axes.margins(y=0.08)
        if values.min() > -floor:  # so that its zero is that of the share
            axes.set_ylim(bottom=0)
    places = np.array([place for place, _ in spectrum.peaks])
    heights = np.interp(places, energy, values)
    visible = np.abs(heights) > floor
    label_peaks(axes, places[visible], heights[visible], spectrum.resolution)
    if spectrum.transmission is not None:
        twin = axes.twinx()
        twin.plot(energy, np.abs(spectrum.transmission), color=style.POTENTIAL, ls="--", lw=1.4)
        twin.set_ylim(0, 1.05)
        twin.set_ylabel("share of the initial state at $E$ (dashed)", color=style.POTENTIAL)
