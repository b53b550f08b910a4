"""The sums behind the observables, in one pass over ψ."""

from typing import Any

from numba.core import types

from mpi_tdse.arrays import Complexes, Integers, Reals
from mpi_tdse.kernels.compiler import kernel
from mpi_tdse.kernels.memory import (
    double_at,
    flush_denormals,
    load,
    load_reals,
    masked_load,
    restore_denormals,
)
from mpi_tdse.kernels.simd import (
    ARRAY,
    LANES,
    SIMD,
    full,
    operation,
    shuffle,
    sum_parts,
    times_i,
    times_parts,
    vector,
)


@operation(types.none, ARRAY, types.intp, SIMD)
def _store_summed_parts(builder: Any, data: Any, offset: Any, value: Any) -> None:
    parts = (shuffle(builder, value, value, range(part, 2 * LANES, 2)) for part in (0, 1))
    address = builder.bitcast(builder.gep(data, [offset]), vector(LANES).as_pointer())
    builder.store(builder.fadd(*parts), address, align=8)


@kernel(
    "void(c16[::1], i8[::1], f8[::1], i8[::1], f8[::1], f8[::1], c16[::1], f8[::1], f8[:, ::1])"
)
def line_moments(
    psi: Complexes,
    starts: Integers,
    positions: Reals,
    strides: Integers,
    slopes: Reals,
    curvatures: Reals,
    other: Complexes,
    density: Reals,
    sums: Reals,
) -> None:
    """Fills a row of `sums` for the line at each of `starts`.

    Derivatives are taken from the forward neighbours at each of the `strides`.

    `other` and `density` have no gaps between lines, and `density` has LANES numbers to spare.

    In NumPy::

        z, at = positions, starts[:, None] + np.arange(len(positions))
        squares, overlaps = abs(psi[at]) ** 2, other.reshape(at.shape).conj() * psi[at]
        density[: at.size] = squares.ravel()
        columns = [squares, squares * z, squares * z**2, overlaps.real, overlaps.imag]
        for stride in strides:
            neighbours = psi[at[..., None] + stride * np.arange(len(slopes))]
            products = psi[at, None].conj() * neighbours
            flow = products.imag @ slopes
            columns += [flow, flow * z, products.real @ curvatures]
        sums[...] = np.sum(columns, 2).T
    """
    mode = flush_denormals()
    length, taps, zero = len(positions), len(slopes), full(0.0, 0.0)
    for line in range(len(starts)):
        weight = first = second = real = imaginary = zero
        for column in range(0, length, LANES):
            count, plain = length - column, line * length + column
            centre = masked_load(psi, starts[line] + column, count)
            squares, z = times_parts(centre, centre), load_reals(positions, column, count)
            _store_summed_parts(density, plain, squares)
            moment = times_parts(squares, z)
            weight, first, second = (
                weight + squares,
                first + moment,
                second + times_parts(moment, z),
            )
            given = masked_load(other, plain, count)
            real = real + times_parts(given, centre)
            imaginary = imaginary + times_parts(times_i(given), centre)
        sums[line, 0], sums[line, 1] = sum_parts(weight), sum_parts(first)
        sums[line, 2], sums[line, 3] = sum_parts(second), sum_parts(real)
        sums[line, 4] = sum_parts(imaginary)
        for row in range(len(strides)):
            current = first = bending = zero
            stride = strides[row]
            for column in range(0, length, LANES):
                at, count = starts[line] + column, length - column
                centre = masked_load(psi, at, count)
                slope, curvature = zero, centre * double_at(curvatures, 0)
                for k in range(1, taps):
                    neighbour = load(psi, at + stride * k)
                    slope = slope + neighbour * double_at(slopes, k)
                    curvature = curvature + neighbour * double_at(curvatures, k)
                flow = times_parts(times_i(centre), slope)
                current, bending = current + flow, bending + times_parts(centre, curvature)
                first = first + times_parts(flow, load_reals(positions, column, count))
            sums[line, 5 + 3 * row], sums[line, 6 + 3 * row] = sum_parts(current), sum_parts(first)
            sums[line, 7 + 3 * row] = sum_parts(bending)
    restore_denormals(mode)
