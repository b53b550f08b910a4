"""A result on a graded, cylindrical or spherical grid, as if it were on a uniform one.

Pictures then show it in its true geometry. A grid of two axes with an axis of symmetry is drawn on
the plane through that axis, with z across and ρ upward, on both sides.
"""

from collections.abc import Mapping
from copy import copy
from functools import cached_property

import numpy as np

from mpi_tdse.analysis.plots.request import Place, Range
from mpi_tdse.analysis.plots.sampling import Reader, StoredAxis
from mpi_tdse.analysis.plots.source import Source
from mpi_tdse.analysis.plots.view import require_inside
from mpi_tdse.arrays import Reals, Values, density_of
from mpi_tdse.bases import points_of
from mpi_tdse.bases.resampling import coordinates_in, resampled
from mpi_tdse.case.fields import Expression
from mpi_tdse.grid.evaluation import function_of_points
from mpi_tdse.storage.reader import Result

_MOST_POINTS = (1501, 501, 101)  # along an axis, by the number of axes
_FAINT = 1e-9  # of the peak density; the default range leaves out what is fainter
_SNAPSHOTS = 12  # that are read to find that range


def source_of(result: Result) -> Source:
    source = Source(result)
    return source if all(axis.is_uniform for axis in source.case.axes) else Resampled(result)


class Resampled(Source):
    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self._native, self._names = self.axes, list(self.case.grid)
        self._is_axial = len(self._names) == 2 and "x" not in self._names

    def within(self, at: Mapping[str, Place]) -> Source:
        """Returns the source on uniform axes that span these ranges, or else where ψ is."""
        other, axes = copy(self), []
        for whole, occupied, finest in self._extents:
            place = at.get(whole.name)
            is_kept = whole.name in self._names and self.case.grid[whole.name].is_uniform
            if is_kept and not self._is_axial:
                axes.append(whole)
                continue
            require_inside(whole, whole.box if place is None else place)
            low, high = sorted(place if isinstance(place, tuple) else occupied)
            if place is not None and not isinstance(place, tuple):
                low, high = min(low, place), max(high, place)
            count = int(np.clip((high - low) / finest, 200, None)) | 1
            points = np.linspace(low, high, min(count, _MOST_POINTS[len(self._names) - 1]))
            inner = max(low, whole.interior[0]), min(high, whole.interior[1])
            axes.append(
                StoredAxis(
                    whole.name, points, points[1] - points[0], inner, (low, high), False, True
                )
            )
        other.axes = tuple(axes)
        return other

    @cached_property
    def _extents(self) -> list[tuple[StoredAxis, Range, float]]:
        """Each axis of the picture, the part of it that ψ reaches, and the finest spacing."""
        is_seen = np.zeros([len(axis.coordinates) for axis in self._native], bool)
        for snapshot in np.unique(np.linspace(0, len(self.times) - 1, _SNAPSHOTS).astype(int))[
            : len(self.times)
        ]:
            density = density_of(self._read(self._result.psi, (int(snapshot),)))
            is_seen |= (density >= _FAINT * density.max()).reshape(-1, *is_seen.shape).any(0)
        found = []
        for axis, own, index in zip(
            self._native, self.case.axes, np.nonzero(is_seen | ~is_seen.any()), strict=True
        ):
            basis, stride = points_of(own), own.points // len(axis.coordinates)
            ends = basis.position_of(stride * np.array([index.min() - 3, index.max() + 3.0]))
            low, high = ends.clip(own.min, own.max).tolist()
            whole = axis if own.is_uniform else _whole(own.name, (own.min, own.max), own.interior)
            found.append((whole, (low, high), basis.resolution))
        if not self._is_axial:
            return found
        (radial, (_, reach), finest), along = found
        mirrored = [(-end, end) for _, end in (radial.box, radial.interior)]
        across = _whole("rho", *mirrored), (-reach, reach), finest
        return [(_whole("z", *mirrored), *across[1:]) if "theta" in self._names else along, across]

    def _lines(self, region: tuple[slice, ...]) -> dict[str, Reals]:
        return {a.name: a.coordinates[part] for a, part in zip(self.axes, region, strict=True)}

    def psi(self, snapshot: int, component: str | None = None) -> Reader:
        stored, case = super().psi(snapshot, component), self.case
        pairs = zip(case.axes, self._native, strict=True)
        # A uniform axis may have been stored with a stride.
        axes = [
            a
            if a.points == len(b.coordinates)
            else a.model_copy(update={"points": len(b.coordinates), "max": b.box[1]})
            for a, b in pairs
        ]
        return lambda region: resampled(
            axes, case.equation.angular_momentum, stored, self._lines(region)
        )

    def potential(self, snapshot: int) -> Reader | None:
        stored = super().potential(snapshot)

        def read(region: tuple[slice, ...]) -> Values:
            lines = self._lines(region)
            shape = [len(line) for line in lines.values()]
            if (exact := self.potential_formula(snapshot, lines)) is not None:
                return exact.reshape(shape)
            assert stored is not None
            pairs = zip(self._native, self._places(lines).values(), strict=True)
            nearest = (
                np.searchsorted((a.coordinates[1:] + a.coordinates[:-1]) / 2, x) for a, x in pairs
            )
            whole = stored(tuple(slice(0, len(axis.coordinates)) for axis in self._native))
            return np.broadcast_to(whole[tuple(nearest)], shape)

        return stored and read

    def _places(self, lines: Mapping[str, Reals]) -> dict[str, Reals]:
        """Returns the grid's own coordinates on a mesh, kept off the origin and within the grid."""
        places = coordinates_in(self._names, lines)[0]
        return {
            a.name: places[a.name].clip(a.coordinates[0], a.coordinates[-1]) for a in self._native
        }

    def potential_formula(self, snapshot: int, mesh: Mapping[str, Values]) -> Values | None:
        potential = self.case.equation.potential
        if not isinstance(potential, Expression) or potential.data:
            return None
        lines = {axis.name: mesh[axis.name] for axis in self.axes}
        t = self.case.start_time if self.is_ground else float(self.times[snapshot])
        found = function_of_points(potential.root)(self._places(lines) | {"t": np.array(t)})
        values = np.broadcast_to(np.real(found), [len(x) for x in lines.values()])
        is_pole = np.isnan(values) | np.isneginf(values)
        return np.where(is_pole, values.min(initial=0, where=~is_pole), values).squeeze()


def _whole(name: str, box: Range, interior: Range) -> StoredAxis:
    return StoredAxis(name, np.array(box), box[1] - box[0], interior, box, False, True)
