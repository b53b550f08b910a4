"""Gaussian noise from Philox, a counter-based generator: any rank can draw any point's value.

Noise with a correlation length ℓ is white noise on a lattice of spacing ℓ/2, blurred by
exp(−x²/ℓ²). That lattice is not the grid, so the same noise appears on a finer grid.
"""

from collections.abc import Sequence
from functools import reduce
from hashlib import sha256
from math import ceil

import numpy as np

from mpi_tdse.arrays import Integers, Reals, Values
from mpi_tdse.bases import points_of
from mpi_tdse.case import Axis
from mpi_tdse.case.fields import NoiseField
from mpi_tdse.errors import BadValueError

_REACH = 10  # lattice spacings, at which the blur has fallen to exp(−25)
_SIDE = 2**40  # of the lattice, which is numbered from its middle


def noise_at(field: NoiseField, name: str, axes: Sequence[Axis], lines: Sequence[Reals]) -> Values:
    """Returns the noise on the mesh of these coordinates. `name` and the seed choose the stream."""
    key = int.from_bytes(sha256(f"{field.seed} {name}".encode()).digest()[:16])
    is_complex = field.written["noise"] == "complex"
    if not all(map(len, lines)):
        return np.zeros([*map(len, lines)], complex if is_complex else float)
    if field.length:
        blurs = [_blur(axis, x, field.length) for axis, x in zip(axes, lines, strict=True)]
        sites = [np.unique(near) for near, _ in blurs]
        values = _normal(key, sites, [_SIDE] * len(axes), is_complex)
        for number, (used, (near, weights)) in enumerate(zip(sites, blurs, strict=True)):
            along, columns = np.moveaxis(values, number, -1), np.searchsorted(used, near)
            blurred = sum(along[..., c] * w for c, w in zip(columns.T, weights.T, strict=True))
            values = np.moveaxis(np.asarray(blurred), -1, number)
        return values
    indices = [_indices(axis, x) for axis, x in zip(axes, lines, strict=True)]
    own = (points_of(axis).weights[index] for axis, index in zip(axes, indices, strict=True))
    volumes = reduce(np.multiply.outer, own)
    values = _normal(key, indices, [axis.points for axis in axes], is_complex)
    return np.asarray(values / np.sqrt(np.where(volumes > 0, volumes, np.inf)))


def _indices(axis: Axis, places: Reals) -> Integers:
    points = axis.coordinates()
    indices = np.searchsorted((points[1:] + points[:-1]) / 2, places)
    if not np.allclose(points[indices], places, rtol=0, atol=1e-9 * (axis.max - axis.min)):
        raise BadValueError("white noise has no values between the points. Add correlation_length.")
    return indices


def _blur(axis: Axis, places: Reals, length: float) -> tuple[Integers, Reals]:
    """Returns the lattice sites near each place, and weights that give a variance of 1."""
    if axis.name not in ("x", "y", "z"):
        raise BadValueError(
            "noise with a correlation_length needs Cartesian axes. Remove that key."
        )
    period = axis.max - axis.min
    if length < 0.99 * period / axis.points:
        raise BadValueError(
            f"the noise's correlation_length, {length:g}, is under the spacing in {axis.name}. "
            "Use more points, or remove that key for white noise."
        )
    is_ring = axis.boundary == "periodic"
    count = ceil(2 * period / length)
    spacing = period / count if is_ring else length / 2
    reach = ceil(_REACH * length / 2 / spacing) if not is_ring or count > 1 else 0
    near = np.rint(places / spacing).astype(np.int64)[:, None] + np.arange(-reach, reach + 1)
    weights = np.exp(-(((near * spacing - places[:, None]) / length) ** 2))
    if is_ring and count < near.shape[1]:  # the blur wraps round, and meets a site several times
        padded = np.pad(weights, ((0, 0), (0, -weights.shape[1] % count)))
        near, weights = near[:, :count], padded.reshape(len(places), -1, count).sum(1)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return near % count if is_ring else near + _SIDE // 2, weights


def _normal(key: int, indices: Sequence[Integers], sides: list[int], is_complex: bool) -> Values:
    """Returns numbers of variance 1 on a mesh of indices. Each has a counter of its own."""
    *others, last = indices
    low, count = int(last.min()), int(np.ptp(last)) + 1
    generator, counter = np.random.Philox(key=key), 0
    bits = np.empty((*map(len, indices), 2), np.uint64)
    for place in np.ndindex(*map(len, others)):
        first = 0
        for line, n, side in zip(others, place, sides[1:], strict=True):
            first = (first + int(line[n])) * side
        generator.advance((first + low - counter) % 2**256)
        bits[place] = generator.random_raw(4 * count).reshape(-1, 4)[last - low, :2]
        counter = first + low + count
    uniform = ((bits >> np.uint64(11)) + 0.5) / 2**53
    values = np.sqrt(-np.log(uniform[..., 0])) * np.exp(2j * np.pi * uniform[..., 1])  # Box–Muller
    return np.asarray(values if is_complex else np.sqrt(2) * values.real)
