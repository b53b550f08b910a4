"""The part of a split step that the FFT passes do.

Each pointwise flow is a row of weights, with a column for each field and then for each density.
The fields are those of the fused terms, the gauges' angles, and the energies of twisted lines.
"""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.operators.fourier import (
    Convolve,
    Couple,
    FourierSweeps,
    Operation,
    Phase,
    SpectralPhase,
    Sweep,
)
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.operators.kinetic_flow import kinetic_flows
from mpi_tdse.propagators.flows import AxisFlow, Flow, PointFlow, moments
from mpi_tdse.propagators.fused_terms import FusedTerms

_KEPT_PLANS = 4
_NO_ANGLE = 1e-13


class SplitPasses:
    """Without `terms`, it leaves out the pointwise flows. All methods are collective."""

    def __init__(
        self, hamiltonian: Hamiltonian, flows: Sequence[Flow], terms: FusedTerms | None
    ) -> None:
        self._hamiltonian, self._blocks, self._terms = hamiltonian, hamiltonian.blocks, terms
        grid, count = hamiltonian.grid, len(self._blocks)
        self._fields: list[Reals] = []
        elements = terms.elements if terms else {}
        self._columns = {pair: self._add_fields(each.fields) for pair, each in elements.items()}
        sizes = [np.abs(field).max(initial=0) for field in self._fields]
        self._field_sizes: Reals = grid.comm.max(np.array(sizes, float))
        self._angles = [self._add_angles(block) if terms else [] for block in self._blocks]
        gauges = [block.kinetic.gauge for block in self._blocks]
        self._twisted = [
            [axis for axis in range(len(grid.axes)) if gauge and gauge.may_twist(axis)]
            for gauge in gauges
        ]
        self._energies = [self._add_fields([np.zeros(1)] * bool(axes)) for axes in self._twisted]
        self._sweeps = FourierSweeps(grid, self._fields, count)
        for axis in range(len(grid.axes)):
            self._set_energies(axis, hamiltonian.start_time)

        # For each row of weights: its time, what is multiplied by Δt/ħ, and what is not.
        self._rows: list[tuple[float, Reals, Reals]] = []
        # For each axis, the shares of Δt in its table of flows. Most are used twice.
        self._shares: list[dict[float, tuple[int, float]]] = [{} for _ in grid.axes]
        runs = [flows] if terms else [list(g) for k, g in groupby(flows, type) if k is AxisFlow]
        self._runs = [[each for flow in run for each in self._operations(flow)] for run in runs]
        width = len(self._fields) + count
        self._times = np.array([row[0] for row in self._rows])
        self._scaled, self._fixed = (
            np.array([row[part] for row in self._rows]).reshape(-1, width) for part in (1, 2)
        )
        self._plans: dict[float, list[list[Sweep]]] = {}  # by Δt, the latest last
        self._is_constant = not terms or all(traits.constant for traits in hamiltonian.traits)
        self._absorbing = [
            self._columns[n, n]
            for n, block in enumerate(self._blocks if terms else ())
            if not all(term.traits.hermitian for term in block.potentials)
        ]
        self._has_constant_gauges = all(gauge.is_constant for gauge in gauges if gauge)
        self._dt = self._rate = 0.0

    def _add_fields(self, fields: Sequence[Reals]) -> slice:
        self._fields += fields
        return slice(len(self._fields) - len(fields), len(self._fields))

    def _add_angles(self, block: Hamiltonian) -> list[list[slice]]:
        """For each axis, the columns whose sum is its gauge's angle.

        All share the last axis's, which then drops out of a change from one gauge to another.
        """
        if block.kinetic.gauge is None:
            return []
        *others, last = (phase.angle for phase in block.kinetic.gauge.untwisted(0.0))
        columns = []
        for angle in [*(other - last for other in others), last]:
            wrapped = angle - 2 * np.pi * np.round(angle / (2 * np.pi))
            counts = block.grid.comm.max(bool((np.abs(wrapped) > _NO_ANGLE).any()))
            columns.append(self._add_fields([wrapped] * counts))
        return [*([own, columns[-1]] for own in columns[:-1]), columns[-1:]]

    def _set_energies(self, axis: int, t: float) -> None:
        for block, axes, column in zip(self._blocks, self._twisted, self._energies, strict=True):
            if axis in axes and block.kinetic.gauge:
                twist = block.kinetic.gauge.phases(t)[axis].twist
                symbol = block.kinetic.axes[axis].shifted_symbol
                self._sweeps.set_spectral_field(
                    column.start, axis, symbol, np.zeros(1) if twist is None else twist
                )

    def _new_row(self, time: float) -> tuple[int, Reals, Reals]:
        scaled, fixed = np.zeros((2, len(self._fields) + len(self._blocks)))
        self._rows.append((time, scaled, fixed))
        return len(self._rows) - 1, scaled, fixed

    def _operations(self, flow: Flow) -> list[Operation]:
        if isinstance(flow, AxisFlow):
            return [self._kinetic(flow, number) for number in range(len(self._blocks))]
        pairs = sorted((pair for pair in self._columns if pair[0] != pair[1]), key=sorted)
        if not pairs:
            return self._phases(flow)
        return [
            *self._phases(PointFlow(0.0, flow.time, leaves=flow.leaves)),
            *self._couplings(pairs[::-1], flow.before, flow.time),
            *self._phases(PointFlow(flow.share, flow.time)),
            *self._couplings(pairs, flow.share - flow.before, flow.time),
            *self._phases(PointFlow(0.0, flow.time, enters=flow.enters)),
        ]

    def _kinetic(self, flow: AxisFlow, number: int) -> Operation:
        if flow.axis in self._twisted[number]:
            row, scaled, _ = self._new_row(flow.time)
            scaled[self._energies[number]] = flow.share
            return SpectralPhase(flow.axis, row, number)
        # Another mass has the first component's flow, for another time.
        first, own = (self._blocks[n].kinetic.axes[flow.axis].mass for n in (0, number))
        table, share = self._shares[flow.axis], flow.share * first / own
        index, _ = table.setdefault(round(share, 13), (len(table), share))
        return Convolve(flow.axis, index, number)

    def _phases(self, flow: PointFlow) -> list[Operation]:
        assert self._terms is not None
        phases: list[Operation] = []
        for number, angles in enumerate(self._angles):
            changes = [(-1, flow.leaves), (1, flow.enters)] if angles else []
            turns = [(sign, own) for sign, of in changes if of for own in angles[of.axis]]
            if flow.share or any(own.start < own.stop for _, own in turns):
                row, scaled, fixed = self._new_row(flow.time)
                scaled[self._columns[number, number]] = flow.share
                scaled[len(self._fields) :] = flow.share * self._terms.interactions[number]
                for sign, own in turns:
                    fixed[own] += sign
                phases.append(Phase(row, number))
        return phases

    def _couplings(self, pairs: list[tuple[int, int]], share: float, time: float) -> list[Couple]:
        couplings = []
        for pair in pairs if abs(share) > 1e-14 else ():
            row, scaled, _ = self._new_row(time)
            scaled[self._columns[pair]] = share
            couplings.append(Couple(row, *pair))
        return couplings

    def run(self, number: int, psi: Complexes, t: float, dt: float, negligible: float) -> None:
        """The whole step from t; or without `terms`, that one of its runs of kinetic flows."""
        for each in () if self._terms else self._runs[number]:
            if isinstance(each, SpectralPhase) and not self._has_constant_gauges:
                self._set_energies(each.axis, float(moments(t, dt, self._times[each.row])))
                break
        self._plans[dt] = plans = self._plans.pop(dt, None) or self._make_plans(dt)
        if len(self._plans) > _KEPT_PLANS:
            del self._plans[next(iter(self._plans))]
        self._sweeps.run(plans[number], psi, self._weights, negligible)

    def _make_plans(self, dt: float) -> list[list[Sweep]]:
        tables = [
            kinetic_flows(kinetic, dt * np.array([share for _, share in shares.values()] or [0.0]))
            for kinetic, shares in zip(self._blocks[0].kinetic.axes, self._shares, strict=True)
        ]
        return [self._sweeps.plan(operations, tables) for operations in self._runs]

    def start_step(self, t: float, dt: float) -> float:
        """Computes the weights that `run` takes. Returns a bound on the fused terms' |Im V|."""
        if self._is_constant and dt == self._dt:
            return self._rate
        factors, times = np.ones(self._scaled.shape, complex), moments(t, dt, self._times)
        for pair, element in self._terms.elements.items() if self._terms else ():
            factors[:, self._columns[pair]] = element.factors(times)
        if not np.isfinite(factors).all():
            for time in times.tolist():  # the field itself says what is wrong with it
                self._hamiltonian.apply(self._hamiltonian.grid.state(np.zeros(1)), time)
        rates = (np.abs(factors[:, own].imag) @ self._field_sizes[own] for own in self._absorbing)
        self._dt, self._rate = dt, max((rate.max() for rate in rates), default=0.0)
        self._weights = dt / self._hamiltonian.hbar * self._scaled * factors + self._fixed
        return self._rate
