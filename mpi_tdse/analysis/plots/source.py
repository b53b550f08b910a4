"""A result file as pictures need it: its axes, its snapshots and the potential at each."""

import math
import re
from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mpi_tdse.analysis.plots.request import Place, Request
from mpi_tdse.analysis.plots.sampling import Reader, StoredAxis
from mpi_tdse.arrays import Values
from mpi_tdse.bases import points_of
from mpi_tdse.case import Axis, Case
from mpi_tdse.case.fields import Expression
from mpi_tdse.case.reader import parse_case
from mpi_tdse.errors import InputError
from mpi_tdse.grid.evaluation import Evaluator
from mpi_tdse.grid.sampling import sampler
from mpi_tdse.storage.reader import Result

_SPREADS = 4  # standard deviations of momentum that a subsampled axis must hold


@dataclass(frozen=True)
class Labels:
    """A quantity is an axis, "t", an observable's name, or one of the densities below."""

    case: Case

    def unit(self, quantity: str) -> str:
        density = quantity.removeprefix("projected ")
        if self.case.units and density != quantity:
            return _typeset(self.case.units.of(density, self.case.dimensions - 1))
        return _typeset(self.case.unit(quantity))

    def of(self, text: str, quantity: str) -> str:
        unit = self.unit(quantity)
        return f"{text} ({unit})" if unit else text

    def axis(self, name: str) -> str:
        """Returns the label of a quantity such as "x", "t" or "p_x", with its unit."""
        return self.of("$" + name.replace("rho", r"\rho") + "$", name.replace("_", ""))

    def value(self, quantity: str, number: float, digits: int = 6) -> str:
        return f"{number:.{digits}g} {self.unit(quantity)}".rstrip()

    def place(self, coordinates: Mapping[str, float]) -> str:
        return ", ".join(f"{name} = {self.value(name, at)}" for name, at in coordinates.items())

    def density(self, integrated_along: str = "") -> str:
        if integrated_along:
            return self.of(rf"$\int |\psi|^2\,d{integrated_along}$", "projected density")
        return self.of(r"$|\psi|^2$", "density")

    def momentum_density(self, drawn: int, integrated_along: str = "") -> str:
        integral = rf"$\int |\phi|^2\,dp_{integrated_along}$"
        text = integral if integrated_along else r"$|\phi(p)|^2$"
        if self.case.units is None:
            return text
        # ψ is transformed along the drawn axes, and cut or integrated along the others.
        cut = len(self.case.axes) - drawn - bool(integrated_along)
        return f"{text} ({_typeset(self.case.units.product((drawn - cut, -drawn, -drawn)))})"


def _typeset(unit: str) -> str:
    for plain, typeset in {"^2": "²", "^3": "³", "*": " ", "hbar": "ħ", "h_planck": "h"}.items():
        unit = unit.replace(plain, typeset)
    return re.sub(r"\bu(?=m|s|eV|K)", "µ", unit)


class Source:
    """Its potential is that of the first component. `parts` has those of the others."""

    has_phase = True  # False for a scan's mean, of which only the density is known

    def __init__(self, result: Result) -> None:
        self._result = result
        self.case = case = parse_case(result.case_text)
        self.name = case.name
        self.hbar = case.equation.hbar
        self.labels = Labels(case)
        self.components = result.components
        self.times = result.t
        self.is_ground = result.kind == "ground"
        self.is_complete = result.complete
        self._whole_case = case
        self._choose_potential(next(iter(self.components), None))
        self.has_levels = case.is_autonomous_linear and (
            self.is_ground or not case.has_later_events
        )
        self._strides = (1,) * len(case.axes) if self.is_ground else case.strides
        self.axes = tuple(map(self._stored, case.axes, self._strides))

    def _choose_potential(self, component: str | None) -> None:
        self._potential_index = (self.components.index(component),) if component else ()
        self.case = self._whole_case.component(component) if component else self._whole_case
        self.potential_moves = self.case.equation.potential.depends_on_time and not self.is_ground

    @property
    def parts(self) -> dict[str, "Source"]:
        """The source with each component's potential, on the same axes."""
        parts = {name: copy(self) for name in self.components}
        for name, part in parts.items():
            part._choose_potential(name)
        return parts

    @cached_property
    def highest_energy(self) -> float:
        """About the highest energy that ψ, or any part of it in one component, ever has."""
        series, found = self.observables, [-math.inf]
        for prefix in ("", *(f"{name}." for name in self.components)):
            if f"{prefix}kinetic" in series:
                kinetic, potential = (series[prefix + name] for name in ("kinetic", "potential"))
                is_there = series[f"{prefix}norm"] > 1e-9 * series["norm"].max()
                found.append(np.max(1.5 * kinetic + potential, initial=-math.inf, where=is_there))
        return float(max(*found, np.max(series["energy"], initial=-math.inf)))

    def require_momenta(self, names: Collection[str]) -> None:
        """Refuses a grid whose snapshots cannot give the momenta along these axes."""
        if "x" not in self.case.grid:
            raise InputError("A momentum distribution needs Cartesian axes. Use a detector.")
        for axis in (axis for axis in self.axes if axis.name in names and not axis.resolved):
            raise InputError(
                f"The snapshots keep too few points along {axis.name} for the momenta in this "
                "run, which would show at wrong places. Run with a smaller output.stride."
            )

    def within(self, at: Mapping[str, Place]) -> "Source":
        """Returns the source as a picture of these places needs it."""
        return self

    def _stored(self, axis: Axis, stride: int) -> StoredAxis:
        coordinates, spacing = self._result.axes[axis.name], points_of(axis).resolution * stride
        wraps = axis.boundary == "periodic" and axis.points % stride == 0
        box = axis.min, axis.max if wraps else float(coordinates[-1])
        interior = axis.interior[0], min(box[1], axis.interior[1])
        resolved = stride == 1 or self._largest_momentum(axis.name) < np.pi * self.hbar / spacing
        return StoredAxis(axis.name, coordinates, spacing, interior, box, wraps, resolved)

    def _largest_momentum(self, axis: str) -> float:
        mean, spread = self.observables[f"p{axis}"], self.observables[f"p{axis}_spread"]
        return float(np.max(np.abs(mean) + _SPREADS * spread, initial=0))

    @property
    def observables(self) -> dict[str, Values]:
        return self._result.observables

    @property
    def energies(self) -> Values:
        """The energies of the stationary states."""
        return self.observables["energy"]

    def moment(self, snapshot: int) -> str:
        if self.is_ground:
            return f"state {snapshot}, E = {self.labels.value('energy', self.energies[snapshot])}"
        return f"t = {self.labels.value('t', self.times[snapshot], 4)}"

    def psi(self, snapshot: int, component: str | None = None) -> Reader:
        index = (snapshot, self.components.index(component)) if component else (snapshot,)
        return lambda region: self._read(self._result.psi, (*index, *region))

    @property
    def excitations(self) -> dict[str, Any]:
        return self._result.excitations

    def density_change(self, mode: int, component: str | None) -> Reader:
        """Returns a reader of conj(ψ)·u + ψ·v, the complex amplitude of a mode's density."""
        psi, (u, v) = self._result.psi[0], (self.excitations[name][mode] for name in "uv")
        other = copy(self)
        other._result = copy(self._result)
        other._result._fields = {"psi": (psi.conj() * u + psi * v)[None]}
        return other.psi(0, component)

    def potential(self, snapshot: int) -> Reader | None:
        """Returns a reader of V at that snapshot, or None if it is unknown.

        The file has V at the start only, so a later one must come from the case's formula.
        """
        time = float(self.times[snapshot])
        if not self.potential_moves or time in self.observables["t"][:1]:
            return lambda region: self._read(
                self._result.potential, (*self._potential_index, *region)
            )
        given = self.case.equation.potential
        if isinstance(given, Expression) and not given.data:  # a file may have changed since
            return lambda region: self._evaluate_potential(region, time)
        return None

    def potential_formula(self, snapshot: int, mesh: Mapping[str, Values]) -> Values | None:
        """Returns Re V on a mesh of positions along all axes, or None if V is no plain formula."""
        potential = self.case.equation.potential
        if not isinstance(potential, Expression) or potential.data:
            return None
        sparse = np.meshgrid(*(mesh[axis.name] for axis in self.axes), indexing="ij", sparse=True)
        evaluate = Evaluator(potential.root, dict(zip(self.case.grid, sparse, strict=True)))
        values = evaluate(
            self.case.start_time if self.is_ground else float(self.times[snapshot])
        ).real
        return np.broadcast_to(values, [line.size for line in sparse]).squeeze()

    def _read(self, dataset: Any, region: tuple[int | slice, ...]) -> Values:
        try:
            return np.asarray(dataset[region])
        except OSError as error:
            raise InputError(
                f"{self._result.path} is damaged, or was not copied whole: {error}"
            ) from None

    def _evaluate_potential(self, region: tuple[slice, ...], time: float) -> Values:
        on_grid = tuple(
            slice(part.start * stride, (part.stop - 1) * stride + 1, (part.step or 1) * stride)
            for part, stride in zip(region, self._strides, strict=True)
        )
        return sampler(self.case, "potential", on_grid)(time)

    def choose(self, request: Request) -> tuple[list[int], list[int]]:
        """Returns the snapshots in the range of times asked for, and those of them to show."""
        if not len(self.times):
            raise InputError(
                f"{self._result.path} holds no snapshot yet. Continue its run with --resume."
            )
        low, high = request.range_of("t") or (-math.inf, math.inf)
        slack = 1e-9 * np.abs(self.times).max()
        kept = np.flatnonzero((self.times >= low - slack) & (self.times <= high + slack)).tolist()
        if not kept:
            raise InputError(f"No snapshot lies in t = {low:g}:{high:g}. {self._available()}")
        if request.movie:
            if len(kept) < 2:
                raise InputError(
                    "A movie needs two snapshots or more. Run with a larger output.snapshots."
                )
            return kept, kept
        if request.time is not None:
            return kept, [self._nearest(request.time)]
        if request.snapshot is not None:
            return kept, [self._numbered(request.snapshot)]
        return kept, [kept[0] if self.is_ground else kept[-1]]

    def _nearest(self, time: float) -> int:
        if self.is_ground:
            raise InputError("Stationary states have no time. Choose one with --snapshot.")
        times = self.times
        slack = np.abs(np.diff(times)).max() / 2 if len(times) > 1 else 1e-3 * abs(times[0])
        if not times.min() - slack <= time <= times.max() + slack:
            raise InputError(f"No snapshot is near t = {time:g}. {self._available()}")
        return int(np.abs(times - time).argmin())

    def _numbered(self, snapshot: int) -> int:
        count = len(self.times)
        if not -count <= snapshot < count:
            raise InputError(f"There is no snapshot {snapshot}. Choose from 0 to {count - 1}.")
        return snapshot % count

    def _available(self) -> str:
        return f"Choose a time from {self.times[0]:.6g} to {self.times[-1]:.6g}."
