"""Expectation values of a distributed state, at the stencil's order and with one allreduce."""

import math
from functools import cached_property

import numpy as np

from mpi_tdse.arrays import Complexes, along
from mpi_tdse.operators.stencil import Stencil
from mpi_tdse.problem import Problem

_PLANES = {"lz": ("x", "y"), "lx": ("y", "z"), "ly": ("z", "x")}


class Observer:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        case = problem.case
        self._axes = [axis.name for axis in case.axes]
        self._positions = [axis.coordinates() for axis in case.axes]
        self._positions[0] = self._positions[0][problem.decomposition.rows]
        # Moments are taken about the middle, or a far-off box would cancel the spreads away.
        self._middles = [(axis.min + axis.max) / 2 for axis in case.axes]
        self._stencil = Stencil(problem.decomposition, problem.equation.kinetics)
        self._padded = self._stencil.padded()
        self._initial = problem.first_state
        self._initial_norm = problem.norm(self._initial)
        self._own = {name: problem.field(f"observables.{name}") for name in case.observables}
        self._planes = {
            name: pair for name, pair in _PLANES.items() if set(pair) <= set(self._axes)
        }
        is_complex = problem.comm.max(np.iscomplexobj(problem.potential(0.0)))
        self._is_complex = {"autocorrelation": True} | {
            name: problem.comm.max(np.iscomplexobj(weight(0.0)))
            for name, weight in self._own.items()
        }
        is_open = any(axis.boundary == "absorbing" for axis in case.axes)
        # A source changes the norm too, and the two cannot be told apart from ψ alone.
        self._absorbs = (is_complex or is_open) and problem.equation.source is None

    @cached_property
    def names(self) -> tuple[str, ...]:
        patterns = ("{}", "p{}", "{}_spread", "p{}_spread")
        return (
            *("norm", "energy", "kinetic", "potential"),
            *(["interaction"] if self._problem.equation.interaction else []),
            *(pattern.format(axis) for pattern in patterns for axis in self._axes),
            *sorted(self._planes),
            "autocorrelation",
            *(["absorbed"] if self._absorbs else []),
            *self._own,
        )

    def __call__(self, psi: Complexes, t: float) -> dict[str, float | complex]:
        problem = self._problem
        local = self._density_sums(psi, t) | self._derivative_sums(psi)
        totals = problem.comm.sum(np.array(list(local.values()))) * problem.case.cell_volume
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
            values[name] = value if is_complex else value.real
        if self._absorbs:
            values["absorbed"] = self._initial_norm - norm
        return {name: values[name] for name in self.names}

    def _expectations(self, mean: dict[str, float]) -> dict[str, float]:
        """The observables, from integrals divided by the norm."""
        case = self._problem.case
        hbar, values, kinetic = case.equation.hbar, {}, 0.0
        for axis, middle, mass in zip(self._axes, self._middles, case.masses, strict=True):
            momentum, square = hbar * mean[f"flow {axis}"], -(hbar**2) * mean[f"bend {axis}"]
            values[axis], values[f"p{axis}"] = middle + mean[axis], momentum
            values[f"{axis}_spread"] = math.sqrt(max(0, mean[f"square {axis}"] - mean[axis] ** 2))
            values[f"p{axis}_spread"] = math.sqrt(max(0, square - momentum**2))
            kinetic += square / (2 * mass)
        for name, (first, second) in self._planes.items():
            values[name] = hbar * (mean[f"{first} flow {second}"] - mean[f"{second} flow {first}"])
        energies = {
            "kinetic": kinetic,
            "potential": mean["potential"],
            "interaction": case.equation.interaction / 2 * mean["quartic"],
        }
        return values | energies | {"energy": sum(energies.values())}

    def _density_sums(self, psi: Complexes, t: float) -> dict[str, float]:
        density = psi.real**2
        density += psi.imag**2
        overlap = np.vdot(self._initial, psi)
        sums = {
            "potential": np.vdot(density, self._problem.potential(t).real),
            "quartic": np.vdot(density, density) if self._problem.equation.interaction else 0.0,
            "real autocorrelation": overlap.real,
            "imaginary autocorrelation": overlap.imag,
        }
        for name, weight in self._own.items():
            integral = np.vdot(density, weight(t))
            sums[f"real {name}"], sums[f"imaginary {name}"] = integral.real, integral.imag
        for number, axis in enumerate(self._axes):
            profile = along(density, number)
            offsets = self._positions[number] - self._middles[number]
            sums["norm"], sums[axis] = profile.sum(), profile @ offsets
            sums[f"square {axis}"] = profile @ offsets**2
        return sums

    def _derivative_sums(self, psi: Complexes) -> dict[str, float]:
        self._padded.inside[...] = psi
        self._stencil.fill_ghosts(self._padded)
        sums = {}
        for number, axis in enumerate(self._axes):
            flow, moment, bend = self._stencil.derivative_sums(
                self._padded, number, self._positions[-1]
            )
            sums[f"flow {axis}"], sums[f"bend {axis}"] = flow.sum(), bend.sum()
            sums[f"{self._axes[-1]} flow {axis}"] = moment.sum()
            for other, name in enumerate(self._axes[:-1]):
                sums[f"{name} flow {axis}"] = along(flow, other) @ self._positions[other]
        return sums
