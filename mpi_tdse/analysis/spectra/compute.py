"""The spectrum of one run: of a detector, of the autocorrelation, or of another observable."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpi_tdse.analysis.spectra.folding import folding_warnings
from mpi_tdse.analysis.spectra.photoelectrons import NotUniformError, drive_at, project
from mpi_tdse.analysis.spectra.records import Spectrum
from mpi_tdse.analysis.transforms import (
    PARZEN_WIDTH,
    Band,
    even_records,
    find_peaks,
    parzen_window,
    power,
)
from mpi_tdse.arrays import Reals
from mpi_tdse.bases import bases_of, cross_section
from mpi_tdse.case import Case
from mpi_tdse.case.fields import Field
from mpi_tdse.case.validation import require_component
from mpi_tdse.errors import InputError, quoted, suggestion
from mpi_tdse.grid.sampling import values_at
from mpi_tdse.storage.reader import Result


def spectrum_of(result: Result, case: Case, of: str | None, component: str | None) -> Spectrum:
    if result.kind != "run":
        raise InputError(f"{result.path} holds stationary states. `info` lists their energies.")
    require_component("--component", component, list(case.components))
    names = [name for name in result.observables if name != "t"]
    of = next(iter(case.detectors), "autocorrelation") if of is None else of
    of = f"{component}.{of}" if component else of
    if of not in names:
        raise InputError(f"{result.path} has no observable {quoted(of)}. {suggestion(of, names)}")
    times = result.observables["t"]
    count = even_records(times)
    own = of.rpartition(".")[2]
    method = (
        _of_detector if own in case.detectors else _lines if own == "autocorrelation" else _power
    )
    found = method(result, case, of, times[:count])
    size, warnings = np.abs(found.density), list(found.warnings)
    records = {name: values[:count] for name, values in result.observables.items()}
    warnings += folding_warnings(case, records, of, found.energy, size)
    if count < len(times) - 1:
        last = times[count - 1]
        warnings.append(f"the records after t = {last:g} are left out, as their interval differs.")
    rows = np.flatnonzero(size >= (0 if found.kind == "power" else 1e-10) * size.max())
    cut = found.rows(slice(rows[0], rows[-1] + 1))
    return replace(cut, warnings=tuple(warnings), unit=case.unit("energy"))


def _has_levels(case: Case) -> bool:
    """Returns whether each energy in ψ keeps its weight throughout the run."""
    return case.is_autonomous_linear and not case.has_later_events


def _lines(result: Result, case: Case, of: str, times: Reals) -> Spectrum:
    correlation = result.observables[of][: len(times)]
    if correlation[0] == 0:
        raise InputError("A run that starts from ψ = 0 has no lines. Name an observable with --of.")
    band = Band(times, case.equation.hbar, float(result.observables["energy"][0]))
    window = parzen_window(len(times))
    density = band.lines(correlation * window)
    peaks = find_peaks(band.energies, density, 1e-6, band.parzen_side_lobes)
    height = 0.75 / band.unit  # of a line of weight 1
    weights = tuple((energy, peak / height) for energy, peak in peaks)
    varies = "the equation is driven or nonlinear, so these lines are not energy levels."
    warnings = () if _has_levels(case) else (varies,)
    return Spectrum(
        of, "lines", band.energies, density, PARZEN_WIDTH * band.unit, weights, None, warnings
    )


def _power(result: Result, case: Case, of: str, times: Reals) -> Spectrum:
    values, band = result.observables[of][: len(times)], Band(times, case.equation.hbar, 0.0)
    density = power(band, values)
    kept = band.energies >= (0 if np.isrealobj(values) else -np.inf)
    energy, density = band.energies[kept], density[kept]
    rounding = (1e-12 * band.duration * np.abs(values).max()) ** 2
    floor = max(1e-14, rounding / (density.max() or 1))
    peaks = find_peaks(energy, density, floor, lambda d: 0.6 * (band.unit / d) ** 6)
    return Spectrum(of, "power", energy, density, 1.44 * band.unit, tuple(peaks))


def _of_detector(result: Result, case: Case, of: str, times: Reals) -> Spectrum:
    """Returns dP/dE of what crossed a detector.

    It needs no window, since the flux of a packet that passes within the run falls to zero at both
    ends.
    """
    component, _, name = of.rpartition(".")
    planes, bases, warnings = result.detector(name), bases_of(case), []
    planes = planes[:, :, result.components.index(component)] if component else planes
    flux = np.abs(result.observables[f"{of}_flux"][: len(times)])
    try:
        if (found := _of_photoelectrons(result, case, name, times)) is not None:
            return found
    except NotUniformError as error:
        warnings.append(
            f"a field that depends on time acts on the detector, and {error}. So this is the "
            "energy with which ψ crossed it, which may differ widely from the final one. Move the "
            "detector beyond the field, or far enough that ψ arrives after it."
        )
    centre = float(result.observables["energy"][0])
    if not _has_levels(case):
        centre = _energy_at(result, case, name, planes[int(flux.argmax())])
    band = Band(times, case.equation.hbar, centre)
    density = band.crossed(planes, cross_section(bases, *case.detectors[name]))
    peaks = find_peaks(band.energies, density, 1e-3, lambda d: (band.unit / np.pi / d) ** 2)
    warnings += [
        f"the flux at the {end} is {flux[row] / flux.max():.1g} of its peak, so the density may be "
        f"off by {np.sqrt(flux[row] / flux.max()):.1g} of its own. {remedy}"
        for row, end, remedy in (
            (0, "start", "Start the packet farther from the detector."),
            (-1, "end", "Raise time.end until the packet has passed."),
        )
        if flux[row] > 1e-4 * flux.max()
    ]
    correlation, transmission = result.observables["autocorrelation"][: len(times)], None
    has_left = np.abs(correlation[len(times) * 3 // 4 :]).max() < 1e-4 * abs(correlation[0])
    if _has_levels(case) and has_left:
        incident = band.lines(correlation)
        transmission = density / np.where(incident > 1e-3 * incident.max(), incident, np.nan)
    width = 0.886 * band.unit
    return Spectrum(
        of, "detector", band.energies, density, width, tuple(peaks), transmission, tuple(warnings)
    )


def _of_photoelectrons(result: Result, case: Case, of: str, times: Reals) -> Spectrum | None:
    """Returns the spectrum after a field that acts on the detector, or None if none does."""
    parts = [case.component(name) for name in case.components] or [case]
    mass, flux = _mass_at(case, of), result.observables[f"{of}_flux"][: len(times)]
    drives = [drive_at(part, of, times, mass or 1.0) for part in parts]
    if (drive := next(filter(None, drives), None)) is None or not flux.any():
        return None
    if case.components or not mass or isinstance(case.equation.mass, tuple):
        raise NotUniformError("the case has components, or no single mass there")
    # A sudden end of the records would ring through the whole spectrum, so they fade out.
    is_on = np.abs(drive.mechanical).max(1) > 1e-6 * np.abs(drive.mechanical).max()
    fading = int(len(times) - np.flatnonzero(is_on).max(initial=0)) // 4
    window, warnings = np.ones(len(times)), []
    if abs(flux[-1]) > 1e-10 * np.abs(flux).max() and fading:
        window[-fading:] = np.cos(np.linspace(0, np.pi / 2, fading)) ** 2
    if is_on[-3:].any():
        warnings.append(
            "the field is still on at the end. Raise time.end until ψ has passed after it."
        )
    elif (lost := np.abs(flux) @ (1 - window**2) / np.abs(flux).sum()) > 1e-3:
        slowest = mass / 2 * (case.detectors[of].position / (0.5 * (times[-1] - times[0]))) ** 2
        warnings.append(
            f"{lost:.1g} of the flux comes so late that it is left out, and more may follow. So "
            f"the density is too low below an energy of about {slowest:.1g}. Raise time.end."
        )
    side = 1 if flux.sum() > 0 or case.axes[case.detectors[of].axis].name in ("r", "rho") else -1
    potential = _potential_at(case, of, float(times[-1]))
    found = project(case, of, times, result.detector(of), window, drive, mass, potential, side)
    unit = 2 * np.pi * case.equation.hbar / abs(times[-1] - times[0])
    density = side * found.density
    peaks = find_peaks(found.energies, density, 1e-6, lambda d: (unit / np.pi / d) ** 4)
    spectrum = Spectrum(
        of, "detector", found.energies, density, unit, tuple(peaks), None, tuple(warnings)
    )
    if case.dimensions == 1:
        return spectrum
    return replace(spectrum, angle=found.angles, angular_density=found.by_angle)


def _on_detector(case: Case, detector: str, key: str, t: float) -> Reals | None:
    """Returns a field's real part on a detector, or None if the file cannot tell it."""
    (number, position), axes = case.detectors[detector], case.axes
    lines = [np.array([position]) if n == number else a.coordinates() for n, a in enumerate(axes)]
    try:
        return np.asarray(values_at(case, key, lines, t).real)
    except InputError:
        return None


def _potential_at(case: Case, detector: str, t: float) -> float:
    values = _on_detector(case, detector, "potential", t)
    return 0.0 if values is None else float(np.median(values[np.isfinite(values)]))


def _energy_at(result: Result, case: Case, of: str, plane: Any) -> float:
    """Estimates the energy of the wave on a detector as ½mv² plus the lowest potential there."""
    number, position = case.detectors[of]
    nearest = int(np.abs(result.axes[case.axes[number].name] - position).argmin())
    potential = result.potential[(..., nearest, *[slice(None)] * (len(case.axes) - 1 - number))]
    weight, speeds = (float(np.vdot(values, values).real) for values in plane)
    lowest = float(np.nan_to_num(np.real(potential).min(), posinf=0))
    mass = _mass_at(case, of)
    return lowest + mass * speeds / (2 * weight or 1)


def _mass_at(case: Case, detector: str) -> float:
    """Returns the least mass on a detector, or 0 if the file cannot tell it."""
    own = case.component(next(iter(case.components))) if case.components else case
    if not isinstance(own.equation.mass, Field):
        return own.masses[case.detectors[detector].axis]
    values = _on_detector(own, detector, "mass", 0.0)
    return 0.0 if values is None else float(values.min())
