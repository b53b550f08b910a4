"""A spectrum, as numbers, a table and a report."""

import textwrap
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mpi_tdse.arrays import Reals

_MEANINGS = {
    "detector": "the probability that crossed {}, per unit of energy",
    "lines": "the weight of the initial state, per unit of energy, from the {}",
    "power": "|∫ {}(t) sin²(πt/T) exp(iEt/ħ) dt|²",
}


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """`density` at each `energy`. Features closer than `resolution` are not told apart."""

    of: str
    kind: Literal["detector", "lines", "power"]
    energy: Reals
    density: Reals
    resolution: float  # the full width at half height of a sharp line
    peaks: tuple[tuple[float, float], ...]  # energies, with heights; for "lines", with weights
    transmission: Reals | None = None  # density over the initial state's; NaN where that is small
    warnings: tuple[str, ...] = ()
    unit: str = ""  # of energy

    @property
    def meaning(self) -> str:
        return _MEANINGS[self.kind].format(self.of)

    def as_dict(self) -> dict[str, Any]:
        """In plain lists."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        lists = {k: np.asarray(v).tolist() for k, v in values.items() if np.ndim(v)}
        return values | lists

    def write_table(self, path: Path) -> None:
        """A heading and rows of numbers, and nothing else, so that any program reads it."""
        columns = {"energy": self.energy, "density": self.density}
        if self.transmission is not None:
            columns["transmission"] = self.transmission
        rows = np.column_stack(list(columns.values()))
        np.savetxt(path, rows, "%.12g", ",", header=",".join(columns), comments="")

    def draw(self, ax: Any, *, log: bool | None = None) -> Any:
        """Draws into matplotlib axes, and returns them. By default "power" is logarithmic."""
        from mpi_tdse.analysis.spectra.picture import draw

        draw(self, ax, self.kind == "power" if log is None else log)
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
