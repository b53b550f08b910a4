"""Rough measures of a distributed array, from differences. With a grid, they are collective."""

from collections.abc import Iterator
from math import prod

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values, diff
from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import Region, sampler

SPECTRAL_ORDER = 48  # differences of this order keep the top eighth of the wave numbers
_BLOCK_POINTS = 2**14  # so that the repeated differences stay in the cache


def squared(values: Values) -> float:
    """Σ|values|² on this rank."""
    return float(np.vdot(values, values).real)


def differences(grid: Grid, values: Values, axis: int, order: int) -> Iterator[Values]:
    """The `order`-th differences, in blocks. They multiply a wave by (2 sin(kh/2))^order."""
    following = grid.decomposition.following(values, order, axis)
    overlap = order if axis == 0 else 0
    rows = max(1, 2 * overlap, _BLOCK_POINTS // max(1, prod(values.shape[1:])))
    for start in range(0, len(values), rows):
        block = values[start : start + rows + overlap]
        beyond = following[start : start + rows] if axis else following[: rows + order - len(block)]
        yield diff(np.concatenate([block, beyond], axis) if beyond.size else block, order, axis)


def roughness(grid: Grid, psi: Complexes, axis: int, order: int) -> float:
    """Σ|ψ(k)|² sin(kh/2)^(2·order). A high order picks out the shortest waves."""
    return grid.comm.sum(sum(map(squared, differences(grid, psi, axis, order)), 0.0)) / 4.0**order


def largest_difference(grid: Grid, values: Reals, axis: int, order: int) -> float:
    blocks = differences(grid, values, axis, order)
    return grid.comm.max(max((float(np.abs(b).max(initial=0)) for b in blocks), default=0.0))


def mean_drop(grid: Grid, psi: Complexes, potential: Reals, axis: int) -> float:
    """Σ|ψ|²(V − min V), with the minimum taken over each line along the axis."""
    lowest = np.full([1 if n == axis else size for n, size in enumerate(grid.case.shape)], np.inf)
    mine = tuple(slice(None) if n == axis else part for n, part in enumerate(grid.slices))
    lowest[mine] = potential.min(axis, initial=np.inf, keepdims=True)
    return grid.comm.sum(float(np.vdot(psi, psi * (potential - grid.comm.min(lowest)[mine])).real))


def hopping_energy(case: Case, axis: int) -> float:
    """ħ²/(2mh²): the kinetic energy of a wave along the axis is this times (kh)²."""
    return case.equation.hbar**2 / (2 * case.masses[axis] * case.axes[axis].spacing ** 2)


def edge_weight(grid: Grid, psi: Complexes, axis: int) -> float:
    """Σ|ψ|² over the outer fiftieth at both ends of the axis."""
    points, start = grid.axes[axis].points, grid.slices[axis].start
    band, lines = max(1, round(points / 50)), psi.swapaxes(axis, 0)
    low, high = lines[: max(0, band - start)], lines[max(0, points - band - start) :]
    return grid.comm.sum(squared(low) + squared(high))


def potential_with_halo(grid: Grid, t: float, halo: int) -> tuple[Region, Reals] | None:
    """Re V at this rank's points and so many beyond, unfiltered. None if it is not finite there."""
    pairs = zip(grid.slices, grid.case.shape, strict=True)
    region = tuple(slice(max(0, s.start - halo), min(s.stop + halo, n)) for s, n in pairs)
    if grid.comm.size == 1 and grid.case.method.potential_sampling == "point":
        return region, grid.field("potential", with_inf=True)(t).real
    try:
        with grid.comm.collective_errors():
            return region, sampler(grid.case, "potential", region, at_points=True)(t).real
    except InputError:  # filtered, and singular at a point; or else the run itself reports it
        return None
