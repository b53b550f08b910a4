"""The matrices that a sweep inverts along one axis, and which lines share their LU factors."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Integers, Reals, Values, aligned_zeros
from mpi_tdse.operators.axis_kinetic import AxisKinetic

LineFactors = tuple[Any, ...]  # kernels/banded.py describes it

_MAX_SHARED = 8  # factorisations kept for an axis and a shift
_NEGLIGIBLE = 1e-18


class AxisLines:
    """This rank's lines along an axis, in the groups of LANES that the kernels solve together.

    A line's matrix is 1 + a(K + profile)/(1 + a·wall). Groups whose lines all cross the same walls
    share stored factors. Any other group is factorised anew in each sweep, which takes no memory
    but about r/2 times as long.
    """

    def __init__(self, kinetic: AxisKinetic, batches: int, along: Sequence[Reals] | None) -> None:
        """`along` has the walls, if any, on each batch of lines, indexed [plane, point, line]."""
        self._kinetic, lanes = kinetic, kernels.simd.LANES
        points, width = kinetic.band.shape
        self._kinds: list[Integers] = [np.zeros(0, np.int64)] * batches
        self._shared: Reals | None = None
        self._mixed, self._scratch = np.zeros((0, 0)), aligned_zeros(0)
        if along is None:
            return
        groups = [_in_groups(batch[:, kinetic.order], lanes) for batch in along]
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
        """The kernels' argument `factors`, for each batch."""
        kinetic = self._kinetic
        band, radius = shift * kinetic.band, kinetic.band.shape[1] // 2
        band[:, radius] += shift * profile[kinetic.order]
        if self._shared is None:
            lu, band = (band[None].copy(), band) if keep_band else (band[None], band[:0])
        else:
            is_infinite = abs(shift) * self._shared > 1e154  # as in the kernels
            lu = band * (~is_infinite / (1 + shift * self._shared))[..., None]
        lu[..., radius] += 1
        for matrix in lu:
            kernels.banded.factorise(matrix)
        strides = np.ones(lu.shape[:2], np.int64)
        if kinetic.folded and radius % 2 == 0:
            # Away from the two folds, the halves of a ring decouple: every other entry dies out.
            strides += abs(lu[..., 1::2]).max(-1) < _NEGLIGIBLE
        return [(lu, strides, band, shift, k, self._mixed, self._scratch) for k in self._kinds]


def _in_groups(walls: Reals, lanes: int) -> Reals:
    """From [plane, point, line] to [group, point, lane]. The last line fills any spare lanes."""
    planes, points, lines = walls.shape
    groups = -(-lines // lanes)
    padded = walls[..., np.arange(groups * lanes).clip(max=lines - 1)]
    return padded.reshape(planes, points, groups, lanes).swapaxes(1, 2).reshape(-1, points, lanes)
