"""Hard walls: the result against SciPy's direct solve, and the iterations against no wall."""

from functools import cache

import numpy as np
import pytest
from oracle import box, direct_pade, final_state, initial_state, mesh

import mpi_tdse

pytestmark = pytest.mark.mpi

SHAPES = {
    "slit": lambda x, y: (abs(x - 0.3) < 0.25) & (abs(y - 0.2) > 0.3),
    "disc": lambda x, y: np.hypot(x + 0.2, y) > 1.5,
    "ball": lambda x, y, z: (x - 0.7) ** 2 + y**2 + (z - 0.2) ** 2 < 0.6,
}


def walled(shape, height, boundary="zero", **changes):
    """A packet that is pressed against the wall, in a potential that does not separate."""
    is_wall = SHAPES[shape]
    axes = [(2, 9), (2, 7), (2, 18)] if shape == "ball" else [(2, 37), (2.2, 50)]

    def potential(*r):
        return np.where(is_wall(*r), height, 2 * np.cos(r[0] + 2 * r[-1]))

    def initial(*r):
        return ~is_wall(*r) * np.exp(4j * r[0] - 2 * (r[0] + 0.5) ** 2 - sum(s**2 for s in r[1:]))

    grid = box(*axes, boundary=boundary)
    points = mesh(mpi_tdse.Case(grid=grid))
    case = mpi_tdse.Case(
        grid=grid,
        equation={"potential": potential(*points), "initial": initial(*points)},
        time={"end": 0.2 if shape == "ball" else 0.06, "steps": 2},
        method={"stencil_radius": 3, "pade_order": 3},
    )
    # SciPy is given 1e20 for inf: ψ is then 1e-18 in the wall.
    return case.replace({k.replace("__", "."): v for k, v in changes.items()}), potential(
        *points
    ).clip(max=1e20)


def iterations(case):
    summary = mpi_tdse.run(case)
    assert not any("subdivided" in warning for warning in summary.warnings)
    return summary.iterations


@cache
def iterations_without_wall(shape, boundary):
    return iterations(walled(shape, 0, boundary)[0])


@pytest.mark.parametrize(
    ("shape", "boundary", "height"),
    [
        *(("slit", "wall", height) for height in (1e2, 1e4, 1e8, 1e12, np.inf)),
        ("disc", "zero", 1e10),
        ("slit", "periodic", 1e6),
        ("ball", ("zero", "periodic", "wall"), 1e9),
        ("ball", "zero", np.inf),
    ],
)
def test_a_wall_agrees_with_a_direct_solve_and_costs_few_iterations(shape, boundary, height):
    case, potential = walled(shape, height, boundary)
    expected = direct_pade(case, potential, initial_state(case))
    np.testing.assert_allclose(final_state(case), expected, atol=2e-11)
    assert iterations(case) <= 1.5 * iterations_without_wall(shape, boundary)


@pytest.mark.parametrize(("shape", "height"), [("disc", 1e12), ("ball", 1e6)])
def test_collocation_takes_walls_too(shape, height):
    faint = {"equation__interaction": 1e-14}
    case, potential = walled(shape, height, **faint)
    expected = direct_pade(case, potential, initial_state(case))
    np.testing.assert_allclose(final_state(case), expected, atol=2e-11)
    strong = {"equation__interaction": 3}
    assert iterations(walled(shape, height, **strong)[0]) <= 1.5 * iterations(
        walled(shape, 0, **strong)[0]
    )
