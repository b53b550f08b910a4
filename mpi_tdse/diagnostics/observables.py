"""Expectation values of a distributed state, with the kinetic energy's derivatives."""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from mpi_tdse.arrays import Complexes
from mpi_tdse.case.fields import FunctionField
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import sampler
from mpi_tdse.operators.covariant_moments import CovariantMoments
from mpi_tdse.operators.moments import Moments
from mpi_tdse.problem import Problem

_PLANES = {"lz": ("x", "y"), "lx": ("y", "z"), "ly": ("z", "x")}


def _turns_complex(problem: Problem, name: str) -> bool:
    """Whether a Python function returns complex values at a later record, on a sample of points."""
    case, weight = problem.case, problem.case.observables[name]
    if not (isinstance(weight, FunctionField) and weight.takes_time):
        return False
    sparse = tuple(slice(None, None, 1 + points // 16) for points in case.shape)
    times = np.linspace(case.time.start, case.time.end, 1 + min(case.time.steps, 1000))
    with suppress(InputError):  # the record of that time reports it
        values = sampler(case, f"observables.{name}", sparse, at_points=True)
        return any(np.iscomplexobj(values(t)) for t in times.tolist())
    return False


class Observer:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        case = problem.case
        self._axes = [axis.name for axis in case.axes]
        hamiltonian = problem.hamiltonian
        kinetic = hamiltonian.kinetic
        self._moments = (CovariantMoments if kinetic.gauge else Moments)(kinetic)
        apart = [hamiltonian.kinetic, *hamiltonian.sources]  # from derivatives; and with no energy
        self._terms = {term.key: term for term in hamiltonian.terms if term not in apart}
        self._initial = problem.initial_state
        self._initial_norm = problem.grid.norm(self._initial)
        self._own = {name: problem.grid.field(f"observables.{name}") for name in case.observables}
        self._planes = {
            name: pair for name, pair in _PLANES.items() if set(pair) <= set(self._axes)
        }
        self._is_complex = {"autocorrelation": True} | {
            name: problem.comm.max(np.iscomplexobj(weight(problem.hamiltonian.start_time)))
            or _turns_complex(problem, name)
            for name, weight in self._own.items()
        }
        is_open = not all(traits.hermitian for traits in hamiltonian.traits)
        # A source changes the norm too, and the two cannot be told apart from ψ alone.
        self._absorbs = is_open and not hamiltonian.sources

    @property
    def integrals(self) -> list[str]:
        """The names of those observables that are not divided by the norm."""
        return ["norm", *self._is_complex]

    @cached_property
    def names(self) -> tuple[str, ...]:
        patterns = ("{}", "p{}", "{}_spread", "p{}_spread")
        return (
            *("norm", "energy", "kinetic", *self._terms),
            *(pattern.format(axis) for pattern in patterns for axis in self._axes),
            *sorted(self._planes),
            "autocorrelation",
            *(["absorbed"] if self._absorbs else []),
            *self._own,
        )

    def __call__(self, psi: Complexes, t: float) -> dict[str, float | complex]:
        problem = self._problem
        local = self._local_sums(psi, t)
        totals = problem.grid.integrals(np.array(list(local.values())))
        integrals = dict(zip(local, totals.tolist(), strict=True))
        norm = integrals["norm"]
        values: dict[str, float | complex] = {
            **self._expectations(
                {name: v / norm if norm else 0.0 for name, v in integrals.items()}
            ),
            "norm": norm,
        }
        for name, is_complex in self._is_complex.items():
            value = complex(integrals[f"real {name}"], integrals[f"imaginary {name}"])
            values[name] = value if is_complex or value.imag else value.real
        if self._absorbs:
            values["absorbed"] = self._initial_norm - norm
        return {name: values[name] for name in self.names}

    def _expectations(self, mean: dict[str, float]) -> dict[str, float]:
        """The observables, from integrals divided by the norm."""
        case = self._problem.case
        hbar, values, kinetic = case.equation.hbar, {}, 0.0
        middles = self._moments.middles.tolist()
        for axis, middle, mass in zip(self._axes, middles, case.masses, strict=True):
            momentum, square = hbar * mean[f"flow {axis}"], -(hbar**2) * mean[f"bend {axis}"]
            values[axis], values[f"p{axis}"] = middle + mean[axis], momentum
            values[f"{axis}_spread"] = math.sqrt(max(0, mean[f"square {axis}"] - mean[axis] ** 2))
            values[f"p{axis}_spread"] = math.sqrt(max(0, square - momentum**2))
            kinetic += square / (2 * mass)
        for name, (first, second) in self._planes.items():
            values[name] = hbar * (mean[f"{first} flow {second}"] - mean[f"{second} flow {first}"])
        energies = {"kinetic": kinetic} | {key: mean[key] for key in self._terms}
        if case.equation.rotation:  # its term holds only what the gauge leaves of −ΩLz
            energies["rotation"] = -case.equation.rotation * values["lz"]
        return values | energies | {"energy": sum(energies.values())}

    def _local_sums(self, psi: Complexes, t: float) -> dict[str, float]:
        found = self._moments(psi, self._initial, t)
        density, overlap = found.density, found.overlap
        sums: dict[str, Any] = {
            key: term.energy(psi, density, t) for key, term in self._terms.items()
        }
        sums |= {"real autocorrelation": overlap.real, "imaginary autocorrelation": overlap.imag}
        for name, weight in self._own.items():
            integral = np.vdot(density, weight(t))
            sums[f"real {name}"], sums[f"imaginary {name}"] = integral.real, integral.imag
        for n, axis in enumerate(self._axes):
            sums[axis], sums[f"square {axis}"] = found.offsets[n], found.squares[n]
            sums[f"flow {axis}"], sums[f"bend {axis}"] = found.flows[n], found.bends[n]
            sums |= {
                f"{axis} flow {name}": found.moments[n, m] for m, name in enumerate(self._axes)
            }
        return sums | {"norm": found.weight}
