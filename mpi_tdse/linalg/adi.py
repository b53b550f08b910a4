"""The alternating-direction factors of 1 + aH, and their product with it.

H = A + C + W. A acts along the split axis and C along the last, each with a part of the
potential that depends on its coordinate alone, so that all lines share one factorisation. W is
the rest of the potential. The system that the Krylov method sees is

    T = (1 + aA)⁻¹ (1 + aH) (1 + aC)⁻¹ (1 + aW)⁻¹,

which is close to 1. For u = (1 + aC)⁻¹(1 + aW)⁻¹v,

    Tv = u + (1 + aA)⁻¹ a(C + W)u,

and aCu is what the sweep took from its input: two sweeps, two transposes and no stencil.
A middle axis B joins the left factor, with (1 + aB)⁻¹ on both terms.
"""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Values, aligned_zeros
from mpi_tdse.linalg.potential_split import PotentialSplit
from mpi_tdse.operators.axis_kinetic import AxisKinetic
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.transposes import Transpose


class Factors(NamedTuple):
    """1 + aH = scale·(1 + shift·(A + B + C + W)), and the LU factors along each axis."""

    scale: complex
    shift: complex
    bands: tuple[Complexes, ...]


class Adi:
    """The sweeps, on the flat array `work`."""

    def __init__(self, decomposition: Decomposition, kinetics: Sequence[AxisKinetic]) -> None:
        self.decomposition, self._kinetics = decomposition, tuple(kinetics)
        kernels.load(decomposition.comm, "banded", "krylov")
        self._clock = decomposition.comm.clock
        self._transpose = Transpose(decomposition)
        self.work = self._transpose.local
        self._remainder = aligned_zeros(len(self.work))
        self._profiles: list[Values] = []
        self._offset = 0.0
        self._tiles = aligned_zeros(
            3 * kernels.simd.LANES * (max(decomposition.shape) + kernels.simd.LANES)
        ).reshape(3, -1)
        self._split_starts = self._transpose.starts[kinetics[0].order]
        self._last_starts = kernels.simd.LANES * kinetics[-1].order

    def set_potential(self, splitting: PotentialSplit) -> None:
        """Factors made before this no longer hold."""
        self._offset, self._profiles = splitting.offset, splitting.profiles
        self._remainder[:] = splitting.remainder.reshape(-1)

    def factorise(self, shift: complex) -> Factors:
        scale = 1 + shift * self._offset
        shift /= scale
        bands = []
        for kinetic, profile in zip(self._kinetics, self._profiles, strict=True):
            band = shift * kinetic.band
            band[:, band.shape[1] // 2] += 1 + shift * profile[kinetic.order]
            kernels.banded.factorise(band)
            bands.append(band)
        return Factors(scale, shift, tuple(bands))

    def load(self, factors: Factors, right_side: Complexes) -> None:
        """work = the right side of the system T."""
        np.copyto(self.work, right_side.reshape(-1))
        for axis in range(1, len(self._kinetics) - 1):
            self._sweep_middle(factors, axis, self.work)
        self.sweep_split(factors)

    def apply(self, factors: Factors, basis: Complexes, weights: Complexes, slot: int) -> float:
        """basis[slot] = v = work + Σ weights·basis; then Tv = work + basis[slot + 1].

        Returns this rank's part of ‖v‖².
        """
        solved = basis[slot + 1, : len(self.work)]
        squares = self._sweep_last(factors, 1, basis, weights, basis[slot], solved, 0, False)
        for axis in range(1, len(self._kinetics) - 1):
            self.work -= solved
            self._sweep_middle(factors, axis, self.work)
            self.work += solved
            self._sweep_middle(factors, axis, solved)
        self.sweep_split(factors)
        return squares

    def unload(
        self,
        factors: Factors,
        basis: Complexes,
        weights: Complexes,
        target: Complexes,
        keep: complex,
    ) -> None:
        """target = keep·target + the ψ that the solution Σ weights·basis of T stands for."""
        flat = target.reshape(-1)
        self._sweep_last(factors, 0, basis, weights / factors.scale, flat, flat, keep, True)

    def sweep_split(self, factors: Factors) -> None:
        transpose = self._transpose
        transpose.forward()
        with self._clock("sweeps"):
            kernels.banded.sweep_across(
                factors.bands[0],
                transpose.buffer,
                self._split_starts,
                transpose.lines,
                1,
                0,
                self._tiles[0],
            )
        transpose.backward()

    def sweep_last(self, factors: Factors) -> None:
        """work = (1 + aC)⁻¹(1 + aW)⁻¹ work."""
        nothing = np.empty((0, 0), complex)
        self._sweep_last(factors, 1, nothing, nothing.reshape(-1), self.work, self.work, 0, True)

    def _sweep_middle(self, factors: Factors, axis: int, data: Complexes) -> None:
        shape = self.decomposition.local_shape
        lines = prod(shape[axis + 1 :])
        starts = lines * self._kinetics[axis].order
        with self._clock("sweeps"):
            kernels.banded.sweep_across(
                factors.bands[axis],
                data,
                starts,
                lines,
                prod(shape[:axis]),
                prod(shape[axis:]),
                self._tiles[0],
            )

    def _sweep_last(
        self,
        factors: Factors,
        share: complex,
        basis: Complexes,
        weights: Complexes,
        formed: Complexes,
        target: Complexes,
        keep: complex,
        final: bool,
    ) -> float:
        with self._clock("sweeps"):
            squares: float = kernels.krylov.sweep_along(
                factors.bands[-1],
                self._last_starts,
                self._kinetics[-1].folded,
                self._remainder,
                factors.shift,
                self.work,
                share,
                basis,
                weights,
                formed,
                target,
                keep,
                final,
                self._tiles,
            )
        return squares
