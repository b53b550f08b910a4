"""The split-operator step, of order 2, 4, 6 or 8:

    exp(−i(K + U)Δt/ħ) ≈ exp(−ibₛUΔt/ħ) … exp(−ib₁UΔt/ħ) exp(−ia₁KΔt/ħ) exp(−ib₀UΔt/ħ).

K is the kinetic energy, whose flow is a convolution along each axis in turn, and U is the sum of
the potentials. Each flow is exact, so the error comes from the commutators of K and U alone.
"""

from collections import Counter
from itertools import count, groupby
from math import cos, inf, prod, sin

import numpy as np

from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case
from mpi_tdse.linalg.shifted import ConvergenceError
from mpi_tdse.operators import convolution
from mpi_tdse.operators.axis_kinetic import AxisKinetic, axis_kinetics
from mpi_tdse.operators.gauge import has_gauge
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.operators.kinetic_flow import MOST_EDGE_POINTS, edge_points, has_edges, reach
from mpi_tdse.operators.terms.base import PotentialTerm
from mpi_tdse.operators.terms.couplings import Couplings
from mpi_tdse.problem import Problem
from mpi_tdse.propagators import splittings
from mpi_tdse.propagators.base import Exchanges, Memory, Propagator
from mpi_tdse.propagators.flows import AxisFlow, Flow, PointFlow, commuting_flows, gauged_flows
from mpi_tdse.propagators.fused_terms import fused_terms
from mpi_tdse.propagators.pointwise import PointwiseFlow, keeps_potential
from mpi_tdse.propagators.split_passes import SplitPasses
from mpi_tdse.propagators.stiffness import limiting_frequency

# Above order 2 some flows run backwards, and an absorber then amplifies. A step in which it would
# damp an amplitude by more than exp(−10) is refused, and taken in parts.
_MOST_DAMPING = 10.0
_LAPLACIAN_RADIUS = 4  # a narrower stencil is too unlike a Laplacian for the RKN schemes

# Nanoseconds, fitted on one core of a Skylake server.
_PER_EVALUATION = 30  # of a term outside the kernel
_PER_CYCLE, _PER_POINT, _PER_EDGE_PRODUCT, _PER_STAGE = 0.25, 6.0, 0.1, 12000


class Split(Propagator):
    """`iterations` counts stages, which are flows of K."""

    title, order_key = "splitting", "split_order"
    has_phase_error, takes_spectral = False, True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._case, self._hamiltonian, self._comm = problem.case, problem.hamiltonian, problem.comm
        case, hamiltonian, blocks = problem.case, problem.hamiltonian, problem.hamiltonian.blocks
        self._scheme = _scheme(case, keeps_potential(hamiltonian))
        self._flows = flows = _flows(case, self._scheme)
        terms = fused_terms(hamiltonian)
        self._passes = SplitPasses(hamiltonian, flows, terms)
        self._pointwise = None if terms else PointwiseFlow(hamiltonian, case.method.split_order)
        kinetics = [kinetic for block in blocks for kinetic in block.kinetic.axes]
        self._layers = [kinetic for kinetic in kinetics if kinetic.axis.boundary == "absorbing"]
        self._longest = max(abs(flow.share) for flow in flows if isinstance(flow, AxisFlow))
        self._has_edges = any(map(has_edges, kinetics))
        self._fitting_step = 0.0  # the layers' corners are small enough up to this
        self.may_fail = not all(traits.hermitian for traits in hamiltonian.traits)

    def step(self, psi: Complexes, t: float, dt: float) -> None:
        if abs(dt) > self._fitting_step:
            self._require_room_in_layers(dt)
        negligible = 0.0
        if self._has_edges:
            mean_square = self._comm.sum(np.vdot(psi, psi).real) / prod(self._case.shape)
            negligible = (0.01 * self.tolerance) ** 2 * mean_square
        self._require_stable(self._passes.start_step(t, dt), dt)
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
                self._require_stable(self._comm.max(rate), dt)
        self.iterations += self._scheme.stages

    def iterations_per_step(self, dt: float) -> int:
        return self._scheme.stages

    def _require_stable(self, rate: float, dt: float) -> None:
        runs_backwards = self._case.method.split_order > 2
        if runs_backwards and rate * abs(dt) > _MOST_DAMPING * self._hamiltonian.hbar:
            raise ConvergenceError

    def _require_room_in_layers(self, dt: float) -> None:
        for kinetic in self._layers:
            # It damps the shortest waves at highest/2, but is smooth, and bears three times more.
            self._require_stable(kinetic.highest / 6, dt)
            if _layer_is_too_wide(kinetic, self._longest * abs(dt)):
                raise ConvergenceError
        self._fitting_step = abs(dt)

    @classmethod
    def obstacle(cls, hamiltonian: Hamiltonian, dt: float) -> str | None:
        for term in (*hamiltonian.sources, *hamiltonian.others):
            if not isinstance(term, PotentialTerm | Couplings):
                return f"takes a kinetic energy and potentials only, not {term.traits.description}"
        return next(filter(None, map(cls._block_obstacle, hamiltonian.blocks)), None)

    @staticmethod
    def _block_obstacle(hamiltonian: Hamiltonian) -> str | None:
        gauge = hamiltonian.kinetic.gauge
        for number, kinetic in enumerate(hamiltonian.kinetic.axes):
            name, points = kinetic.axis.name, kinetic.axis.points
            if gauge and gauge.may_twist(number) and not convolution.radices(points):
                return (
                    f"cannot take a rotation or a vector potential along the periodic axis {name} "
                    f"with {points} points, though it can with {convolution.fast_length(points)}, "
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
    def useful_orders(cls, case: Case) -> tuple[int, ...]:
        return tuple(splittings.GENERAL)

    @classmethod
    def describe_order(cls, case: Case) -> list[str]:
        return [f"order {case.method.split_order}"]

    @classmethod
    def frequency(cls, problem: Problem) -> float:
        return limiting_frequency(problem)

    @classmethod
    def phase_error(cls, case: Case, phase: float) -> float:
        """On the ground state of an oscillator. It is less for a packet that is nearly free."""
        scheme, angle, step = _scheme(case), 2 * min(phase, 100.0), np.eye(2)
        for kick, drift in zip(scheme.potential, [*scheme.kinetic, 0.0], strict=True):
            step = np.array([[1, drift * angle], [0, 1]]) @ [[1, 0], [-kick * angle, 1]] @ step
        error = np.abs(step - [[cos(angle), sin(angle)], [-sin(angle), cos(angle)]]).max()
        return min(2.0, float(error) / 2, phase ** (case.method.split_order + 1))

    @classmethod
    def memory(cls, case: Case) -> Memory:
        """The transposes' arrays, the potential in the order of two axes, and a trial step."""
        arrays = (5 if case.is_autonomous_linear else 8) + has_gauge(case) * len(case.axes) ** 2
        # A tile, twiddles, and the multipliers of a few steps, on lines up to 3 times as long.
        fixed_bytes = 3 * (144 * max(case.shape) + 32 * _scheme(case).stages * sum(case.shape))
        for kinetic in axis_kinetics(case):
            most = min(kinetic.axis.points, MOST_EDGE_POINTS.get(kinetic.axis.boundary, 0))
            fixed_bytes += 48 * _scheme(case).stages * most**2
        return Memory(arrays, fixed_bytes)

    @classmethod
    def fewest_iterations(cls, case: Case, phase_range: float) -> int:
        return _scheme(case).stages

    @classmethod
    def exchanges(cls, case: Case, iterations: float, steps: int) -> Exchanges:
        """Flows along one axis share a pass, unless a term outside the kernel lies between."""
        scheme = _scheme(case)
        flows = _flows(case, scheme)
        if not (_gauge_changes(case) or _evaluates_state(case)):
            flows = [flow for flow in flows if isinstance(flow, AxisFlow)]
        passes = Counter(axis for axis, _ in groupby(getattr(f, "axis", None) for f in flows))
        substeps = iterations / scheme.stages
        return Exchanges((substeps * passes[0], substeps * passes[1]), reductions=substeps)

    @classmethod
    def seconds_per_point(cls, case: Case, iterations: float, steps: int) -> float:
        time = abs(case.time.step) * np.abs(_scheme(case).kinetic).max()
        nanoseconds = _PER_POINT + sum(_axis_cost(k, time) for k in axis_kinetics(case))
        if has_gauge(case):
            nanoseconds *= 4 if _gauge_changes(case) else 1.5
        if len(case.axes) == 1:
            nanoseconds *= 8  # one line fills one of a tile's lanes
        if _evaluates_state(case):
            nanoseconds += _PER_EVALUATION
        return 1e-9 * iterations * (nanoseconds + _PER_STAGE / prod(case.shape))


def _scheme(case: Case, keeps_potential: bool = True) -> splittings.Splitting:
    method = case.method
    is_laplacian = method.derivatives == "spectral" or method.stencil_radius >= _LAPLACIAN_RADIUS
    absorbs = any(axis.boundary == "absorbing" for axis in case.axes)
    has_two_parts = not (has_gauge(case) or any(case.couplings.values()))
    is_rkn = keeps_potential and is_laplacian and has_two_parts and not absorbs
    return (splittings.RKN if is_rkn else splittings.GENERAL)[method.split_order]


def _flows(case: Case, scheme: splittings.Splitting) -> list[Flow]:
    return (gauged_flows if has_gauge(case) else commuting_flows)(scheme, len(case.axes))


def _gauge_changes(case: Case) -> bool:
    return any(part.depends_on_time for part in case.equation.vector_potential or ())


def _evaluates_state(case: Case) -> bool:
    """Whether a term is a function of ψ that the kernel may not know."""
    couplings = (field for row in case.couplings.values() for field in row.values())
    is_spinor = any(field.depends_on_state for field in couplings)
    return bool(is_spinor or case.equation.nonlinear or case.equation.convolution)


def _layer_is_too_wide(kinetic: AxisKinetic, time: float) -> bool:
    """With no time, whether it leaves too little room for the waves' reach in any useful step."""
    if kinetic.axis.boundary != "absorbing":
        return False
    time = max(time, 3 * kinetic.hbar / kinetic.highest)
    return edge_points(kinetic, time) > MOST_EDGE_POINTS["absorbing"]


def _axis_cost(kinetic: AxisKinetic, time: float) -> float:
    """Nanoseconds a point for one flow."""
    axis, edges = kinetic.axis, edge_points(kinetic, time)
    length = convolution.fast_length(axis.points)
    if not 0 < edges <= MOST_EDGE_POINTS[axis.boundary]:
        length, edges = convolution.length_for(axis, reach(kinetic, time)), 0
    cycles = convolution.fft_cycles(length)
    return (_PER_CYCLE * cycles + _PER_EDGE_PRODUCT * edges**2) / axis.points
