"""The observables of a distributed state: the totals, and each component's as NAME.observable."""

import math
from collections import Counter
from typing import Any

import numpy as np

from mpi_tdse.arrays import Complexes, stack
from mpi_tdse.diagnostics.overlaps import Integrals, Overlaps
from mpi_tdse.operators.kinetic import Moments
from mpi_tdse.operators.moments import moment_sums
from mpi_tdse.problem import Problem

_ANGULAR_MOMENTA = {"lx": ("y", "z"), "ly": ("z", "x"), "lz": ("x", "y")}
_Integrals = dict[str, Any]


class Observer:
    """Measures states. A call is collective.

    The norm, the autocorrelation and the case's own observables are integrals. The others are per
    particle: of that component for a component's, and of all components for a total.
    """

    def __init__(self, problem: Problem) -> None:
        self._hamiltonian, self._grid, case = problem.hamiltonian, problem.grid, problem.case
        self._case, self._initial = case, problem.initial_state
        self._sums = list(map(moment_sums, problem.hamiltonian.kinetic))
        self._axes, self._directions = self._sums[0].positions, self._sums[0].directions
        self.supplied = self._grid.norm(self._initial)  # the norm if nothing were absorbed
        self._others = Overlaps(self._grid), Integrals(self._grid)
        self._weights = {name: self._grid.field(f"observables.{name}") for name in case.observables}
        self._is_complex = {"autocorrelation": True} | {
            name: self._grid.is_complex(f"observables.{name}", weight)
            for name, weight in self._weights.items()
        }
        self._planes = {n: pair for n, pair in _ANGULAR_MOMENTA.items() if {*pair} <= {*self._axes}}
        # A source or a mask changes the norm too, and the two cannot be told apart from ψ alone.
        traits = problem.hamiltonian.traits
        self._absorbs = bool(traits.non_hermitian and not traits.source)
        self._absorbs &= problem.events.keep_density

    def __call__(self, psi: Complexes, t: float) -> dict[str, float | complex]:
        arguments = zip(self._sums, psi, self._initial, strict=True)
        moments = [sums.in_inertial_frame(own, initial, t) for sums, own, initial in arguments]
        local = [self._local_sums(number, each, t) for number, each in enumerate(moments)]
        joint = self._hamiltonian.joint_energies(psi, stack([each.density for each in moments]), t)
        local.append({f"energy {term}": energy for term, energy in joint.items()})
        values = iter(
            self._grid.integral(np.array([v for own in local for v in own.values()])).tolist()
        )
        integrals = [{name: next(values) for name in own} for own in local]
        total = Counter[str]()
        for own in integrals:
            total.update(own)
        found = self._observables(total)
        if self._absorbs:
            found["absorbed"] = self.supplied - found["norm"]
        for measure in self._others:
            found |= measure(psi, t)
        for component, own in zip(self._case.components, integrals, strict=False):
            named = self._observables(own).items()
            # Joint terms have energy too, so a component has no total energy of its own.
            found |= {f"{component}.{name}": value for name, value in named if name != "energy"}
        return found

    def _local_sums(self, component: int, moments: Moments, t: float) -> _Integrals:
        """Returns one component's sums over this rank's points. All of them add over components."""
        hbar = self._hamiltonian.hbar
        sums: _Integrals = {"norm": moments.norm, "energy kinetic": moments.kinetic}
        energies = self._hamiltonian.potential_energies(component, moments.density, t)
        sums |= {f"energy {term}": energy for term, energy in energies.items()}
        for n, axis in enumerate(self._axes):
            sums[axis], sums[f"{axis}²"] = moments.offsets[n], moments.squares[n]
        for n, axis in enumerate(self._directions):
            sums[f"p{axis}"] = hbar * moments.current[n]
            sums[f"p{axis}²"] = -(hbar**2) * moments.laplacian[n]
        for name, pair in self._planes.items():
            i, j = map(self._axes.index, pair)
            sums[name] = hbar * (moments.angular[i, j] - moments.angular[j, i])
        if rotation := self._case.equation.rotation:  # its potential is only a part of −ΩLz
            sums["energy rotation"] = -rotation * sums["lz"]
        weighted = {
            n: self._grid.local_inner(moments.density, w(t)) for n, w in self._weights.items()
        }
        for name, value in {"autocorrelation": moments.overlap, **weighted}.items():
            sums[f"real {name}"], sums[f"imaginary {name}"] = value.real, value.imag
        return sums

    def _observables(self, integrals: _Integrals) -> dict[str, float | complex]:
        norm = integrals["norm"]
        mean = {name: value / norm if norm else 0.0 for name, value in integrals.items()}
        energies = {
            n.removeprefix("energy "): v for n, v in mean.items() if n.startswith("energy ")
        }
        values: dict[str, float | complex] = {
            "norm": norm,
            "energy": sum(energies.values()),
            **energies,
        }
        middles = zip(self._axes, self._sums[0].middles.tolist(), strict=True)
        values |= {axis: middle + mean[axis] for axis, middle in middles}
        momenta = [f"p{axis}" for axis in self._directions]
        values |= {name: mean[name] for name in momenta}
        for name in self._axes + momenta:
            values[f"{name}_spread"] = math.sqrt(max(0, mean[f"{name}²"] - mean[name] ** 2))
        values |= {name: mean[name] for name in self._planes}
        for name, is_complex in self._is_complex.items():
            value = complex(integrals[f"real {name}"], integrals[f"imaginary {name}"])
            values[name] = value if is_complex or value.imag else value.real
        return values
