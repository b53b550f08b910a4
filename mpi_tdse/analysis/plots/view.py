"""The part of the grid that a picture shows, and the fields on it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mpi_tdse.analysis.plots.request import Place, Range
from mpi_tdse.analysis.plots.sampling import (
    LINEAR,
    SMOOTH,
    Reader,
    StoredAxis,
    grid_points,
    interpolation,
    on_mesh,
    pixels,
)
from mpi_tdse.arrays import Values
from mpi_tdse.errors import InputError

_BLOCK = 2**22  # values held at a time while summing through a volume


@dataclass(frozen=True)
class View:
    """Each axis is either held at one value or free on a range."""

    axes: tuple[StoredAxis, ...]
    held: Mapping[str, float]
    ranges: Mapping[str, Range]

    @property
    def free(self) -> list[StoredAxis]:
        return [axis for axis in self.axes if axis.name in self.ranges]

    def holding(self, name: str, value: float) -> "View":
        ranges = {other: ends for other, ends in self.ranges.items() if other != name}
        return replace(self, held={**self.held, name: value}, ranges=ranges)

    def pixels(self, axes: list[StoredAxis], wanted: int) -> dict[str, Values]:
        return {axis.name: pixels(axis, *self.ranges[axis.name], wanted) for axis in axes}

    def points(self, axes: list[StoredAxis]) -> dict[str, Values]:
        return {axis.name: grid_points(axis, *self.ranges[axis.name]) for axis in axes}

    def sample(self, read: Reader, mesh: Mapping[str, Values], width: int = SMOOTH) -> Values:
        """Returns a field on `mesh`, which has positions for each free axis."""
        positions = {**{name: np.array([value]) for name, value in self.held.items()}, **mesh}
        maps = [interpolation(axis, positions[axis.name], width) for axis in self.axes]
        return on_mesh(read, maps).reshape([len(mesh[axis.name]) for axis in self.free])

    def layers(
        self, read: Reader, plane: Mapping[str, Values], width: int = SMOOTH
    ) -> Iterator[Values]:
        """Yields a field on `plane`, in blocks whose last index runs along the line of sight."""
        hidden = self.behind(plane)
        if hidden is None:
            yield self.sample(read, plane, width)[..., None]
            return
        depths = self.points([hidden])[hidden.name]
        area = np.prod([max(len(plane.get(a.name, ())), len(a.coordinates)) for a in self.axes])
        thickness = max(int(_BLOCK * len(hidden.coordinates) // area), 1)
        place = [axis.name for axis in self.free].index(hidden.name)
        for start in range(0, len(depths), thickness):
            mesh = {**plane, hidden.name: depths[start : start + thickness]}
            yield np.moveaxis(self.sample(read, mesh, width), place, -1)

    def behind(self, plane: Mapping[str, Values]) -> StoredAxis | None:
        return next((axis for axis in self.free if axis.name not in plane), None)

    def density(self, read: Reader, plane: Mapping[str, Values]) -> Values:
        """Returns |ψ|² on `plane`, integrated along any free axis that the plane leaves out."""
        hidden = self.behind(plane)
        total = sum((np.abs(block) ** 2).sum(axis=-1) for block in self.layers(read, plane))
        return np.asarray(total * (hidden.step if hidden else 1))


def potential_with_walls(sample: Callable[[Reader], Values], read: Reader) -> Values:
    """Interpolates Re V, which may be infinite: it is inf where over half the weight is on inf."""
    wall = sample(lambda region: np.isinf(read(region)).astype(float))
    finite = sample(lambda region: np.nan_to_num(read(region).real, posinf=0, neginf=0))
    return np.where(wall > 0.5, np.inf, finite / np.maximum(1 - wall, 0.5))


def projected_potential(
    view: View, read: Reader, plane: Mapping[str, Values], width: int = LINEAR
) -> Values:
    """Returns Re V on `plane`, or its value of largest size along the line of sight."""

    def project(read: Reader) -> Values:
        strongest = [_strongest(block) for block in view.layers(read, plane, width)]
        return _strongest(np.stack(strongest, axis=-1))

    return potential_with_walls(project, read)


def _strongest(block: Values) -> Values:
    return np.take_along_axis(block, np.abs(block).argmax(axis=-1)[..., None], -1)[..., 0]


def select(axes: tuple[StoredAxis, ...], at: Mapping[str, Place], *, layers: bool = False) -> View:
    """Returns the view that --at describes. Absorbing layers are left out unless asked for."""
    held: dict[str, float] = {}
    ranges: dict[str, Range] = {}
    for axis in axes:
        place = at.get(axis.name, axis.box if layers else axis.interior)
        require_inside(axis, place)
        if isinstance(place, tuple):
            ranges[axis.name] = min(place), max(place)
        else:
            held[axis.name] = place
    if not ranges:
        raise InputError(
            "--at holds every coordinate, which leaves one point. "
            f"Leave one out, or give it a range, as in --at {axes[0].name}=FROM:TO."
        )
    return View(axes, held, ranges)


def require_inside(axis: StoredAxis, place: Place) -> None:
    low, high = axis.box
    slack = 1e-5 * (high - low)  # an end such as 2π is typed rounded
    for value in place if isinstance(place, tuple) else (place,):
        if not low - slack <= value <= high + slack:
            raise InputError(
                f"{axis.name} = {value:g} is outside the grid. "
                f"Choose {axis.name} from {low:.6g} to {high:.6g}."
            )


def middle(axis: StoredAxis) -> float:
    return (axis.box[0] + axis.box[1]) / 2


def support(profile: Values, positions: Values, level: float) -> Range:
    """Returns the range on which `profile` exceeds `level` times its peak."""
    above = positions[profile >= level * profile.max()]
    return float(above[0]), float(above[-1])
