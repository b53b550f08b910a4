"""`spectrum`: from a result file to a spectrum."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tdse.analysis.plots.destination import STILLS, check_output, publish
from mpi_tdse.analysis.spectra.report import Spectrum
from mpi_tdse.analysis.spectra.transforms import Band, even_records, find_peaks, parzen_window
from mpi_tdse.arrays import Reals
from mpi_tdse.case import Case
from mpi_tdse.case.reader import parse_case
from mpi_tdse.case.refusals import quoted, suggestion
from mpi_tdse.errors import InputError, require_package
from mpi_tdse.storage.reader import Result, open_result

_Name = str | PathLike[str]
_MORE_RECORDS = "Run with a smaller output.observe_every, or more time.steps."


def spectrum(
    path: _Name,
    output: _Name | Sequence[_Name] | None = None,
    *,
    of: str | None = None,
    log: bool | None = None,
    overwrite: bool = False,
) -> Spectrum:
    """A spectrum of the run in the result file at `path`.

    output: a .csv table or a .png, .pdf, .svg or .jpg picture to write, or a list of them.
    of: a detector, for the probability that crossed it by energy; "autocorrelation", for the levels
        in the initial state; or any other observable, for its power spectrum. By default, the first
        detector, or else the autocorrelation.
    log: whether the picture's scale is logarithmic. By default, only a power spectrum's is.
    """
    targets = [Path(n) for n in ([output] if isinstance(output, str | PathLike) else output or ())]
    for target in targets:
        check_output(target, overwrite, (".csv", *STILLS))
        if target.suffix.lower() in STILLS:
            require_package("matplotlib", "Pictures need")
    with open_result(path) as result:
        found = _compute(result, of)
    for target in targets:
        if target.suffix.lower() in STILLS:
            from mpi_tdse.analysis.spectra import picture

            publish(partial(picture.write, found, log), target, target, overwrite)
        else:
            publish(found.write_table, target, target, overwrite)
    return found


def _compute(result: Result, of: str | None) -> Spectrum:
    if result.kind != "run":
        raise InputError(f"{result.path} holds stationary states. `info` lists their energies.")
    case, names = parse_case(result.case_text), [n for n in result.observables if n != "t"]
    of = next(iter(case.detectors), "autocorrelation") if of is None else of
    if of not in names:
        raise InputError(f"{result.path} has no observable {quoted(of)}. {suggestion(of, names)}")
    times = result.observables["t"]
    count = even_records(times)
    method = _of_detector if of in case.detectors else _lines if of == "autocorrelation" else _power
    found = method(result, case, of, times[:count])
    size, warnings = np.abs(found.density), list(found.warnings)
    is_mirrored = found.kind == "power" and found.energy[0] == 0
    if max(0 if is_mirrored else size[0], size[-1]) > 1e-3 * size.max():
        warnings.append(
            f"the spectrum goes on beyond the energies that records every "
            f"{abs(times[1] - times[0]):.3g} can tell apart, and is folded back. {_MORE_RECORDS}"
        )
    if count < len(times) - 1:
        last = times[count - 1]
        warnings.append(f"the records after t = {last:g} are left out, as their interval differs.")
    rows = np.flatnonzero(size >= (0 if found.kind == "power" else 1e-10) * size.max())
    kept = slice(rows[0], rows[-1] + 1)
    return replace(
        found,
        energy=found.energy[kept],
        density=found.density[kept],
        transmission=None if found.transmission is None else found.transmission[kept],
        warnings=tuple(warnings),
        unit=case.unit("energy"),
    )


def _lines(result: Result, case: Case, of: str, times: Reals) -> Spectrum:
    correlation = result.observables[of][: len(times)]
    if correlation[0] == 0:
        raise InputError("A run that starts from ψ = 0 has no lines. Name an observable with --of.")
    band = Band(times, case.equation.hbar, float(result.observables["energy"][0]))
    window = parzen_window(len(times))
    density = band.lines(correlation * window)
    peaks = find_peaks(band.energies, density, 1e-6, lambda d: (2 / np.pi * band.unit / d) ** 4)
    height = 0.75 / band.unit  # of a line of weight 1
    weights = tuple((energy, peak / height) for energy, peak in peaks)
    varies = "the equation is driven or nonlinear, so these lines are not energy levels."
    warnings = () if case.is_autonomous_linear else (varies,)
    return Spectrum(of, "lines", band.energies, density, 1.275 * band.unit, weights, None, warnings)


def _power(result: Result, case: Case, of: str, times: Reals) -> Spectrum:
    values, band = result.observables[of][: len(times)], Band(times, case.equation.hbar, 0.0)
    density = np.abs(band.transform(values * np.hanning(len(times)))) ** 2
    kept = band.energies >= (0 if np.isrealobj(values) else -np.inf)
    energy, density = band.energies[kept], density[kept]
    peaks = find_peaks(energy, density, 1e-14, lambda d: 0.2 * (band.unit / d) ** 6)
    return Spectrum(of, "power", energy, density, 1.44 * band.unit, tuple(peaks))


def _of_detector(result: Result, case: Case, of: str, times: Reals) -> Spectrum:
    """With no window: a packet that comes and goes within the run is its own."""
    planes, axis = result.detector(of), case.axes[case.detectors[of].axis]
    flux = np.abs(result.observables[f"{of}_flux"][: len(times)])
    centre = float(result.observables["energy"][0])
    if not case.is_autonomous_linear:
        centre = _energy_at(result, case, of, planes[int(flux.argmax())])
    band = Band(times, case.equation.hbar, centre)
    density = band.crossed(planes, case.cell_volume / axis.spacing)
    peaks = find_peaks(band.energies, density, 1e-3, lambda d: (band.unit / np.pi / d) ** 2)
    warnings = [
        f"the flux at the {end} is {flux[row] / flux.max():.1g} of its peak, so the density may be "
        f"off by {np.sqrt(flux[row] / flux.max()):.1g} of its own. {remedy}"
        for row, end, remedy in (
            (0, "start", "Start the packet farther from the detector."),
            (-1, "end", "Raise time.end until the packet has passed."),
        )
        if flux[row] > 1e-4 * flux.max()
    ]
    correlation, share = result.observables["autocorrelation"][: len(times)], None
    has_left = np.abs(correlation[len(times) * 3 // 4 :]).max() < 1e-4 * abs(correlation[0])
    if case.is_autonomous_linear and has_left:
        incident = band.lines(correlation)
        share = density / np.where(incident > 1e-3 * incident.max(), incident, np.nan)
    width = 0.886 * band.unit
    return Spectrum(
        of, "detector", band.energies, density, width, tuple(peaks), share, tuple(warnings)
    )


def _energy_at(result: Result, case: Case, of: str, plane: Any) -> float:
    """Roughly, of the wave on a detector: ½mv² across it, and the lowest potential there."""
    number, position = case.detectors[of]
    nearest = int(np.abs(result.axes[case.axes[number].name] - position).argmin())
    potential = result.potential[(..., nearest, *[slice(None)] * (len(case.axes) - 1 - number))]
    weight, speeds = (float(np.vdot(values, values).real) for values in plane)
    lowest = float(np.nan_to_num(np.real(potential).min(), posinf=0))
    return lowest + case.masses[number] * speeds / (2 * weight or 1)
