"""Values between the grid points, from as little of the file as they depend on.

High-order stencils do with three or four points a wavelength. Drawn point by point such a grid
shows patterns that are not there, so ψ is interpolated at high order before it is squared.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mpi_tdse.arrays import Values
from mpi_tdse.bases.polynomials import lagrange_weights

Reader = Callable[[tuple[slice, ...]], Values]

SMOOTH = 16  # points of the interpolating polynomial
CUBIC = 4
LINEAR = 2
NEAREST = 1
_PIECE = 32  # points of a line that are read together


@dataclass(frozen=True)
class StoredAxis:
    """An axis as the file holds it, which may be subsampled."""

    name: str
    coordinates: Values
    step: float  # the distance between stored points
    interior: tuple[float, float]  # the range without absorbing layers
    box: tuple[float, float]
    wraps: bool
    resolved: bool  # false if subsampling has left too few points for the waves

    def index(self, position: Values) -> Values:
        return np.asarray((position - self.coordinates[0]) / self.step)

    def momenta(self, hbar: float, count: int | None = None) -> Values:
        """Returns the ascending momenta of an FFT over so many points, by default all."""
        waves = np.fft.fftshift(np.fft.fftfreq(count or len(self.coordinates), self.step))
        return np.asarray(2 * np.pi * hbar * waves)


@dataclass(frozen=True)
class Interpolation:
    """The linear map from a run of stored points to the values at chosen positions."""

    points: slice
    matrix: Values | None  # None keeps the points as they are


def interpolation(axis: StoredAxis, positions: Values, width: int = SMOOTH) -> Interpolation:
    """Returns the Lagrange interpolation on the `width` stored points around each position."""
    count = len(axis.coordinates)
    place = axis.index(positions)
    on_grid = bool(np.abs(place - np.rint(place)).max() < 1e-9)
    if on_grid and (found := _as_slice(np.rint(place).astype(int), count)):
        return Interpolation(found, None)
    width = NEAREST if on_grid or not axis.resolved else min(width, count)
    if not axis.wraps:
        place = np.clip(place, 0, count - 1)
    first = np.floor(place + 1 - width / 2).astype(int)
    weights = lagrange_weights(place - first, np.arange(width))
    indices = first[:, None] + np.arange(width)
    if axis.wraps:
        indices %= count
    else:
        indices, weights = _reflected(indices, weights, count)
    low, high = int(indices.min()), int(indices.max()) + 1
    matrix = np.zeros((len(place), high - low))
    np.add.at(matrix, (np.arange(len(place))[:, None], indices - low), weights)
    return Interpolation(slice(low, high), matrix)


def _as_slice(indices: Values, count: int) -> slice | None:
    steps = set(np.diff(indices).tolist()) or {1}
    if len(steps) > 1 or min(steps) < 1 or indices[0] < 0 or indices[-1] >= count:
        return None
    return slice(int(indices[0]), int(indices[-1]) + 1, steps.pop())


def _reflected(indices: Values, weights: Values, count: int) -> tuple[Values, Values]:
    """Continues f beyond an end as 2 f(end) − f(mirror image), which is exact at a wall."""
    end = np.clip(indices, 0, count - 1)
    outside = end != indices
    return (
        np.hstack([2 * end - indices, end]),
        np.hstack([np.where(outside, -weights, weights), 2 * weights * outside]),
    )


def on_mesh(read: Reader, per_axis: Sequence[Interpolation]) -> Values:
    """Returns the values at every combination of the positions along each axis."""
    values = np.asarray(read(tuple(one.points for one in per_axis)))
    shrinking_first = sorted(
        ((one.matrix, number) for number, one in enumerate(per_axis) if one.matrix is not None),
        key=lambda pair: pair[0].shape[0] / pair[0].shape[1],
    )
    for matrix, number in shrinking_first:
        values = np.moveaxis(np.tensordot(matrix, values, (1, number)), 0, number)
    return values


def on_line(
    read: Reader, axes: Sequence[StoredAxis], points: Values, width: int = SMOOTH
) -> Values:
    """Returns the values at `points`, which is shaped (count, axes).

    The file is read in pieces along the line, and not as one bounding box.
    """
    pieces = []
    for start in range(0, len(points), _PIECE):
        piece = points[start : start + _PIECE]
        mesh = on_mesh(
            read, [interpolation(axis, piece[:, n], width) for n, axis in enumerate(axes)]
        )
        pieces.append(mesh[(np.arange(len(piece)),) * len(axes)])
    return np.concatenate(pieces)


def pixels(axis: StoredAxis, low: float, high: float, wanted: int) -> Values:
    """Returns about `wanted` evenly spaced positions on a range, for the pixels of an image."""
    first, last = axis.index(np.array([low, high]))
    if axis.resolved and last - first < wanted:
        return np.linspace(low, high, wanted)
    return grid_points(axis, low, high, most=3 * wanted)


def grid_points(axis: StoredAxis, low: float, high: float, most: int | None = None) -> Values:
    """Returns the stored points on a range, or the nearest one if there is none."""
    first, last = axis.index(np.array([low, high]))
    start = min(max(int(np.ceil(first - 1e-9)), 0), len(axis.coordinates) - 1)
    inside = axis.coordinates[start : max(int(np.floor(last + 1e-9)), start) + 1]
    return inside[:: -(-len(inside) // most) if most else 1]


def fourier_sums(values: Values, angles: Values, axis: int = 0) -> Values:
    """Returns Σ_j values[j] e^(−i j θ) along `axis`, at each of the evenly spaced angles θ."""
    from scipy.signal import zoom_fft

    step = angles[1] - angles[0] if len(angles) > 1 else 1.0
    band = [angles[0], angles[0] + len(angles) * step]
    return np.asarray(zoom_fft(values, band, m=len(angles), fs=2 * np.pi, axis=axis))
