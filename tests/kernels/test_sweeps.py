import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve
from statements import shared_factors

from mpi_tdse.kernels import banded, compiler
from mpi_tdse.kernels.simd import LANES


@pytest.fixture(autouse=True, scope="module")
def _kernels():
    compiler.load_kernels()


@settings(max_examples=40)
@given(st.integers(1, 40), st.integers(1, 35), st.integers(1, 12), st.integers(0, 99))
def test_a_sweep_solves_its_lines_and_touches_nothing_else(points, lines, radius, seed):
    random = np.random.default_rng(seed)
    band = random.normal(size=(points, 2 * radius + 1, 2)) @ [1, 1j]
    band[:, radius] += 5 * radius
    row, column = np.indices(band.shape)
    column += row - radius
    inside = (column >= 0) & (column < points)
    band[~inside] = 0
    matrix = np.zeros((points, points), complex)
    matrix[row[inside], column[inside]] = band[inside]
    data = random.normal(size=(points, lines + 2, 2)) @ [1, 1j]
    expected = data.copy()
    expected[:, 1:-1] = solve(matrix, data[:, 1:-1])

    banded.factorise(band)
    starts = 1 + (lines + 2) * np.arange(points)
    banded.sweep_across(
        shared_factors(band),
        data.reshape(-1),
        starts,
        lines,
        1,
        0,
        np.empty(points * LANES, complex),
    )

    np.testing.assert_allclose(data, expected, atol=1e-14)


def test_kernels_hand_back_the_floating_point_mode():
    band = np.array([[0, 1, 0]], complex)
    banded.sweep_across(
        shared_factors(band),
        np.ones(1, complex),
        np.zeros(1, int),
        1,
        1,
        0,
        np.empty(LANES, complex),
    )
    assert np.float64(1e-300) * np.float64(1e-10) > 0
