"""The shifted solve (1 + aH)u = b: a preconditioned iteration, accelerated by restarted GMRES."""

import math

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, aligned_zeros
from mpi_tdse.bases import bases_of
from mpi_tdse.case import Case
from mpi_tdse.grid.sampling import all_fields
from mpi_tdse.linalg import guess
from mpi_tdse.linalg.adi import Adi
from mpi_tdse.linalg.guess import Guess
from mpi_tdse.linalg.preconditioner import ConvergenceError, Factors, Preconditioner
from mpi_tdse.linalg.separable import Separable, swept_axis
from mpi_tdse.operators.banded_kinetic import BandedKinetic
from mpi_tdse.operators.kinetic import Kinetic

RESTART = 10  # Krylov vectors kept: they are most of the memory
# Nanoseconds a point and iteration, fitted on one core of a Skylake server.
_ITERATION, _PER_BAND_RADIUS, _IN_3D = 38.0, 0.75, 1.5
_SEPARABLE, _PER_ENTRY, _PER_MODE = 20.0, 2.0, 0.3  # estimates, and not fitted
_PER_CALLS = 4e4  # nanoseconds of Python an iteration, on any grid
_MANY_ITERATIONS = 6  # a guess costs about two
_MAX_CYCLES = 20  # beyond that, half the step is cheaper


def vectors(count: int, size: int) -> Complexes:
    """Returns rows of at least `size` zeros.

    An odd number of SIMD vectors spreads them over the cache.
    """
    pitch = kernels.simd.LANES * (-(-size // kernels.simd.LANES) | 1)
    return aligned_zeros(count * pitch).reshape(count, pitch)


class ShiftedSolver:
    """Solves with one component's H, which `preconditioner.fit` sets. It is collective."""

    def __init__(self, kinetic: Kinetic, *, layers: bool = True) -> None:
        """Without `layers`, H is Hermitian, and a stencil stands in for spectral derivatives."""
        self.preconditioner: Preconditioner
        if isinstance(kinetic, BandedKinetic):
            self.preconditioner = Separable(kinetic, layers=layers)
        else:
            axes = [axis if layers else axis.without_layer() for axis in kinetic.axes]
            self.preconditioner = Adi(kinetic.grid.decomposition, axes)
        self.iterations, self._grid = 0, kinetic.grid
        self._guess: Guess | None = None
        self._comm = kinetic.grid.comm
        self._basis = vectors(RESTART + 1, len(self.preconditioner.work))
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
        if case.traits.irregular:
            swept, others = _row_lengths(case)
            mass = sum(basis.row_length for basis in bases_of(case)) * ("mass" in all_fields(case))
            arrays = RESTART + 12 + 2 * guess.SIZE + mass + 2 * shifts * swept
            return arrays, 80 * sum(n**2 for n in others)  # five dense matrices an axis
        widths = (2 * radius + 1 for radius in _band_radii(case))
        bands = sum(points * width for points, width in zip(case.shape, widths, strict=True))
        return RESTART + 4, 16 * ((shifts + 5) * bands + 16 * max(case.shape))

    @staticmethod
    def seconds_per_point(case: Case) -> float:
        """Returns the modelled time of one iteration."""
        calls = _PER_CALLS / math.prod(case.shape)
        if case.traits.irregular:
            swept, others = _row_lengths(case)
            return 1e-9 * (calls + _SEPARABLE + _PER_ENTRY * swept + _PER_MODE * sum(others))
        factor = _IN_3D if len(case.axes) == 3 else 1
        return 1e-9 * (calls + (_ITERATION + _PER_BAND_RADIUS * sum(_band_radii(case))) * factor)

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
        preconditioner, work, basis = self.preconditioner, self.preconditioner.work, self._basis
        preconditioner.load(factors, right_side)
        if residual is not None:
            work += residual.reshape(-1)
        if preconditioner.is_exact:
            return self._finish_direct(factors, target.reshape(-1), beta, alpha)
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
            preconditioner.sweep_last(
                factors, basis, solved, target.reshape(-1), beta=1 if cycle else beta
            )
            if converged:
                return start
            np.copyto(work, rest)
            previous = least
        raise ConvergenceError

    def solve_again(
        self, factors: Factors, psi: Complexes, tolerance: float, beta: complex, alpha: complex
    ) -> None:
        """Sets ψ = beta·ψ + alpha·(1 + aH)⁻¹ψ, where H is that of the solves before.

        On a stiff grid, once a solve has taken many iterations, the later ones start from a guess.
        """
        inverse, flat, before = self.preconditioner, psi.reshape(-1), self.iterations
        if self._guess is None:
            self.solve(factors, psi, psi, tolerance, beta=beta, alpha=alpha)
            if isinstance(inverse, Separable) and self.iterations - before >= _MANY_ITERATIONS:
                self._guess = Guess(self._grid, inverse.product)
                self._guess.add(flat)
            return
        solution, residual = self._guess(factors.shift, flat)
        self.solve(
            factors, residual, solution, 0.0, beta=1, floor=tolerance * self._grid.length(psi)
        )
        self._guess.add(solution)
        flat[:] = beta * flat + alpha * solution

    def _cycle(self, factors: Factors, tolerance: float, floor: float) -> tuple[int, float, float]:
        """Iterates on the right side in `work`, with one allreduce an iteration.

        Returns the number of iterations, and the norms of the first and the last residual.
        """
        preconditioner, basis, first = self.preconditioner, self._basis, math.nan
        for slot in range(RESTART):
            products, weights = self._products[slot + 3], self._weights[slot + 1 if slot else 0]
            products[-1] = preconditioner.apply(factors, basis, weights, slot)
            with self._comm.clock("krylov"):
                kernels.krylov.project(preconditioner.work, basis, slot, self._sums, products)
            self.iterations += 1
            norm, least = kernels.arnoldi.extend(preconditioner.sum(products), *self._arnoldi)
            first = first if slot else norm
            if not least > max(floor, tolerance * first):
                break
            preconditioner.slack = first / least  # the next vector's weight is about 1/slack
        preconditioner.slack = 1.0
        return slot + 1, first, least

    def _finish_direct(
        self, factors: Factors, target: Complexes, beta: complex, alpha: complex
    ) -> float:
        """Finishes a solve that `load` has done alone, as in one dimension."""
        work = self.preconditioner.work
        self.iterations += 1
        norm = math.sqrt(self._comm.sum(float(np.vdot(work, work).real)))
        if not math.isfinite(norm):
            raise ConvergenceError
        weights = np.array([alpha / factors.scale], complex)
        kernels.krylov.combine(target, beta, work[None], weights, target)
        return norm


def _band_radii(case: Case) -> list[int]:
    return [case.method.stencil_radius * (1 + basis.is_ring) for basis in bases_of(case)]


def _row_lengths(case: Case) -> tuple[int, list[int]]:
    """Returns the length of a row of `Separable`'s factors, and the sizes of its other axes."""
    axis = swept_axis(case)
    return bases_of(case)[axis].row_length, [n for a, n in enumerate(case.shape) if a != axis]


def _will_converge(residual: float, previous: float, goal: float, cycle: int) -> bool:
    """Returns whether the remaining cycles would reach the goal at the last one's rate.

    NaN gives False.
    """
    rate = residual / previous
    return rate < 1 and residual * rate ** (_MAX_CYCLES - 1 - cycle) <= goal
