"""Splitting the potential among the ADI factors. Only the iteration count depends on it."""

from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values, along, diff
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.kinetic import Kinetic
from mpi_tdse.operators.moments import MomentSums
from mpi_tdse.parallel.decomposition import Decomposition

# Sweeps that carry a poor fit to the potential take up to twice the iterations of bare ones.
_WORTHWHILE_REMAINDER = 0.25
# Jumps in aV/(1 + |aV|): the least that scatters ψ into short waves, and a wall's least |aV|.
_ROUGH, _HIGH = 0.02, 0.1
# It stands for inf, and for any wall above its root: |a·wall|² overflows, so 1/(1 + a·wall) is 0.
_INFINITE = 1e250
_NEGLIGIBLE = 1e-12


class PotentialSplit(NamedTuple):
    """V = offset + Σ profiles[axis] + remainder + wall. A profile spans its whole axis."""

    offset: float
    profiles: list[Values]
    remainder: Values
    wall: Reals | None = None  # None on all ranks, or on none
    # How far `Adi.factorise` moves the factors' centres, from 0 to 1, toward the shortest waves.
    detuning: float = 0.0


def split_for(kinetic: Kinetic, potential: Values, shift: float) -> PotentialSplit:
    """Splits the potential, with the walls and the detuning that suit |a| ≈ `shift`. Collective.

    The steeper V is, the more it scatters ψ into short waves. A separable V needs no detuning.
    """
    grid = kinetic.grid
    if len(grid.axes) == 1:
        return split_potential(
            grid.decomposition, potential, _walls(kinetic, potential, shift, 0, 0)
        )
    step, jump = _largest_differences(grid, shift * potential.real)
    wall = _walls(kinetic, potential, shift, step, jump)
    split = split_potential(grid.decomposition, potential, wall)
    if wall is not None:
        return split._replace(detuning=1.0)
    is_separable = shift * grid.comm.max(float(abs(split.remainder).max(initial=0))) < _NEGLIGIBLE
    return split if is_separable else split._replace(detuning=min(max(5 * step, 0.1), 0.5))


def _walls(
    kinetic: Kinetic, potential: Values, shift: float, step: float, jump: float
) -> Reals | None:
    """Returns the part of V that the diagonally dominant factors should take.

    It is None for a V that is smooth, however high, and zero where shared factors are cheaper.
    Heights are rounded to 5 bits, so that lines through one wall are equal.
    """
    real = potential.real
    # The cost of factors that differ from line to line grows as r², so a wall must be higher.
    is_wall = jump > max(_HIGH, 1 - 1 / (1 + kinetic.case.method.stencil_radius**2 / 200))
    if not (is_wall or jump > max(_ROUGH, 0.6 * step)) and kinetic.walls is None:
        return None
    fraction, exponent = np.frexp(real)
    wall: Reals = np.ldexp(np.round(32 * fraction) / 32, exponent)
    wall *= is_wall & (shift * abs(real) > _HIGH)
    if kinetic.walls is not None:
        wall[kinetic.walls] = _INFINITE
    wall[abs(wall) > _INFINITE**0.5] = _INFINITE
    return wall


def _largest_differences(grid: Grid, values: Reals) -> Reals:
    """Returns the largest first difference of v/(1 + |v|), and a third of the largest fourth.

    The two are equal at a discontinuity.
    """
    bounded, largest = values / (1 + abs(values)), np.zeros(2)
    for axis in range(len(grid.axes)):
        following = grid.decomposition.following(bounded, 4, axis)
        lines = np.concatenate([bounded, following], axis) if following.size else bounded
        first = diff(lines, 1, axis)
        found = abs(first).max(initial=0), abs(diff(first, 3, axis)).max(initial=0) / 3
        largest = np.maximum(largest, found)
    return grid.comm.max(largest)


def split_potential(
    decomposition: Decomposition, potential: Values, wall: Reals | None = None
) -> PotentialSplit:
    """Subtracts, axis by axis, the minimum on each plane, so that no part is negative.

    Points in a wall are left out of this fit.
    """
    comm, dimensions, slices = decomposition.comm, len(decomposition.shape), decomposition.slices
    if dimensions == 1:
        profile = np.zeros(decomposition.shape, complex)
        profile[slices] = potential
        profile = comm.sum(profile)
        offset = float(profile.real.min())
        return PotentialSplit(offset, [profile - offset], np.zeros(decomposition.local_shape), wall)
    is_open = True if wall is None else wall == 0
    remainder, profiles = potential.copy(), []
    for axis, points in enumerate(decomposition.shape):
        others = tuple(other for other in range(dimensions) if other != axis)
        minimum = np.full(points, np.inf)
        minimum[slices[axis]] = remainder.real.min(others, initial=np.inf, where=is_open)
        minimum = comm.min(minimum)
        if (closed := np.isinf(minimum)).any():
            minimum[closed] = 0 if closed.all() else minimum.min()
        remainder -= np.expand_dims(minimum[slices[axis]], others)
        profiles.append(minimum)
    offset = float(profiles[0].min())
    profiles[0] -= offset
    peaks = [values.real.max(initial=-np.inf, where=is_open) for values in (potential, remainder)]
    highest, unexplained = comm.max(np.array(peaks))
    if unexplained > _WORTHWHILE_REMAINDER * (highest - offset):
        np.subtract(potential, offset, out=remainder)
        profiles = [np.zeros(points) for points in decomposition.shape]
    if wall is not None:
        remainder = np.where(wall < _INFINITE, remainder - wall, 0)
    return PotentialSplit(offset, profiles, remainder, wall)


def centre_on(
    splitting: PotentialSplit, sums_of: MomentSums, psi: Complexes, t: float = 0.0
) -> PotentialSplit:
    """Moves constants into the offset, until the mean of each factor in the component ψ is zero.

    The error of the ADI product is a product of its factors, which is then as small as it can be.
    """
    grid, axes = sums_of.kinetic.grid, sums_of.kinetic.axes
    if len(axes) == 1:
        return splitting
    moments, remainder = sums_of(psi, psi, t), splitting.remainder.real
    remainder = remainder if splitting.wall is None else remainder * (splitting.wall == 0)
    sums = [moments.norm, grid.local_inner(moments.density, remainder).real]
    for axis, (kinetic, profile) in enumerate(zip(axes, splitting.profiles, strict=True)):
        potential_energy = along(moments.density, axis) @ profile[grid.slices[axis]]
        sums.append(potential_energy - kinetic.coefficient * moments.laplacian[axis])
    totals: Reals = grid.integral(np.array(sums))
    remainder_mean, *means = totals[1:] / (totals[0] or 1)
    return splitting._replace(
        offset=splitting.offset + remainder_mean + sum(means),
        profiles=[profile - mean for profile, mean in zip(splitting.profiles, means, strict=True)],
        remainder=splitting.remainder - remainder_mean,
    )
