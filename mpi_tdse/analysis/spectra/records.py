"""A spectrum, and the spectra of a scan: their numbers, tables, reports and pictures."""

import textwrap
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mpi_tdse.analysis.tables import write_csv
from mpi_tdse.arrays import Reals
from mpi_tdse.storage.scans import describe

_MEANINGS = {
    "detector": "the probability that crossed {}, per unit of energy",
    "lines": "the weight of the initial state, per unit of energy, from the {}",
    "power": "|∫ ({}(t) − its mean) sin²(πt/T) exp(iEt/ħ) dt|²",
}
_LABELS = {"detector": "$dP/dE$", "lines": "$S(E)$", "power": "power"}
_FLOORS = {"detector": 1e-6, "lines": 1e-6, "power": 1e-12}  # of a logarithmic scale
_BY_ENERGY = ("energy", "density", "transmission", "angular_density")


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
    photon: float | None = None  # ħω, if the spectrum is shown by harmonic order

    @property
    def abscissa(self) -> Reals:
        """The energies, or the harmonic orders."""
        return self.energy / (self.photon or 1)

    def rows(self, kept: Any) -> "Spectrum":
        """Returns the spectrum at a slice or a mask of its energies."""
        columns = {n: v[kept] for n in _BY_ENERGY if (v := getattr(self, n)) is not None}
        low, high = columns["energy"][[0, -1]]
        return replace(self, **columns, peaks=tuple(p for p in self.peaks if low <= p[0] <= high))

    @property
    def meaning(self) -> str:
        return _MEANINGS[self.kind].format(self.of)

    def as_dict(self) -> dict[str, Any]:
        """Returns the spectrum as plain numbers and lists."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        lists = {k: np.asarray(v).tolist() for k, v in values.items() if np.ndim(v)}
        return values | lists

    def columns(self) -> dict[str, Any]:
        columns = {"energy": self.energy, "density": self.density}
        if self.transmission is not None:
            columns["transmission"] = self.transmission
        if self.photon:
            columns["order"] = self.abscissa
        if self.angle is not None and self.angular_density is not None:
            names = (f"angle_{angle:.6g}" for angle in self.angle)
            columns |= dict(zip(names, self.angular_density.T, strict=True))
        return columns

    def write_table(self, path: Path) -> None:
        """Writes a CSV file with one heading and rows of numbers, which any program can read."""
        write_csv(path, self.columns())

    def label_axes(self, ax: Any) -> None:
        unit = self.unit
        ax.set(
            xlabel="harmonic order" if self.photon else "$E$" + f" ({unit})" * bool(unit),
            ylabel=_LABELS[self.kind] + f" (1/{unit})" * bool(unit and self.kind != "power"),
            title=f"{self.of}, at a resolution of {self.resolution:.2g} {unit}".rstrip(),
        )

    def draw(self, ax: Any, *, log: bool | None = None) -> Any:
        """Draws into matplotlib axes, and returns them. By default "power" is logarithmic."""
        from mpi_tdse.analysis.plots import style
        from mpi_tdse.analysis.plots.spectrum import draw_curve

        log = self.kind == "power" if log is None else log
        x, size, scale = self.abscissa, np.abs(self.density), self.photon or 1
        top = size.max() or 1.0
        floor = top * (_FLOORS[self.kind] if log else 1e-3)
        shown = x[size >= min(floor, size.max())]
        margin = 0.04 * (shown[-1] - shown[0]) + self.resolution / scale
        self.label_axes(ax)
        ax.set_xlim(max(x[0], shown[0] - margin), min(x[-1], shown[-1] + margin))
        values = np.maximum(size, floor / 10) if log else self.density
        peaks = [e / scale for e, _ in self.peaks if np.interp(e, self.energy, size) > floor]
        draw_curve(ax, x, values, peaks, self.resolution / scale, floor / 10 * log)
        if log:
            ax.set(yscale="log", ylim=(floor, 10 * top))
        else:
            ax.margins(y=0.08)
            if values.min() > -floor:  # so that its zero is also that of the transmission
                ax.set_ylim(bottom=0)
        if self.transmission is not None:
            # Behind the packet, what crosses is the reflected part, going backwards.
            name = "reflection" if np.nanmax(self.transmission) <= 1e-6 else "transmission"
            twin = ax.twinx()
            twin.plot(x, np.abs(self.transmission), color=style.POTENTIAL, ls="--", lw=1.4)
            twin.set_ylim(0, 1.05)
            twin.set_ylabel(name, color=style.POTENTIAL)
            twin.legend(
                [ax.lines[0], twin.lines[0]], [_LABELS[self.kind], name], loc="center right"
            )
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


@dataclass(frozen=True, eq=False, repr=False)
class ScanSpectra:
    """The `spectra` of a scan, each at its `parameters`. Those of averaged runs are their means."""

    parameters: list[dict[str, Any]]
    spectra: list[Spectrum]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of the first spectrum that has any. Each spectrum has its own."""
        pairs = zip(self.parameters, self.spectra, strict=True)
        found = ([f"at {describe(at)}: {text}" for text in each.warnings] for at, each in pairs)
        return tuple(next(filter(None, found), ()))

    def as_dict(self) -> dict[str, Any]:
        pairs = zip(self.parameters, self.spectra, strict=True)
        return {"spectra": [{"parameters": at, **each.as_dict()} for at, each in pairs]}

    def write_table(self, path: Path) -> None:
        """Writes the spectra one below the other, with a column for each key."""
        tables, lengths = [s.columns() for s in self.spectra], [len(s.energy) for s in self.spectra]
        columns = {
            key: np.repeat(np.array([at[key] for at in self.parameters], object), lengths)
            for key in self.parameters[0]
        }
        for name in dict.fromkeys(name for table in tables for name in table):
            pairs = zip(tables, lengths, strict=True)
            columns[name] = np.concatenate([t.get(name, np.full(n, np.nan)) for t, n in pairs])
        write_csv(path, columns)

    def draw(self, ax: Any, *, log: bool | None = None) -> Any:
        """Draws a curve for each: of the transmission if all have one, and else of the density."""
        from mpi_tdse.analysis.plots import scans, style

        first = self.spectra[0]
        log = first.kind == "power" if log is None else log
        is_transmission = all(each.transmission is not None for each in self.spectra)
        curves = [np.abs(s.transmission if is_transmission else s.density) for s in self.spectra]  # type: ignore[arg-type]
        top = max(np.nanmax(curve) for curve in curves) or 1.0
        floor, shown = top * (_FLOORS[first.kind] if log else 1e-3), []
        rows = zip(
            self.parameters, self.spectra, curves, style.family_colours(len(curves)), strict=True
        )
        for at, each, curve, colour in rows:
            label = ", ".join(describe({"": value})[3:] for value in at.values())
            ax.plot(each.abscissa, curve, color=colour, lw=1.4, label=label)
            shown += each.abscissa[curve > floor].tolist()
        first.label_axes(ax)
        ax.set(xlim=(min(shown), max(shown)) if len(set(shown)) > 1 else None)
        ax.set(yscale="log" if log else "linear", ylim=(floor, 3 * top) if log else (0, 1.06 * top))
        ax.set(ylabel="transmission" if is_transmission else ax.get_ylabel())
        keys = (key.removeprefix("define.") for key in self.parameters[0])
        scans.legend(ax, len(curves), ", ".join(keys))
        return ax

    def __repr__(self) -> str:
        lines = [f"Spectra: {self.spectra[0].meaning}."]
        for at, each in zip(self.parameters, self.spectra, strict=True):
            highest = sorted(each.peaks, key=lambda peak: -abs(peak[1]))[:4]
            places = ", ".join(f"{energy:.6g}" for energy, _ in sorted(highest))
            lines.append(f"  {describe(at)}: peaks at {places or 'no energy'} {each.unit}".rstrip())
        return "\n\n".join(
            ["\n".join(lines), *(textwrap.fill(f"warning: {w}", 88) for w in self.warnings)]
        )
