"""The FFT and moment kernels against their NumPy statements."""

import numpy as np
import pytest
import scipy.special  # noqa: F401, for the statement
from statements import check_statement, noise

from mpi_tdse.kernels import fourier, moments, pointwise, single_line
from mpi_tdse.kernels.simd import LANES
from mpi_tdse.kernels.tiles import PHASE_ROWS, WIDTH
from mpi_tdse.operators.fft_plans import circulants

WORK = [
    (fourier.POTENTIAL, 0, 1, 0),
    (fourier.CONVOLVE, 1, 0, 0),
    (fourier.COUPLE, 0, 1, 0),
    (fourier.POTENTIAL, 1, 1, 0),
    (fourier.COUPLE, 1, 0, 1),
    (fourier.POTENTIAL, 0, 0, 0),
    (fourier.CONVOLVE, 0, 1, 0),
]
MEASURES = [(fourier.MEASURE, 1, 0, 0), (fourier.MEASURE, 0, 1, 0)]


def with_edges(random, tables, points):
    corrections = noise(random, 2, 3, 5) * [0, 0.1, 1, 0.1, 0]
    squares = np.maximum(abs(corrections[..., 2:]), abs(corrections[..., 2::-1])) ** 2
    tails = np.maximum.accumulate(squares[..., ::-1], -1)[..., ::-1].copy()
    edges = np.array([1, points - 1, 0, 1, points - 1, 0, 1])
    return tables._replace(edges=edges, corrections=corrections, tails=tails)


@pytest.mark.parametrize(("points", "rows"), [(3, 2), (2 * WIDTH, 2), (37, 14), (700, 360)])
def test_take_steps(points, rows):
    random, padded = np.random.default_rng(rows), points + -points % (PHASE_ROWS * WIDTH)
    tables = circulants(np.exp(1j * random.normal(size=(2, rows * WIDTH))), points, WIDTH)
    tables.images[:] = random.integers([0, -1], [points, 2], tables.images.shape)
    tables = with_edges(random, tables, points)._asdict()
    tiles = np.zeros((2, max(padded, rows * WIDTH)), complex)
    check_statement(
        single_line.take_steps,
        psi=noise(random, 2, points) / 3,
        weights=random.normal(size=(2, 2, 4)) + 0j,
        negligible=0.0,
        is_pinned=bool(points % 2),
        fields=random.normal(size=2 * padded),
        program=np.array(WORK),
        tiles=tiles,
        parts=tiles.view(float),
        sums=np.zeros(7 + LANES, complex),
        tables=tables.pop("multipliers"),
        **tables,
    )


@pytest.mark.parametrize("along", [False, True])
@pytest.mark.parametrize("measures", [False, True])
@pytest.mark.parametrize(
    ("points", "length"),
    [(3, 3), (5, 5), (6, 7), (8, 8), (13, 14), (16, 16), (27, 36), (49, 49), (64, 64), (150, 600)],
)
def test_sweep(points, length, measures, along):
    random, lines = np.random.default_rng(length), 2 * WIDTH + 3
    tables = circulants(np.exp(1j * random.normal(size=(2, length))), points)
    tables.images[:] = random.integers([0, -1], [points, 2], tables.images.shape)
    if not measures:
        tables = with_edges(random, tables, points)
    check_statement(
        fourier.sweep,
        data=noise(random, 4 * lines * points) / 3,
        starts=np.arange(points) if along else lines * random.permutation(points),
        layout=np.array(
            [2, lines * points, lines, points if along else 1, points % 2, 2 * lines * points]
        ),
        program=np.array(MEASURES if measures else WORK),
        weights=np.array([[30, 0, 0.3, -0.1], [2 - 0.3j, 1e-9j, 0, 0.2]]),
        fields=random.normal(size=2 * 3 * 2 * (points + -points % PHASE_ROWS) * WIDTH),
        tiles=np.full((2, 1 + points % 3, (2 * length + 3 * PHASE_ROWS) * WIDTH), np.nan, complex),
        negligible=0.0,
        sums=np.zeros((2 * measures, 2 * lines), complex),
        **tables._asdict(),
    )


@pytest.mark.parametrize("size", [1, LANES, 50 * LANES + 3])
def test_exponential_is_right_to_round_off(size):
    random, none = np.random.default_rng(size), np.empty(0)
    real, values = random.uniform(-4, 4, size), noise(random, size) - 3
    values[0] = -1e4
    for given in ({"real": real, "values": none + 0j}, {"real": none, "values": values}):
        factor = 1j if len(given["real"]) else 1 + 0j
        ones = np.ones(size, complex)
        check_statement(pointwise.multiply_by_exponential, psi=ones, factor=factor, **given)
        assert abs(ones - np.exp(factor * (real if factor.imag else values))).max() < 1e-15


@pytest.mark.parametrize("size", [1, LANES, 2 * LANES + 3])
def test_line_moments(size):
    random = np.random.default_rng(size)
    check_statement(
        moments.line_moments,
        psi=noise(random, 40 + size + LANES),
        starts=np.array([10, 13, 25]),
        positions=random.normal(size=size),
        strides=np.array([3, 1, -3]),
        slopes=random.normal(size=2),
        curvatures=random.normal(size=2),
        other=noise(random, 3 * size),
        density=np.zeros(3 * size + LANES),
        sums=np.zeros((3, 14)),
    )


@pytest.mark.parametrize("points", [5, 48, 600])
@pytest.mark.parametrize(
    "program", [[fourier.POWER], [fourier.TO_SPECTRUM, fourier.POTENTIAL, fourier.FROM_SPECTRUM]]
)
def test_sweep_through_the_spectrum(points, program):
    random = np.random.default_rng(points)
    check_statement(
        fourier.sweep,
        data=noise(random, 3 * points) / points,
        starts=np.arange(points),
        layout=np.array([1, 0, 3, points, 0, 0]),
        program=np.array([(instruction, 0, 0, 0) for instruction in program]),
        weights=np.array([[2.0, 0j]]),
        fields=random.normal(size=(points + -points % PHASE_ROWS) * WIDTH),
        tiles=np.zeros((1, 1, (2 * points + 2 * PHASE_ROWS) * WIDTH), complex),
        negligible=0.0,
        sums=np.zeros((int(len(program) == 1), 3), complex),
        **circulants(noise(random, 1, points), points)._asdict(),
    )


@pytest.mark.parametrize("size", [1, 2 * LANES + 3])
def test_rotate_pair(size):
    random, none = np.random.default_rng(size), np.empty(0)
    values = noise(random, size) * (np.arange(size) != 1)
    for given in (
        {"real": values.real.copy(), "values": none + 0j},
        {"real": none, "values": values},
    ):
        pair = {"upper": noise(random, size), "lower": noise(random, size)}
        check_statement(pointwise.rotate_pair, time=-2.5, **pair, **given)
