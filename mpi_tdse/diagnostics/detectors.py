"""The flux through each detector, and the probability that has crossed it.

Where the norm is conserved and the axis has ends, what has crossed is what the far side has gained,
whatever the time step. Elsewhere it is the flux, integrated over the records at the tenth order.
"""

from collections.abc import Mapping

import numpy as np

from mpi_tdse.arrays import Complexes, Values, along, density_of
from mpi_tdse.case.detectors import Detector
from mpi_tdse.diagnostics.planes import Plane, weights_beyond
from mpi_tdse.problem import Problem

_NODES = 10


def integrates_flux(problem: Problem, detector: Detector) -> bool:
    conserves = all(traits.hermitian for traits in problem.hamiltonian.traits)
    return not conserves or problem.case.axes[detector.axis].boundary == "periodic"


class Detectors:
    """A run's detectors. `earlier` has the records before its first state. All is collective."""

    def __init__(self, problem: Problem, earlier: Mapping[str, Values]) -> None:
        self._problem, self._detectors = problem, problem.case.detectors
        self._planes = {name: Plane(problem, *place) for name, place in self._detectors.items()}
        self._integrals: dict[str, _Integral] = {}
        self._weights = {}
        for name, (number, position) in self._detectors.items():
            if integrates_flux(problem, self._detectors[name]):
                series = (earlier.get(key, np.zeros(0)) for key in ("t", f"{name}_flux"))
                self._integrals[name] = _Integral(*(column.tolist() for column in series))
            else:
                weights = weights_beyond(problem.case.axes[number], position)
                self._weights[name] = weights[problem.grid.slices[number]]
        self._at_start = self._beyond(problem.initial_state)
        self.latest: dict[str, Complexes] = {}  # ψ and vψ on each plane
        self._t: float | None = None

    def _beyond(self, psi: Complexes) -> dict[str, float]:
        if not self._weights:
            return {}
        density, leading = density_of(psi), psi.ndim - len(self._problem.case.axes)
        profiles = (along(density, leading + self._detectors[name].axis) for name in self._weights)
        sums = np.array(list(map(np.dot, profiles, self._weights.values())))
        return dict(zip(self._weights, self._problem.grid.integrals(sums).tolist(), strict=True))

    def _fluxes(self, psi: Complexes, t: float) -> dict[str, float]:
        if t != self._t:
            self.latest = {name: plane.values(psi, t) for name, plane in self._planes.items()}
            self._t = t
        return {name: plane.flux(self.latest[name]) for name, plane in self._planes.items()}

    def record(self, psi: Complexes, t: float) -> None:
        """To be called at every step that is recorded, whether or not there is a file."""
        with self._problem.comm.clock("observables"):
            fluxes = self._fluxes(psi, t)
        for name, flux in fluxes.items():
            if name in self._integrals:
                self._integrals[name].append(t, flux)

    def __call__(self, psi: Complexes, t: float) -> dict[str, float]:
        beyond, values = self._beyond(psi), {}
        for name, flux in self._fluxes(psi, t).items():
            if name in beyond:
                values[name] = beyond[name] - self._at_start[name]
            else:
                values[name] = self._integrals[name].until(t, flux)
            values[f"{name}_flux"] = flux
        return values


class _Integral:
    """∫f dt. Each interval takes the polynomial through the nearest samples, however spaced."""

    def __init__(self, times: list[float], values: list[float]) -> None:
        self._times, self._values = times, values
        self._settled, self._sum = 0, 0.0  # the intervals that no later sample will change

    def append(self, t: float, value: float) -> None:
        self._times.append(t)
        self._values.append(value)

    def until(self, t: float, value: float) -> float:
        """Up to the last sample, or to a later one that is not kept."""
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
    if start == end:
        return 0.0
    middle, half = (times[0] + times[-1]) / 2, (times[-1] - times[0]) / 2
    matrix = np.vander((np.array(times) - middle) / half, increasing=True)
    powers = np.arange(1, len(times) + 1)
    moments = (((end - middle) / half) ** powers - ((start - middle) / half) ** powers) / powers
    return half * float(moments @ np.linalg.solve(matrix, values))
