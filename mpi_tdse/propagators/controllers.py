"""The step controllers: `FixedSteps`, and `AdaptiveSteps` for `method.time_error`.

The adaptive one estimates errors by step doubling. A block of m substeps of length h is compared
with k < m longer ones, and the m are kept. In a scheme of order p, the k steps have
G = k(m/k)^(p+1) times the error of one substep. So their error times N/G estimates that of a whole
run of N substeps, and this is held below `time_error`.

That law fails for waves whose phases are wrong by a radian or more, as shorter steps do not reduce
their error. So k is m/2 only while G ≤ 6N, and is nearer to m at high orders. Where G > N, the
estimate takes the factor (N/G)^0.6 in place of N/G.

Between blocks, substeps go unmeasured for as long as the state and the fields change too little for
the error to grow out of bounds.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import acos, ceil, floor, inf, isfinite, log, pow, sqrt

import numpy as np

from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Case
from mpi_tdse.errors import SolverError
from mpi_tdse.linalg.preconditioner import ConvergenceError
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.base import Propagator
from mpi_tdse.propagators.planning import Plan, apparent_frequency, plans, variants
from mpi_tdse.storage.checkpoints import Control

_MAX_PARTS = 1024
ARRAYS = 3  # of ψ's size, that the controller keeps
AIM = 0.5  # of `time_error`
_NONLINEAR = 0.5  # of `time_error`, as an interaction amplifies errors
_MAX_GROWTH = 4.0
_STALL_ATTEMPTS, _STALL_FRACTION = 1000, 1e-5  # so many blocks must cover this much of the run
_MAX_GAIN, _TRUST = 6.0, 0.6  # of G/N, and its exponent
_RECONSIDER = 64  # substeps, at most, until the order is chosen again
_WORTH_A_CHANGE = 1.3  # the gain in speed for which the order is changed
_STEADY = 0.98  # of the substep that the last block allowed: the error is then hardly rising
_MOST_UNMEASURED = 4  # times the length of a block
_TAIL = 6.0  # an error grows by at most about exp(6) while ψ turns by a radian
_SMALL_STATE = 1e-3  # errors are relative to ψ, but not to less than this of its natural size


class FixedSteps:
    """Takes a step whole, and again in 2, 4, 8 … equal parts if it does not converge."""

    control = None  # it learns nothing that a resumed run would need

    def __init__(self, propagator: Propagator, notify: Callable[[str], None]) -> None:
        self.propagator, self._notify = propagator, notify
        self.subdivided = 0  # steps that had to be taken in parts
        self._parts_reported = 1
        self._before: Complexes | None = None

    @property
    def iterations(self) -> int:
        return self.propagator.iterations

    def forget_state(self) -> None:
        self.propagator.forget_state()

    def advance(self, psi: Complexes, t: float, dt: float) -> None:
        """Advances ψ in place from t to t + dt. It is collective, and so is a SolverError."""
        if not self.propagator.may_fail:
            self.propagator.step(psi, t, dt)
            return
        if self._before is None:
            self._before = np.empty_like(psi)
        self._before[...] = psi
        parts = 1
        while not self._succeeds(psi, t, dt / parts, parts):
            psi[...] = self._before
            parts *= 2
            if parts > _MAX_PARTS:
                raise SolverError(
                    f"the step from t = {t:.6g} does not converge, even in {_MAX_PARTS} parts: "
                    "the solution overflows, or the step is far too long. Raise time.steps, and "
                    "check the signs and units of the potential and the interaction."
                )
        self.subdivided += parts > 1
        if parts > self._parts_reported:
            self._parts_reported = parts
            self._notify(
                f"the step from t = {t:.6g} did not converge and was subdivided into {parts}. "
                f"No accuracy is lost, but {parts} times as many time.steps would run faster."
            )

    def _succeeds(self, psi: Complexes, t: float, dt: float, parts: int) -> bool:
        try:
            self.propagator.steps(psi, t, dt, parts)
        except ConvergenceError:
            return False
        return True


@dataclass(frozen=True)
class _Block:
    start: float
    length: float  # of a substep
    count: int


class AdaptiveSteps:
    """Chooses the substeps and their order.

    All that it learns is in `control`, so that a resumed run takes the same substeps.
    """

    subdivided = 0

    def __init__(
        self, problem: Problem, kind: type[Propagator], error: float, control: Control | None
    ) -> None:
        self._problem, self._kind, self._error = problem, kind, error
        self._time, self._timeline = problem.case.time, problem.timeline
        traits = problem.hamiltonian.traits
        # If the step is a function of H, all steps make errors of the same size.
        self._is_uniform = traits.is_constant_hermitian and kind.is_function_of_h
        if traits.nonlinear:
            self._error *= _NONLINEAR
        self._floor = _SMALL_STATE * _natural_size(problem)
        states = (problem.grid.state(problem.initial_state) for _ in range(ARRAYS))
        self._before, self._coarse, self._other = states
        self._is_ahead = False  # whether `_other` holds the next recorded state
        self._retired_iterations, self._latest_error = 0, inf
        cases = {kind.order(variant): variant for variant in variants(kind, problem.case)}
        if control is None or control.order not in cases:
            plan = first_plan(problem, problem.case, kind, error)
            control = (control or Control())._replace(order=kind.order(plan.case) or 0)
            control = control._replace(substep=min(plan.step, abs(self._time.step)))
        self.control = control
        self.propagator = kind(problem, cases[control.order])

    @property
    def iterations(self) -> int:
        return self._retired_iterations + self.propagator.iterations

    def forget_state(self) -> None:
        """Drops what held only for ψ as it was, since it has been changed from outside."""
        self._is_ahead, self.control = False, self.control._replace(verified=0)
        self.propagator.forget_state()

    def advance(self, psi: Complexes, t: float, dt: float) -> None:
        """Advances ψ in place by a step of the case or a part of one. It is collective."""
        step, is_whole = (
            floor((t + dt / 2 - self._time.start) / self._time.step),
            dt == self._time.step,
        )
        is_ahead, self._is_ahead = self._is_ahead and is_whole, False
        if is_ahead:
            psi[...] = self._other
            self._count(1)
            return
        # Equal substeps are kept while they will do, since a new length costs new factors.
        left, length, count, attempts, mark, unmeasured = dt, dt, 0, 0, dt, 0
        while left:
            attempts, now = attempts + 1, t + (dt - left)
            if attempts % _STALL_ATTEMPTS == 0:
                self._require_progress(now, abs(mark - left))
                mark = left
            if self.control.substep < 1e-15 * self._time.duration:
                self._require_progress(now, 0.0)
            wanted = max(1, ceil(abs(left) / self.control.substep - 1e-9))
            if not 0.85 * count <= wanted <= count:
                length, count, unmeasured = left / wanted, wanted, 0
            is_verified = step < self.control.verified
            if is_verified or unmeasured:
                block = planned = _Block(
                    now, length, count if is_verified else min(unmeasured, count)
                )
                is_taken, unmeasured = self._take_unmeasured(psi, block), 0
            else:
                planned = _Block(now, length, self._block_size(length, count))
                if is_whole and length == dt and step + 1 < self._time.steps:
                    planned = _Block(t, dt, 2)  # the second substep is the next recorded step
                block = self._within_smooth_part(planned, left)
                expected, is_taken = self.control.substep, self._attempt(psi, block)
                if is_taken and block == planned and self.control.substep > _STEADY * expected:
                    unmeasured = self._trust(block)
                if is_taken and is_whole and block.length == dt:
                    self._keep_second_step(psi, step)
                    return
            if not is_taken:
                count = 0
                continue
            span = block.count * block.length
            count = count - block.count if block == planned else 0
            left = 0.0 if abs(left - span) < 1e-13 * abs(dt) and not count else left - span

    def _keep_second_step(self, psi: Complexes, step: int) -> None:
        """Puts ψ back to the first of a block's two recorded steps, and keeps the second."""
        self._coarse[...], psi[...] = psi, self._other
        self._other[...], self._is_ahead = self._coarse, True
        # A run that is resumed between the two must take the second in one piece as well.
        verified = max(self.control.verified, step + 2)
        substep = max(self.control.substep, abs(self._time.step))
        self.control = self.control._replace(verified=verified, substep=substep)
        self._count(-1)

    def _trust(self, block: _Block) -> int:
        """Returns how many more substeps like those of an accepted block need no estimate.

        The recorded steps that they would fill count as verified.
        """
        time, length, end = self._time, abs(block.length), block.start + block.count * block.length
        substeps = abs(time.step) / length
        needed = ceil(abs(time.step) / self.control.substep - 1e-9)
        is_steady = 0.85 * substeps <= needed < substeps + 1 - 1e-9 and isfinite(self._latest_error)
        if self._is_uniform or not is_steady:
            return 0
        grid = self._problem.grid
        overlap = abs(grid.inner(self._other, self._before))
        sizes = sqrt(grid.norm(self._other) * grid.norm(self._before))
        angle = acos(min(1.0, overlap / (sizes or inf))) + 1e-9  # in one substep
        growth = 20 * AIM * self._error / max(self._latest_error, 1e-4 * self._error)
        count = min(int(log(growth) / _TAIL / angle), _MOST_UNMEASURED * block.count)
        count = min(count, int(min(time.duration / 16, abs(time.end - end)) / length + 1e-9))
        count = self._timeline.calm_steps(block.start, block.length, block.count, max(count, 0))
        while count and not self._is_smooth(block.start, end + count * block.length):
            count //= 2
        if not count:
            return 0
        verified = floor((end + count * block.length - time.start) / time.step + 1e-9)
        spent = self.control.spent + self._latest_error * count * length / time.duration
        self.control = self.control._replace(verified=verified, spent=spent)
        return count

    def _is_smooth(self, start: float, end: float) -> bool:
        end = start + min(end - start, self._time.end - start, key=abs)
        return self._timeline.is_smooth(start, end, 1e-3 * self._error)

    def _block_size(self, length: float, count: int) -> int:
        """Returns m, the number of substeps to compare at once, of the `count` that are left.

        Errors that cancel within a block are not counted, so m is as large as it can be while G
        stays near the run's number of substeps N.
        """
        steps = self._time.duration / abs(length)
        size = 2 * max(1, int(min(steps / 2 ** (self.control.order + 1), steps / 32)))
        size = min(size, 2 + self.control.substeps // 4 * 2)  # a poor first guess is soon put right
        while not self._can_compare(size, length):
            size += 1
        return count if count < 2 * size else size

    def _can_compare(self, count: int, length: float) -> bool:
        """Returns whether a block has enough substeps for G to be small enough."""
        steps = self._time.duration / abs(length)
        return count >= 8 or self._gain(count, count - 1) <= _MAX_GAIN * steps

    def _gain(self, count: int, fewer: int) -> float:
        """Returns G for `fewer` long steps in place of `count` substeps.

        Above order 6 it takes less than the nominal order, which such long steps do not reach.
        """
        order = min(self.control.order, 0.7 * self.control.order + 2)
        return fewer * pow(count / fewer, order + 1)

    def _within_smooth_part(self, block: _Block, left: float) -> _Block:
        end = block.start + block.count * block.length
        cut = self._smooth_until(block.start, end)
        if cut == end and block.count > 1:
            return block
        span = min(cut - block.start, left, key=abs) if cut != end else block.length
        count = max(2, ceil(abs(span) / self.control.substep - 1e-9))
        while not self._can_compare(count, span / count):
            count += 1
        return _Block(block.start, span / count, count)

    def _smooth_until(self, start: float, end: float) -> float:
        return self._timeline.smooth_until(start, end, 1e-3 * self._error)

    def _take_unmeasured(self, psi: Complexes, block: _Block) -> bool:
        self._before[...] = psi
        try:
            self._take(psi, block, self._tolerance(self._time.duration / abs(block.length)))
        except ConvergenceError:
            psi[...], self.control = self._before, self.control._replace(verified=0)
            return False
        self._count(block.count)
        return True

    def _attempt(self, psi: Complexes, block: _Block) -> bool:
        """Takes the block if its error is small enough, and sets the next substep either way."""
        time, old, length = self._time, self.control, abs(block.length)
        fraction = block.count * length / time.duration  # of the error
        if self._timeline and block.length != time.step:  # a piece of a kick can be very short
            fraction = max(fraction, (old.substeps + 100) ** -1.5)
        self._before[...] = psi
        try:
            self._latest_error = error = self._estimate(psi, block, block.count / fraction)
        except ConvergenceError:
            psi[...] = self._before
            self.control = old._replace(substep=length / 2)
            beyond = block.start + 8 * block.count * block.length
            if self._is_smooth(block.start, beyond):  # else a kick may be the cause
                self.control = self.control._replace(ceiling=0.7 * length)
            return False
        done = abs(block.start - time.start) / time.duration
        unspent = (0.7 * self._error - old.spent) / max(1 - done, 1e-9)
        aim = min(max(unspent, 0.15 * self._error), self._error)
        aim = AIM * self._error if self._is_uniform else aim
        allowance = self._error * (0.8 * min(1, done + fraction) + 0.15) - old.spent
        accepted = error <= 1.3 * aim or error <= min(allowance / fraction, 4 * self._error)
        slope = old.order * (1 if accepted else 0.8)
        margin = 0.95 ** min(1, 4 / old.order)  # at most a fifth of the error
        factor = min(max(margin * (aim / (error or 1e-300)) ** (1 / slope), 0.2), _MAX_GROWTH)
        if not self._is_uniform and factor > 1:  # a local error can be small by chance
            factor = max(sqrt(factor), factor / 1.25)
        ceiling = old.ceiling * 1.02
        substep = max(length * factor, old.substep if factor > 1.5 else 0)
        substep = min(substep, ceiling, _MAX_GROWTH * abs(time.step))
        self.control = self.control._replace(substep=substep, ceiling=min(ceiling, time.duration))
        if not accepted:
            psi[...] = self._before
            return False
        self.control = self.control._replace(spent=old.spent + error * fraction)
        self._count(block.count)
        counts = old.substeps, self.control.substeps
        is_due = (
            len({((n.bit_length() + 1) // 2, n // _RECONSIDER) for n in counts}) > 1
            or self._is_uniform
        )
        is_typical = length > old.substep / 4 and block.length != time.step
        if (
            is_due
            and is_typical
            and done + fraction < 0.6 + 0.3 * (counts[1] > 32)
            and self._change_order(length, error, aim)
        ):
            return True
        saved = (1 - done) * time.steps * (abs(time.step) / length - ceil(abs(time.step) / substep))
        is_settled = saved < max(2 * block.count, 0.1 * time.duration / length)
        if self._is_uniform and is_settled and error <= 1.3 * aim:
            substep = min(max(length, substep), 1.1 * length)
            self.control = self.control._replace(substep=substep, verified=time.steps)
        return True

    def _estimate(self, psi: Complexes, block: _Block, steps: float) -> float:
        """Takes the block, and estimates the error of a run of `steps` such substeps."""
        count, tolerance = block.count, self._tolerance(steps)
        choices = range(ceil(count / 2), count)
        fewer = next((k for k in choices if self._gain(count, k) <= _MAX_GAIN * steps), count - 1)
        gain = self._gain(count, fewer)
        self._coarse[...] = psi
        loose = tolerance * max(1.0, min(gain, steps) / fewer / 4)
        self._take(self._coarse, _Block(block.start, block.length * count / fewer, fewer), loose)
        self._take(psi, replace(block, count=1), tolerance)
        self._other[...] = psi
        second = block.start + block.length
        if block.length == self._time.step:  # to the last bit as a run that resumes there has it
            second = self._time.at(round((second - self._time.start) / block.length))
        self._take(psi, _Block(second, block.length, count - 1), tolerance)
        coarse = self._distance(psi, count) / (1 - count / gain)
        return coarse * max(steps / gain, pow(steps / gain, _TRUST))

    def _distance(self, psi: Complexes, steps: int) -> float:
        """Returns ‖ψ − coarse‖/‖ψ‖, less the round-off of the steps. It overwrites `_coarse`."""
        self._coarse -= psi
        squares = self._problem.grid.norm(self._coarse), self._problem.grid.norm(psi)
        if not isfinite(sum(squares)):
            raise ConvergenceError
        size = max(sqrt(squares[1]), self._floor) or 1.0
        return max(0.0, sqrt(squares[0]) / size - 2e-15 * steps)

    def _tolerance(self, steps: float) -> float:
        """Returns the tolerance of the solves.

        Their errors then stay small even if they all add up.
        """
        method = self._problem.case.method
        given = method.tolerance if "tolerance" in method.model_fields_set else 1e-5
        return max(1e-15, min(given, 0.3 * self._error / (steps * self.control.order)))

    def _take(self, psi: Complexes, block: _Block, tolerance: float) -> None:
        self.propagator.tolerance = tolerance
        self.propagator.steps(psi, block.start, block.length, block.count)

    def _count(self, substeps: int) -> None:
        self.control = self.control._replace(substeps=self.control.substeps + substeps)

    def _change_order(self, length: float, error: float, aim: float) -> bool:
        """Changes to a faster order if the last error suggests one, and returns whether it did."""
        kind, case, control = self._kind, self._problem.case, self.control
        if not error or len(variants(kind, case)) == 1:
            return False
        per_step = error * length / self._time.duration
        frequency = apparent_frequency(kind, self.propagator.case, length, per_step)
        options = plans(kind, case, frequency, aim, control.ceiling)
        (now,) = (plan for plan in options if kind.order(plan.case) == control.order)
        best = min(options, key=lambda plan: plan.seconds_per_point)
        if now.seconds_per_point < _WORTH_A_CHANGE * best.seconds_per_point:
            return False
        self._retired_iterations, self._latest_error = self.iterations, inf
        del self.propagator  # first, so that the two never take memory together
        self.propagator = kind(self._problem, best.case)
        substep = min(best.step, abs(self._time.step))
        self.control = control._replace(order=kind.order(best.case) or 0, substep=substep)
        return True

    def _require_progress(self, t: float, covered: float) -> None:
        if covered < _STALL_FRACTION * self._time.duration:
            raise SolverError(
                f"at t = {t:.6g}, the wanted error needs substeps of "
                f"{self.control.substep:.1e} or less: the solution overflows or collapses, or a "
                "field is singular or random in time. Check the signs and units of the potential "
                "and the interaction, or raise method.time_error."
            )


def first_plan(problem: Problem, case: Case, kind: type[Propagator], error: float) -> Plan:
    """Returns the plan with the cheapest order for the initial state. Collective."""
    frequency = kind.frequency(problem) + 1 / problem.case.time.duration
    return min(plans(kind, case, frequency, AIM * error), key=lambda plan: plan.seconds_per_point)


def _natural_size(problem: Problem) -> float:
    """Returns ‖ψ‖ at the start, or the norm that the sources could build up if that is larger."""
    time, hamiltonian, psi = problem.case.time, problem.hamiltonian, problem.initial_state
    times = (time.start + (time.end - time.start) * (n + 0.382) / 16 for n in range(16))
    rates = [problem.grid.norm(hamiltonian.source(t)) for t in times if hamiltonian.sources]
    fed = max(rates, default=0.0) * (time.duration / hamiltonian.hbar) ** 2
    return sqrt(max(problem.grid.norm(psi), fed))
