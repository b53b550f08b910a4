"""The split-operator step, of order 2, 4, 6 or 8:

    exp(−i(K + U)Δt/ħ) ≈ exp(−ibₛUΔt/ħ) … exp(−ib₁UΔt/ħ) exp(−ia₁KΔt/ħ) exp(−ib₀UΔt/ħ).

K is the kinetic energy, whose flow is a convolution along each axis in turn, and U is the sum of
the potentials. Each flow is exact, so the error comes from the commutators of K and U alone.
"""

from itertools import count
from math import cos, inf, prod, sin

import numpy as np

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.case import Case
from mpi_tdse.linalg.shifted import ConvergenceError
from mpi_tdse.operators import convolution
from mpi_tdse.operators.axis_kinetic import AxisKinetic, axis_kinetics
from mpi_tdse.operators.fourier import Call, Convolve, FourierSweeps, Operation, Phase, Sweep
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.operators.kinetic_flow import MOST_EDGE_POINTS, edge_points, kinetic_flows, reach
from mpi_tdse.operators.separated import Separated
from mpi_tdse.operators.terms.base import PotentialTerm
from mpi_tdse.problem import Problem
from mpi_tdse.propagators import splittings
from mpi_tdse.propagators.base import Exchanges, Memory, Propagator
from mpi_tdse.propagators.flows import AxisFlow, PointFlow, commuting_flows, gauged_flows
from mpi_tdse.propagators.pointwise import PointwiseFlow
from mpi_tdse.propagators.stiffness import limiting_frequency

# Above order 2 some flows run backwards, and an absorber then amplifies. A step in which it would
# damp an amplitude by more than exp(−10) is refused, and taken in parts.
_MOST_DAMPING = 10.0
_KEPT_PLANS = 4
_LAPLACIAN_RADIUS = 4  # a narrower stencil is too unlike a Laplacian for the RKN schemes

# Nanoseconds, fitted on one core of a Skylake server.
_PER_CYCLE, _PER_POINT, _PER_EDGE_PRODUCT, _PER_STAGE = 0.12, 2.5, 0.05, 6000


class Split(Propagator):
    """`iterations` counts stages, which are flows of K."""

    title, order_key = "splitting", "split_order"
    has_phase_error, takes_spectral = False, True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        case, hamiltonian, grid = problem.case, problem.hamiltonian, problem.grid
        self._hamiltonian, self._comm, self._case = hamiltonian, problem.comm, case
        self._kinetics = hamiltonian.kinetic.axes
        self._pointwise = PointwiseFlow(hamiltonian, case.method.split_order)
        self._scheme = _scheme(case, self._pointwise.keeps_potential)
        self._gauge = gauge = hamiltonian.kinetic.gauge
        self._flows = (gauged_flows if gauge else commuting_flows)(self._scheme, len(case.axes))
        self._points = [flow for flow in self._flows if isinstance(flow, PointFlow)]
        self._shares, self._times = np.transpose([flow[:2] for flow in self._points])
        self._linear = _separated(hamiltonian) if gauge is None or gauge.is_constant else None
        fields = self._linear.fields if self._linear else []
        angles = [np.angle(p.factor) for p in gauge.phases(0.0)] if gauge and self._linear else []
        self._gauge_weights = np.zeros((len(self._points), len(angles)))
        for row, flow in zip(self._gauge_weights, self._points, strict=True):
            for sign, neighbour in ((-1, flow.leaves), (1, flow.enters)):
                if neighbour and angles:
                    row[neighbour.axis] += sign
        self._sweeps = FourierSweeps(grid, [*fields, *angles])
        self._plans: dict[float, list[Sweep | Call]] = {}  # by Δt, the latest last
        self._is_constant = all(traits.constant for traits in hamiltonian.traits)
        self._weights: tuple[float, Complexes] | None = None
        sizes = [np.abs(field).max(initial=0) for field in fields]
        self._field_sizes: Reals = self._comm.max(np.array(sizes, float))
        # A layer damps the shortest waves at highest/2, but is smooth, and bears three times more.
        layers = [k.highest / 6 for k in self._kinetics if k.axis.boundary == "absorbing"]
        self._layer_rate = max(layers, default=0.0)
        self._has_edges = any(edge_points(kinetic, 0.0) for kinetic in self._kinetics)
        self.may_fail = not all(traits.hermitian for traits in hamiltonian.traits)

    def step(self, psi: Complexes, t: float, dt: float) -> None:
        self._require_stable(self._layer_rate, dt)
        plan, negligible = self._plan(dt), 0.0
        if self._has_edges:
            mean_square = self._comm.sum(np.vdot(psi, psi).real) / prod(self._case.shape)
            negligible = (0.01 * self.tolerance) ** 2 * mean_square
        if self._linear is not None:
            self._sweeps.run(plan, psi, self._phase_weights(t, dt), negligible=negligible)
        else:
            rates = [0.0]

            def apply(state: Complexes, number: int) -> None:
                rates.append(self._point_flow(state, self._points[number], t, dt))

            self._sweeps.run(plan, psi, function=apply, negligible=negligible)
            if self.may_fail:
                rate = float(np.nan_to_num(np.max(rates), nan=inf))
                self._require_stable(self._comm.max(rate), dt)
        self.iterations += self._scheme.stages

    def _point_flow(self, psi: Complexes, flow: PointFlow, t: float, dt: float) -> float:
        """Returns the largest |Im U| on this rank."""

        def factor(of: AxisFlow) -> Complexes:
            assert self._gauge is not None
            return self._gauge.phases(float(_moments(t, dt, of.time)))[of.axis].factor

        rate = 0.0
        if flow.leaves:
            psi *= factor(flow.leaves)
        if flow.share:
            rate = self._pointwise.apply(psi, float(_moments(t, dt, flow.time)), flow.share * dt)
        if flow.enters:
            psi *= factor(flow.enters).conj()
        return rate

    def iterations_per_step(self, dt: float) -> int:
        return self._scheme.stages

    def _require_stable(self, rate: float, dt: float) -> None:
        runs_backwards = self._case.method.split_order > 2
        if runs_backwards and rate * abs(dt) > _MOST_DAMPING * self._hamiltonian.hbar:
            raise ConvergenceError

    def _plan(self, dt: float) -> list[Sweep | Call]:
        self._plans[dt] = self._plans.pop(dt) if dt in self._plans else self._make_plan(dt)
        if len(self._plans) > _KEPT_PLANS:
            del self._plans[next(iter(self._plans))]
        return self._plans[dt]

    def _make_plan(self, dt: float) -> list[Sweep | Call]:
        # Each axis has one table of flows. A symmetric scheme takes most of them twice.
        tables: list[dict[float, float]] = [{} for _ in self._kinetics]
        operations, rows = list[Operation](), count()
        for flow in self._flows:
            if isinstance(flow, PointFlow):
                operations.append((Phase if self._linear else Call)(next(rows)))
                continue
            table, key = tables[flow.axis], round(flow.share, 13)
            table.setdefault(key, flow.share * dt)
            operations.append(Convolve(flow.axis, list(table).index(key)))
        axes = [(k, np.array([*t.values()])) for k, t in zip(self._kinetics, tables, strict=True)]
        if any(_layer_is_too_wide(kinetic, np.abs(times).max()) for kinetic, times in axes):
            raise ConvergenceError
        return self._sweeps.plan(operations, [kinetic_flows(*axis) for axis in axes])

    def _phase_weights(self, t: float, dt: float) -> Complexes:
        """For each pointwise flow, the factors of the fields, the gauges and |ψ|² in its phase."""
        if self._is_constant and self._weights and self._weights[0] == dt:
            return self._weights[1]
        assert self._linear is not None
        times = _moments(t, dt, self._times)
        factors = self._linear.factors(times)
        if not np.isfinite(factors).all():
            for time in times:  # the field itself says what is wrong with it
                self._hamiltonian.potential(float(time))
        if self.may_fail:
            self._require_stable((np.abs(factors.imag) @ self._field_sizes).max(), dt)
        spans = dt / self._hamiltonian.hbar * self._shares[:, None]
        columns = (
            spans * factors,
            self._gauge_weights,
            spans * self._hamiltonian.density_coefficient,
        )
        self._weights = dt, np.ascontiguousarray(np.concatenate(columns, axis=1))
        return self._weights[1]

    @classmethod
    def obstacle(cls, hamiltonian: Hamiltonian, dt: float) -> str | None:
        grid = hamiltonian.grid
        if grid.state_shape != grid.local_shape:
            return "cannot take several components"
        if axis := _twisted_axis(hamiltonian):
            return (
                f"cannot take a rotation or a vector potential along the periodic axis {axis}, "
                "though it can with any other boundary"
            )
        if grid.excluded is not None:
            return "cannot take a hard wall, where the potential is inf"
        for term in (*hamiltonian.sources, *hamiltonian.others):
            if not isinstance(term, PotentialTerm):
                return f"takes a kinetic energy and potentials only, not {term.traits.description}"
        for kinetic in hamiltonian.kinetic.axes:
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
        arrays = (5 if case.is_autonomous_linear else 8) + _has_gauge(case) * len(case.axes) ** 2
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
        """Two stages share a pass along x, as they take the axes in opposite orders."""
        if _has_gauge(case):
            return Exchanges(transposes=(iterations, 2 * iterations), reductions=steps)
        return Exchanges(transposes=(iterations / 2, iterations), reductions=steps)

    @classmethod
    def seconds_per_point(cls, case: Case, iterations: float, steps: int) -> float:
        time = abs(case.time.step) * np.abs(_scheme(case).kinetic).max()
        nanoseconds = _PER_POINT + sum(_axis_cost(k, time) for k in axis_kinetics(case))
        if _has_gauge(case):
            is_fused = not any(a.depends_on_time for a in case.equation.vector_potential or ())
            nanoseconds *= 1.5 if is_fused else 4
        if len(case.axes) == 1:
            nanoseconds *= 8  # one line fills one of a tile's lanes
        return 1e-9 * iterations * (nanoseconds + _PER_STAGE / prod(case.shape))


def _moments(t: float, dt: float, shares: Reals | float) -> Reals:
    """The ends lie just inside the step, so that a field that jumps there counts from within."""
    margin = min(0.01, 1e-14 * (1 + abs(t / dt)))
    return np.asarray(t + dt * (margin + (1 - 2 * margin) * shares))


def _has_gauge(case: Case) -> bool:
    return bool(case.equation.vector_potential or case.equation.rotation)


def _twisted_axis(hamiltonian: Hamiltonian) -> str | None:
    """A periodic axis along which the gauge's phase may not be periodic. Collective."""
    gauge, case = hamiltonian.kinetic.gauge, hamiltonian.grid.case
    fields = case.equation.vector_potential
    for number, phase in enumerate(gauge.phases(hamiltonian.start_time) if gauge else ()):
        varies = bool(fields and fields[number].depends_on_time)
        if case.axes[number].boundary == "periodic" and (varies or phase.twist is not None):
            return case.axes[number].name
    return None


def _scheme(case: Case, keeps_potential: bool = True) -> splittings.Splitting:
    method = case.method
    is_laplacian = method.derivatives == "spectral" or method.stencil_radius >= _LAPLACIAN_RADIUS
    absorbs = any(axis.boundary == "absorbing" for axis in case.axes)
    is_rkn = keeps_potential and is_laplacian and not absorbs and not _has_gauge(case)
    return (splittings.RKN if is_rkn else splittings.GENERAL)[method.split_order]


def _separated(hamiltonian: Hamiltonian) -> Separated | None:
    """The linear potentials as Σ fⱼ(t)·Fⱼ(x), if all the rest of U is g|ψ|²."""
    if hamiltonian.others:
        return None
    parts = [term.separated() for term in hamiltonian.potentials if term.traits.linear]
    if not all(parts):
        return None
    found = [part for part in parts if part]
    if len(found) == 1:
        return found[0]
    fields = [field for part in found for field in part.fields]
    return Separated(fields, lambda t: np.hstack([part.factors(t) for part in found]))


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
