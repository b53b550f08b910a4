"""The part of a split step that the FFT passes do, for one component."""

from collections.abc import Sequence
from itertools import count, groupby

import numpy as np

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.operators.fourier import Convolve, FourierSweeps, Operation, Phase, Sweep
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.operators.kinetic_flow import kinetic_flows
from mpi_tdse.operators.separated import Separated
from mpi_tdse.propagators.flows import Flow, PointFlow, moments

_KEPT_PLANS = 4


def fused_potential(hamiltonian: Hamiltonian) -> Separated | None:
    """The linear potentials as Σ fⱼ(t)·Fⱼ(x), if the kernel can do the rest too. Collective."""
    gauge = hamiltonian.kinetic.gauge
    if hamiltonian.others or (gauge and not gauge.is_constant):
        return None
    parts = [term.separated() for term in hamiltonian.potentials if term.traits.linear]
    found = [part for part in parts if part]
    if len(found) < len(parts):
        return None
    if len(found) == 1:
        return found[0]
    fields = [field for part in found for field in part.fields]
    return Separated(fields, lambda t: np.hstack([part.factors(t) for part in found]))


class SplitBlock:
    """Without a `potential`, it leaves out the pointwise flows. All methods are collective."""

    def __init__(
        self, hamiltonian: Hamiltonian, flows: Sequence[Flow], potential: Separated | None
    ) -> None:
        self._hamiltonian, self._flows, self._potential = hamiltonian, flows, potential
        points, gauge = [f for f in flows if isinstance(f, PointFlow)], hamiltonian.kinetic.gauge
        self._shares, self._times = np.transpose([(flow.share, flow.time) for flow in points])
        fields = potential.fields if potential else []
        angles = [np.angle(p.factor) for p in gauge.phases(0.0)] if gauge and potential else []
        self._gauge_weights = np.zeros((len(points), len(angles)))
        for row, flow in zip(self._gauge_weights, points, strict=True):
            for sign, neighbour in ((-1, flow.leaves), (1, flow.enters)):
                if neighbour and angles:
                    row[neighbour.axis] += sign
        self.sweeps = FourierSweeps(hamiltonian.grid, [*fields, *angles])
        self._plans: dict[float, list[list[Sweep]]] = {}  # by Δt, the latest last
        self._is_constant = all(traits.constant for traits in hamiltonian.traits)
        self._absorbs = not all(term.traits.hermitian for term in hamiltonian.potentials)
        self._latest: tuple[float, Complexes, float] | None = None
        sizes = [np.abs(field).max(initial=0) for field in fields]
        self._field_sizes: Reals = hamiltonian.grid.comm.max(np.array(sizes, float))

    def plans(self, dt: float) -> list[list[Sweep]]:
        """One for the whole step; or without a potential, one for each run of kinetic flows."""
        self._plans[dt] = self._plans.pop(dt) if dt in self._plans else self._make_plans(dt)
        if len(self._plans) > _KEPT_PLANS:
            del self._plans[next(iter(self._plans))]
        return self._plans[dt]

    def _make_plans(self, dt: float) -> list[list[Sweep]]:
        kinetics = self._hamiltonian.kinetic.axes
        # Each axis has one table of flows. A symmetric scheme takes most of them twice.
        times: list[dict[float, float]] = [{} for _ in kinetics]
        operations, rows = list[Operation](), count()
        for flow in self._flows:
            if isinstance(flow, PointFlow):
                operations.append(Phase(next(rows)))
                continue
            table, key = times[flow.axis], round(flow.share, 13)
            table.setdefault(key, flow.share * dt)
            operations.append(Convolve(flow.axis, list(table).index(key)))
        pairs = zip(kinetics, times, strict=True)
        tables = [kinetic_flows(kinetic, np.array([*each.values()])) for kinetic, each in pairs]
        if self._potential:
            return [self.sweeps.plan(operations, tables)]
        runs = groupby(operations, type)
        return [self.sweeps.plan(list(run), tables) for kind, run in runs if kind is Convolve]

    def weights(self, t: float, dt: float) -> tuple[Complexes, float]:
        """Each phase's factors of the fields, the gauges and |ψ|²; and a bound on |Im V|."""
        if not (self._is_constant and self._latest and self._latest[0] == dt):
            assert self._potential is not None
            hamiltonian, times = self._hamiltonian, moments(t, dt, self._times)
            factors = self._potential.factors(times)
            if not np.isfinite(factors).all():
                for time in times:  # the field itself says what is wrong with it
                    hamiltonian.potential(float(time))
            rate = (np.abs(factors.imag) @ self._field_sizes).max() if self._absorbs else 0.0
            spans = dt / hamiltonian.hbar * self._shares[:, None]
            columns = spans * factors, self._gauge_weights, spans * hamiltonian.density_coefficient
            self._latest = dt, np.ascontiguousarray(np.concatenate(columns, axis=1)), rate
        return self._latest[1:]
