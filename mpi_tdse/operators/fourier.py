"""Sequences of convolutions and pointwise flows on a distributed array, in few passes over memory.

Consecutive operations that involve one axis only share a pass. So Ty V Ty | Tx V Tx | Ty V Ty …
costs one pass and one transpose for each V.
"""

from collections.abc import Iterable, Iterator, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Integers, Reals, Values, aligned_zeros
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.convolution import Convolutions
from mpi_tdse.parallel.transposes import WorkArray

_NO_FIELDS = np.empty(0)
_NO_SUMS, _NO_WEIGHTS = np.empty((0, 0), complex), np.empty((0, 1), complex)


class Convolve(NamedTuple):
    """Applies operator `number` of the axis's Convolutions."""

    axis: int
    number: int


class Phase(NamedTuple):
    """Solves ψ′ = −i(Σ wⱼ·fields[j] + g|ψ|²)ψ over unit time, where weights[row] = (w…, g)."""

    row: int


Operation = Convolve | Phase


class Sweep(NamedTuple):
    """One pass over memory."""

    axis: int
    program: Integers
    fields: list[Reals]  # for each batch of lines
    tables: tuple[Any, ...]  # the kernel's arguments from `tile` to `tails`


class _Batch(NamedTuple):
    """Lines along an axis, as kernels.fourier.sweep takes them."""

    data: Complexes
    starts: Integers
    layout: Integers

    def offsets(self, width: int) -> Integers:
        """Of the lines in groups of `width`. A plane's last line fills up its last group."""
        planes, plane_pitch, lines, pitch, _ = self.layout
        across = np.arange(-(-lines // width) * width).clip(max=lines - 1) * pitch
        offsets: Integers = np.add.outer(plane_pitch * np.arange(planes), across)
        return offsets.reshape(-1, 1, width)


class FourierSweeps:
    """`fields` are real, and broadcast to this rank's points. All methods are collective."""

    def __init__(self, grid: Grid, fields: Sequence[Reals] = ()) -> None:
        kernels.load(grid.comm, "fourier")
        self._grid, self._shape, self._clock = grid, grid.local_shape, grid.comm.clock
        self._fields, self._packed = fields, dict[int, list[Reals]]()
        self._tile = aligned_zeros(0)
        # One rank works on ψ itself.
        self._work = WorkArray(grid.decomposition) if grid.comm.size > 1 else None
        self._layouts = [self._layout(axis) for axis in range(len(self._shape))]

    def _layout(self, axis: int) -> tuple[Integers, Integers]:
        """`starts` and `layout` of an axis that is not split."""
        shape, is_wall = self._shape, self._grid.axes[axis].boundary == "wall"
        before, points, after = prod(shape[:axis]), shape[axis], prod(shape[axis + 1 :])
        is_last = axis == len(shape) - 1
        layout = (1, 0, before, points) if is_last else (before, points * after, after, 1)
        return after * np.arange(points), np.array([*layout, is_wall])

    def _batches(self, data: Complexes, axis: int) -> Iterable[_Batch]:
        """`data` is from `_entered`."""
        starts, layout = self._layouts[axis]
        if self._work is None or not self._grid.decomposition.is_split(axis):
            return (_Batch(data, starts, layout),)
        return (
            _Batch(b.buffer, b.starts, np.array([b.planes, b.plane_size, b.lines, 1, layout[-1]]))
            for b in self._work.lines(axis)
        )

    def _entered(self, values: Values) -> Values:
        """As a flat array whose lines can be swept. On one rank, that is no copy."""
        if self._work is None:
            return values.reshape(-1)
        self._work.local.reshape(self._shape)[...] = values
        return self._work.local

    def plan(
        self, operations: Sequence[Operation], convolutions: Sequence[Convolutions]
    ) -> list[Sweep]:
        """What `run` takes. `convolutions` has an entry for each axis."""
        programs = self._programs(operations)
        return [self._sweep(axis, program, convolutions[axis]) for axis, program in programs]

    def _programs(
        self, operations: Sequence[Operation]
    ) -> Iterator[tuple[int, list[tuple[int, int]]]]:
        axes = (each.axis for each in operations if isinstance(each, Convolve))
        axis, program = next(axes, len(self._shape) - 1), list[tuple[int, int]]()
        for operation in operations:
            if isinstance(operation, Phase):
                program.append((kernels.fourier.POTENTIAL, operation.row))
            else:
                if operation.axis != axis:
                    yield axis, program
                    axis, program = operation.axis, []
                program.append((kernels.fourier.CONVOLVE, operation.number))
        yield axis, program

    def _sweep(self, axis: int, program: list[tuple[int, int]], tables: Convolutions) -> Sweep:
        instructions = {instruction for instruction, _ in program}
        measures = instructions & {kernels.fourier.MEASURE, kernels.fourier.POWER}
        spare = self._grid.axes[axis].points + 1 if measures else len(tables.edges)
        rows = tables.multipliers.shape[1] + kernels.tiles.PHASE_ROWS + spare
        if len(self._tile) < rows * kernels.tiles.WIDTH:
            self._tile = aligned_zeros(rows * kernels.tiles.WIDTH)
        fields = self._packed_fields(axis) if kernels.fourier.POTENTIAL in instructions else []
        return Sweep(axis, np.array(program), fields, (self._tile, *tables))

    def _packed_fields(self, axis: int) -> list[Reals]:
        """The fields in the order in which a sweep along the axis meets them."""
        if axis not in self._packed:
            width, together = kernels.tiles.WIDTH, kernels.tiles.PHASE_ROWS
            points, arrays = self._grid.axes[axis].points, list[Reals]()
            for number, field in enumerate(self._fields):
                for index, values in enumerate(self._in_groups(field, axis, width)):
                    shape = (len(values), len(self._fields), points + -points % together, width)
                    if number == 0:
                        arrays.append(aligned_zeros(prod(shape) // 2).view(float))
                    arrays[index].reshape(shape)[:, number, :points] = values
            self._packed[axis] = arrays
        return self._packed[axis]

    def _in_groups(self, field: Reals, axis: int, width: int) -> Iterator[Reals]:
        """For each batch, the field indexed [group of lines, point, line]."""
        for batch in self._batches(self._entered(np.broadcast_to(field, self._shape)), axis):
            yield batch.data.real[batch.offsets(width) + batch.starts[:, None]]

    def run(
        self,
        plan: Sequence[Sweep],
        psi: Complexes,
        weights: Complexes = _NO_WEIGHTS,
        negligible: float = 0.0,
    ) -> None:
        """In place, on a contiguous ψ. Edge corrections with `negligible` squares are left out."""
        data, kernel = self._entered(psi), kernels.fourier.sweep
        with self._clock("sweeps"):
            for item in plan:
                for index, batch in enumerate(self._batches(data, item.axis)):
                    fields = item.fields[index] if item.fields else _NO_FIELDS
                    kernel(
                        *batch, item.program, weights, fields, *item.tables, negligible, _NO_SUMS
                    )
        if self._work is not None:
            psi.reshape(-1)[:] = data

    def line_sums(self, psi: Complexes, axis: int, operators: Convolutions) -> Complexes:
        """Σ conj(ψ)·Cψ along each line that this rank sweeps, indexed [operator C, line]."""
        count = len(operators.multipliers)
        program = [(kernels.fourier.MEASURE, n) for n in range(count)]
        if count == 1 and not len(operators.images):
            program, operators = [(kernels.fourier.POWER, 0)], operators.forward_only()
        sweep = self._sweep(axis, program, operators)
        found = [np.zeros((count, 0), complex)]
        for batch in self._batches(self._entered(psi), axis):
            found.append(sums := np.zeros((count, batch.layout[0] * batch.layout[2]), complex))
            kernels.fourier.sweep(
                *batch, sweep.program, _NO_WEIGHTS, _NO_FIELDS, *sweep.tables, 0.0, sums
            )
        return np.hstack(found)

    def at_lines(self, field: Reals, axis: int) -> Reals:
        """A field that is constant along the axis, at each line of `line_sums`."""
        batches = [values[:, 0, 0] for values in self._in_groups(field, axis, 1)]
        return np.concatenate([_NO_FIELDS, *batches])
