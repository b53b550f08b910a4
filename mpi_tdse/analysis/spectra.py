"""`spectrum`: of what crossed a detector, of the autocorrelation, or of any observable."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mpi_tdse.analysis.destination import STILLS, check_output, publish
from mpi_tdse.analysis.folding import folding_warnings
from mpi_tdse.analysis.photoelectrons import NotUniformError, drive_at, project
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
from mpi_tdse.case.reader import parse_case
from mpi_tdse.errors import InputError, quoted, require_package, suggestion
from mpi_tdse.grid.sampling import values_at
from mpi_tdse.storage.reader import Result, open_result

_MEANINGS = {
    "detector": "the probability that crossed {}, per unit of energy",
    "lines": "the weight of the initial state, per unit of energy, from the {}",
    "power": "|∫ ({}(t) − its mean) sin²(πt/T) exp(iEt/ħ) dt|²",
}
_LABELS = {"detector": "$dP/dE$", "lines": "$S(E)$", "power": "power"}
_FLOORS = {"detector": 1e-6, "lines": 1e-6, "power": 1e-12}  # of a logarithmic scale
_Name = str | PathLike[str]


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """A spectrum, with a `density` at each `energy`. Features closer than `resolution` merge."""

    of: str
    kind: Literal["detector", "lines", "power"]
    energy: Reals
    density: Reals
    resolution: float  # the full width at half height of a sharp line
    peaks: tuple[tuple[float, float], ...]  # energies, with heights; for "lines", with weights
    transmission: Reals | None = None  # density over the initial state's; NaN where that is small
    warnings: tuple[str, ...] = ()
    unit: str = ""  # of energy
    # Of photoelectrons in two or three dimensions: dP/dE dΩ, indexed [energy, angle].
    angle: Reals | None = None
    angular_density: Reals | None = None

    @property
    def meaning(self) -> str:
        return _MEANINGS[self.kind].format(self.of)

    def as_dict(self) -> dict[str, Any]:
        """Returns the spectrum as plain numbers and lists."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        lists = {k: np.asarray(v).tolist() for k, v in values.items() if np.ndim(v)}
        return values | lists

    def write_table(self, path: Path) -> None:
        """Writes a CSV file with one heading and rows of numbers, which any program can read."""
        columns = {"energy": self.energy, "density": self.density}
        if self.transmission is not None:
            columns["transmission"] = self.transmission
        if self.angle is not None and self.angular_density is not None:
            names = (f"angle_{angle:.6g}" for angle in self.angle)
            columns |= dict(zip(names, self.angular_density.T, strict=True))
        rows = np.column_stack(list(columns.values()))
        np.savetxt(path, rows, "%.12g", ",", header=",".join(columns), comments="")

    def draw(self, ax: Any, *, log: bool | None = None) -> Any:
        """Draws into matplotlib axes, and returns them. By default "power" is logarithmic."""
        from mpi_tdse.analysis.plots import style
        from mpi_tdse.analysis.plots.spectrum import draw_curve

        log = self.kind == "power" if log is None else log
        energy, size, unit = self.energy, np.abs(self.density), self.unit
        top = size.max() or 1.0
        floor = top * (_FLOORS[self.kind] if log else 1e-3)
        shown = energy[size >= min(floor, size.max())]
        margin = 0.04 * (shown[-1] - shown[0]) + self.resolution
        ax.set(
            xlabel="$E$" + f" ({unit})" * bool(unit),
            ylabel=_LABELS[self.kind] + f" (1/{unit})" * bool(unit and self.kind != "power"),
            xlim=(max(energy[0], shown[0] - margin), min(energy[-1], shown[-1] + margin)),
            title=f"{self.of}, at a resolution of {self.resolution:.2g} {unit}".rstrip(),
        )
        values = np.maximum(size, floor / 10) if log else self.density
        peaks = [place for place, _ in self.peaks if np.interp(place, energy, size) > floor]
        draw_curve(ax, energy, values, peaks, self.resolution, floor / 10 * log)
        if log:
            ax.set(yscale="log", ylim=(floor, 10 * top))
        else:
            ax.margins(y=0.08)
            if values.min() > -floor:  # so that its zero is also that of the transmission
                ax.set_ylim(bottom=0)
        if self.transmission is not None:
            twin = ax.twinx()
            twin.plot(energy, np.abs(self.transmission), color=style.POTENTIAL, ls="--", lw=1.4)
            twin.set_ylim(0, 1.05)
            twin.set_ylabel("transmission (dashed)", color=style.POTENTIAL)
        return ax

    def __repr__(self) -> str:
        unit = f" {self.unit}".rstrip()
        lines = [
            f"Spectrum: {self.meaning}.",
            f"  energies     {len(self.energy)} from {self.energy[0]:.6g} to "
            f"{self.energy[-1]:.6g}{unit}",
            f"  resolution   {self.resolution:.3g}{unit}; a longer run makes it finer",
        ]
        if self.kind != "power":
            lines.append(f"  in all       {np.trapezoid(self.density, self.energy):.8g}")
        if self.peaks:
            lines += ["", f"  {'peak at':16}{'weight' if self.kind == 'lines' else 'density'}"]
            lines += [f"  {energy:<16.7g}{value:.6g}" for energy, value in self.peaks]
        if self.transmission is not None:
            known = np.flatnonzero(np.isfinite(self.transmission))
            lines += ["", f"  {'energy':16}transmission"]
            for row in np.unique(known[np.linspace(0, len(known) - 1, 9).astype(int)]):
                lines.append(f"  {self.energy[row]:<16.7g}{self.transmission[row]:.6g}")
        notes = (textwrap.fill(f"warning: {text}", 88) for text in self.warnings)
        return "\n\n".join(["\n".join(lines), *notes])


def spectrum(
    path: _Name,
    output: _Name | Sequence[_Name] | None = None,
    *,
    of: str | None = None,
    log: bool | None = None,
    overwrite: bool = False,
) -> Spectrum:
    """Computes a spectrum of the run in the result file at `path`.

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
            publish(partial(_write_picture, found, log), target, target, overwrite)
        else:
            publish(found.write_table, target, target, overwrite)
    return found


def _write_picture(found: Spectrum, log: bool | None, path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    from mpi_tdse.analysis.plots import style
    from mpi_tdse.analysis.plots.spectrum import draw_angles

    with rc_context(style.SETTINGS):
        rows = 1 + (found.angle is not None)
        figure = Figure((7.5, 1.8 + 2.8 * rows), layout="constrained")
        above, *below = figure.subplots(rows, sharex=True, squeeze=False)[:, 0]
        found.draw(above, log=log)
        if found.angle is not None and found.angular_density is not None:
            draw_angles(below[0], found.energy, found.angle, found.angular_density, bool(log))
            below[0].set_xlabel(above.get_xlabel())
            above.set_xlabel("")
        figure.savefig(path, dpi=150)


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
    records = {name: values[:count] for name, values in result.observables.items()}
    warnings += folding_warnings(case, records, of, found.energy, size)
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
        angular_density=None if found.angular_density is None else found.angular_density[kept],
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
    peaks = find_peaks(band.energies, density, 1e-6, band.parzen_side_lobes)
    height = 0.75 / band.unit  # of a line of weight 1
    weights = tuple((energy, peak / height) for energy, peak in peaks)
    varies = "the equation is driven or nonlinear, so these lines are not energy levels."
    warnings = () if case.is_autonomous_linear else (varies,)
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
    planes, bases, warnings = result.detector(of), bases_of(case), []
    flux = np.abs(result.observables[f"{of}_flux"][: len(times)])
    try:
        if (found := _of_photoelectrons(result, case, of, times)) is not None:
            return found
    except NotUniformError as error:
        warnings.append(
            f"a field that depends on time acts on the detector, and {error}. So this is the "
            "energy with which ψ crossed it, which may differ widely from the final one. Move the "
            "detector beyond the field, or far enough that ψ arrives after it."
        )
    centre = float(result.observables["energy"][0])
    if not case.is_autonomous_linear:
        centre = _energy_at(result, case, of, planes[int(flux.argmax())])
    band = Band(times, case.equation.hbar, centre)
    density = band.crossed(planes, cross_section(bases, *case.detectors[of]))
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
    if case.is_autonomous_linear and has_left:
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
