"""Warnings that a run's settings cannot be trusted. They are for errors of a percent and more."""

from collections.abc import Callable
from math import asin, comb, pi, sqrt

import numpy as np

from mpi_tdse import registry
from mpi_tdse.arrays import Complexes, Reals, density_of
from mpi_tdse.case.fields import Expression, FunctionField
from mpi_tdse.diagnostics import measures
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import sampler
from mpi_tdse.grid.state import State
from mpi_tdse.operators.differences import second_derivative
from mpi_tdse.problem import Problem

_LARGE_ERROR = 0.05  # relative, at the end of the run
_AT_THE_EDGE = 1e-4  # of the probability
_SHARP_STEP = 0.5  # of the energy that the packet has to spend
_LOOKS, _EDGE_LOOKS = 32, 256  # in a run, at most
_SHIFT = 0.05  # of a spacing


class ResolutionChecks:
    """Inspects a run's states, and gives each warning once. All methods are collective.

    Unless it is `thorough`, it looks only at the ends of the run, and only at ψ.
    """

    def __init__(
        self, problem: Problem, warn: Callable[[str], None], propagator: str, *, thorough: bool
    ) -> None:
        self._case = case = problem.case
        self._hamiltonian, self._decomposition = problem.hamiltonian, problem.grid.decomposition
        self._warn, self._thorough = warn, thorough
        self._propagator = registry.propagator(propagator)
        self._given: set[tuple[str, int]] = set()
        self._hopping = measures.hopping_energies(case)
        self._weight = 0.0  # the peak Σ|ψ|², so that a mostly absorbed state raises no warning
        self._steps = steps = case.time.steps
        self._every = max(16, steps // _LOOKS) if thorough else steps
        self._edges_every = max(1, steps // _EDGE_LOOKS) if thorough else steps

    def inspect(self, state: State) -> None:
        full = state.step % self._every == 0 or state.step == self._steps
        if not full and state.step % self._edges_every:
            return
        with self._decomposition.comm.clock("observables"):
            if state.step == 0:
                self._inspect_start(state.local)
                return
            subject = f"the state at t = {state.t:.4g}"
            if self._check_edges(state.local, subject) and full:
                self._check_grid(state.local, subject)
                if self._thorough:
                    self._check_energies(state.local, state.t, subject, start=False)

    def _inspect_start(self, psi: Complexes) -> None:
        subject = "the initial state"
        if not self._check_edges(psi, subject):
            return
        self._check_grid(psi, subject)
        if self._thorough:
            self._check_aliasing()
        self._check_energies(psi, 0.0, subject, start=True)

    def _give(self, topic: str, axis: int, message: str) -> None:
        if (topic, axis) not in self._given:
            self._given.add((topic, axis))
            self._warn(message)

    def _too_coarse(self, topic: str, axis: int, subject: str, remedy: str = "") -> None:
        name = self._case.axes[axis].name
        advice = remedy or f"Raise grid.{name}.points; `converge` tells how far."
        self._give(topic, axis, f"the grid is too coarse in {name} for {subject}. {advice}")

    def _check_edges(self, psi: Complexes, subject: str) -> bool:
        """False if there is nothing to inspect, as before a source has acted."""
        *edges, weight = measures.edge_weights(self._decomposition, psi)
        self._weight = max(self._weight, weight)
        for number, (axis, edge) in enumerate(zip(self._case.axes, edges, strict=True)):
            if axis.boundary == "zero" and edge > _AT_THE_EDGE * self._weight:
                self._give(
                    "edge",
                    number,
                    f"{subject} touches the edge in {axis.name}, where it is reflected. Widen "
                    f'grid.{axis.name}, or set its boundary to "absorbing", or to "wall" if that '
                    "is meant.",
                )
        return bool(weight > 0)

    def _check_grid(self, psi: Complexes, subject: str) -> None:
        for axis in range(psi.ndim):
            if ("state", axis) not in self._given and self._is_rough(psi, axis):
                self._too_coarse("state", axis, subject)

    def _is_rough(self, psi: Complexes, axis: int) -> bool:
        """Whether the stencil's error in the waves' phases may add up to a large one.

        A wave's is about min(2, A sin(kh/2)^top), which for any lower order n is at most
        2 (A/2)^(n/top) sin(kh/2)^n. So a few differences are enough to clear a smooth state.
        """
        case = self._case
        p = case.method.stencil_radius + 1
        # The leading term's constant times p/2, for the later terms that matter in short waves.
        top, error_constant = 2 * p, 4**p / (p * comb(2 * p, p))
        scale = error_constant * self._hopping[axis] * case.time.end / case.equation.hbar
        highest = min(top, max(2, case.shape[axis] // 2))
        for order in sorted({min(n, highest) for n in (6, 18, top)}):
            share = sqrt(measures.roughness(self._decomposition, psi, axis, order) / self._weight)
            if 2 * (scale / 2) ** (order / top) * share < _LARGE_ERROR:
                return False
        return True

    def _check_aliasing(self) -> None:
        """A wave that is too short for the grid passes for a long one, but not between points."""
        case, comm = self._case, self._decomposition.comm
        if not isinstance(case.equation.initial, Expression | FunctionField):
            return
        with comm.collective_errors():
            psi = sampler(case, "initial", self._decomposition.slices)(0.0)
        weight = comm.sum(measures.squared(psi))
        for number, axis in enumerate(case.axes):
            shift = _SHIFT * axis.spacing
            ends = {f"grid.{axis.name}.{end}": getattr(axis, end) + shift for end in ("min", "max")}
            try:
                with comm.collective_errors():
                    moved = sampler(case.replace(ends), "initial", self._decomposition.slices)(0.0)
            except InputError:  # it need not be defined off the grid
                continue
            if comm.sum(measures.squared(moved - psi)) > (0.8 * pi * _SHIFT) ** 2 * weight:
                self._too_coarse("state", number, "the initial state")

    def _check_energies(self, psi: Complexes, t: float, subject: str, *, start: bool) -> None:
        hamiltonian, comm = self._hamiltonian, self._decomposition.comm
        if comm.sum(measures.squared(psi)) <= _LARGE_ERROR**2 * self._weight:
            return
        kinetic, energy, typical = hamiltonian.energy_scales(psi, t)
        self._check_step(typical, subject)
        if self._thorough and (start or not all(traits.constant for traits in hamiltonian.traits)):
            potential = hamiltonian.potential(t).real
            mean_field = hamiltonian.effective_potential(psi, t).real - potential
            nonlinear = comm.sum(float(np.vdot(density_of(psi), mean_field))) / self._weight
            available = abs(kinetic) + abs(nonlinear)
            for axis in range(psi.ndim):
                self._check_potential(psi, potential, axis, (available, energy), start)

    def _check_step(self, energy: float, subject: str) -> None:
        case, propagator = self._case, self._propagator
        phase = energy * case.time.end / case.equation.hbar
        if propagator.phase_error(case, phase / self._steps) * self._steps > _LARGE_ERROR:
            order = f", or method.{propagator.order_key}" if propagator.order_key else ""
            self._give(
                "step",
                0,
                f"the time step is too long for the energy of {subject} (about {energy:.3g}). "
                f"Raise time.steps to {propagator.steps_for(case, phase, 1e-3)} or more{order}.",
            )

    def _check_potential(
        self,
        psi: Complexes,
        potential: Reals,
        axis: int,
        energies: tuple[float, float],
        start: bool,
    ) -> None:
        if ("potential", axis) in self._given:
            return
        available, energy = energies
        drop = measures.mean_drop(self._decomposition, psi, potential, axis) / self._weight
        name = self._case.axes[axis].name
        if self._has_sharp_step(potential, axis, energy, available + drop):
            remedy = f"Smooth it over a few points, or raise grid.{name}.points."
            subject = "the potential, which changes sharply between points"
            self._too_coarse("potential", axis, subject, remedy)
        elif start and self._speeds_up_too_much(psi, potential, axis, drop):
            self._too_coarse("potential", axis, "the speed that the potential can give the packet")

    def _has_sharp_step(self, potential: Reals, axis: int, energy: float, scale: float) -> bool:
        """`scale` is the energy that the packet has to spend."""
        scale += self._case.equation.hbar / self._case.time.end  # less has no time to act
        if measures.sharpest_step(self._decomposition, potential, axis) < _SHARP_STEP * scale / 5:
            return False
        # What happens high up in a wall does not count, as ψ does not get there.
        height = np.arcsinh((potential - energy) / scale)
        return measures.sharpest_step(self._decomposition, height, axis) > _SHARP_STEP

    def _speeds_up_too_much(self, psi: Complexes, potential: Reals, axis: int, drop: float) -> bool:
        """Wave numbers here are in radians a grid point."""
        case, decomposition = self._case, self._decomposition
        now = 2 * asin(
            min(1.0, sqrt(measures.roughness(decomposition, psi, axis, 1) / self._weight))
        )
        slopes = measures.differences(decomposition, potential, axis, 1)
        force = decomposition.comm.max(
            max((float(np.abs(s).max(initial=0)) for s in slopes), default=0.0)
        )
        pushed = now + force * case.time.end / case.equation.hbar
        fastest = min(sqrt(now**2 + max(0.0, drop) / self._hopping[axis]), pushed)
        radius = case.method.stencil_radius
        seen = -second_derivative(radius) @ np.cos(fastest * np.arange(-radius, radius + 1))
        return bool(fastest > max(1.5 * now, 0.1) and seen < (1 - _LARGE_ERROR) * fastest**2)
