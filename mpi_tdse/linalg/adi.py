"""The alternating-direction factors of 1 + aH, and their product with it.

H = A + C + W. A acts along the split axis and C along the last, each with a part of the
potential that depends on its coordinate alone, so that all lines share one factorisation. W is
the rest of the potential. The system that the Krylov method sees is

    T = (1 + aA)⁻¹ (1 + aH) (1 + aC)⁻¹ (1 + aW)⁻¹,

which is close to 1. For u = (1 + aC)⁻¹(1 + aW)⁻¹v,

    Tv = u + (1 + aA)⁻¹ a(C + W)u,

and aCu is what the sweep took from its input: two sweeps, two transposes and no stencil.
A middle axis B joins the left factor, with (1 + aB)⁻¹ on both terms.

A hard wall would make aW large beside ψ, and the product poor. It goes into D = 1 + a·wall instead,
and each row of the system is divided by D: A becomes D⁻¹A, and so do B, C and W. This is diagonally
dominant ADI, (D + aA)D⁻¹(D + aC), whose error a²AD⁻¹C is bounded however high the wall. The factors
then differ from line to line. At an infinite wall D⁻¹ = 0, and u is exactly zero.

With a vector potential, each axis's matrix stands between its phases: UAU*. The unknown is then
U*u with the last axis's U, so that the last sweep needs no phases.
"""

from cmath import sqrt
from collections.abc import Sequence
from functools import cache

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Reals, Values, aligned_zeros, density_of
from mpi_tdse.linalg.axis_factors import AxisFactors, AxisLines, AxisRoutes
from mpi_tdse.linalg.potential_split import PotentialSplit, centre_on, split_for
from mpi_tdse.linalg.preconditioner import Factors, Preconditioner
from mpi_tdse.operators.axis_kinetic import AxisKinetic
from mpi_tdse.operators.gauge import AxisPhase
from mpi_tdse.operators.kinetic import Kinetic
from mpi_tdse.operators.moments import MomentSums
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.work_array import WorkArray

_SWEEP_ERROR = 0.03  # the share of the tolerance that a sweep with overlaps may take
_GAIN = 1.1  # the most by which a plain iteration may multiply any error
_SHORT_STEP = 0.8  # below this |aK|, even the shortest waves converge fast without detuning
_BETWEEN = np.array([[1, 0.75, 0.5, 0], [0, 0.25, 0.5, 1]])  # samples, from the ends of a range
_MAX_STREAMS = 64  # arrays that the last sweep may read


class Adi(Preconditioner):
    """The sweeps of a uniform grid. L has all but the last, and R is the rest."""

    def __init__(self, decomposition: Decomposition, kinetics: Sequence[AxisKinetic]) -> None:
        kernels.load(decomposition.comm, "banded")
        super().__init__(decomposition, WorkArray(decomposition))
        self._kinetics, self._moments = tuple(kinetics), cache(MomentSums)
        self.is_exact = self.suits_any_shift = len(kinetics) == 1
        self._remainder = aligned_zeros(len(self.work))
        self._profiles: list[Values] = []
        self._offset = self._detuning = 0.0
        lanes = kernels.simd.LANES
        self._tiles = aligned_zeros(3 * lanes * (max(decomposition.shape) + lanes)).reshape(3, -1)
        self._last_order = lanes * kinetics[-1].basis.order, kinetics[-1].basis.is_ring
        self._streams = np.zeros(_MAX_STREAMS, np.int64)
        self._set_walls(None)
        # `gauge` is the last axis's U. These are the others', relative to it.
        self._phases: list[tuple[Complexes, Complexes]] = []

    def set_gauge(self, phases: Sequence[AxisPhase]) -> None:
        *others, self.gauge = (phase.factor for phase in phases)
        shape, back = self.decomposition.local_shape, self.gauge.conj()
        relative = (np.broadcast_to(own * back, shape).ravel() for own in others)
        self._phases = [(each.conj(), each) for each in relative]

    def _turn(self, axis: int, *, back: bool) -> None:
        """Takes `work` into the gauge of that axis, or back."""
        if self._phases:
            self.work *= self._phases[axis][back]

    def fit(
        self,
        kinetic: Kinetic,
        potential: Values,
        shift: float,
        psi: Complexes | None = None,
        t: float = 0.0,
    ) -> float:
        # Walls are measured from about ⟨V⟩, so that a constant in V does not count as one.
        level = 0.0
        if psi is not None and not self.is_exact:
            density = density_of(psi)
            sums = np.array([kinetic.grid.local_inner(density, potential.real).real, density.sum()])
            energy, norm = kinetic.grid.integral(sums)
            level = round(shift * energy / (norm or 1), 1) / shift
        split = split_for(kinetic, potential - level if level else potential, shift)
        split = split._replace(offset=split.offset + level)
        if psi is not None:
            split = centre_on(split, self._moments(kinetic), psi, t)
        self.set_potential(split)
        return split.offset

    def set_potential(self, splitting: PotentialSplit) -> None:
        """Sets the parts of the potential.

        That invalidates earlier factors, and may overwrite `work`.
        """
        self._offset, self._profiles = splitting.offset, splitting.profiles
        self._detuning = splitting.detuning
        self._remainder[:] = splitting.remainder.reshape(-1)
        highest = float(splitting.remainder.real.max(initial=-np.inf))
        self._highest_remainder, wall = self.decomposition.comm.max(highest), splitting.wall
        if wall is None and not self.has_walls:
            return
        is_same = wall is not None and self.has_walls and np.array_equal(wall.ravel(), self._wall)
        if not self.decomposition.comm.min(is_same):
            self._set_walls(wall)

    def _set_walls(self, wall: Reals | None) -> None:
        self.has_walls = wall is not None
        self._wall = np.zeros(0) if wall is None else wall.ravel()
        across = enumerate(self._kinetics[: max(1, len(self._kinetics) - 1)])
        self._routes = [AxisRoutes(self._array, axis, kinetic, wall) for axis, kinetic in across]
        if not self.is_exact:
            along = None if wall is None else [wall.reshape(-1, wall.shape[-1]).T[None]]
            self._last_lines = AxisLines(self._kinetics[-1], 1, along)

    def factorise(self, shift: complex) -> Factors:
        # The centres that suit all wavelengths, as in Peaceman and Rachford's iteration, are the
        # geometric means of the ends of the spectrum of ½ + aK. A wall scatters ψ into all.
        highest, moves = [kinetic.highest for kinetic in self._kinetics], [0j] * len(self._kinetics)
        if self.has_walls or abs(shift) * max(highest) > _SHORT_STEP:
            moves = [self._detuning * (sqrt(1 + 2 * shift * e) - 1) / (2 * shift) for e in highest]
        if self.has_walls:
            moves = [a + b.real.min() for a, b in zip(moves, self._profiles, strict=True)]
        profiles = [profile - move for profile, move in zip(self._profiles, moves, strict=True)]
        scale = complex(1 + shift * (self._offset + sum(moves)))
        shift = complex(shift / scale)
        keep = len(self._phases) == 2  # `_multiply_middle` needs the matrix itself
        pairs = zip(self._routes, profiles, strict=False)
        axes: list[object] = [AxisFactors(routes, shift, own, keep) for routes, own in pairs]
        if not self.is_exact:
            axes += self._last_lines.factorise(shift, profiles[-1], keep)
        return Factors(scale, shift, axes, moves)

    def are_stable(self, factors: Sequence[Factors]) -> list[bool]:
        # T is sampled as if A, C and W commuted.
        lows = [profile.real.min() for profile in self._profiles] + [0.0]
        pairs = zip(self._kinetics, self._profiles, strict=True)
        highs = [k.highest + profile.real.max() for k, profile in pairs] + [self._highest_remainder]
        energies = np.array([lows, highs]).T @ _BETWEEN
        shifted = np.array([(each.shift, *each.moves, 0) for each in factors])
        x, y, w = (shifted[:, :1, None] * (energies - shifted[:, 1:, None])).transpose(1, 0, 2)
        x, y, w = x[:, :, None, None], y[:, None, :, None], w[:, None, None]
        gains = abs(1 - (1 + x + y + w) / ((1 + x) * (1 + y) * (1 + w)))
        return [gain <= _GAIN for gain in gains.reshape(len(factors), -1).max(1).tolist()]

    def load(self, factors: Factors, right_side: Complexes) -> None:
        if right_side is not self.work:
            np.copyto(self.work, right_side.reshape(-1))
        if self.has_walls:
            kernels.banded.scale_rows(self.work, self._wall, factors.shift)
        for axis in range(len(self._routes)):
            self.sweep(factors, axis)

    def apply(self, factors: Factors, basis: Complexes, weights: Complexes, slot: int) -> float:
        work, solved = self.work, basis[slot + 1, : len(self.work)]
        squares = self.sweep_last(factors, basis, weights, solved, vector=basis[slot])
        if len(self._kinetics) == 2:
            self.sweep(factors, 0)
        elif not (self.has_walls or self._phases):
            # A and B commute: Tv = (1 + aA)⁻¹[u + (1 + aB)⁻¹(work − u)] + (1 + aB)⁻¹u.
            work -= solved
            self.sweep(factors, 1)
            work += solved
            self.sweep(factors, 0)
            if self.decomposition.is_split(1):
                other = work.copy()
                work[:] = solved
                self.sweep(factors, 1)
                solved[:] = other
            else:
                self.sweep(factors, 1, solved)
        else:
            # With D⁻¹ or U they do not: Tv = (1 + aB)⁻¹[u + (1 + aA)⁻¹(work + aBu)].
            product = work.copy()
            work[:] = solved
            self._multiply_middle(factors)
            work += product
            self.sweep(factors, 0)
            work += solved
            self.sweep(factors, 1)
            solved[:] = 0
        return squares

    def sweep(self, factors: Factors, axis: int, data: Complexes | None = None) -> None:
        """Sets work = (1 + aA)⁻¹ work, or (1 + aB)⁻¹ work.

        An axis that is whole may take other data.
        """
        self._turn(axis, back=False)
        error = _SWEEP_ERROR * self.tolerance * self.slack
        route, matrices, starts = factors.axes[axis].within(error)
        for batch in route:
            with self._clock("sweeps"):
                kernels.banded.sweep_across(
                    matrices[batch.number],
                    batch.buffer if data is None else data,
                    starts[batch.number],
                    batch.lines,
                    batch.planes,
                    batch.plane_size,
                    self._tiles[0],
                )
        self._turn(axis, back=True)

    def _multiply_middle(self, factors: Factors) -> None:
        """Sets work = aB·work."""
        self._turn(1, back=False)
        route, matrices, all_starts = factors.axes[1].within(_SWEEP_ERROR * self.tolerance)
        for batch in route:
            band, starts = matrices[batch.number][2], all_starts[batch.number]
            layout = batch.lines, batch.planes, batch.plane_size
            with self._clock("sweeps"):
                kernels.banded.multiply_across(band, batch.buffer, starts, *layout, self._tiles[0])
        self._turn(1, back=True)
        if self.has_walls:
            kernels.banded.scale_rows(self.work, self._wall, factors.shift)

    def sweep_last(
        self,
        factors: Factors,
        basis: Complexes,
        weights: Complexes,
        target: Complexes,
        *,
        beta: complex = 0j,
        vector: Complexes | None = None,
        product: Complexes | None = None,
    ) -> float:
        with self._clock("sweeps"):
            # By position, as Numba takes twice as long over keywords.
            squares: float = kernels.krylov.sweep_along(
                factors.axes[-1],
                *self._last_order,
                self._remainder,
                self._wall,
                self.work,
                0j if vector is None else 1 + 0j,
                basis,
                weights,
                target if vector is None else vector,
                self.work if product is None else product,
                target,
                complex(beta),
                vector is None,
                self._tiles,
                self._streams,
            )
        return squares
