"""What a result file holds, how it was made, and how well it kept its norm and energy."""

import math
import textwrap
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tdse.analysis.scanning.summary import ScanSummary
from mpi_tdse.case import Axis, Case
from mpi_tdse.case.reader import parse_case
from mpi_tdse.case.text import code_block
from mpi_tdse.errors import for_caller
from mpi_tdse.grid.sampling import all_fields, has_field
from mpi_tdse.propagators.base import propagator_class
from mpi_tdse.propagators.planning import describe_order
from mpi_tdse.simulation.summary import drift
from mpi_tdse.storage.disk import in_units
from mpi_tdse.storage.reader import Result
from mpi_tdse.storage.scans import ScanResult, reading

_UNFINISHED_SCAN = "Runs enter this file when the scan ends. If it was killed, add --resume to it."


@dataclass(frozen=True)
class Info:
    """The facts of a result file. `str` gives the report.

    Drifts are relative changes from the first observation to the last, as in a run's summary.
    What does not apply to the kind of file is None.
    """

    path: Path
    kind: str  # "run", "ground" or "scan"
    name: str
    complete: bool
    file_bytes: int
    version: str  # of the package that wrote it
    format_version: int
    case: str  # as TOML
    shape: tuple[int, ...]  # of a stored snapshot, which may be subsampled
    snapshots: int
    observables: tuple[str, ...]
    times: tuple[float, ...] | None = None  # of the snapshots
    t: float | None = None  # of the last observation
    propagator: str | None = None
    iterations: int | None = None  # up to the last snapshot
    subdivided: int | None = None
    norm: float | None = None
    norm_drift: float | None = None
    energy: float | None = None
    energy_drift: float | None = None
    energies: tuple[float, ...] | None = None
    chemical_potential: float | None = None
    units: dict[str, str] | None = None  # of "length", "time" and "energy"
    excitations: tuple[float, ...] | None = None
    parameters: dict[str, list[Any]] | None = None  # a scan's keys, with their values
    runs: list[dict[str, Any]] | None = None  # and its runs' summaries

    def as_dict(self) -> dict[str, Any]:
        """Returns the facts in JSON's types, without those that do not apply."""
        entries = asdict(self) | {"path": str(self.path)}
        return {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in entries.items()
            if value is not None
        }

    def __str__(self) -> str:
        case = parse_case(self.case)
        if self.runs is not None:
            summary = ScanSummary(case, self.runs, self.path)
            notes = [f"warning: {text}" for text in summary.warnings]
            notes += [f"error: the run failed {text}" for text in summary.errors]
            notes += [for_caller(_UNFINISHED_SCAN)] * (not self.complete)
            return "\n\n".join([f"{self.path}: a scan of {summary}", *notes])
        rows = _run_rows(self, case) if self.kind == "run" else _ground_rows(self, case)
        written = (
            f"mpi_tdse {self.version}, format {self.format_version}, {in_units(self.file_bytes)}"
        )
        lines = [
            textwrap.fill(text, 100, initial_indent=f"  {label:13}", subsequent_indent=" " * 15)
            for label, text in (*rows, ("written by", written))
        ]
        return "\n".join([f"{self.path}: {for_caller(_headline(self, case))}", *lines])

    def _repr_markdown_(self) -> str:
        return code_block(str(self), "text")


def info(path: str | PathLike[str]) -> Info:
    """Describes the file of a run, finished or not, of `ground` or of `scan`. It reads no ψ."""
    with reading(path) as result:
        case = parse_case(result.case_text)
        if isinstance(result, ScanResult):
            values = {each.key: list(each.values) for each in case.scan}
            facts: dict[str, Any] = {"shape": case.shape, "snapshots": 0}
            facts |= {"parameters": values, "runs": result.runs}
        else:
            facts = _run_facts(result) if result.kind == "run" else _ground_facts(result)
            facts |= {"shape": tuple(map(len, result.axes.values())), "snapshots": len(result.t)}
        return Info(
            path=result.path,
            units=asdict(case.units) if case.units else None,
            kind=result.kind,
            name=result.attributes["name"],
            complete=result.complete,
            file_bytes=result.path.stat().st_size,
            version=result.attributes["version"],
            format_version=result.attributes["format_version"],
            case=result.case_text,
            observables=tuple(name for name in result.observables if name != "t"),
            **facts,
        )


def _run_facts(result: Result) -> dict[str, Any]:
    facts = {key: result.attributes[key] for key in ("propagator", "iterations", "subdivided")}
    facts["times"] = tuple(result.t.tolist())
    series = result.observables
    if len(series["t"]):
        norm, energy = series["norm"], series["energy"]
        facts.update(
            t=float(series["t"][-1]),
            norm=float(norm[-1]),
            norm_drift=float(drift(norm[0], norm[-1])),
            energy=float(energy[-1]),
            energy_drift=float(drift(energy[0], energy[-1], series["kinetic"][0])),
        )
    return facts


def _ground_facts(result: Result) -> dict[str, Any]:
    chemical = result.observables.get("chemical_potential")
    return {
        "energies": tuple(result.observables["energy"].tolist()),
        "excitations": tuple(result.excitations.get("energy", np.zeros(0)).tolist()) or None,
        "chemical_potential": None if chemical is None else float(chemical[0]),
    }


def _headline(report: Info, case: Case) -> str:
    if report.kind == "ground":
        states = "ground state" if report.snapshots == 1 else f"lowest {report.snapshots} states"
        return f"the {states} of {report.name}"
    if report.complete:
        return f"a complete run of {report.name}"
    return (
        f"an unfinished run of {report.name}, recorded to t = {report.t or case.time.start:.6g} of "
        f"{case.time.end:.6g}. If it has stopped, continue it with --resume."
    )


def _run_rows(report: Info, case: Case) -> Iterator[tuple[str, str]]:
    yield from _problem_rows(case)
    span = f"from t = {case.time.start:.6g} to" if case.time.start else "to t ="
    end = _shown(case, "t", case.time.end)
    yield "time", f"{case.time.steps} steps of {case.time.step:.6g} {span} {end}"
    method = case.method
    order = describe_order(propagator_class(str(report.propagator)), case)
    settings = f"{case.describe_derivatives()}, tolerance {method.tolerance:g}"
    yield "method", ", ".join([str(report.propagator), *order, settings])
    split = f", with {report.subdivided} steps subdivided" if report.subdivided else ""
    yield "iterations", f"{report.iterations}{split}"
    yield "snapshots", _snapshots(report, case)
    of_components = tuple(f"{component}." for component in case.components)
    totals = [name for name in report.observables if not name.startswith(of_components)]
    each = f"; and by component, as in {of_components[0]}norm" if of_components else ""
    yield "observables", ", ".join(totals) + each
    if report.norm is not None:
        loses_norm = "absorbed" in report.observables or has_field(case, "source")
        loses_norm |= case.has_later_events
        moves = bool(case.traits.time_dependent)
        yield "norm", _drift(f"{report.norm:.10g}", report.norm_drift, conserved=not loses_norm)
        energy = _shown(case, "energy", report.energy, 10)
        yield "energy", _drift(energy, report.energy_drift, not (loses_norm or moves))


def _ground_rows(report: Info, case: Case) -> Iterator[tuple[str, str]]:
    yield from _problem_rows(case)
    yield "method", case.describe_derivatives()
    yield (
        "energies",
        ", ".join(_shown(case, "energy", energy, 10) for energy in report.energies or ()),
    )
    if report.chemical_potential is not None and not case.is_autonomous_linear:
        yield "", f"chemical potential {_shown(case, 'energy', report.chemical_potential, 10)}"
    if report.excitations:
        yield "excitations", ", ".join(_shown(case, "energy", e, 8) for e in report.excitations)


def _problem_rows(case: Case) -> Iterator[tuple[str, str]]:
    if case.units:
        yield "units", ", ".join(f"{base} {name}" for base, name in asdict(case.units).items())
    for number, axis in enumerate(case.axes):
        yield "" if number else "grid", _axis(case, axis)
    equation, numbers = case.equation, () if "mass" in all_fields(case) else case.masses
    size, name = (case.units.constants["m_e"], " m_e") if case.units else (1, "")
    numbers = numbers if len(set(numbers)) > 1 else numbers[:1]
    masses = ", ".join(f"{mass / size:.7g}{name}" for mass in numbers) or "a field"
    terms = [f"hbar = {_shown(case, 'hbar', equation.hbar, 10)}", f"mass = {masses}"]
    terms += [f"interaction = {equation.interaction:.7g}"] if equation.interaction else []
    terms += [f"angular_momentum = {equation.angular_momentum}"] * bool(equation.angular_momentum)
    terms += [f"rotation = {equation.rotation:.7g}"] if equation.rotation else []
    terms += ["a potential that depends on time"] if equation.potential.depends_on_time else []
    tables = (equation, *case.components.values())
    names = {"vector_potential": "a vector potential", "nonlinear": "a nonlinear term"}
    names |= {"convolution": "a convolution", "source": "a source"}
    terms += [name for key, name in names.items() if any(getattr(t, key, None) for t in tables)]
    if case.components:
        yield "components", ", ".join(case.components) + "; coupled" * bool(case.couplings)
    yield "equation", ", ".join(terms)


def _shown(case: Case, quantity: str, value: float | None, digits: int = 6) -> str:
    return f"{value:.{digits}g} {case.unit(quantity)}".rstrip()


def _axis(case: Case, axis: Axis) -> str:
    layer = f" with layers of {axis.layer:.6g}" if axis.layer else ""
    span = f"{axis.name} from {axis.min:.6g} to {_shown(case, axis.name, axis.max)}"
    ends = " and ".join(dict.fromkeys(end for end in axis.ends if end != "origin"))
    words = [span, f"{axis.points} points", *["in elements"] * axis.has_elements]
    return ", ".join(words + [f"boundary {ends}{layer}"] * bool(ends))


def _snapshots(report: Info, case: Case) -> str:
    if not report.times:
        return "none yet"
    first, last = report.times[0], report.times[-1]
    span = f"from t = {first:.6g} to {last:.6g}" if last != first else f"at t = {last:.6g}"
    parts = [f"{report.snapshots} {span}", " × ".join(map(str, report.shape)) + " points"]
    if math.prod(case.strides) > 1:
        parts.append("thinned by " + " × ".join(map(str, case.strides)))
    return ", ".join(parts + ["compressed"] * case.output.compress)


def _drift(value: str, change: float | None, conserved: bool) -> str:
    if conserved:
        return f"{value}, drift {change:.1e}"
    return f"{value}, relative change {change:.2g} (not conserved in this case)"
