"""Sequences of convolutions and pointwise flows on a distributed array, in few passes over memory.

Consecutive operations that involve one axis only share a pass. So Ty V Ty | Tx V Tx | Ty V Ty …
costs one pass and one transpose for each V.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Integers, Reals, Values, aligned_zeros
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.fft_plans import Convolutions, spectrum_order, wave_numbers
from mpi_tdse.parallel.routes import Lines
from mpi_tdse.parallel.work_array import WorkArray

_CACHED_POINTS = 36_000  # half of a second-level cache
_MOST_TILES = 4
_NO_FIELDS = np.empty(0)
_NO_SUMS, _NO_WEIGHTS = np.empty((0, 0), complex), np.empty((0, 1), complex)


class Convolve(NamedTuple):
    """Applies operator `number` of the axis's Convolutions."""

    axis: int
    number: int
    component: int = 0


class Phase(NamedTuple):
    """Solves ψ′ = −i(Σ wⱼ·fields[j] + Σ gⱼ|ψⱼ|²)ψ over unit time; weights[row] = (w…, g…)."""

    row: int
    component: int = 0


class SpectralPhase(NamedTuple):
    """Applies a Phase to the Fourier transform along a periodic axis. See `set_spectral_field`."""

    axis: int
    row: int
    component: int


class Couple(NamedTuple):
    """Solves upper′ = −iu·lower and lower′ = −iū·upper over unit time; u = Σ wⱼ·fields[j]."""

    row: int
    upper: int
    lower: int


Operation = Convolve | Phase | SpectralPhase | Couple
_Program = list[tuple[int, int, int, int]]


class Sweep(NamedTuple):
    """One pass over memory."""

    axis: int
    arguments: list[tuple[Any, ...]]  # the kernel's from `starts` on, for each batch of lines


class FourierSweeps:
    """Runs operations on whole lines.

    `fields` are the real arrays that Phase and Couple weight, and broadcast to this rank's points.
    All methods are collective.
    """

    lanes = 1  # of its Convolutions

    def __init__(self, grid: Grid, fields: Sequence[Reals] = (), components: int = 1) -> None:
        kernels.load(grid.comm, "fourier")
        self._grid, self._shape, self._clock = grid, grid.local_shape, grid.comm.clock
        self._fields, self._packed = fields, dict[int, list[Reals]]()
        self._components, self._tiles = components, dict[tuple[int, ...], Complexes]()
        # One rank works on ψ itself.
        self._work = WorkArray(grid.decomposition, components) if grid.comm.size > 1 else None
        self._layouts = [self._layouts_of(axis) for axis in range(len(self._shape))]

    def _shared_lines(self, axis: int) -> list[Lines] | None:
        """Returns the batches of lines along an axis that is split among the ranks, or None."""
        is_split = self._work and self._grid.decomposition.is_split(axis)
        return self._work.batches(axis) if self._work and is_split else None

    def _layouts_of(self, axis: int) -> list[tuple[Integers, Integers]]:
        """Returns the kernel's `starts` and `layout` for each batch."""
        shape, is_wall = self._shape, self._grid.axes[axis].boundary == "wall"
        rest = is_wall, self._work.pitch if self._work else prod(shape)
        if (batches := self._shared_lines(axis)) is not None:
            return [(b.starts, np.array([1, 0, b.lines, 1, *rest])) for b in batches]
        before, points, after = prod(shape[:axis]), shape[axis], prod(shape[axis + 1 :])
        is_last = axis == len(shape) - 1
        layout = (1, 0, before, points) if is_last else (before, points * after, after, 1)
        return [(after * np.arange(points), np.array([*layout, *rest]))]

    def _entered(self, psi: Complexes) -> Complexes:
        """Returns ψ as a flat array whose lines can be swept. On one rank that is not a copy."""
        if self._work is None:
            return psi.reshape(-1) if psi.flags.writeable else psi.flatten()
        self._work.components[...] = psi.reshape(self._work.components.shape)
        return self._work.span

    def _buffers(self, data: Complexes, axis: int) -> Iterable[Complexes]:
        """Returns each batch's buffer, as soon as its lines have arrived.

        `data` is from `_entered`.
        """
        if self._work is None or not self._grid.decomposition.is_split(axis):
            return (data,)
        return (batch.buffer for batch in self._work.lines(axis))

    def plan(
        self, operations: Sequence[Operation], convolutions: Sequence[Convolutions]
    ) -> list[Sweep]:
        """Groups operations into sweeps for `run`. `convolutions` has an entry for each axis."""
        programs = _programs(operations, len(self._shape) - 1)
        return [self._sweep(axis, program, convolutions[axis]) for axis, program in programs]

    def _sweep(self, axis: int, program: _Program, tables: Convolutions) -> Sweep:
        codes, instructions = kernels.fourier, {each[0] for each in program}
        measures = instructions & {codes.MEASURE, codes.POWER}
        spare = self._grid.axes[axis].points + 1 if measures else len(tables.edges)
        rows = tables.multipliers.shape[1] + kernels.tiles.PHASE_ROWS + spare
        rows = 16 * (rows // 16) + 17  # few sizes, and no two tiles in the same cache sets
        size, together = rows * kernels.tiles.WIDTH, 1
        if axis < len(self._shape) - 1 and prod(self._shape) > _CACHED_POINTS:
            # Each row of a tile then lies in a page of its own, so more is read from it at once.
            together = min(max(1, _CACHED_POINTS // (size * self._components)), _MOST_TILES)
        shape = self._components, together, size
        if shape not in self._tiles:
            self._tiles[shape] = aligned_zeros(prod(shape)).reshape(shape)
        layouts, shared = self._layouts[axis], (np.array(program), self._tiles[shape], *tables)
        fields = [_NO_FIELDS] * len(layouts)
        if max(instructions) >= codes.POTENTIAL:
            fields = [packed.reshape(-1) for packed in self._packed_fields(axis)]
        return Sweep(axis, [(*a, b, *shared) for a, b in zip(layouts, fields, strict=True)])

    def _packed_fields(self, axis: int) -> list[Reals]:
        """Returns each batch's fields in the kernel's order: [plane, tile, field, row, line]."""
        if axis not in self._packed:
            width, points = kernels.tiles.WIDTH, self._grid.axes[axis].points
            rest = (len(self._fields), points + -points % kernels.tiles.PHASE_ROWS, width)
            shapes = [(own[0], -(-own[2] // width), *rest) for _, own in self._layouts[axis]]
            arrays = [aligned_zeros(prod(s) // 2).view(float).reshape(s) for s in shapes]
            for number, field in enumerate(self._fields):
                for packed, values in zip(arrays, self._by_line(field, axis), strict=True):
                    _pack(values, packed[:, :, number, :points])
            self._packed[axis] = arrays
        return self._packed[axis]

    def _by_line(self, field: Reals, axis: int) -> Iterator[Values]:
        """Yields the field on each batch of lines, indexed [plane, point, line]."""
        values = np.broadcast_to(field, self._shape)
        if self._work and self._shared_lines(axis) is not None:
            self._work.local.reshape(self._shape)[...] = values
            yield from (batch.values().real for batch in self._work.lines(axis))
            return
        shape = prod(self._shape[:axis]), self._shape[axis], prod(self._shape[axis + 1 :])
        yield values.reshape(shape).T if axis == len(self._shape) - 1 else values.reshape(shape)

    def set_spectral_field(
        self, number: int, axis: int, function: Callable[[Reals, Reals], Reals], parameter: Reals
    ) -> None:
        """Sets the field `number` to function(wave numbers, parameter), for sweeps along that axis.

        The parameter is constant along each line, and the result is indexed [wave, line].
        """
        points, values = self._grid.axes[axis].points, self.at_lines(parameter, axis)
        waves = wave_numbers(points)[spectrum_order(points)]
        for packed, (_, layout) in zip(self._packed_fields(axis), self._layouts[axis], strict=True):
            planes, lines = layout[0], layout[2]
            own, values = np.split(values, [planes * lines])
            by_line = function(waves, own).reshape(points, planes, lines).transpose(1, 0, 2)
            _pack(by_line, packed[:, :, number, :points])

    def run(
        self,
        plan: Sequence[Sweep],
        psi: Complexes,
        weights: Complexes = _NO_WEIGHTS[None],
        negligible: float = 0.0,
    ) -> None:
        """Applies the plan to a contiguous ψ in place, once with each entry of `weights`.

        Edge corrections whose squares are below `negligible` are left out.
        """
        data, kernel = self._entered(psi), kernels.fourier.sweep
        with self._clock("sweeps"):
            for rows, (axis, batches) in product(weights, plan):
                for buffer, arguments in zip(self._buffers(data, axis), batches, strict=True):
                    kernel(buffer, rows, negligible, _NO_SUMS, *arguments)
        if self._work is not None:
            psi.reshape(self._work.components.shape)[...] = self._work.components

    def line_sums(self, psi: Complexes, axis: int, operators: Convolutions) -> Complexes:
        """Returns Σ conj(ψ)·Cψ along each of this rank's lines, indexed [operator C, line]."""
        count, codes = len(operators.multipliers), kernels.fourier
        instruction = codes.MEASURE if count > 1 or len(operators.images) else codes.POWER
        _, batches = self._sweep(axis, [(instruction, n, 0, 0) for n in range(count)], operators)
        found = [np.zeros((count, 0), complex)]
        for buffer, arguments in zip(self._buffers(self._entered(psi), axis), batches, strict=True):
            layout = arguments[1]
            found.append(sums := np.zeros((count, layout[0] * layout[2]), complex))
            codes.sweep(buffer, _NO_WEIGHTS, 0.0, sums, *arguments)
        return np.concatenate(found, 1)

    def at_lines(self, field: Reals, axis: int) -> Reals:
        """Returns a field that is constant along the axis, on each line of `line_sums`.

        It is not collective.
        """
        shape = self._shape
        values = np.broadcast_to(field, (*shape[:axis], 1, *shape[axis + 1 :])).reshape(-1)
        if (batches := self._shared_lines(axis)) is None:
            return values
        width = prod(shape[axis + 1 :])
        parts = (values[each.plane * width + each.first :][: each.lines] for each in batches)
        return np.concatenate([_NO_FIELDS, *parts])


class LineSweeps:
    """Does the same on one rank's one-dimensional grid, in one call. It takes no SpectralPhase."""

    def __init__(self, grid: Grid, fields: Sequence[Reals], components: int) -> None:
        kernels.load(grid.comm, "single_line")
        (axis,), self._clock, self._components = grid.axes, grid.comm.clock, components
        self.lanes, self._is_pinned = kernels.tiles.WIDTH, axis.boundary == "wall"
        self._padded = axis.points + -axis.points % (kernels.tiles.PHASE_ROWS * self.lanes)
        self._fields = np.zeros((len(fields), self._padded))
        for row, field in zip(self._fields, fields, strict=True):
            row[: axis.points] = field

    def plan(
        self, operations: Sequence[Operation], convolutions: Sequence[Convolutions]
    ) -> list[Sweep]:
        ((_, program),), (tables,) = _programs(operations, 0), convolutions
        length = max(self._padded, tables.multipliers.shape[1] // 2)
        tiles = aligned_zeros(self._components * length).reshape(-1, length)
        scratch = tiles, tiles.view(float), aligned_zeros(len(tables.edges) + kernels.simd.LANES)
        fixed = self._is_pinned, self._fields.reshape(-1), np.array(program)
        return [Sweep(0, [(*fixed, *scratch, *tables)])]

    def run(
        self, plan: Sequence[Sweep], psi: Complexes, weights: Complexes, negligible: float
    ) -> None:
        with self._clock("sweeps"):
            kernels.single_line.take_steps(psi, weights, negligible, *plan[0].arguments[0])


def _programs(operations: Sequence[Operation], last_axis: int) -> Iterator[tuple[int, _Program]]:
    """Yields each run of operations along one axis, as the kernels take it."""
    codes, along_axis = kernels.fourier, (Convolve, SpectralPhase)
    axes = (each.axis for each in operations if isinstance(each, along_axis))
    axis, program = next(axes, last_axis), _Program()
    for each in operations:
        if isinstance(each, along_axis) and each.axis != axis:
            yield axis, program
            axis, program = each.axis, []
        if isinstance(each, Convolve):
            program.append((codes.CONVOLVE, each.number, each.component, 0))
        elif isinstance(each, Phase):
            program.append((codes.POTENTIAL, *each, 0))
        elif isinstance(each, Couple):
            program.append((codes.COUPLE, *each))
        else:
            steps = codes.TO_SPECTRUM, codes.POTENTIAL, codes.FROM_SPECTRUM
            program += [(step, each.row, each.component, 0) for step in steps]
    yield axis, program


def _pack(values: Values, target: Reals) -> None:
    """Copies values indexed [plane, point, line] into [plane, tile, point, line of the tile]."""
    (planes, points, lines), width = values.shape, target.shape[-1]
    whole, rest = divmod(lines, width)
    tiles = values[..., : whole * width].reshape(planes, points, whole, width)
    target[:, :whole] = tiles.transpose(0, 2, 1, 3)
    if rest:
        target[:, whole, :, :rest] = values[..., -rest:]
