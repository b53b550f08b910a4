"""Both propagators against direct solves of the same discrete problem, on any number of ranks."""

import numpy as np
import pytest
from oracle import box, direct_pade, final_state, hamiltonian, initial_state, mesh
from scipy.sparse.linalg import expm_multiply

import mpi_tdse

GRIDS = {
    "plane": (box((4, 37), (3, 26)), 5),
    "wide": (box((4, 7), (3, 53)), 9),
    "three rows": (box((4, 3), (3, 9)), 3),
    "widest stencil": (box((4, 19), (3, 17)), 30),
    "walls": (box((4, 8), (3, 21), boundary="wall"), 10),
    "rings": (box((4, 9), (3, 20), boundary="periodic"), 11),
    "tube": (box((4, 34), (3, 19), boundary=("periodic", "wall")), 4),
    "line": (box((4, 41)), 6),
    "ring": (box((4, 40), boundary="periodic"), 6),
    "cube": (box((4, 8), (3, 9), (2, 7)), 3),
    "mixed cube": (box((4, 7), (3, 6), (2, 18), boundary=("wall", "periodic", "periodic")), 2),
}


def bumps(x, y=0.3, z=0.2):
    return 3 * np.sin(x * y + z) + 0.4 * (x - y) ** 2 + x * z


def packet(x, y=0.3, z=0.2):
    return np.exp(-0.2 * (x - 0.5) ** 2 - y**2 - 0.5 * z**2 + 1j * (x - 2 * y + z))


def problem(name, potential=bumps, **method):
    grid, radius = GRIDS[name]
    return mpi_tdse.Case(
        grid=grid,
        equation={
            "hbar": 0.9,
            "mass": [1.3, 0.8, 2.0][: len(grid)],
            "potential": lambda *position: potential(*position[: len(grid)]),
            "initial": lambda *position: packet(*position[: len(grid)]),
        },
        time={"end": 0.3, "steps": 6},
        method={"stencil_radius": radius, **method},
    )


@pytest.mark.mpi
@pytest.mark.parametrize("name", GRIDS)
def test_pade_agrees_with_a_direct_solve(name):
    from mpi4py import MPI

    case = problem(name, pade_order=3)
    assert case.is_autonomous_linear
    psi = final_state(case)
    assert abs(psi - direct_pade(case, bumps(*mesh(case)), initial_state(case))).max() < 1e-10
    assert abs(psi - final_state(case, MPI.COMM_SELF)).max() < 1e-11


@pytest.mark.mpi
@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize("method", [{"propagator": "chebyshev"}, {"pade_order": 24}])
def test_the_exponential_is_reached(name, method):
    case = problem(name, **method).replace({"time.steps": 3})
    exponent = -0.3j / 0.9 * hamiltonian(case, bumps(*mesh(case)))
    expected = expm_multiply(exponent, initial_state(case).ravel())
    assert abs(final_state(case).ravel() - expected).max() < 1e-10


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["plane", "line", "cube"])
def test_a_complex_potential_agrees_with_a_direct_solve(name):
    def lossy(x, *others):
        return bumps(x, *others) - 2j * (x > 2)

    case = problem(name, lossy)
    expected = direct_pade(case, lossy(*mesh(case)), initial_state(case))
    assert abs(final_state(case) - expected).max() < 1e-10
    with pytest.raises(mpi_tdse.InputError, match="real spectrum"):
        mpi_tdse.run(case.replace({"method.propagator": "chebyshev"}))
    assert mpi_tdse.run(case.replace({"method.propagator": "auto"})).propagator != "chebyshev"
