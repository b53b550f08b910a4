"""The split-operator step, of order 2, 4, 6 or 8:

    exp(−i(K + U)Δt/ħ) ≈ exp(−ibₛUΔt/ħ) … exp(−ib₁UΔt/ħ) exp(−ia₁KΔt/ħ) exp(−ib₀UΔt/ħ).

K is the kinetic energy, whose flow is a convolution along each axis in turn, and U is the sum of
the potentials. Each flow is exact, so the error comes from the commutators of K and U alone.
"""

from collections import Counter
from itertools import combinations, count, groupby
from math import asin, cos, inf, prod, sin, sqrt

import numpy as np

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.case import Case
from mpi_tdse.linalg.preconditioner import ConvergenceError
from mpi_tdse.operators import fft_plans
from mpi_tdse.operators.axis_kinetic import (
    MOST_EDGE_POINTS,
    AxisKinetic,
    axis_kinetics,
    edge_points,
    has_edges,
    reach,
)
from mpi_tdse.operators.hamiltonian import EnergyScales, Hamiltonian
from mpi_tdse.operators.kinetic import Kinetic
from mpi_tdse.problem import Problem
from mpi_tdse.propagators import splittings
from mpi_tdse.propagators.base import Cost, Exchanges, Memory, Propagator
from mpi_tdse.propagators.pointwise import PointwiseFlow, keeps_potential
from mpi_tdse.propagators.split_passes import SplitPasses
from mpi_tdse.propagators.splittings import AxisFlow, Flow, PointFlow, commuting_flows, gauged_flows

# Above order 2 some flows run backwards, and an absorber then amplifies. A step in which it would
# damp an amplitude by more than exp(−10) is refused, and taken in parts.
_MOST_DAMPING = 10.0
_TOGETHER, _POINTS_A_CALL = 64, 2**22  # the most steps, and points times steps, in one call
_LAPLACIAN_RADIUS = 4  # a narrower stencil is too unlike a Laplacian for the RKN schemes

# Nanoseconds, fitted on one core of a Skylake server.
_PER_EVALUATION, _PER_PAIR = 30, 4.0  # of a term outside the kernel, and of a coupling
_PER_CYCLE, _PER_POINT, _PER_EDGE_PRODUCT, _PER_CALL = 0.25, 6.0, 0.1, 12000
_FEATURE, _WALL = 0.12, 0.1  # rough: the step controller corrects the first step


class Split(Propagator):
    """The split-operator method. `iterations` counts stages, each with one flow of K."""

    title, order_key, takes_spectral = "splitting", "split_order", True

    def __init__(self, problem: Problem, case: Case | None = None) -> None:
        super().__init__(problem, case)
        case, hamiltonian = self.case, problem.hamiltonian
        self._scheme = _scheme(case, keeps_potential(hamiltonian))
        self._flows = flows = _flows(case, self._scheme)
        self._passes, self._pointwise = SplitPasses(hamiltonian, flows), None
        if not self._passes.is_fused:
            self._pointwise = PointwiseFlow(hamiltonian, case.method.split_order)
        kinetics = [axis for kinetic in hamiltonian.kinetic for axis in kinetic.axes]
        self._layers = [kinetic for kinetic in kinetics if kinetic.axis.boundary == "absorbing"]
        self._longest = max(abs(flow.fraction) for flow in flows if isinstance(flow, AxisFlow))
        self._has_edges = any(map(has_edges, kinetics))
        self._fitting_step = 0.0  # the layers' corners are small enough up to this
        self.may_fail = not hamiltonian.traits.conserves_norm

    def step(self, psi: Complexes, t: float, dt: float) -> None:
        self._take(psi, t, dt, 1)

    def steps(self, psi: Complexes, t: float, dt: float, count: int) -> None:
        together = (
            1
            if self._pointwise
            else max(1, min(_TOGETHER, _POINTS_A_CALL // prod(self.case.shape)))
        )
        for first in range(0, count, together):
            self._take(psi, t + first * dt, dt, min(together, count - first))

    def _take(self, psi: Complexes, t: float, dt: float, steps: int) -> None:
        if abs(dt) > self._fitting_step:
            self._require_room_in_layers(dt)
        negligible = 0.0
        if self._has_edges:
            negligible = (0.01 * self.tolerance) ** 2 * self.problem.grid.mean_square(psi)
        self._require_stable(self._passes.start_steps(t, dt, steps), dt)
        if self._pointwise is None:
            self._passes.run(0, psi, t, dt, negligible)
        else:
            rates, numbers = [0.0], count()
            for kind, run in groupby(self._flows, type):
                points = (flow for flow in run if isinstance(flow, PointFlow))
                rates += [self._pointwise.apply(psi, flow, t, dt) for flow in points]
                if kind is AxisFlow:
                    self._passes.run(next(numbers), psi, t, dt, negligible)
            if self.may_fail:
                rate = float(np.nan_to_num(np.max(rates), nan=inf))
                self._require_stable(self.problem.comm.max(rate), dt)
        self.iterations += steps * self._scheme.stages

    def _require_stable(self, rate: float, dt: float) -> None:
        runs_backwards = self.case.method.split_order > 2
        if runs_backwards and rate * abs(dt) > _MOST_DAMPING * self.case.equation.hbar:
            raise ConvergenceError

    def _require_room_in_layers(self, dt: float) -> None:
        for kinetic in self._layers:
            # A layer damps the shortest waves at the rate highest/2. As it is smooth, backward
            # flows stay stable in it up to three times the limit for a complex potential.
            self._require_stable(kinetic.highest / 6, dt)
            if _layer_is_too_wide(kinetic, self._longest * abs(dt)):
                raise ConvergenceError
        self._fitting_step = abs(dt)

    @classmethod
    def refuses(cls, hamiltonian: Hamiltonian, dt: float) -> str | None:
        if any(walls is not None for walls in hamiltonian.grid.walls):
            return "cannot take a potential that is inf"
        if hamiltonian.sources:
            return "takes a kinetic energy and potentials only, not a source"
        return next(filter(None, map(cls._unsuitable_axis, hamiltonian.kinetic)), None)

    @staticmethod
    def _unsuitable_axis(component: Kinetic) -> str | None:
        gauge = component.gauge
        for number, kinetic in enumerate(component.axes):
            name, points = kinetic.axis.name, kinetic.axis.points
            if gauge and gauge.may_twist(number) and not fft_plans.radices(points):
                return (
                    f"cannot take a rotation or a vector potential along the periodic axis {name} "
                    f"with {points} points, though it can with {fft_plans.fast_length(points)}, "
                    "or any number with no prime factor above 7"
                )
            if _layer_is_too_wide(kinetic, 0.0):
                most = MOST_EDGE_POINTS["absorbing"] // 2 - reach(kinetic, 0.0) - 64
                return (
                    f"cannot take an absorbing layer of over about {most} points, as in "
                    f"{kinetic.axis.name}, though it can take a complex potential instead"
                )
        return None

    @classmethod
    def order(cls, case: Case) -> int:
        return case.method.split_order

    @classmethod
    def frequency(cls, problem: Problem) -> float:
        return _limiting_frequency(problem)

    @classmethod
    def phase_error(cls, case: Case, phase: float) -> float:
        """Returns the error on an oscillator's ground state.

        It is less for a packet that is nearly free.
        """
        scheme, angle, step = _scheme(case), 2 * min(phase, 100.0), np.eye(2)
        for kick, drift in zip(scheme.potential, [*scheme.kinetic, 0.0], strict=True):
            step = np.array([[1, drift * angle], [0, 1]]) @ [[1, 0], [-kick * angle, 1]] @ step
        error = np.abs(step - [[cos(angle), sin(angle)], [-sin(angle), cos(angle)]]).max()
        return min(2.0, float(error) / 2, phase ** (case.method.split_order + 1))

    @classmethod
    def memory(cls, case: Case) -> Memory:
        """Counts the transposes' arrays, the potential laid out for two axes, and a trial step."""
        arrays = (5 if case.is_autonomous_linear else 8) + case.traits.has_gauge * len(
            case.axes
        ) ** 2
        # A tile, twiddles, and the multipliers of a few steps, on lines up to 3 times as long.
        fixed_bytes = 3 * (144 * max(case.shape) + 32 * _scheme(case).stages * sum(case.shape))
        for kinetic in axis_kinetics(case):
            most = min(kinetic.axis.points, MOST_EDGE_POINTS.get(kinetic.axis.ends[0], 0))
            fixed_bytes += 48 * _scheme(case).stages * most**2
        return Memory(arrays, fixed_bytes)

    @classmethod
    def exchanges(cls, case: Case, iterations: float, steps: int) -> Exchanges:
        """Flows along one axis share a pass, unless a term outside the kernel lies between."""
        scheme = _scheme(case)
        flows = _flows(case, scheme)
        if not (case.traits.gauge_varies or case.traits.evaluates_state):
            flows = [flow for flow in flows if isinstance(flow, AxisFlow)]
        passes = Counter(axis for axis, _ in groupby(getattr(f, "axis", None) for f in flows))
        substeps = iterations / scheme.stages
        return Exchanges((substeps * passes[0], substeps * passes[1]), reductions=substeps)

    @classmethod
    def cost(cls, case: Case, phase_range: float = 0.0) -> Cost:
        traits, scheme = case.traits, _scheme(case)
        time = abs(case.time.step) * np.abs(scheme.kinetic).max()
        nanoseconds = _PER_POINT + sum(_axis_cost(k, time) for k in axis_kinetics(case))
        if traits.has_gauge:
            nanoseconds *= 4 if traits.gauge_varies else 1.5
        nanoseconds = traits.components * nanoseconds + _PER_PAIR * traits.coupled_pairs
        nanoseconds += _PER_EVALUATION * traits.components * traits.evaluates_state
        is_one_call = len(case.axes) == 1 and not (traits.has_gauge or traits.evaluates_state)
        calls = 1e-9 * _PER_CALL / prod(case.shape)
        seconds = 1e-9 * nanoseconds + calls * (not is_one_call) * (1 + 4 * traits.evaluates_state)
        return Cost(
            scheme.stages, seconds, 2 * calls, tuple(splittings.GENERAL), is_count_exact=True
        )


def _scheme(case: Case, keeps_potential: bool = True) -> splittings.Splitting:
    method = case.method
    is_laplacian = method.derivatives == "spectral" or method.stencil_radius >= _LAPLACIAN_RADIUS
    absorbs = any(axis.boundary == "absorbing" for axis in case.axes)
    has_two_parts = not (case.traits.has_gauge or case.traits.coupled_pairs)
    is_rkn = keeps_potential and is_laplacian and has_two_parts and not absorbs
    return (splittings.RKN if is_rkn else splittings.GENERAL)[method.split_order]


def _flows(case: Case, scheme: splittings.Splitting) -> list[Flow]:
    return (gauged_flows if case.traits.has_gauge else commuting_flows)(scheme, len(case.axes))


def _layer_is_too_wide(kinetic: AxisKinetic, time: float) -> bool:
    """Returns whether a layer's dense corner is too large for that time, or any useful one."""
    if kinetic.axis.boundary != "absorbing":
        return False
    time = max(time, 3 * kinetic.hbar / kinetic.highest)
    return edge_points(kinetic, time) > MOST_EDGE_POINTS["absorbing"]


def _axis_cost(kinetic: AxisKinetic, time: float) -> float:
    """Returns the nanoseconds a point for one flow along the axis."""
    axis, edges = kinetic.axis, edge_points(kinetic, time)
    length = fft_plans.fast_length(axis.points)
    if not 0 < edges <= MOST_EDGE_POINTS[axis.ends[0]]:
        length, edges = fft_plans.length_for(axis, reach(kinetic, time)), 0
    cycles = fft_plans.fft_cycles(length)
    return (
        _PER_CYCLE * cycles + _PER_EDGE_PRODUCT * edges * min(edges, reach(kinetic, time))
    ) / axis.points


def _limiting_frequency(problem: Problem) -> float:
    """Returns E/ħ for the ground state of an oscillator that needs the same step. Collective."""
    hamiltonian = problem.hamiltonian
    potentials = hamiltonian.effective_potential(problem.initial_state, hamiltonian.start_time).real
    parts = zip(hamiltonian.kinetic, potentials, problem.energies.components, strict=True)
    energy = max(_limiting_energy(*part) for part in parts)
    return float(max(energy / hamiltonian.hbar, *map(_cyclotron_frequency, hamiltonian.kinetic)))


def _limiting_energy(component: Kinetic, potential: Reals, scales: EnergyScales) -> float:
    grid, energy = component.grid, 0.0
    reachable = scales.mean + 3 * max(scales.spread, scales.kinetic / 2)
    for axis, kinetic in enumerate(component.axes):
        lines = grid.decomposition.extended(potential, 8, axis)
        is_reached, differences, sizes = lines[4:-4] < reachable, lines, []
        for order in (2, 4, 6, 8):
            differences, margin = np.diff(differences, 2, axis=0), 4 - order // 2
            centred = differences[margin : margin + len(is_reached)]
            sizes.append(np.abs(centred).max(initial=0, where=is_reached) if is_reached.size else 0)
        second, fourth, _, eighth = grid.comm.max(np.array(sizes, float))
        hopping = kinetic.hopping
        # The wavenumber of V's finest feature, times the spacing, and the energy that it transfers.
        fineness = 2 * asin(min(1.0, (eighth / (fourth + 1e-6 * second + 1e-300)) ** 0.25 / 2))
        transfer = hopping * fineness**2 + 2 * fineness * sqrt(hopping * abs(scales.kinetic))
        curvature = sqrt(hopping * second / 2)  # ħω/2
        wall = second if second > kinetic.highest else 0.0
        energy = max(energy, curvature, _FEATURE * transfer, _WALL * wall)
    return energy


def _cyclotron_frequency(kinetic: Kinetic) -> float:
    """Returns qB/m at its largest, from the gauge's phase round each cell. Collective."""
    grid, case = kinetic.grid, kinetic.case
    frequency = 0.0
    for t in np.linspace(case.time.start, case.time.end, 5) if kinetic.gauge else ():
        factors = [phase.factor for phase in kinetic.phases(t)]
        for i, j in combinations(range(len(factors)), 2):
            flux = np.broadcast_to(factors[i] * factors[j].conj(), grid.local_shape)
            for axis in (i, j):
                lines = grid.decomposition.extended(flux, 1, axis)
                flux = np.moveaxis(lines[1:] * lines[:-1].conj(), 0, axis)
            hopping = sqrt(kinetic.axes[i].hopping * kinetic.axes[j].hopping)
            frequency = max(frequency, 2 * hopping * np.abs(np.angle(flux)).max(initial=0))
    return grid.comm.max(float(frequency)) / case.equation.hbar
