"""Convolutions by FFT along one axis, fused with pointwise flows, in one pass over memory.

A tile of lines is read once, goes through a whole program, and is written back. The forward FFT
leaves its output in digit-reversed order and the inverse takes it so, and nothing is reordered.
"""

from mpi_tdse.arrays import Complexes, Integers, Reals
from mpi_tdse.kernels.compiler import kernel
from mpi_tdse.kernels.memory import (
    double_at,
    flush_denormals,
    load_reals,
    masked_load,
    masked_store,
    prefetch,
    restore_denormals,
)
from mpi_tdse.kernels.simd import LANES
from mpi_tdse.kernels.tiles import (
    PHASE_ROWS,
    WIDTH,
    add_multiples,
    add_power,
    add_product,
    add_row,
    clear_row,
    copy_point,
    copy_row,
    exponential,
    fft_pass,
    largest_square,
    potential_flow,
    read_across,
    read_along,
    rotated,
    write_across,
    write_along,
)

CONVOLVE, MEASURE, POWER, POTENTIAL = range(4)  # a program's instructions
_ROWS_AHEAD = 12
_CACHED_POINTS = 2**15  # fewer stay in the second-level cache, and need no prefetching


@kernel(
    "void(c16[::1], i8[::1], i8[::1], i8[:, ::1], c16[:, ::1], f8[::1], c16[::1], i8[:, ::1],"
    " c16[::1], c16[:, ::1], i8[:, ::1], i8[::1], c16[:, :, ::1], f8[:, :, ::1], f8, c16[:, ::1])"
)
def sweep(
    data: Complexes,
    starts: Integers,
    layout: Integers,
    program: Integers,
    weights: Complexes,
    fields: Reals,
    tile: Complexes,
    passes: Integers,
    twiddles: Complexes,
    multipliers: Complexes,
    images: Integers,
    edges: Integers,
    corrections: Complexes,
    tails: Reals,
    negligible: float,
    sums: Complexes,
) -> None:
    """Runs `program` on each line. Its rows are (instruction, n).

    `layout` is (planes, plane pitch, lines, line pitch, whether the end points are pinned to 0).
    `images` continue a line to the FFT's length, and `corrections` mend the result at its `edges`.
    Those with `negligible` squares are left out: tails[n, j, i] = max |corrections[n, j, i:]|².
    `fields` is indexed [tile, field, row, line]. A program that fills `sums` leaves `data` alone.
    POWER is MEASURE by Parseval's theorem: for forward passes alone, on a line with no images.

    In NumPy::

        planes, plane_pitch, lines, pitch, is_pinned = layout
        radices = passes[(passes[:, 0] < 2) & (passes[:, 2] == 0), 1]
        spectra = multipliers.reshape(-1, *radices).T.reshape(multipliers.shape[1], -1).T
        rows = len(starts) + -len(starts) % PHASE_ROWS
        fields = fields.reshape(planes, -(-lines // WIDTH), -1, rows, WIDTH)[..., : len(starts), :]
        for plane, line in np.ndindex(planes, lines):
            at = starts + plane * plane_pitch + line * pitch
            psi = data[at]
            for instruction, n in program:
                if instruction == POTENTIAL:
                    u = weights[n, :-1] @ fields[plane, line // WIDTH, :, :, line % WIDTH]
                    density = abs(psi) ** 2 * scipy.special.exprel(2 * u.imag)
                    psi = psi * np.exp(-1j * (u + weights[n, -1].real * density))
                    continue
                longer = np.append(psi, psi[images[:, 0]] * images[:, 1])
                image = np.fft.ifft(spectra[n] * np.fft.fft(longer), norm="forward")[: len(psi)]
                image[edges] += psi[edges] @ corrections[n] if len(edges) else 0
                image[[0, -1]] *= not is_pinned
                if instruction != CONVOLVE:
                    sums[n, plane * lines + line] = np.vdot(psi, image)
                else:
                    psi = image
            data[at] = psi
    """
    mode = flush_denormals()
    planes, plane_pitch, lines, pitch = layout[0], layout[1], layout[2], layout[3]
    points, length, count = len(starts), multipliers.shape[1], weights.shape[1] - 1
    padded = (points + PHASE_ROWS - 1) // PHASE_ROWS * PHASE_ROWS
    spare = max(length, padded)  # the first row that the FFT leaves alone
    first_field, is_large = 0, len(data) > _CACHED_POINTS
    for plane in range(planes):
        for first in range(0, lines, WIDTH):
            offset, width = plane * plane_pitch + first * pitch, min(WIDTH, lines - first)
            whole = 0  # rows that are moved as vectors
            if width == WIDTH and pitch == 1:
                whole = points
                for row in range(points):
                    if is_large:
                        prefetch(data, starts[min(row + _ROWS_AHEAD, points - 1)] + offset)
                    read_across(tile, row, data, starts[row] + offset)
            elif width == WIDTH:
                whole = points - points % (WIDTH // 2)
                for row in range(0, whole, WIDTH // 2):
                    read_along(tile, row, data, offset + row, pitch)
            for row in range(whole, padded):
                clear_row(tile, row)
                for lane in range(width if row < points else 0):
                    copy_point(tile, row, lane, data, starts[row] + offset + lane * pitch, True)

            for step in range(len(program)):
                instruction, n = program[step, 0], program[step, 1]
                if instruction == POTENTIAL:
                    is_complex = False
                    for j in range(count):
                        is_complex |= double_at(weights, 2 * (n * (count + 1) + j) + 1) != 0
                    at = n * (count + 1)
                    potential_flow(
                        tile, padded, fields, first_field, weights, at, count, is_complex
                    )
                    continue
                reached = 0  # edge rows with a correction
                for j in range(len(edges)):
                    square, low, high = largest_square(tile, edges[j]), 0, len(edges)
                    column = (n * len(edges) + j) * len(edges)
                    if square * double_at(tails, column) <= negligible:
                        continue
                    while low < high:
                        middle = (low + high) >> 1
                        if square * double_at(tails, column + middle) <= negligible:
                            high = middle
                        else:
                            low = middle + 1
                    while reached < low:
                        clear_row(tile, spare + reached)
                        reached += 1
                    add_multiples(tile, spare, low, edges[j], corrections, column)
                for row in range(points if instruction == MEASURE else 0):
                    copy_row(tile, spare + row, row, 1.0)
                for row in range(length - points):
                    copy_row(tile, points + row, images[row, 0], images[row, 1])
                for number in range(len(passes)):
                    fft_pass(tile, passes, number, twiddles, multipliers, n * length)
                for j in range(reached):
                    add_row(tile, edges[j], spare + j)
                if layout[4]:
                    clear_row(tile, 0)
                    clear_row(tile, points - 1)
                if instruction != CONVOLVE:
                    clear_row(tile, spare + points)
                    for row in range(points):
                        if instruction == POWER:
                            add_power(tile, spare + points, row, multipliers, n * length + row)
                        else:
                            add_product(tile, spare + points, spare + row, row)
                            copy_row(tile, row, spare + row, 1.0)
                    at = n * sums.shape[1] + plane * lines + first
                    for lane in range(width):
                        copy_point(tile, spare + points, lane, sums, at + lane, False)
            first_field += count * padded * WIDTH

            if len(sums):
                continue
            if pitch == 1:
                for row in range(whole):
                    write_across(tile, row, data, starts[row] + offset)
            else:
                for row in range(0, whole, WIDTH // 2):
                    write_along(tile, row, data, offset + row, pitch)
            for row in range(whole, points):
                for lane in range(width):
                    copy_point(tile, row, lane, data, starts[row] + offset + lane * pitch, False)
    restore_denormals(mode)


@kernel("void(c16[::1], f8[::1], c16[::1], c16)")
def multiply_by_exponential(
    psi: Complexes, real: Reals, values: Complexes, factor: complex
) -> None:
    """One of `real` and `values` is empty.

    In NumPy::

        psi *= np.exp(factor * (real if len(real) else values))
    """
    mode = flush_denormals()
    for at in range(0, len(psi), LANES):
        count = len(psi) - at
        if len(real):  # each number v arrives as v + iv
            exponent = load_reals(real, at, count) * (0.5 - 0.5j)
        else:
            exponent = masked_load(values, at, count)
        masked_store(psi, at, count, masked_load(psi, at, count) * exponential(exponent * factor))
    restore_denormals(mode)


@kernel("void(c16[::1], c16[::1], f8[::1], c16[::1], f8)")
def rotate_pair(
    upper: Complexes, lower: Complexes, real: Reals, values: Complexes, time: float
) -> None:
    """The flow of a coupling between two components. One of `real` and `values` is empty.

    In NumPy::

        for at, c in enumerate(real if len(real) else values):
            flow = scipy.linalg.expm(-1j * time * np.array([[0, c], [np.conj(c), 0]]))
            upper[at], lower[at] = flow @ [upper[at], lower[at]]
    """
    mode = flush_denormals()
    for at in range(0, len(upper), LANES):
        count = len(upper) - at
        if len(real):
            angle = load_reals(real, at, count) * (0.5 - 0.5j) * time
        else:
            angle = masked_load(values, at, count) * time
        first, second = masked_load(upper, at, count), masked_load(lower, at, count)
        masked_store(upper, at, count, rotated(first, second, angle, 1.0))
        masked_store(lower, at, count, rotated(second, first, angle, -1.0))
    restore_denormals(mode)
