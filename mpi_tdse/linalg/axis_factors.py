"""The banded factors along one axis of a uniform grid, for whole lines or for overlapping slabs."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Integers, Reals, Values, aligned_zeros
from mpi_tdse.operators.axis_kinetic import AxisKinetic
from mpi_tdse.parallel.routes import Route
from mpi_tdse.parallel.work_array import WorkArray

LineFactors = tuple[Any, ...]  # kernels/banded.py describes it

_MAX_SHARED = 8  # factorisations kept for an axis and a shift
_NEGLIGIBLE = 1e-18
_OVERLAP_STEP = 4  # rows: overlaps are multiples of this, so that solves share their messages


class AxisLines:
    """This rank's lines along an axis, in the groups of LANES that the kernels solve together.

    A line's matrix is 1 + a(K + profile)/(1 + a·wall). Groups whose lines all cross the same walls
    share stored factors. Any other group is factorised anew in each sweep, which takes no memory
    but about r/2 times as long.
    """

    def __init__(
        self,
        kinetic: AxisKinetic,
        batches: int,
        along: Sequence[Reals] | None,
        slab: Integers | None = None,
    ) -> None:
        """`along` has the walls on each batch, indexed [plane, point, line], or is None.

        With a `slab`, the lines have only those points.
        """
        basis, lanes = kinetic.basis, kernels.simd.LANES
        self.points = basis.order if slab is None else slab  # that of each row of the band
        self._band = kinetic.band if slab is None else _submatrix(kinetic, slab)
        self._is_folded = basis.is_ring and slab is None
        points, width = self._band.shape
        self._kinds: list[Integers] = [np.zeros(0, np.int64)] * batches
        self._shared: Reals | None = None
        self._mixed, self._scratch = np.zeros((0, 0)), aligned_zeros(0)
        if along is None:
            return
        groups = [_in_groups(batch[:, self.points], lanes) for batch in along]
        walls = np.concatenate([np.zeros((0, points, lanes)), *groups])
        is_uniform = (walls == walls[..., :1]).all((1, 2))
        keys = [
            wall[:, 0].tobytes() if same else b""
            for wall, same in zip(walls, is_uniform, strict=True)
        ]
        common = [key for key, _ in Counter(filter(None, keys)).most_common(_MAX_SHARED)]
        kinds = np.array([common.index(key) if key in common else -1 for key in keys], np.int64)
        self._shared = np.array([np.frombuffer(key) for key in common]).reshape(-1, points)
        self._mixed = walls[kinds < 0].reshape(-1, points * lanes)
        kinds[kinds < 0] = ~np.arange(len(self._mixed))
        self._kinds = np.split(kinds, np.cumsum([len(batch) for batch in groups], dtype=int))[:-1]
        if len(self._mixed):
            self._scratch = aligned_zeros((points + 2) * (width // 2) * lanes)

    def factorise(self, shift: complex, profile: Values, keep_band: bool) -> list[LineFactors]:
        """Returns the factors of 1 + shift·(K + profile) for each batch, for the kernels."""
        band, radius = shift * self._band, self._band.shape[1] // 2
        band[:, radius] += shift * profile[self.points]
        if self._shared is None:
            lu, band = (band[None].copy(), band) if keep_band else (band[None], band[:0])
        else:
            is_infinite = abs(shift) * self._shared > 1e154  # as in the kernels
            lu = band * (~is_infinite / (1 + shift * self._shared))[..., None]
        lu[..., radius] += 1
        for matrix in lu:
            kernels.banded.factorise(matrix)
        strides = np.ones(lu.shape[:2], np.int64)
        if self._is_folded and radius % 2 == 0:
            # Away from the two folds, the halves of a ring decouple: every other entry dies out.
            strides += abs(lu[..., 1::2]).max(-1) < _NEGLIGIBLE
        return [(lu, strides, band, shift, k, self._mixed, self._scratch) for k in self._kinds]


def _in_groups(walls: Reals, lanes: int) -> Reals:
    """Reorders [plane, point, line] as [group, point, lane]. The last line fills spare lanes."""
    planes, points, lines = walls.shape
    groups = -(-lines // lanes)
    padded = walls[..., np.arange(groups * lanes).clip(max=lines - 1)]
    return padded.reshape(planes, points, groups, lanes).swapaxes(1, 2).reshape(-1, points, lanes)


def _submatrix(kinetic: AxisKinetic, slab: Integers) -> Complexes:
    """Returns the band of K among some consecutive points, which on a ring may cross the seam."""
    radius, whole = kinetic.basis.radius, kinetic.band.shape[1] // 2
    rows = np.argsort(kinetic.basis.order)[slab]
    neighbours = np.arange(len(slab))[:, None] + np.arange(-radius, radius + 1)
    is_inside = (neighbours >= 0) & (neighbours < len(slab))
    columns = whole + rows[neighbours.clip(0, len(slab) - 1)] - rows[:, None]
    return np.where(is_inside, kinetic.band[rows[:, None], columns], 0)


class AxisRoutes:
    """The ways to sweep along an axis across its lines, each made at its first use. Collective.

    An overlap of 0 stands for whole lines.
    """

    def __init__(
        self, array: WorkArray, axis: int, kinetic: AxisKinetic, wall: Reals | None
    ) -> None:
        self._array, self._axis, self.kinetic, self._wall = array, axis, kinetic, wall
        self._made: dict[int, tuple[Route, AxisLines, list[Integers]]] = {}
        self.cuts = array.cuts(axis, kinetic.basis.is_ring)

    def __getitem__(self, overlap: int) -> tuple[Route, AxisLines, list[Integers]]:
        """Returns the route, its lines, and where each batch has the rows of its band."""
        if overlap not in self._made:
            route = self._array.route_along(self._axis, overlap, self.kinetic.basis.is_ring)
            if overlap and route.slab is None:
                self._made[overlap] = self[0]
            else:
                batches = route.batches()
                lines = AxisLines(self.kinetic, len(batches), self._walls_on(route), route.slab)
                self._made[overlap] = route, lines, [each.starts[lines.points] for each in batches]
        return self._made[overlap]

    def agreed(self, values: Reals) -> Reals:
        """Returns values that are the same on all ranks, whatever their processors' round-off."""
        return self._array.comm.max(np.ascontiguousarray(values))

    def _walls_on(self, route: Route) -> list[Reals] | None:
        if self._wall is None:
            return None
        work = self._array.local
        kept, work[:] = work.copy(), self._wall.ravel()
        along = [batch.values().real for batch in route]
        work[:] = kept
        return along


class AxisFactors:
    """The factors of 1 + shift·(K + profile), on the cheapest route for each error. Collective."""

    def __init__(
        self, routes: AxisRoutes, shift: complex, profile: Values, keep_band: bool
    ) -> None:
        self._routes, self._matrix = routes, (shift, profile, keep_band)
        self._made: dict[AxisLines, list[LineFactors]] = {}
        self._decay = self._measure_decay() if len(routes.cuts) else None

    def within(self, error: float) -> tuple[Route, list[LineFactors], list[Integers]]:
        """Returns the route of a sweep with that relative error, and its factors and row starts."""
        overlap = 0
        if self._decay is not None and self._decay[-1] < error:
            needed = max(int(np.argmax(self._decay < error)), self._routes.kinetic.basis.radius)
            overlap = -(-needed // _OVERLAP_STEP) * _OVERLAP_STEP
        route, lines, starts = self._routes[overlap]
        if lines not in self._made:
            self._made[lines] = lines.factorise(*self._matrix)
        return route, self._made[lines], starts

    def _measure_decay(self) -> Reals:
        """Returns, for each distance d, the largest response at d or more from a source at a cut.

        Walls are left out, as they only hasten the decay.
        """
        cuts, lines = self._routes.cuts, AxisLines(self._routes.kinetic, 1, None)
        size, (factors,) = len(lines.points), lines.factorise(*self._matrix)
        response, tile = aligned_zeros(size), aligned_zeros(kernels.simd.LANES * size)
        response[cuts] = 1
        kernels.banded.sweep_across(factors, response, lines.points, 1, 1, 0, tile)
        gaps = np.abs(np.arange(size)[:, None] - cuts)
        if self._routes.kinetic.basis.is_ring:
            gaps = np.minimum(gaps, size - gaps)
        largest = np.zeros(gaps.min(1).max() + 1)
        np.maximum.at(largest, gaps.min(1), np.abs(response) / np.abs(response[cuts]).min())
        return self._routes.agreed(np.maximum.accumulate(largest[::-1])[::-1])
