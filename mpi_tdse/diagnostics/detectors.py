"""The flux through each detector, and the probability that has crossed it.

Where the norm is conserved and the axis has ends, what has crossed is what the far side has gained,
whatever the time step. Elsewhere it is the flux, integrated over the records at the tenth order.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from mpi_tdse.arrays import Complexes, Values, along, density_of
from mpi_tdse.bases import cross_section
from mpi_tdse.bases.polynomials import integration_weights, lagrange_weights
from mpi_tdse.case.validation import Detector
from mpi_tdse.grid.sampling import all_fields, sampler
from mpi_tdse.operators.kinetic import Kinetic
from mpi_tdse.problem import Problem

_NODES = 10  # of the polynomial through the records of a flux
_PHASE_NODES = 10  # of the polynomial through a gauge phase


def integrates_flux(problem: Problem, detector: Detector) -> bool:
    conserves = problem.hamiltonian.traits.conserves_norm and problem.events.keep_density
    return not conserves or problem.case.axes[detector.axis].boundary == "periodic"


class Plane:
    """One component's ψ and velocity on the surface where the axis `number` has that `position`."""

    def __init__(self, kinetic: Kinetic, number: int, position: float) -> None:
        self._grid, self._case, self._number = kinetic.grid, kinetic.case, number
        self._kinetic = kinetic
        rows = self._grid.bases[number].value_and_slope(position)[:, self._grid.slices[number]]
        self._points = np.flatnonzero(rows.any(axis=0))
        self._weights = rows[:, self._points]
        self._area = cross_section(self._grid.bases, number, position)
        self._mass = kinetic.masses[number] * np.ones(())
        if (mass := all_fields(self._case).get("mass")) is not None:
            basis, lines = self._grid.bases[number], list(self._grid.coordinates)
            nearest = basis.position_of(np.rint(basis.index_of(position)))
            # At an element's edge, the slope is that of the element before it.
            before = position - 1e-12 * (basis.axis.max - basis.axis.min)
            lines[number] = np.array([nearest if mass.on_grid_only else before])
            with self._grid.comm.collective_errors():
                values = sampler(self._case, "mass", self._grid.slices, lines=lines)(0.0)
            self._mass = values.take(0, number)
        # The gauge phase is not periodic, so it is interpolated from one side of a seam.
        basis, own = self._grid.bases[number], self._grid.slices[number]
        nearest_points = np.argsort(np.abs(basis.coordinates - position))[:_PHASE_NODES]
        offsets, row = basis.coordinates[nearest_points] - position, np.zeros(basis.size)
        row[nearest_points] = lagrange_weights(np.zeros(1), offsets / np.ptp(offsets))[0]
        self._phase_weights = row[own]

    def values(self, psi: Complexes, t: float) -> Complexes:
        """Returns ψ and vψ = (−iħ∂ − qA)ψ/m on the whole plane, on every rank. Collective.

        It interpolates U*ψ, with the phase U of gauge.py, since only that need be smooth.
        """
        grid, number, hbar = self._grid, self._number, self._case.equation.hbar
        near, phases = grid.physical(psi).take(self._points, number), self._kinetic.phases(t)
        local = np.zeros((3 if phases else 2, *np.delete(psi.shape, number)), complex)
        shift: Values = np.zeros(())  # the wave number that is left of qA/ħ
        if phases and "theta" in self._case.grid:
            shift = phases[0].twist * np.cos(grid.mesh[1])
        elif phases:
            phase, axis = phases[number].periodic, grid.axes[number]
            angle = np.broadcast_to(phase.angle, psi.shape)
            near = near * np.exp(-1j * angle.take(self._points, number))
            local[2] = np.tensordot(self._phase_weights, angle, (0, number))
            shift = shift if phase.twist is None else phase.twist / (axis.max - axis.min)
        local[:2] = np.tensordot(self._weights, near, (1, number))
        shift = shift.take(0, number) if shift.ndim else shift
        local[1] = hbar / self._mass * (-1j * local[1] - shift * local[0])
        others = [n for n in range(psi.ndim) if n != number]
        whole = np.zeros((len(local), *(grid.case.shape[n] for n in others)), complex)
        whole[(slice(None), *(grid.slices[n] for n in others))] = local
        whole = grid.comm.sum(whole)
        return whole[:2] * np.exp(1j * whole[2]) if phases else whole

    def flux(self, values: Complexes) -> float:
        """Returns ∫ Re(ψ̄·vψ) over the plane, from its `values`."""
        return self._grid.local_inner(values[0], values[1] * self._area).real

    def density(self, values: Complexes) -> float:
        """Returns ∫|ψ|² over the plane, from its `values`."""
        return self._grid.local_inner(values[0], values[0] * self._area).real


class Detectors:
    """A run's detectors. `earlier` has the records before its first state. All is collective.

    Each gives the sum over the components as NAME, and each one's part as COMPONENT.NAME.
    """

    def __init__(self, problem: Problem, earlier: Mapping[str, Values]) -> None:
        self._problem, self._detectors = problem, problem.case.detectors
        hamiltonian, grid = problem.hamiltonian, problem.grid
        self._planes = {
            name: [Plane(kinetic, *place) for kinetic in hamiltonian.kinetic]
            for name, place in self._detectors.items()
        }
        self._prefixes = [f"{name}." for name in problem.case.components]
        self._integrals: dict[str, _Integral] = {}
        self._weights = {}
        times = earlier.get("t", np.zeros(0))
        for name, (number, position) in self._detectors.items():
            integrated = ["", *self._prefixes]
            if not integrates_flux(problem, self._detectors[name]):
                weights = grid.bases[number].fractions_beyond(position)
                self._weights[name] = weights[grid.slices[number]]
                # A coupling moves probability between the components on the far side too.
                integrated = self._prefixes if hamiltonian.traits.coupled_pairs else []
            for key in (prefix + name for prefix in integrated):
                fluxes = earlier.get(f"{key}_flux", np.zeros(0))
                if len(fluxes) == len(times):  # files before 1.2.0 lack those of the components
                    self._integrals[key] = _Integral(times.tolist(), fluxes.tolist())
        self._uncrossed = self._beyond(problem.initial_state)
        self.latest: dict[str, Complexes] = {}  # ψ and vψ on each plane
        self._t: float | None = None

    def _with_parts(self, name: str, parts: Sequence[float]) -> dict[str, float]:
        pairs = zip(self._prefixes, parts, strict=False)
        return {name: sum(parts)} | {prefix + name: part for prefix, part in pairs}

    def _beyond(self, psi: Complexes) -> dict[str, float]:
        found: dict[str, float] = {}
        for name, weights in self._weights.items():
            sums = [along(density_of(own), self._detectors[name].axis) @ weights for own in psi]
            found |= self._with_parts(name, self._problem.grid.integral(np.array(sums)).tolist())
        if self._problem.hamiltonian.traits.coupled_pairs:
            return {name: found[name] for name in self._weights}
        return found

    def _fluxes(self, psi: Complexes, t: float) -> dict[str, float]:
        if t != self._t:
            self._flux: dict[str, float] = {}
            for name, planes in self._planes.items():
                parts = [plane.values(own, t) for plane, own in zip(planes, psi, strict=True)]
                self.latest[name] = self._problem.grid.public(np.stack(parts, 1), axis=1)
                self._flux |= self._with_parts(name, list(map(planes[0].flux, parts)))
            self._t = t
        return self._flux

    def record(self, psi: Complexes, t: float) -> None:
        """Adds the fluxes to their integrals. Call it at every recorded step, even with no file."""
        with self._problem.comm.clock("observables"):
            fluxes = self._fluxes(psi, t)
        for name, integral in self._integrals.items():
            integral.append(t, fluxes[name])

    def discount(self, before: Complexes, after: Complexes) -> None:
        """Keeps a change of ψ from outside from counting as probability that has crossed."""
        old, new, self._t = self._beyond(before), self._beyond(after), None
        self._uncrossed = {name: self._uncrossed[name] + new[name] - old[name] for name in old}

    def __call__(self, psi: Complexes, t: float) -> dict[str, float]:
        beyond, values = self._beyond(psi), {}
        for name, flux in self._fluxes(psi, t).items():
            if name in beyond:
                values[name] = beyond[name] - self._uncrossed[name]
            elif name in self._integrals:
                values[name] = self._integrals[name].until(t, flux)
            values[f"{name}_flux"] = flux
        return values


class _Integral:
    """Integrates samples in time. Each interval takes the polynomial through the nearest ten."""

    def __init__(self, times: list[float], values: list[float]) -> None:
        self._times, self._values = times, values
        self._settled, self._sum = 0, 0.0  # the intervals that no later sample will change

    def append(self, t: float, value: float) -> None:
        self._times.append(t)
        self._values.append(value)

    def until(self, t: float, value: float) -> float:
        """Returns the integral up to t, the time of the last sample or of a later `value`."""
        times, values = self._times, self._values
        while (first := max(0, self._settled + 1 - _NODES // 2)) + _NODES <= len(times):
            near, ends = slice(first, first + _NODES), times[self._settled : self._settled + 2]
            self._sum += _polynomial_integral(times[near], values[near], *ends)
            self._settled += 1
        last, extra = slice(-_NODES, None), int(t != times[-1])
        nodes, heights = times[last] + [t] * extra, values[last] + [value] * extra
        return self._sum + _polynomial_integral(nodes, heights, times[self._settled], t)


def _polynomial_integral(
    times: list[float], values: list[float], start: float, end: float
) -> float:
    nodes = np.array(times) - start  # a late start must not cost digits
    return float(integration_weights(nodes, 0, end - start) @ values)
