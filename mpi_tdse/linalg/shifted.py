"""The shifted solve (1 + aH)u = b: the ADI iteration, accelerated by restarted GMRES."""

import math
from collections.abc import Sequence

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, aligned_zeros
from mpi_tdse.bases import bases_of
from mpi_tdse.case import Case
from mpi_tdse.linalg.adi import Adi, Factors
from mpi_tdse.operators.axis_kinetic import AxisKinetic
from mpi_tdse.parallel.decomposition import Decomposition

RESTART = 10  # Krylov vectors kept: they are most of the memory
# Nanoseconds a point and iteration, fitted on one core of a Skylake server.
_ITERATION, _PER_BAND_RADIUS, _IN_3D = 38.0, 0.75, 1.5
_MAX_CYCLES = 20  # beyond that, half the step is cheaper


class ConvergenceError(Exception):
    """An iteration stalled or overflowed, on all ranks alike. A shorter step may cure it."""


def vectors(count: int, size: int) -> Complexes:
    """Returns rows of at least `size` zeros.

    An odd number of SIMD vectors spreads them over the cache.
    """
    pitch = kernels.simd.LANES * (-(-size // kernels.simd.LANES) | 1)
    return aligned_zeros(count * pitch).reshape(count, pitch)


class ShiftedSolver:
    def __init__(self, decomposition: Decomposition, kinetics: Sequence[AxisKinetic]) -> None:
        self.adi = Adi(decomposition, kinetics)
        self.iterations = 0
        self._comm = decomposition.comm
        self._basis = vectors(RESTART + 1, len(self.adi.work))
        self._sums = aligned_zeros(2 * RESTART * kernels.simd.LANES)
        null, weights, products, solved = vectors(4, RESTART + 2)
        self._arnoldi = vectors(RESTART, RESTART), null, np.ones(RESTART + 1), weights
        # Views of each length, since making one takes as long as calling a kernel.
        self._weights, self._products, self._solved = (
            [array[:length] for length in range(RESTART + 3)]
            for array in (weights, products, solved)
        )

    @staticmethod
    def memory(case: Case, shifts: int) -> tuple[int, int]:
        """Returns the number of arrays, and the bytes of the factors, which each rank has whole.

        The arrays are the Krylov basis, W, and the work array with its transpose.
        """
        widths = (2 * radius + 1 for radius in _band_radii(case))
        bands = sum(points * width for points, width in zip(case.shape, widths, strict=True))
        return RESTART + 4, 16 * ((shifts + 5) * bands + 16 * max(case.shape))

    @staticmethod
    def seconds_per_point(case: Case) -> float:
        """Returns the modelled time of one iteration."""
        factor = _IN_3D if len(case.axes) == 3 else 1
        return 1e-9 * (_ITERATION + _PER_BAND_RADIUS * sum(_band_radii(case))) * factor

    def solve(
        self,
        factors: Factors,
        right_side: Complexes,
        target: Complexes,
        tolerance: float,
        *,
        beta: complex = 0,
        alpha: complex = 1,
        floor: float = 0,
        residual: Complexes | None = None,
    ) -> float:
        """Solves (1 + aH)u = right_side, and sets target = beta·target + alpha·u.

        The target may be the right side itself.

        The residual is reduced by `tolerance`, or to `floor`. `residual`, if given, is added to the
        preconditioned right-hand side, and overwritten with the final residual. Returns the norm
        of the initial residual.
        """
        adi, work, basis = self.adi, self.adi.work, self._basis
        adi.load(factors, right_side)
        if residual is not None:
            work += residual.reshape(-1)
        if len(adi.decomposition.shape) == 1:
            return self._finish_1d(factors, target, beta, alpha)
        start = previous = math.nan
        for cycle in range(_MAX_CYCLES):
            size, first, least = self._cycle(factors, 0 if cycle else tolerance, floor)
            if not cycle:
                start = previous = first
                floor = max(floor, tolerance * start)
            converged = least <= floor
            if not converged and not _will_converge(least, previous, floor, cycle):
                break
            solved = self._solved[size]
            of_work = kernels.arnoldi.solution(least, alpha / factors.scale, solved, *self._arnoldi)
            rest = basis[size, : len(work)]
            if residual is not None or not converged:
                with self._comm.clock("krylov"):
                    into = residual.reshape(-1) if converged and residual is not None else rest
                    kernels.krylov.combine(work, of_work, basis, self._weights[size + 1], into)
            adi.sweep_last(factors, basis, solved, target.reshape(-1), beta=1 if cycle else beta)
            if converged:
                return start
            np.copyto(work, rest)
            previous = least
        raise ConvergenceError

    def _cycle(self, factors: Factors, tolerance: float, floor: float) -> tuple[int, float, float]:
        """Iterates on the right side in `work`, with one allreduce an iteration.

        Returns the number of iterations, and the norms of the first and the last residual.
        """
        adi, basis, first = self.adi, self._basis, math.nan
        for slot in range(RESTART):
            products, weights = self._products[slot + 3], self._weights[slot + 1 if slot else 0]
            products[-1] = adi.apply(factors, basis, weights, slot)
            with self._comm.clock("krylov"):
                kernels.krylov.project(adi.work, basis, slot, self._sums, products)
            self.iterations += 1
            norm, least = kernels.arnoldi.extend(adi.sum(products), *self._arnoldi)
            first = first if slot else norm
            if not least > max(floor, tolerance * first):
                break
        return slot + 1, first, least

    def _finish_1d(
        self, factors: Factors, target: Complexes, beta: complex, alpha: complex
    ) -> float:
        """Finishes a solve in one dimension, where the sweep has already done all of it."""
        work = self.adi.work
        self.iterations += 1
        norm = math.sqrt(self._comm.sum(float(np.vdot(work, work).real)))
        if not math.isfinite(norm):
            raise ConvergenceError
        weights = np.array([alpha / factors.scale], complex)
        kernels.krylov.combine(target, beta, work[None], weights, target)
        return norm


def _band_radii(case: Case) -> list[int]:
    return [basis.radius * (1 + basis.is_ring) for basis in bases_of(case)]


def _will_converge(residual: float, previous: float, goal: float, cycle: int) -> bool:
    """Returns whether the remaining cycles would reach the goal at the last one's rate.

    NaN gives False.
    """
    rate = residual / previous
    return rate < 1 and residual * rate ** (_MAX_CYCLES - 1 - cycle) <= goal
