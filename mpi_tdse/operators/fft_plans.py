"""Functions of the kinetic energy along one axis, as convolutions that FFTs of a fast length apply.

Beyond its ends a line repeats with some period P: as it is on a periodic axis, and mirrored with
the opposite sign at a wall. An operator with the symbol f(θ), θ = 2πk/P, is then a convolution.
If its weights reach w points, any FFT of at least n + 2w points applies it, so n may be prime.

A grid's lines fill the lanes of a SIMD vector side by side. A single line is spread over `lanes` of
them instead, as in kernels/single_line.py, and the FFT's length is then a multiple of that.
"""

from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Integers, Reals, Values
from mpi_tdse.bases.uniform import continuation
from mpi_tdse.case import Axis

# From wave numbers θ in radians a point, to a row of eigenvalues for each operator.
Symbols = Callable[[Reals], Values]

_CYCLES = {8: 5.4, 7: 6.8, 5: 5.2, 4: 3.9, 3: 3.8, 2: 3.0}  # of a pass over a tile's row, by radix
_CACHED_ROWS = 160  # a block of rows that stays in the first-level cache through all its passes


class Convolutions(NamedTuple):
    """Some operators on one axis, in the form that the kernels take."""

    passes: Integers
    twiddles: Complexes
    multipliers: Complexes
    images: Integers
    edges: Integers = np.empty(0, np.int64)
    corrections: Complexes = np.empty((0, 0, 0), complex)
    tails: Reals = np.empty((0, 0, 0))


@cache
def radices(length: int) -> list[int] | None:
    """Returns the radices of an FFT of that length, or None if it has a prime factor above 7."""
    found = []
    for radix in _CYCLES:
        while length % radix == 0 and (radix != 8 or length % 32 == 0 or length % 16):
            found.append(radix)
            length //= radix
    return sorted(found) if length == 1 else None


def fft_cycles(length: int, lanes: int = 1) -> float:
    """Returns the processor's cycles for one transform of a tile, by a model, or else inf."""
    found = None if length % lanes else radices(length // lanes)
    return length // lanes * sum(_CYCLES[radix] for radix in found) if found else np.inf


@cache
def fast_length(least: int, lanes: int = 1) -> int:
    """Returns the length, from `least` up, with the cheapest FFT."""
    if lanes > 1:
        return lanes * fast_length(max(2, -(-least // lanes)))
    odd: list[int] = [3**a * 5**b * 7**c for a in range(5) for b in range(4) for c in range(3)]
    return min((n << (-(-least // n) - 1).bit_length() for n in odd), key=fft_cycles)


def period(axis: Axis) -> int:
    """Returns the period of the repeated line.

    An open axis gets a wall one spacing outside each end.
    """
    return {"periodic": axis.points, "wall": 2 * axis.points - 2}.get(
        axis.ends[0], 2 * axis.points + 2
    )


def wave_numbers(length: int) -> Reals:
    return np.pi * (2 * ((np.arange(length) + length // 2) % length - length // 2) / length)


def reach_of(weights: Values, noise: float) -> int:
    """Returns the largest distance at which any row of periodic weights is above `noise`."""
    size = weights.shape[1]
    offsets = np.flatnonzero(np.abs(weights).max(0) > noise)
    return int(np.minimum(offsets, size - offsets).max(initial=0))


def length_for(axis: Axis, reach: int, lanes: int = 1) -> int:
    """Returns the FFT's length for convolutions that reach so far."""
    lengths = period(axis), fast_length(axis.points + 2 * reach, lanes)
    return min(lengths, key=lambda length: fft_cycles(length, lanes))


def convolutions(axis: Axis, symbols: Symbols, noise: float = 0.0, lanes: int = 1) -> Convolutions:
    """Returns the operators with these symbols on the repeated line.

    Weights below `noise` are dropped.
    """
    size, points = period(axis), axis.points
    values = symbols(wave_numbers(size))
    if size == points and fft_cycles(size, lanes) < np.inf:
        return circulants(values, points, lanes)
    weights = np.fft.ifft(values)
    reach = reach_of(weights, noise) if noise else size // 2
    length = length_for(axis, reach, lanes)
    if length != size:
        offsets = np.arange(-reach, min(reach + 1, size - reach))
        padded = np.zeros((len(values), length), complex)
        padded[:, offsets] = weights[:, offsets]
        values = np.fft.fft(padded)
    beyond = np.arange(points, length)
    beyond = np.where(beyond < points + reach, beyond, beyond - length) % size
    # An open axis is continued as if it had a wall one spacing outside each end.
    margin = int(axis.boundary not in ("periodic", "wall"))
    boundary = "wall" if margin else axis.boundary
    sources, signs = continuation(beyond + margin, points + 2 * margin, boundary)
    images = np.column_stack([(sources - margin).clip(0, points - 1), signs.astype(np.int64)])
    return circulants(values, points, lanes)._replace(images=images)


def circulants(values: Values, points: int, lanes: int = 1) -> Convolutions:
    """Returns the operators with the rows of `values` as eigenvalues, on a zero-padded line."""
    length = values.shape[1]
    passes, twiddles, order = _plan(length // lanes)
    if lanes == 1:
        multipliers = np.ascontiguousarray(values[:, order] / length, complex)
    else:
        waves = order[:, None] + length // lanes * np.arange(lanes)  # that each row holds
        distances = np.arange(-lanes, lanes)
        tables = np.fft.ifft(values[:, waves], norm="forward")[..., distances]
        tables *= np.exp(2j * np.pi / length * np.outer(order, distances)) / length
        multipliers = np.stack([tables.real, tables.imag], 2).reshape(len(values), -1).view(complex)
    return Convolutions(passes, twiddles, multipliers, np.zeros((length - points, 2), np.int64))


def spectrum_order(length: int) -> Integers:
    """Returns the index in NumPy's FFT of each row of a transformed tile."""
    return _plan(length)[2]


@lru_cache(maxsize=16)
def _plan(length: int) -> tuple[Integers, Complexes, Integers]:
    """Returns the passes for kernels.tiles.fft_pass, their twiddles, and `spectrum_order`."""
    factors, tiles = radices(length), kernels.tiles
    assert factors
    strides = [prod(factors[level + 1 :]) for level in range(len(factors))]
    tables = [
        np.exp(-2j * np.pi / (radix * stride) * np.outer(range(stride), range(1, radix))).ravel()
        for radix, stride in zip(factors, strides, strict=True)
    ]
    offsets = np.cumsum([0, *map(len, tables)])

    def passes(level: int, first: int, blocks: int) -> Iterator[tuple[int, ...]]:
        """Yields the passes depth first, so that the inner ones find their rows in the cache."""
        radix, stride = factors[level], strides[level]
        shared = (radix, first, blocks, stride, offsets[level])
        if stride == 1:
            yield (tiles.MULTIPLY, *shared)
            return
        yield (tiles.FORWARD, *shared)
        together = max(1, _CACHED_ROWS // stride)
        for block in range(0, blocks * radix, together):
            count = min(together, blocks * radix - block)
            yield from passes(level + 1, first + block * stride, count)
        yield (tiles.INVERSE, *shared)

    order = np.arange(length).reshape(factors[::-1]).transpose().ravel()
    return np.array(list(passes(0, 0, 1))), np.concatenate(tables), order
