"""Convolutions by FFT along one axis, fused with pointwise flows, in one pass over memory.

A tile of lines is read once, goes through a whole program, and is written back. The forward FFT
leaves its output in digit-reversed order and the inverse takes it so, and nothing is reordered.
"""

from mpi_tdse.arrays import Complexes, Integers, Reals
from mpi_tdse.kernels.compiler import helper, kernel
from mpi_tdse.kernels.memory import double_at, flush_denormals, prefetch, restore_denormals
from mpi_tdse.kernels.phases import coupling_flow, potential_flow
from mpi_tdse.kernels.simd import LANES
from mpi_tdse.kernels.tiles import (
    FORWARD,
    INVERSE,
    PHASE_ROWS,
    WIDTH,
    add_multiples,
    add_power,
    add_product,
    add_row,
    clear_row,
    copy_point,
    copy_row,
    fft_pass,
    largest_square,
    read_across,
    read_along,
    write_across,
    write_along,
)

# A program's instructions.
CONVOLVE, MEASURE, POWER, TO_SPECTRUM, FROM_SPECTRUM, POTENTIAL, COUPLE = range(7)
_ROWS_AHEAD = 12
_CACHED_POINTS = 2**15  # fewer stay in the second-level cache, and need no prefetching


@helper
def _vector_rows(points: int, width: int, pitch: int) -> int:
    """Returns how many of a tile's rows are moved as vectors."""
    return 0 if width < WIDTH else points if pitch == 1 else points - points % (WIDTH // 2)


@helper
def _move(
    tiles: Complexes,
    data: Complexes,
    starts: Integers,
    offset: int,
    lines: int,
    pitch: int,
    inward: bool,
) -> None:
    """Copies lines between `data` and as many tiles as they fill."""
    points, full = len(starts), lines // WIDTH
    is_large = len(data) > _CACHED_POINTS
    for row in range(points if pitch == 1 else 0):
        if is_large:
            ahead = starts[min(row + _ROWS_AHEAD, points - 1)] + offset
            for column in range(0, lines, LANES):
                prefetch(data, ahead + column)
        for number in range(full):
            if inward:
                read_across(tiles[number], row, data, starts[row] + offset + number * WIDTH)
            else:
                write_across(tiles[number], row, data, starts[row] + offset + number * WIDTH)
    for number in range(-(-lines // WIDTH)):
        tile, first = tiles[number], offset + number * WIDTH * pitch
        width = min(WIDTH, lines - number * WIDTH)
        whole = _vector_rows(points, width, pitch)
        for row in range(0, 0 if pitch == 1 else whole, WIDTH // 2):
            if inward:
                read_along(tile, row, data, first + row, pitch)
            else:
                write_along(tile, row, data, first + row, pitch)
        for row in range(whole, points + -points % PHASE_ROWS):
            if inward:
                clear_row(tile, row)
            for lane in range(width if row < points else 0):
                copy_point(tile, row, lane, data, starts[row] + first + lane * pitch, inward)


@helper
def extent_of(tails: Reals, square: float, negligible: float) -> int:
    """Returns the number of distances at which a point's corrections are not negligible."""
    low, high = 0, len(tails) if square * double_at(tails, 0) > negligible else 0
    while low < high:
        middle = (low + high) >> 1
        if square * double_at(tails, middle) <= negligible:
            high = middle
        else:
            low = middle + 1
    return low


@helper
def _correct_edges(
    tile: Complexes,
    spare: int,
    edges: Integers,
    corrections: Complexes,
    tails: Reals,
    negligible: float,
) -> int:
    """Puts the corrections of the edge rows from `spare` on, and returns their number, or 0."""
    reached, width = 0, corrections.shape[1] // 2
    for j in range(len(corrections)):
        extent = extent_of(tails[j], largest_square(tile, edges[width + j]), negligible)
        if extent > 0:
            while reached < len(edges):
                clear_row(tile, spare + reached)
                reached += 1
            first, source = width + 1 - extent, edges[width + j]
            add_multiples(tile, spare + j + first, 2 * extent - 1, source, corrections[j], first)
    return reached


@helper
def pointwise_flow(
    tiles: Complexes,
    height: int,
    components: int,
    rows: int,
    fields: Reals,
    terms: Complexes,
    step: Integers,
) -> None:
    """Carries out a `step` of a program that is POTENTIAL or COUPLE, with its row of weights."""
    is_complex, count = False, len(terms) - components
    for j in range(count):
        is_complex |= double_at(terms, 2 * j + 1) != 0
    if step[0] == POTENTIAL:
        potential_flow(tiles, height, step[2], components, rows, fields, count, terms, is_complex)
    else:
        coupling_flow(tiles, height, step[2], step[3], rows, fields, count, terms, is_complex)


@kernel(
    "void(c16[::1], c16[:, ::1], f8, c16[:, ::1], i8[::1], i8[::1], f8[::1], i8[:, ::1],"
    " c16[:, :, ::1], i8[:, ::1], c16[::1], c16[:, ::1], i8[:, ::1], i8[::1], c16[:, :, ::1],"
    " f8[:, :, ::1])"
)
def sweep(
    data: Complexes,
    weights: Complexes,
    negligible: float,
    sums: Complexes,
    starts: Integers,
    layout: Integers,
    fields: Reals,
    program: Integers,
    tiles: Complexes,
    passes: Integers,
    twiddles: Complexes,
    multipliers: Complexes,
    images: Integers,
    edges: Integers,
    corrections: Complexes,
    tails: Reals,
) -> None:
    """Runs `program` on each line. Its rows are (instruction, n, component, other component).

    `layout` is (planes, plane pitch, lines, line pitch, whether the end points are pinned to 0,
    component pitch), and `tiles` is indexed [component, tile]: so many are read together.
    `images` continue a line to the FFT's length, and `corrections` mend the result at its `edges`:
    corrections[n, j, w + d] is what the point edges[w + j] adds to edges[w + j + d]. Those with
    `negligible` squares are left out: tails[n, j, m] is their largest square at |d| ≥ m.
    `fields` is indexed [tile, field, row, line]. A program that fills `sums` leaves `data` alone.
    POWER is MEASURE by Parseval's theorem. It and the spectra are for lines with no images.

    In NumPy::

        planes, plane_pitch, lines, pitch, is_pinned, component_pitch = layout
        radices = passes[(passes[:, 0] < 2) & (passes[:, 2] == 0), 1]
        order = np.arange(multipliers.shape[1]).reshape(radices[::-1]).T.ravel()
        spectra, count = multipliers[:, np.argsort(order)], weights.shape[1] - len(tiles)
        rows = len(starts) + -len(starts) % PHASE_ROWS
        fields = fields.reshape(planes, -(-lines // WIDTH), count, rows, WIDTH)
        for plane, line in np.ndindex(planes, lines):
            at = starts + plane * plane_pitch + line * pitch
            state = data[at := at + component_pitch * np.arange(len(tiles))[:, None]]
            own_fields = fields[plane, line // WIDTH, :, : len(starts), line % WIDTH]
            for instruction, n, own, other in program:
                psi = state[own]
                if instruction == POTENTIAL:
                    u, g = weights[n, :count] @ own_fields, weights[n, count:].real
                    mean_field = g @ abs(state) ** 2
                    if weights[n].imag.any():
                        mean_field = g[own] * abs(psi) ** 2 * scipy.special.exprel(2 * u.imag)
                    psi *= np.exp(-1j * (u + mean_field))
                elif instruction == COUPLE:
                    for i, u in enumerate(weights[n, :count] @ own_fields):
                        flow = scipy.linalg.expm(-1j * np.array([[0, u], [u.conj(), 0]]))
                        state[[own, other], i] = flow @ state[[own, other], i]
                elif instruction == TO_SPECTRUM:
                    psi[:] = np.fft.fft(psi, norm="forward")[order]
                elif instruction == FROM_SPECTRUM:
                    psi[:] = np.fft.ifft(psi[np.argsort(order)], norm="forward")
                else:
                    longer = np.append(psi, psi[images[:, 0]] * images[:, 1])
                    image = np.fft.ifft(spectra[n] * np.fft.fft(longer), norm="forward")[: len(psi)]
                    for j, column in enumerate(corrections[n] if len(edges) else ()):
                        source = psi[edges[j + len(column) // 2]]
                        np.add.at(image, edges[j : j + len(column)], column * source)
                    image[[0, -1]] *= not is_pinned
                    if instruction == CONVOLVE:
                        psi[:] = image
                    else:
                        sums[n, plane * lines + line] = np.vdot(psi, image)
            data[at] = state
    """
    mode = flush_denormals()
    planes, plane_pitch, lines, pitch = layout[0], layout[1], layout[2], layout[3]
    components, together, height = len(tiles), tiles.shape[1] * WIDTH, tiles[0].size // WIDTH
    points, length, count = len(starts), multipliers.shape[1], weights.shape[1] - components
    padded = points + -points % PHASE_ROWS
    spare = max(length, padded)  # the first row that the FFT leaves alone
    first_field = 0
    for plane in range(planes):
        for first in range(0, lines, WIDTH):
            offset, width = plane * plane_pitch + first * pitch, min(WIDTH, lines - first)
            group, before = tiles[0, first % together // WIDTH], first % together
            for own in range(0 if before else components):
                at, taken = offset + own * layout[5], min(together, lines - first)
                _move(tiles[own], data, starts, at, taken, pitch, True)
            for step in range(len(program)):
                instruction, n, own = program[step, 0], program[step, 1], program[step, 2]
                if instruction >= POTENTIAL:
                    mine = fields[first_field:]
                    pointwise_flow(
                        group, height, components, padded, mine, weights[n], program[step]
                    )
                    continue
                tile = tiles[own, before // WIDTH]
                reached = _correct_edges(tile, spare, edges, corrections[n], tails[n], negligible)
                for row in range(points if instruction == MEASURE else 0):
                    copy_row(tile, spare + row, row, 1.0)
                for row in range(length - points):
                    copy_row(tile, points + row, images[row, 0], images[row, 1])
                for row in range(points if instruction == TO_SPECTRUM else 0):
                    copy_row(tile, row, row, 1 / points)
                for number in range(len(passes)):
                    kind = passes[number, 0]
                    if instruction > MEASURE:  # half of the convolution's passes
                        is_inverse = instruction == FROM_SPECTRUM
                        if kind == (FORWARD if is_inverse else INVERSE):
                            continue
                        kind = INVERSE if is_inverse else FORWARD
                    fft_pass(tile, kind, passes, number, twiddles, multipliers, n * length)
                for j in range(reached):
                    add_row(tile, edges[j], spare + j)
                if layout[4]:
                    clear_row(tile, 0)
                    clear_row(tile, points - 1)
                if MEASURE <= instruction <= POWER:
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
            is_last = before + WIDTH == together or first + WIDTH >= lines
            for own in range(components if is_last and not len(sums) else 0):
                at = offset - before * pitch + own * layout[5]
                _move(tiles[own], data, starts, at, before + width, pitch, False)
    restore_denormals(mode)
