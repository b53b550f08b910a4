"""The cost of `ground` with hard walls and on fine grids."""

from functools import cache

import numpy as np
import pytest
from oracle import box, hamiltonian, mesh
from scipy.linalg import eigh

import mpi_tdse

pytestmark = pytest.mark.mpi


def disc(height, points=25):
    potential = f"where(hypot(x, y) < 1, x*y, {height})"
    return mpi_tdse.Case(grid=box((1.2, points), (1.2, points)), equation={"potential": potential})


@cache
def iterations_without_wall():
    return mpi_tdse.ground(disc(0), 3).iterations


@pytest.mark.long
@pytest.mark.parametrize("height", ["1e4", "1e12", "1e300"])
def test_walls_cost_few_iterations_and_give_the_levels_of_the_matrix(height):
    case = disc(height)
    x, y = mesh(case)
    inside = np.hypot(x, y) < 1
    # Above 1e12, a wall shifts the levels by less than a dense solver's round-off would.
    kept = np.flatnonzero(inside | (height == "1e4"))
    matrix = hamiltonian(case, np.where(inside, x * y, 1e4)).toarray()[np.ix_(kept, kept)]
    found = mpi_tdse.ground(case, 3)
    assert found.energies == pytest.approx(eigh(matrix, subset_by_index=[0, 2])[0], abs=1e-8)
    assert found.iterations <= 1.5 * iterations_without_wall()


def test_the_disc_that_used_to_stall():
    case = disc(0, 41).replace({"equation.potential": "where(hypot(x, y) < 1, 0, 1e10)"})
    assert mpi_tdse.ground(case).energies == pytest.approx([2.78301], abs=1e-5)


def test_the_iterations_on_a_line_do_not_grow_with_the_points():
    coarse, fine = (
        mpi_tdse.ground(mpi_tdse.Case(grid=box((10, points)), equation={"potential": "x^2/2"}))
        for points in (201, 10001)
    )
    assert fine.energies == pytest.approx([0.5], abs=1e-9)
    assert fine.iterations <= 1.5 * coarse.iterations
