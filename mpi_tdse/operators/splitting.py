"""Sharing out the potential among the ADI factors. Only the iteration count depends on it."""

from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values, along
from mpi_tdse.operators.hamiltonian import Hamiltonian
from mpi_tdse.parallel.slabs import Slab

# Sweeps that carry a poor fit to the potential take up to twice the iterations of bare ones.
_WORTHWHILE_REMAINDER = 0.25


class Splitting(NamedTuple):
    """V = offset + Σ profiles[axis] + remainder. A profile spans its whole axis."""

    offset: float
    profiles: list[Values]
    remainder: Values


def split_potential(slab: Slab, potential: Values) -> Splitting:
    """Peel off, axis by axis, the least value on each plane, so that no part is negative."""
    team, dimensions = slab.team, len(slab.shape)
    if dimensions == 1:
        profile = np.zeros(slab.shape, complex)
        profile[slab.rows] = potential
        profile = team.sum(profile)
        offset = float(profile.real.min())
        return Splitting(offset, [profile - offset], np.zeros(slab.local_shape))
    remainder, profiles = potential.copy(), []
    for axis, points in enumerate(slab.shape):
        others = tuple(other for other in range(dimensions) if other != axis)
        least = np.full(points, np.inf)
        least[_rows(slab, axis)] = remainder.real.min(others, initial=np.inf)
        least = team.min(least)
        remainder -= np.expand_dims(least[_rows(slab, axis)], others)
        profiles.append(least)
    offset = float(profiles[0].min())
    profiles[0] -= offset
    peaks = np.array([values.real.max(initial=-np.inf) for values in (potential, remainder)])
    highest, unexplained = team.max(peaks)
    if unexplained > _WORTHWHILE_REMAINDER * (highest - offset):
        np.subtract(potential, offset, out=remainder)
        profiles = [np.zeros(points) for points in slab.shape]
    return Splitting(offset, profiles, remainder)


def centre_on(splitting: Splitting, hamiltonian: Hamiltonian, psi: Complexes) -> Splitting:
    """Move constants into the offset until each factor's mean in ψ is zero.

    The ADI product errs by products of the factors, which are then the size of their spreads.
    """
    slab, density = hamiltonian.slab, psi.real**2 + psi.imag**2
    if len(slab.shape) == 1:
        return splitting
    sums = [density.sum(), np.vdot(density, splitting.remainder.real)]
    padded = hamiltonian.padded(psi)
    for axis, (kinetic, profile) in enumerate(
        zip(hamiltonian.kinetics, splitting.profiles, strict=True)
    ):
        bend = hamiltonian.derivative_sums(padded, axis, np.zeros(slab.shape[-1]))[2].sum()
        motion = -(kinetic.hbar**2) / (2 * kinetic.mass) * bend
        sums.append(motion + along(density, axis) @ profile[_rows(slab, axis)])
    totals: Reals = slab.team.sum(np.array(sums))
    remainder_mean, *means = totals[1:] / (totals[0] or 1)
    return Splitting(
        splitting.offset + remainder_mean + sum(means),
        [profile - mean for profile, mean in zip(splitting.profiles, means, strict=True)],
        splitting.remainder - remainder_mean,
    )


def _rows(slab: Slab, axis: int) -> slice:
    return slab.rows if axis == 0 else slice(None)
