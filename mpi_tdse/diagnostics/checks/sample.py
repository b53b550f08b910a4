"""What a check is given and what it returns, with the measures that several checks share."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from math import inf, prod
from typing import Any

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values, diff
from mpi_tdse.bases.uniform import continuation
from mpi_tdse.errors import InputError
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import Region, probe_times, sampler
from mpi_tdse.operators.hamiltonian import EnergyScales
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.base import Propagator

LARGE_ERROR = 0.01  # relative, at the end of the run
_ENERGY_ERROR = 1e-3  # of a stationary state's ⟨K⟩
PAUSE = 1 / 64  # of the run, for a check of a place that ψ is far from
SPECTRAL_ORDER = 48  # differences of this order keep the top eighth of the wave numbers
_BLOCK_POINTS = 2**14  # so that the repeated differences stay in the cache

# Pairs of a topic and a message. Only the first message on each topic is shown.
Findings = Iterator[tuple[str, str]]


@dataclass(frozen=True)
class Sample:
    """A state to be checked. A check is a collective function from a Sample to Findings."""

    problem: Problem
    psi: Complexes
    t: float
    subject: str  # its name in a message
    norm: float  # ∫|ψ|²
    peak: float  # the largest norm so far; errors are relative to it, as ψ may be mostly absorbed
    progress: float = 0.0  # the fraction of the run that is done
    is_last: bool = False  # no later state will be checked
    interval: float = inf  # the time between the most frequent checks
    memory: dict[Any, Any] = field(default_factory=dict)  # kept from one sample to the next
    propagator: Propagator | None = None  # the run's own

    @property
    def is_initial(self) -> bool:
        return self.progress == 0

    @property
    def duration(self) -> float:
        return self.problem.case.time.duration

    @cached_property
    def energies(self) -> EnergyScales | None:
        """The energy scales, or None if too little of the state is left to cause a large error."""
        is_negligible = self.norm <= LARGE_ERROR**2 * self.peak
        return None if is_negligible else self.problem.hamiltonian.energy_scales(self.psi, self.t)

    @property
    def is_stationary(self) -> bool:
        return self.propagator is None

    def pause(self, check: object, until: float) -> None:
        """Does what `Component.pause` does, for all components."""
        for number in range(len(self.psi)):
            Component(self, number).pause(check, until)

    def retire(self, check: object) -> None:
        """Says that a check can find nothing in any later state, and need not be called again."""
        for number in range(len(self.psi)):
            Component(self, number).retire(check)

    def size_of(self, topic: object, error: float, energies: EnergyScales | None = None) -> str:
        """Returns a sentence on the effect of an error δE in ⟨H⟩, or "" if it is small so far.

        In a run, ∫δE dt/ħ adds up under the `topic`. A stationary state compares δE with its ⟨K⟩.
        """
        if self.is_stationary:
            is_large = error > _least_energy_error(self, energies or self.energies)
            size = f"The energy of {self.subject} may be off by about {error:.1g}."
            return size if is_large else ""
        tally = self.memory.setdefault(topic, Tally(LARGE_ERROR))
        total = tally.add_rate(error / self.problem.hamiltonian.hbar, self)
        return likely(total) if total else ""


class Component:
    """One component of a Sample, for the checks that look at its own potential and resolution."""

    def __init__(self, sample: Sample, number: int) -> None:
        self.sample, self.number, self.grid = sample, number, sample.problem.grid
        self.kinetic = sample.problem.hamiltonian.kinetic[number]
        self.case, self.psi, self.t = self.kinetic.case, sample.psi[number], sample.t
        name = self.grid.names[number]
        self.subject = f"the component {name} of " * bool(name) + sample.subject
        self.memory: dict[Any, Any] = sample.memory.setdefault(number, {})

    def pause(self, check: object, until: float) -> None:
        """Skips a check until that fraction of the run is done, the run ends, or ψ is changed."""
        self.sample.memory.setdefault("pauses", {})[check, self.number] = until

    def retire(self, check: object) -> None:
        """Says that a check can find nothing in any later state, and need not be called again."""
        self.memory.setdefault("retired", set()).add(check)

    def size_of(self, topic: str, error: float) -> str:
        """Does what `Sample.size_of` does, for this component alone."""
        energies = self.energies if self.sample.is_stationary else None
        return self.sample.size_of((topic, self.number), error, energies)

    def times(self, varies: bool) -> list[float]:
        """Returns the times at which to look at a field: a few in a run if it `varies`."""
        if not varies or self.sample.is_stationary:
            return [self.t]
        return probe_times(self.case.time.start, self.case.time.end)

    @property
    def energies(self) -> EnergyScales | None:
        whole = self.sample.energies
        return whole and whole.components[self.number]

    @property
    def potential(self) -> Reals:
        """Re V, with its lowest value in infinite walls."""
        return np.asarray(self.sample.problem.hamiltonian.potential(self.t)[self.number].real)

    @cached_property
    def slopes(self) -> list[float]:
        """Along each axis, the potential's largest change from one point to the next."""
        blocks = (differences(self.grid, self.potential, n, 1) for n in range(len(self.grid.axes)))
        local = [
            max((np.abs(block).max(initial=0) for block in own), default=0.0) for own in blocks
        ]
        return list(self.grid.comm.max(np.array(local, float)).tolist())

    def hopping(self, axis: int) -> float:
        """Returns ħ²/2mh². A long wave along a uniform axis has that times (kh)² of energy."""
        return self.kinetic.stencils[axis].hopping

    def roughness(self, axis: int, order: int) -> float:
        """Returns ψ's `roughness`, without the phase that a vector potential adds."""
        return roughness(self.grid, self.kinetic.without_phase(self.psi, axis, self.t), axis, order)

    def potential_with_halo(self, halo: int) -> tuple[Region, Reals] | None:
        """Returns a region that reaches `halo` points beyond this rank's, and Re V there.

        The values are not filtered, and include inf. It returns None if they are not all defined.
        """
        grid, case = self.grid, self.case
        pairs = zip(grid.slices, case.shape, strict=True)
        region = tuple(slice(max(0, s.start - halo), min(s.stop + halo, n)) for s, n in pairs)
        if grid.comm.size == 1 and case.method.potential_sampling == "point":
            return region, grid.field("potential", self.number)(self.t).real
        try:
            with grid.comm.collective_errors():
                return region, sampler(case, "potential", region, at_points=True)(self.t).real
        except InputError:  # filtered, and singular at a point; or else the run itself reports it
            return None


def differences(grid: Grid, values: Values, axis: int, order: int) -> Iterator[Values]:
    """Yields the `order`-th differences in blocks. They multiply a wave by (2 sin(kh/2))^order."""
    following = grid.decomposition.following(values, order, axis)
    overlap = order if axis == 0 else 0
    rows = max(1, 2 * overlap, _BLOCK_POINTS // max(1, prod(values.shape[1:])))
    for start in range(0, len(values), rows):
        block = values[start : start + rows + overlap]
        beyond = following[start : start + rows] if axis else following[: rows + order - len(block)]
        yield diff(np.concatenate([block, beyond], axis) if beyond.size else block, order, axis)


def roughness(grid: Grid, psi: Values, axis: int, order: int) -> float:
    """Returns ∫|ψ(k)|² sin(kh/2)^(2·order) dk. A high order picks out the shortest waves.

    As for the stencil, ψ goes on across a seam, and is mirrored at a wall.
    """
    blocks, basis = differences(grid, psi, axis, order), grid.bases[axis]
    total = sum((grid.local_inner(block, block).real for block in blocks), 0.0)
    for first, end in zip((0, basis.size), basis.axis.ends, strict=True):
        if basis.axis.is_uniform and (end == "wall" or (first and basis.is_ring)):
            indices = np.arange(first - order, first + order)
            points, signs = continuation(indices, basis.size, basis.axis.boundary)
            block = np.diff(grid.planes(psi, axis, points).T * signs, order)
            # Every rank along the axis has this block, and half of it at a wall is a mirror image.
            copies = grid.decomposition.parts[axis] * (1 + (end == "wall"))
            total += grid.local_inner(block, block).real / copies
    return grid.integral(total) / 4.0**order


def worst_place(grid: Grid, errors: Reals) -> tuple[str, list[int]]:
    """Returns where |errors| is largest, as in "x = 1, y = 2" and as indices. Collective."""
    sizes, first = np.abs(errors), []
    # Of the places that symmetry makes equal, the first is named, whatever the round-off.
    is_worst = ~(sizes < 0.999 * grid.comm.max(float(sizes.max(initial=0))))
    if is_worst.any():
        local = np.unravel_index(is_worst.argmax(), errors.shape)
        first = [int(n) + own.start for n, own in zip(local, grid.slices, strict=True)]
    indices = min(filter(None, grid.comm.allgather(first)))
    pairs = zip(grid.bases, indices, strict=True)
    return ", ".join(f"{b.name} = {b.coordinates[n]:.4g}" for b, n in pairs), indices


class Tally:
    """An error that adds up during a run. It is reported at the end, or sooner if it is large."""

    def __init__(self, limit: float) -> None:
        self._limit, self._total = limit, 0.0
        self._t: float | None = None

    def add(self, amount: float, sample: Sample) -> float:
        """Returns the total if it is to be reported now, and otherwise 0."""
        self._total += amount
        return self._total if self._total > self._limit * (1 if sample.is_last else 20) else 0.0

    def add_rate(self, rate: float, sample: Sample) -> float:
        elapsed, self._t = 0.0 if self._t is None else abs(sample.t - self._t), sample.t
        return self.add(rate * elapsed, sample)


def percent(fraction: float) -> str:
    """Returns the fraction as a percentage with one significant digit."""
    return f"{float(f'{100 * min(fraction, 1):.1g}'):g}%"


def likely(error: float) -> str:
    """Returns the sentence that gives the size of a relative error."""
    return f"The error in ψ may reach {percent(error)}."


def least_energy_error(part: Component) -> float:
    """Returns the least error in a stationary state's energy that is worth a warning."""
    return _least_energy_error(part.sample, part.energies)


def _least_energy_error(sample: Sample, energies: EnergyScales | None) -> float:
    """A uniform state on a ring has ⟨K⟩ = 0, so the box's own energy ħ²/2mL² is added to ⟨K⟩."""
    box = min(kinetic.lowest for kinetic in sample.problem.hamiltonian.kinetic)
    return _ENERGY_ERROR * (abs(energies.kinetic if energies else 0.0) + box)


def energy_size(error: float) -> str:
    return f"Its energy may be off by about {error:.1g}."


def too_coarse(axis: str, subject: str, size: str, remedy: str = "") -> str:
    remedy = remedy or f"Raise grid.{axis}.points; `converge` tells how far."
    return f"the grid is too coarse in {axis} for {subject}. {size} {remedy}"
