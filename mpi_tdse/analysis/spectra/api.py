"""`spectrum`: from a result file to spectra, and from those to tables and pictures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tdse.analysis.destination import STILLS, check_output, publish
from mpi_tdse.analysis.plots.request import Place, Request, normalise_places, require_known
from mpi_tdse.analysis.selection import Selection
from mpi_tdse.analysis.spectra.compute import spectrum_of
from mpi_tdse.analysis.spectra.records import ScanSpectra, Spectrum
from mpi_tdse.analysis.transforms import find_peaks
from mpi_tdse.case.reader import parse_case
from mpi_tdse.errors import InputError, blaming, require_package
from mpi_tdse.storage.reader import Result
from mpi_tdse.storage.scans import ScanResult, reading

_Name = str | PathLike[str]


def spectrum(
    path: _Name,
    output: _Name | Sequence[_Name] | None = None,
    *,
    of: str | None = None,
    log: bool | None = None,
    overwrite: bool = False,
    component: str | None = None,
    at: Mapping[str, float | tuple[float, float]] | None = None,
    harmonics: float | str | None = None,
    title: str | None = None,
) -> Any:
    """Computes a spectrum of the run in the result file at `path`, or of each run of a scan.

    output: a .csv table or a .png, .pdf, .svg or .jpg picture to write, or a list of them.
    of: a detector, for the probability that crossed it by energy; "autocorrelation", for the levels
        in the initial state; or any other observable, for its power spectrum. By default, the first
        detector, or else the autocorrelation.
    log: whether the picture's scale is logarithmic. By default, only a power spectrum's is.
    component: takes that component's part of `of`.
    at: limits "E" or "order" to a range, and holds a scan's keys: {"E": (0, 2), "bias": 0.1}.
    harmonics: a frequency ω, as a number or an expression in the case's names. The spectrum is
        then shown by the harmonic order E/ħω.
    title: replaces the picture's title; "" leaves it out.
    """
    targets = [Path(n) for n in ([output] if isinstance(output, str | PathLike) else output or ())]
    for target in targets:
        check_output(target, overwrite, (".csv", *STILLS))
        if target.suffix.lower() in STILLS:
            require_package("matplotlib", "Pictures need")
    places = normalise_places(at or {})
    with reading(path) as result:
        part = Selection(result, places) if isinstance(result, ScanResult) else None
        compute = partial(_as_asked, of, component, harmonics, part.rest if part else places)
        found = (
            compute(result)
            if isinstance(result, Result)
            else _of_scan(Selection(result, places), compute)
        )
    for target in targets:
        if target.suffix.lower() in STILLS:
            publish(partial(_write_picture, found, log, title), target, target, overwrite)
        else:
            publish(found.write_table, target, target, overwrite)
    return found


def _as_asked(
    of: str | None,
    component: str | None,
    harmonics: float | str | None,
    at: Mapping[str, Place],
    result: Result,
) -> Spectrum:
    found = spectrum_of(result, case := parse_case(result.case_text), of, component)
    if harmonics is not None:
        with blaming("--harmonics"):
            frequency = case._scope.number(harmonics, "the frequency")
        if frequency <= 0:
            raise InputError(f"--harmonics needs a frequency above 0, not {frequency:g}.")
        found = replace(found, photon=case.equation.hbar * frequency)
    for name in at:
        require_known(name, ["E", "order"] if found.photon else ["E"], "axis of this spectrum")
        low, high = Request(at=at).range_of(name) or (0, 0)
        values = found.energy if name == "E" else found.abscissa
        if np.count_nonzero(kept := (low <= values) & (values <= high)) < 2:
            raise InputError(
                f"This spectrum has {name} only from {values[0]:.6g} to {values[-1]:.6g}."
            )
        found = found.rows(kept)
    return found


def _of_scan(part: Selection, compute: Callable[[Result], Spectrum]) -> Spectrum | ScanSpectra:
    scan, parameters, spectra = part.scan, [], []
    for runs in part.runs().tolist():
        own = []
        for index in (n for n in runs if scan.runs[n]["finished"] or part.runs().size == 1):
            with scan.run(index) as result:
                own.append(compute(result))
        if own:
            parameters.append({key: scan.runs[runs[0]]["parameters"][key] for key in part.free})
            spectra.append(_mean(own))
    if not spectra:
        raise InputError(f"{scan.path} holds no finished run there. Continue it with --resume.")
    return ScanSpectra(parameters, spectra) if part.free else spectra[0]


def _mean(spectra: list[Spectrum]) -> Spectrum:
    """Returns the mean at the first one's energies. Its peaks are its maxima above a tenth."""
    first = spectra[0]
    if len(spectra) == 1:
        return first
    on_first = partial(np.interp, first.energy)
    density = np.mean([on_first(s.energy, s.density, 0, 0) for s in spectra], 0)
    known = [
        on_first(s.energy, t, np.nan, np.nan) for s in spectra if (t := s.transmission) is not None
    ]
    transmission = np.mean(known, 0) if len(known) == len(spectra) else None
    peaks = find_peaks(first.energy, density, 0.1, np.zeros_like) if first.kind != "lines" else []
    warnings = next(filter(None, (each.warnings for each in spectra)), ())
    mean = replace(first, density=density, transmission=transmission, warnings=warnings)
    return replace(mean, peaks=tuple(peaks), angle=None, angular_density=None)


def _write_picture(
    found: Spectrum | ScanSpectra, log: bool | None, title: str | None, path: Path
) -> None:
    from matplotlib.figure import Figure

    from mpi_tdse.analysis.plots import style
    from mpi_tdse.analysis.plots.spectrum import draw_angles

    style.require_typeset(title)
    with style.applied():
        rows = 1 + (isinstance(found, Spectrum) and found.angle is not None)
        figure = Figure((7.5, 1.8 + 2.8 * rows), layout="constrained")
        above, *below = figure.subplots(rows, sharex=True, squeeze=False)[:, 0]
        found.draw(above, log=log)
        above.set_title(above.get_title() if title is None else title)
        if isinstance(found, Spectrum) and not (
            found.angle is None or found.angular_density is None
        ):
            draw_angles(below[0], found.abscissa, found.angle, found.angular_density, bool(log))
            below[0].set_xlabel(above.get_xlabel())
            above.set_xlabel("")
        figure.savefig(path, dpi=150)
