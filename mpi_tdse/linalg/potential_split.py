"""Splitting the potential among the ADI factors. Only the iteration count depends on it."""

from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values, along, density_of
from mpi_tdse.operators.terms.kinetic import Kinetic
from mpi_tdse.parallel.decomposition import Decomposition

# Sweeps that carry a poor fit to the potential take up to twice the iterations of bare ones.
_WORTHWHILE_REMAINDER = 0.25


class PotentialSplit(NamedTuple):
    """V = offset + Σ profiles[axis] + remainder. A profile spans its whole axis."""

    offset: float
    profiles: list[Values]
    remainder: Values


def split_potential(decomposition: Decomposition, potential: Values) -> PotentialSplit:
    """Subtract, axis by axis, the minimum on each plane, so that no part is negative."""
    comm, dimensions = decomposition.comm, len(decomposition.shape)
    if dimensions == 1:
        profile = np.zeros(decomposition.shape, complex)
        profile[decomposition.rows] = potential
        profile = comm.sum(profile)
        offset = float(profile.real.min())
        return PotentialSplit(offset, [profile - offset], np.zeros(decomposition.local_shape))
    remainder, profiles = potential.copy(), []
    for axis, points in enumerate(decomposition.shape):
        others = tuple(other for other in range(dimensions) if other != axis)
        minimum = np.full(points, np.inf)
        minimum[decomposition.slices[axis]] = remainder.real.min(others, initial=np.inf)
        minimum = comm.min(minimum)
        remainder -= np.expand_dims(minimum[decomposition.slices[axis]], others)
        profiles.append(minimum)
    offset = float(profiles[0].min())
    profiles[0] -= offset
    peaks = np.array([values.real.max(initial=-np.inf) for values in (potential, remainder)])
    highest, unexplained = comm.max(peaks)
    if unexplained > _WORTHWHILE_REMAINDER * (highest - offset):
        np.subtract(potential, offset, out=remainder)
        profiles = [np.zeros(points) for points in decomposition.shape]
    return PotentialSplit(offset, profiles, remainder)


def centre_on(splitting: PotentialSplit, term: Kinetic, psi: Complexes) -> PotentialSplit:
    """Move constants into the offset until each factor's mean in ψ is zero.

    The ADI product errs by products of the factors, which are then the size of their spreads.
    """
    decomposition, stencil, density = term.grid.decomposition, term.stencil, density_of(psi)
    if len(decomposition.shape) == 1:
        return splitting
    sums = [density.sum(), np.vdot(density, splitting.remainder.real)]
    padded = term.padded(psi)
    for axis, (kinetic, profile) in enumerate(
        zip(stencil.kinetics, splitting.profiles, strict=True)
    ):
        second = stencil.derivative_sums(padded, axis, np.zeros(decomposition.shape[-1]))[2].sum()
        kinetic_energy = -(kinetic.hbar**2) / (2 * kinetic.mass) * second
        sums.append(kinetic_energy + along(density, axis) @ profile[decomposition.slices[axis]])
    totals: Reals = decomposition.comm.sum(np.array(sums))
    remainder_mean, *means = totals[1:] / (totals[0] or 1)
    return PotentialSplit(
        splitting.offset + remainder_mean + sum(means),
        [profile - mean for profile, mean in zip(splitting.profiles, means, strict=True)],
        splitting.remainder - remainder_mean,
    )
