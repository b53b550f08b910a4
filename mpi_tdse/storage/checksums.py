"""Sums over a distributed array that are the same however it is split."""

from collections.abc import Iterator
from math import prod, sqrt
from operator import mul
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpi_tdse.arrays import Values
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.storage.transfers import Rows

_BLOCK = 2**14  # numbers at a time, to stay in the cache
_WRAP = 2**64
_LEVELS = 2.0**46  # a fingerprint's rounding, relative to the largest value
_WEIGHT_BITS = 16

_Words = NDArray[np.uint64]


def checksum(comm: Communicator, rows: Rows) -> int:
    """Returns 64 bits that change if any bit does, or if two values change places. Collective."""
    total = sum(int(_mix(keys + part.view(np.uint64)).sum()) for keys, part in _keyed(rows))
    return sum(comm.allgather(total)) % _WRAP


class Fingerprint(NamedTuple):
    """A hash of a field that tolerates round-off, which varies between machines."""

    largest: float
    total: int
    points: int

    @classmethod
    def of(cls, comm: Communicator, rows: Rows) -> "Fingerprint":
        """Returns the fingerprint of a field.

        It is a pseudo-randomly weighted sum, taken in integers so that the order of the terms does
        not matter.
        """
        largest = comm.max(float(np.abs(rows.values).max(initial=0.0)))
        total = 0
        for keys, part in _keyed(rows) if largest else ():
            weights = (_mix(keys).view(np.int64) >> (63 - _WEIGHT_BITS)) | 1
            total += int(weights @ np.rint(part / largest * _LEVELS).astype(np.int64))
        return cls(largest, sum(comm.allgather(total)) % _WRAP, comm.sum(rows.values.size))

    def matches(self, other: "Fingerprint", tolerance: float = 0.0) -> bool:
        """Returns whether the fields agree, to round-off plus the root-mean-square `tolerance`."""
        gap = (self.total - other.total) % _WRAP
        levels = 16 + _LEVELS * tolerance / (self.largest or 1)
        slack = levels * sqrt(self.points) * 2**_WEIGHT_BITS
        same_scale = abs(self.largest - other.largest) <= 1e-12 * self.largest + tolerance
        return same_scale and min(gap, _WRAP - gap) <= slack


def _keyed(rows: Rows) -> Iterator[tuple[_Words, Values]]:
    """Yields real and imaginary parts in blocks, with keys made from their global indices."""
    for first, flat in contiguous_runs(rows):
        for start in range(0, flat.size, _BLOCK):
            part = np.ascontiguousarray(flat[start : start + _BLOCK], complex).view(np.float64)
            places = np.arange(part.size, dtype=np.uint64) + np.uint64(2 * (first + start) + 1)
            yield places * np.uint64(0x9E3779B97F4A7C15), part


def contiguous_runs(rows: Rows) -> Iterator[tuple[int, Values]]:
    """Yields the flat pieces that are contiguous in the whole array, each with its index there."""
    own, pitches = rows.values.shape, [prod(rows.shape[n + 1 :]) for n in range(len(rows.shape))]
    last_split = max((n for n, size in enumerate(own) if size != rows.shape[n]), default=0)
    origin = sum(map(mul, rows.corner, pitches))
    for index in np.ndindex(own[:last_split]):
        yield origin + sum(map(mul, index, pitches)), rows.values[index].reshape(-1)


def _mix(words: _Words) -> _Words:
    """Applies the output function of the SplitMix64 generator, which is a bijective 64-bit hash."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
