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

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Values, aligned_zeros
from mpi_tdse.linalg.potential_split import PotentialSplit
from mpi_tdse.operators.axis_kinetic import AxisKinetic
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.transposes import Lines, WorkArray, lines_in_place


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
        self._array = WorkArray(decomposition)
        self.work = self._array.local
        has_pencils = len(kinetics) == 3 and decomposition.is_split(1)
        self._spare = WorkArray(decomposition) if has_pencils else None
        self._remainder = aligned_zeros(len(self.work))
        self._profiles: list[Values] = []
        self._offset = 0.0
        lanes = kernels.simd.LANES
        self._tiles = aligned_zeros(3 * lanes * (max(decomposition.shape) + lanes)).reshape(3, -1)
        self._sweep_across = partial(kernels.banded.sweep_across, tile=self._tiles[0])
        self._sweep_along = partial(
            kernels.krylov.sweep_along,
            starts=lanes * kinetics[-1].order,
            folded=kinetics[-1].folded,
            remainder=self._remainder,
            work=self.work,
            tiles=self._tiles,
        )

    def set_potential(self, splitting: PotentialSplit) -> None:
        """This invalidates earlier factors."""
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
            self._sweep(factors, axis, self._array.lines(axis))
        self.sweep_split(factors)

    def apply(self, factors: Factors, basis: Complexes, weights: Complexes, slot: int) -> float:
        """basis[slot] = v = work + Σ weights·basis; then Tv = work + basis[slot + 1].

        Returns this rank's part of ‖v‖².
        """
        solved = basis[slot + 1, : len(self.work)]
        squares = self.sweep_last(factors, basis, weights, solved, vector=basis[slot])
        for axis in range(1, len(self._kinetics) - 1):
            self.work -= solved
            self._sweep(factors, axis, self._array.lines(axis))
            self.work += solved
            self._sweep_middle(factors, axis, solved)
        self.sweep_split(factors)
        return squares

    def sweep_split(self, factors: Factors) -> None:
        """work = (1 + aA)⁻¹ work."""
        self._sweep(factors, 0, self._array.lines(0))

    def _sweep_middle(self, factors: Factors, axis: int, data: Complexes) -> None:
        """data = (1 + aB)⁻¹ data, for an array that is not `work`."""
        if self._spare is None:
            self._sweep(factors, axis, [lines_in_place(data, self.decomposition.local_shape, axis)])
        else:
            np.copyto(self._spare.local, data)
            self._sweep(factors, axis, self._spare.lines(axis))
            np.copyto(data, self._spare.local)

    def _sweep(self, factors: Factors, axis: int, batches: Iterable[Lines]) -> None:
        band, order = factors.bands[axis], self._kinetics[axis].order
        for b in batches:
            with self._clock("sweeps"):
                self._sweep_across(band, b.buffer, b.starts[order], b.lines, b.planes, b.plane_size)

    def sweep_last(
        self,
        factors: Factors,
        basis: Complexes,
        weights: Complexes,
        target: Complexes,
        *,
        beta: complex = 0j,
        vector: Complexes | None = None,
    ) -> float:
        """target = beta·target + (1 + aC)⁻¹(1 + aW)⁻¹v, with v = Σ weights·basis.

        Within an iteration `vector` is given: v then includes `work`, and is stored there.
        """
        with self._clock("sweeps"):
            squares: float = self._sweep_along(
                factors.bands[-1],
                shift=factors.shift,
                alpha=0j if vector is None else 1 + 0j,
                basis=basis,
                weights=weights,
                vector=target if vector is None else vector,
                target=target,
                beta=beta,
                final=vector is None,
            )
        return squares
