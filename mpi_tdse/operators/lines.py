"""Banded matrices along the lines of a distributed array, which may differ from line to line."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Integers, Values, aligned_zeros
from mpi_tdse.bases import Entries
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.routes import Lines
from mpi_tdse.parallel.work_array import WorkArray

_SHORT = 32  # points of an axis, up to which a complex product is faster than two transposes


class LineArray:
    """An array of this rank's points, `values`, whose whole lines along any axis lie side by side.

    The kernels need that for their SIMD vectors, so the last axis is transposed in memory. All
    methods are collective.
    """

    def __init__(self, decomposition: Decomposition) -> None:
        kernels.load(decomposition.comm, "lines")
        self.decomposition, self.array = decomposition, WorkArray(decomposition)
        shape, self.flat = decomposition.local_shape, self.array.local
        self.values: Complexes = self.flat.reshape(shape)
        self.tile = aligned_zeros(kernels.simd.LANES * max(decomposition.shape))
        self.last = len(shape) - 1 or None  # a single axis may be split, like any first one
        self.rows = self.flat.reshape(prod(shape[:-1]), shape[-1])
        self.columns = aligned_zeros(self.flat.size).reshape(self.rows.shape[::-1])
        starts = len(self.rows) * np.arange(shape[-1])
        self._turned = Lines(self.columns.reshape(-1), starts, len(self.rows))

    def batches(self, axis: int) -> list[Lines]:
        return [self._turned] if axis == self.last else self.array.batches(axis)

    def lines(self, axis: int) -> Iterator[Lines]:
        """Yields the lines along an axis, as `WorkArray.lines` does."""
        if axis == self.last:
            self.columns[...] = self.rows.T
            yield self._turned
            self.rows[...] = self.columns.T
        else:
            yield from self.array.lines(axis)

    def indices(self, axis: int, batch: Lines) -> list[Integers]:
        """Returns where a batch's lines lie in this rank's block, along each of the other axes."""
        shape = self.decomposition.local_shape
        others = (*shape[:axis], *shape[axis + 1 :])
        planes = (batch.plane + np.arange(batch.planes)) * prod(shape[axis + 1 :])
        numbers = np.add.outer(planes, batch.first + np.arange(batch.lines)).ravel()
        if not (others and len(numbers)):
            return [numbers] * len(others)
        return list(np.unravel_index(numbers, others))


def in_groups(values: Values) -> Complexes:
    """Reorders [plane, entry, line] as [group, entry, lane], with zeros in the spare lanes."""
    planes, entries, lines = values.shape
    lanes = 1 if lines == 1 else kernels.simd.LANES
    groups = -(-lines // lanes)
    padded = np.zeros((planes, entries, groups * lanes), complex)
    padded[..., :lines] = values
    grouped = padded.reshape(planes, entries, groups, lanes).swapaxes(1, 2)
    return np.ascontiguousarray(grouped.reshape(planes * groups, entries, lanes))


class Envelope:
    """The places of a matrix's entries, as kernels/lines.py stores them.

    Row i belongs to the point `order[i]`.
    """

    def __init__(self, rows: Integers, columns: Integers, order: Integers) -> None:
        self.order, index, row_of = order, np.arange(len(order)), np.argsort(order)
        rows, columns = row_of[rows], row_of[columns]
        first, last = index.copy(), index.copy()
        np.minimum.at(first, rows, columns)
        np.maximum.at(last, rows, columns)
        self.first: Integers = np.minimum.accumulate(first[::-1])[::-1].copy()
        self.offsets: Integers = np.r_[0, np.cumsum(np.maximum.accumulate(last) + 1 - self.first)]
        self._places = self.offsets[rows] + columns - self.first[rows]

    def packed(self, values: Values) -> Complexes:
        """Returns values that are indexed […, entry] in the kernels' order, indexed [entry, …]."""
        packed = np.zeros((self.offsets[-1], *values.shape[:-1]), complex)
        np.add.at(packed, self._places, values.T)
        return packed


def dense(entries: Entries, size: int) -> Complexes:
    matrix = np.zeros((size, size), complex)
    np.add.at(matrix, (entries.rows, entries.columns), entries.values)
    return matrix


class LineMatrix:
    """A matrix that multiplies each line of a LineArray along one axis."""

    def __init__(
        self, work: LineArray, axis: int, order: Integers, matrices: Entries | Sequence[Entries]
    ) -> None:
        """`matrices` is one for all lines, or has an entry for each batch with its lines' own."""
        self._work, self._axis, self._is_shared = work, axis, isinstance(matrices, Entries)
        batches = work.batches(axis)
        self._dense: Values | None = None  # a real matrix, or the transpose of a complex one
        self._starts = [batch.starts[order] for batch in batches]
        self._arguments = []
        if isinstance(matrices, Entries):
            if axis == work.last and 4 * len(matrices.rows) > len(order) ** 2:
                matrix = dense(matrices, len(order))
                is_real = len(order) > _SHORT and not matrix.imag.any()
                self._dense = matrix.real.copy() if is_real else matrix.T.copy()
                return
            envelope = Envelope(matrices.rows, matrices.columns, order)
            values = envelope.packed(matrices.values).reshape(1, -1, 1)
            self._arguments = [(envelope.first, envelope.offsets, values)] * len(batches)
            return
        for batch, own in zip(batches, matrices, strict=True):
            envelope = Envelope(own.rows, own.columns, order)
            values = envelope.packed(own.values)
            values = values.reshape(len(values), batch.planes, batch.lines).swapaxes(0, 1)
            self._arguments.append((envelope.first, envelope.offsets, in_groups(values)))

    @classmethod
    def of_dense(cls, work: LineArray, axis: int, matrix: Values) -> "LineMatrix":
        rows, columns = np.indices(matrix.shape).reshape(2, -1)
        entries = Entries(rows, columns, matrix.ravel(), np.zeros(0))
        return cls(work, axis, np.arange(len(matrix)), entries)

    def __call__(self, values: Values | None = None) -> Complexes:
        """Multiplies `values`, or else the work array, and returns the work array. Collective."""
        work = self._work
        if self._dense is not None and self._dense.dtype == float:
            # In the transposed array the complex numbers of a column are twice as many real ones.
            work.columns[...] = (work.rows if values is None else values.reshape(work.rows.shape)).T
            work.rows[...] = (self._dense @ work.columns.view(float)).view(complex).T
            return work.values
        if self._dense is not None:
            given = work.rows if values is None else values.reshape(work.rows.shape)
            np.matmul(given, self._dense, out=work.rows)
            return work.values
        if values is not None:
            work.values[...] = values
        for batch in work.lines(self._axis):
            layout = batch.lines, batch.planes, batch.plane_size
            own, starts = self._arguments[batch.number], self._starts[batch.number]
            kernels.lines.multiply(*own, self._is_shared, batch.buffer, starts, *layout, work.tile)
        return work.values
