"""The shifted solve (1 + aH)u = b: the ADI iteration, accelerated by restarted GMRES."""

import math
from collections.abc import Sequence

import numpy as np

from mpi_tdse.arrays import Complexes, aligned_zeros
from mpi_tdse.linalg.adi import Adi, Factors
from mpi_tdse.kernels import krylov
from mpi_tdse.kernels.simd import LANES
from mpi_tdse.operators.axis_kinetic import AxisKinetic
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.linalg.arnoldi import Arnoldi
from mpi_tdse.propagators.cost import RESTART

_MOST_CYCLES = 20  # beyond that, half the step is cheaper


class ConvergenceError(Exception):
    """An iteration stalled or overflowed, on all ranks alike. A shorter step may cure it."""


class ShiftedSolver:
    def __init__(self, decomposition: Decomposition, kinetics: Sequence[AxisKinetic]) -> None:
        self.adi = Adi(decomposition, kinetics)
        self.iterations = 0
        self._comm = decomposition.comm
        # An odd number of packs keeps the vectors in different cache sets.
        pitch = LANES * (-(-len(self.adi.work) // LANES) | 1)
        self._basis = aligned_zeros((RESTART + 1) * pitch).reshape(RESTART + 1, pitch)
        self._sums = aligned_zeros(2 * RESTART * LANES)

    def solve(
        self,
        factors: Factors,
        right_side: Complexes,
        target: Complexes,
        tolerance: float,
        *,
        keep: complex = 0,
        scale: complex = 1,
        floor: float = 0,
        residual: Complexes | None = None,
    ) -> float:
        """target = keep·target + scale·u. `target` may be the right side itself.

        The residual is reduced by `tolerance`, or to `floor`. Where `residual` is given, it
        carries what a solve leaves undone into the next. Returns the norm it started from.
        """
        adi, work = self.adi, self.adi.work
        adi.load(factors, right_side)
        if residual is not None:
            work += residual.reshape(-1)
        if len(adi.decomposition.shape) == 1:
            return self._finish_line(factors, target, keep, scale)
        start = previous = math.nan
        for cycle in range(_MOST_CYCLES):
            arnoldi = self._cycle(factors, 0 if cycle else tolerance, floor)
            if not cycle:
                start = previous = arnoldi.start
                floor = max(floor, tolerance * start)
            converged = arnoldi.residual <= floor
            if not converged and not _on_course(arnoldi.residual, previous, floor, cycle):
                break
            weights, share, left = arnoldi.solution()
            rest = self._basis[len(weights), : len(work)]
            if residual is not None or not converged:
                with self._comm.clock("krylov"):
                    into = residual.reshape(-1) if converged and residual is not None else rest
                    krylov.combine(work, share, self._basis, np.array(left, complex), into)
            scaled = scale * np.array(weights, complex)
            adi.unload(factors, self._basis, scaled, target, 1 if cycle else keep)
            if converged:
                return start
            np.copyto(work, rest)
            previous = arnoldi.residual
        raise ConvergenceError

    def _cycle(self, factors: Factors, tolerance: float, floor: float) -> Arnoldi:
        """Iterate on the right side in `work`, with one allreduce an iteration."""
        arnoldi = Arnoldi()
        for slot in range(RESTART):
            products = np.empty(slot + 3, complex)
            weights = np.array(arnoldi.next_weights, complex)
            products[-1] = self.adi.apply(factors, self._basis, weights, slot)
            with self._comm.clock("krylov"):
                krylov.project(self.adi.work, self._basis, slot, self._sums, products)
            self.iterations += 1
            arnoldi.extend(self._comm.sum(products).tolist())
            if not arnoldi.residual > max(floor, tolerance * arnoldi.start):
                break
        return arnoldi

    def _finish_line(
        self, factors: Factors, target: Complexes, keep: complex, scale: complex
    ) -> float:
        """In one dimension the sweep is the whole solve."""
        work = self.adi.work
        self.iterations += 1
        norm = math.sqrt(self._comm.sum(float(np.vdot(work, work).real)))
        if not math.isfinite(norm):
            raise ConvergenceError
        target *= keep
        target += scale / factors.scale * work
        return norm


def _on_course(residual: float, previous: float, goal: float, cycle: int) -> bool:
    """Would the cycles that are left reach the goal, at the last one's rate? False for NaN."""
    rate = residual / previous
    return rate < 1 and residual * rate ** (_MOST_CYCLES - 1 - cycle) <= goal
