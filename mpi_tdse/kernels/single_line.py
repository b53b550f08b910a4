"""Whole split steps on a one-dimensional grid, with its one line spread over a tile's lanes.

Point p is in row p // WIDTH and lane p % WIDTH. An FFT along the rows then transforms WIDTH
interleaved parts of the line at once. A convolution of the whole line mixes these only within each
row of the result, by a small Toeplitz matrix.
"""

from mpi_tdse.arrays import Complexes, Integers, Reals
from mpi_tdse.kernels.compiler import helper, kernel
from mpi_tdse.kernels.fourier import POTENTIAL, extent_of, pointwise_flow
from mpi_tdse.kernels.memory import (
    flush_denormals,
    load,
    masked_load,
    restore_denormals,
    store,
)
from mpi_tdse.kernels.simd import LANES
from mpi_tdse.kernels.tiles import (
    FORWARD,
    INVERSE,
    PHASE_ROWS,
    WIDTH,
    fft_pass,
    mix_lanes,
)


@helper
def _get(parts: Reals, point: int) -> complex:
    at = point + (point & -WIDTH)
    return complex(parts[at], parts[at + WIDTH])


@helper
def _put(parts: Reals, point: int, value: complex) -> None:
    at = point + (point & -WIDTH)
    parts[at], parts[at + WIDTH] = value.real, value.imag


@helper
def _correct_edges(
    parts: Reals,
    sums: Complexes,
    edges: Integers,
    corrections: Complexes,
    tails: Reals,
    negligible: float,
) -> tuple[int, int]:
    """Adds the corrections of the edge points to `sums`, and returns the range that it changed."""
    low, high, width = len(edges), 0, corrections.shape[1] // 2
    for j in range(len(corrections)):
        value = _get(parts, edges[width + j])
        extent = extent_of(tails[j], value.real**2 + value.imag**2, negligible)
        if extent > 0:
            first, stop = width + 1 - extent, width + extent
            low = j + first if j + first < low else low
            high = j + stop if j + stop > high else high
            for i in range(first, stop, LANES):
                added = masked_load(corrections[j], i, stop - i) * value
                store(sums, j + i, load(sums, j + i) + added)
    return low, high


@kernel(
    "void(c16[:, ::1], c16[:, :, ::1], f8, b1, f8[::1], i8[:, ::1], c16[:, ::1], f8[:, ::1],"
    " c16[::1], i8[:, ::1], c16[::1], c16[:, ::1], i8[:, ::1], i8[::1], c16[:, :, ::1],"
    " f8[:, :, ::1])"
)
def take_steps(
    psi: Complexes,
    weights: Complexes,
    negligible: float,
    is_pinned: bool,
    fields: Reals,
    program: Integers,
    tiles: Complexes,
    parts: Reals,
    sums: Complexes,
    passes: Integers,
    twiddles: Complexes,
    tables: Complexes,
    images: Integers,
    edges: Integers,
    corrections: Complexes,
    tails: Reals,
) -> None:
    """Runs `program` on ψ once for each entry of `weights`, as `fourier.sweep` would.

    Its instructions are CONVOLVE, POTENTIAL and COUPLE. `fields` is indexed [field, point], and
    `tables[n]` is for `mix_lanes`. `parts` is `tiles` as real numbers. `sums` is kept at zero.

    In NumPy::

        count, points = weights.shape[2] - len(psi), psi.shape[1]
        fields = fields.reshape(count, points + -points % (PHASE_ROWS * WIDTH))[:, :points]
        radices = passes[(passes[:, 0] < 2) & (passes[:, 2] == 0), 1]
        order = np.arange(radices.prod()).reshape(radices[::-1]).T.ravel()
        tables = tables.view(float).reshape(len(tables), -1, 2, 2 * WIDTH)[:, np.argsort(order)]
        distances = WIDTH + np.subtract.outer(range(WIDTH), range(WIDTH))
        matrices = (tables[:, :, 0] + 1j * tables[:, :, 1])[..., distances]
        for rows in weights:
            for instruction, n, own, other in program:
                if instruction < POTENTIAL:
                    line = np.append(psi[own], psi[own, images[:, 0]] * images[:, 1])
                    spectra = matrices[n] @ np.fft.fft(line.reshape(-1, WIDTH, 1), axis=0)
                    image = np.fft.ifft(spectra, axis=0, norm="forward").ravel()[:points]
                    for j, column in enumerate(corrections[n] if len(edges) else ()):
                        source = psi[own, edges[j + len(column) // 2]]
                        np.add.at(image, edges[j : j + len(column)], column * source)
                    image[[0, -1]] *= not is_pinned
                    psi[own] = image
                elif instruction == POTENTIAL:
                    u = rows[n, :count] @ fields + rows[n, count:].real @ abs(psi) ** 2
                    psi[own] *= np.exp(-1j * u)
                else:
                    for i, u in enumerate(rows[n, :count] @ fields):
                        flow = scipy.linalg.expm(-1j * np.array([[0, u], [u.conj(), 0]]))
                        psi[[own, other], i] = flow @ psi[[own, other], i]
    """
    mode = flush_denormals()
    (components, points), height = psi.shape, tiles.shape[1] // WIDTH
    padded = points + -points % (PHASE_ROWS * WIDTH)
    for own in range(components):
        for point in range(padded):
            _put(parts[own], point, psi[own, point] if point < points else 0j)
    for step in range(len(weights) * len(program)):
        instruction, rows = program[step % len(program)], weights[step // len(program)]
        n, own = instruction[1], instruction[2]
        if instruction[0] >= POTENTIAL:
            pointwise_flow(tiles, height, components, padded // WIDTH, fields, rows[n], instruction)
            continue
        tile, line = tiles[own], parts[own]
        low, high = _correct_edges(line, sums, edges, corrections[n], tails[n], negligible)
        for i in range(len(images)):
            _put(line, points + i, _get(line, images[i, 0]) * images[i, 1])
        for turn in range(2 * len(passes)):
            number, is_inverse = turn % len(passes), turn >= len(passes)
            for row in range((points + len(images)) // WIDTH if turn == len(passes) else 0):
                mix_lanes(tile, row, tables[n])
            if passes[number, 0] != (FORWARD if is_inverse else INVERSE):
                fft_pass(
                    tile, INVERSE if is_inverse else FORWARD, passes, number, twiddles, tables, 0
                )
        for i in range(low, high):
            _put(line, edges[i], _get(line, edges[i]) + sums[i])
            sums[i] = 0
        if is_pinned:
            _put(line, 0, 0j)
            _put(line, points - 1, 0j)
    for own in range(components):
        for point in range(points):
            psi[own, point] = _get(parts[own], point)
    restore_denormals(mode)
