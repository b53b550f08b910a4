"""The part of a split step that the FFT passes do.

Each pointwise flow is a row of weights, with a column for each field and then for each density.
The fields are those of the fused terms, the gauges' angles, and the energies of twisted lines.
"""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.grid.separation import Separated
from mpi_tdse.operators.axis_kinetic import kinetic_flows
from mpi_tdse.operators.fft_sweeps import (
    Convolve,
    Couple,
    FourierSweeps,
    LineSweeps,
    Operation,
    Phase,
    SpectralPhase,
    Sweep,
)
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.operators.kinetic import Kinetic
from mpi_tdse.propagators.splittings import AxisFlow, Flow, PointFlow, times_within

_KEPT_PLANS = 6
_TABULATED = 64  # steps of the case, whose weights are computed at once
_NO_ANGLE = 1e-13


def fused_terms(hamiltonian: Hamiltonian) -> dict[tuple[int, int], Separated] | None:
    """Returns the matrix V as the passes take it, if they can apply all pointwise terms.

    Otherwise it returns None. It is collective.
    """
    interactions = hamiltonian.interactions
    if (
        hamiltonian.traits.gauge_varies
        or hamiltonian.state_couplings
        or hamiltonian.other_mean_fields
    ):
        return None
    # Each flow in the kernel looks through all fields, so very many are faster outside it.
    if len(hamiltonian.couplings) > 2 * len(interactions):
        return None
    # The kernel's flow with a loss is exact for a component's own density alone.
    if hamiltonian.lossy and (interactions - np.diag(interactions.diagonal())).any():
        return None
    return hamiltonian.separated()


class SplitPasses:
    """Runs the flows of K and, if `is_fused`, the pointwise ones too. It is collective."""

    def __init__(self, hamiltonian: Hamiltonian, flows: Sequence[Flow]) -> None:
        self._hamiltonian, self._kinetics = hamiltonian, hamiltonian.kinetic
        terms = self._terms = fused_terms(hamiltonian) or {}
        self.is_fused, self._interactions = bool(terms), hamiltonian.interactions
        grid, count = hamiltonian.grid, len(self._kinetics)
        self._fields: list[Reals] = []
        self._columns = {pair: self._add_fields(each.fields) for pair, each in terms.items()}
        sizes = [np.abs(field).max(initial=0) for field in self._fields]
        self._field_sizes: Reals = grid.comm.max(np.array(sizes, float))
        self._angles = [self._add_angles(kinetic) if terms else [] for kinetic in self._kinetics]
        gauges = [kinetic.gauge for kinetic in self._kinetics]
        self._twisted = [
            [axis for axis in range(len(grid.axes)) if gauge and gauge.may_twist(axis)]
            for gauge in gauges
        ]
        self._energies = [self._add_fields([np.zeros(1)] * bool(axes)) for axes in self._twisted]
        is_one_line = len(grid.axes) == grid.comm.size == 1 and not any(self._twisted)
        self._sweeps = (LineSweeps if is_one_line else FourierSweeps)(grid, self._fields, count)
        for axis in range(len(grid.axes)):
            self._set_energies(axis, hamiltonian.start_time)

        # For each row of weights: its time, what is multiplied by Δt/ħ, and what is not.
        self._rows: list[tuple[float, Reals, Reals]] = []
        # For each axis, the fractions of Δt in its table of flows. Most are used twice.
        self._fractions: list[dict[float, tuple[int, float]]] = [{} for _ in grid.axes]
        runs = [flows] if terms else [list(g) for k, g in groupby(flows, type) if k is AxisFlow]
        self._runs = [[each for flow in run for each in self._operations(flow)] for run in runs]
        width = len(self._fields) + count
        self._times = np.array([row[0] for row in self._rows])
        self._scaled, self._fixed = (
            np.array([row[part] for row in self._rows]).reshape(-1, width) for part in (1, 2)
        )
        self._plans: dict[float, list[list[Sweep]]] = {}  # by Δt, the latest last
        self._is_constant = not terms or not hamiltonian.traits.time_dependent
        self._absorbing = [self._columns[n, n] for n in hamiltonian.lossy if terms]
        self._has_constant_gauges = all(gauge.is_constant for gauge in gauges if gauge)
        self._prepared, self._rate = (0.0, 0), 0.0
        self._table: tuple[int, Complexes, Reals] | None = None

    def _add_fields(self, fields: Sequence[Reals]) -> slice:
        self._fields += fields
        return slice(len(self._fields) - len(fields), len(self._fields))

    def _add_angles(self, kinetic: Kinetic) -> list[list[slice]]:
        """Adds the gauge's angles as fields.

        Returns for each axis the columns whose sum is its angle.

        All share the last axis's, which then drops out of a change from one gauge to another.
        """
        if kinetic.gauge is None:
            return []
        *others, last = (phase.angle for phase in kinetic.gauge.untwisted(0.0))
        columns = []
        for angle in [*(other - last for other in others), last]:
            wrapped = angle - 2 * np.pi * np.round(angle / (2 * np.pi))
            counts = kinetic.grid.comm.max(bool((np.abs(wrapped) > _NO_ANGLE).any()))
            columns.append(self._add_fields([wrapped] * counts))
        return [*([own, columns[-1]] for own in columns[:-1]), columns[-1:]]

    def _set_energies(self, axis: int, t: float) -> None:
        for kinetic, axes, column in zip(
            self._kinetics, self._twisted, self._energies, strict=True
        ):
            if axis in axes and kinetic.gauge and isinstance(self._sweeps, FourierSweeps):
                twist = kinetic.gauge.phases(t)[axis].twist
                symbol = kinetic.axes[axis].twisted_symbol
                self._sweeps.set_spectral_field(
                    column.start, axis, symbol, np.zeros(1) if twist is None else twist
                )

    def _new_row(self, time: float) -> tuple[int, Reals, Reals]:
        scaled, fixed = np.zeros((2, len(self._fields) + len(self._kinetics)))
        self._rows.append((time, scaled, fixed))
        return len(self._rows) - 1, scaled, fixed

    def _operations(self, flow: Flow) -> list[Operation]:
        if isinstance(flow, AxisFlow):
            return [self._kinetic(flow, number) for number in range(len(self._kinetics))]
        pairs = sorted((pair for pair in self._columns if pair[0] != pair[1]), key=sorted)
        if not pairs:
            return self._phases(flow)
        return [
            *self._phases(PointFlow(0.0, flow.time, leaves=flow.leaves)),
            *self._couplings(pairs[::-1], flow.before, flow.time),
            *self._phases(PointFlow(flow.fraction, flow.time)),
            *self._couplings(pairs, flow.fraction - flow.before, flow.time),
            *self._phases(PointFlow(0.0, flow.time, enters=flow.enters)),
        ]

    def _kinetic(self, flow: AxisFlow, number: int) -> Operation:
        if flow.axis in self._twisted[number]:
            row, scaled, _ = self._new_row(flow.time)
            scaled[self._energies[number]] = flow.fraction
            return SpectralPhase(flow.axis, row, number)
        # Another mass has the first component's flow, for another time.
        first, own = (self._kinetics[n].axes[flow.axis].mass for n in (0, number))
        table, fraction = self._fractions[flow.axis], flow.fraction * first / own
        index, _ = table.setdefault(round(fraction, 13), (len(table), fraction))
        return Convolve(flow.axis, index, number)

    def _phases(self, flow: PointFlow) -> list[Operation]:
        phases: list[Operation] = []
        for number, angles in enumerate(self._angles):
            changes = [(-1, flow.leaves), (1, flow.enters)] if angles else []
            turns = [(sign, own) for sign, of in changes if of for own in angles[of.axis]]
            if flow.fraction or any(own.start < own.stop for _, own in turns):
                row, scaled, fixed = self._new_row(flow.time)
                scaled[self._columns[number, number]] = flow.fraction
                scaled[len(self._fields) :] = flow.fraction * self._interactions[number]
                for sign, own in turns:
                    fixed[own] += sign
                phases.append(Phase(row, number))
        return phases

    def _couplings(
        self, pairs: list[tuple[int, int]], fraction: float, time: float
    ) -> list[Couple]:
        couplings = []
        for pair in pairs if abs(fraction) > 1e-14 else ():
            row, scaled, _ = self._new_row(time)
            scaled[self._columns[pair]] = fraction
            couplings.append(Couple(row, *pair))
        return couplings

    def run(self, number: int, psi: Complexes, t: float, dt: float, negligible: float) -> None:
        """Runs the whole steps that `start_steps` has prepared, if `is_fused`.

        Otherwise it runs the group `number` of consecutive kinetic flows.
        """
        for each in () if self._terms else self._runs[number]:
            if isinstance(each, SpectralPhase) and not self._has_constant_gauges:
                self._set_energies(each.axis, float(times_within(t, dt, self._times[each.row])))
                break
        self._plans[dt] = plans = self._plans.pop(dt, None) or self._make_plans(dt)
        if len(self._plans) > _KEPT_PLANS:
            del self._plans[next(iter(self._plans))]
        self._sweeps.run(plans[number], psi, self._weights, negligible)

    def _make_plans(self, dt: float) -> list[list[Sweep]]:
        times = (
            dt * np.array([each for _, each in own.values()] or [0.0]) for own in self._fractions
        )
        pairs = zip(self._kinetics[0].axes, times, strict=True)
        tables = [kinetic_flows(kinetic, own, self._sweeps.lanes) for kinetic, own in pairs]
        return [self._sweeps.plan(operations, tables) for operations in self._runs]

    def start_steps(self, t: float, dt: float, count: int) -> float:
        """Computes the weights that `run` takes. Returns a bound on the fused terms' |Im V|."""
        if self._is_constant and (dt, count) == self._prepared:
            return self._rate
        time = self._hamiltonian.grid.case.time
        step = round((t - time.start) / time.step)
        is_the_cases = 0 <= step < time.steps and (t, dt, count) == (time.at(step), time.step, 1)
        if is_the_cases and not self._is_constant:
            block, first = divmod(step, _TABULATED)
            if self._table is None or self._table[0] != block:
                self._table = block, *self._tabulate(block)
            weights, rates = self._table[1][first, None], self._table[2][first, None]
        else:
            weights, rates = self._weights_from(t + dt * np.arange(count), dt)
        if not np.isfinite(weights).all():
            for start in (t + dt * np.arange(count)).tolist():
                for each in times_within(start, dt, self._times).tolist():
                    # The field itself says what is wrong with it.
                    self._hamiltonian.apply(self._hamiltonian.grid.state(0), each)
        self._prepared, self._weights, self._rate = (dt, count), weights, float(rates.max())
        return self._rate

    def _tabulate(self, block: int) -> tuple[Complexes, Reals]:
        time = self._hamiltonian.grid.case.time
        steps = range(block * _TABULATED, (block + 1) * _TABULATED)
        starts = [time.at(min(step, time.steps - 1)) for step in steps]
        return self._weights_from(np.array(starts), time.step)

    def _weights_from(self, starts: Reals, dt: float) -> tuple[Complexes, Reals]:
        """Returns the weights of steps from these times, and each one's bound on |Im V|."""
        times = times_within(starts[:, None], dt, self._times).ravel()
        factors = np.ones((len(times), self._scaled.shape[1]), complex)
        for pair, element in self._terms.items():
            factors[:, self._columns[pair]] = element.factors(times)
        by_step, rates = factors.reshape(len(starts), *self._scaled.shape), np.zeros(len(starts))
        with np.errstate(invalid="ignore"):
            for own in self._absorbing:
                rates = np.maximum(
                    rates, (abs(by_step[..., own].imag) @ self._field_sizes[own]).max(1)
                )
            return dt / self._hamiltonian.hbar * self._scaled * by_step + self._fixed, rates
