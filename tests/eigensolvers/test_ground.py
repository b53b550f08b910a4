import numpy as np
import pytest
from oracle import box, hamiltonian, mesh, rotated_oscillator

import mpi_tdse


def test_the_soft_core_atom():
    case = mpi_tdse.Case(
        grid=box((16, 101), (16.5, 108)), equation={"potential": "-3 / (2*sqrt(x**2 + y**2 + 3))"}
    )
    found = mpi_tdse.ground(case)
    s = np.sqrt(sum(np.square(mesh(case))) + 3)
    exact = (1 + s) * np.exp(-s)
    exact /= np.sqrt((exact**2).sum() * case.cell_volume)
    assert found.energies == pytest.approx([-0.5], abs=1e-8)
    assert abs(found.gather() - exact).max() < 1e-5


def test_the_rotated_oscillators_first_ten_levels():
    levels = sorted(1.5 * (m + 0.5) + n + 0.5 for m in range(10) for n in range(10))[:10]
    assert len(set(levels)) < 10
    assert mpi_tdse.ground(rotated_oscillator(), 10).energies == pytest.approx(levels, abs=1e-8)


@pytest.mark.parametrize(("interaction", "energy"), [(10, 1.59232), (100, 3.94595)])
def test_condensate_energies_and_the_virial_theorem(interaction, energy, tmp_path):
    """The energies are the benchmarks of andriati-alex/2d-bec, good to about five digits."""
    case = mpi_tdse.Case(
        grid=box((7.5, 91), (7, 88)),
        equation={"potential": "(x**2 + y**2)/2", "interaction": interaction},
        method={"stencil_radius": 12},
    )
    found = mpi_tdse.ground(case, output=tmp_path / "ground.h5")
    mu = found.chemical_potential
    start = {"equation.initial": {"file": str(found.path)}, "time.end": 0.1, "time.steps": 4}
    *_, last = (state.observables for state in mpi_tdse.Simulation(case.replace(start)))
    assert found.energies[0] == pytest.approx(energy, abs=2e-5)
    assert found.energies[0] == pytest.approx(2 * last["potential"], abs=1e-8)
    assert last["energy"] == pytest.approx(found.energies[0], abs=1e-10)
    assert last["autocorrelation"] == pytest.approx(np.exp(-0.1j * mu), abs=1e-9)


def test_an_attractive_condensate_is_the_bright_soliton():
    case = mpi_tdse.Case(grid=box((14, 200), boundary="periodic"), equation={"interaction": -2})
    found = mpi_tdse.ground(case)
    assert found.energies[0] == pytest.approx(-1 / 6, abs=1e-8)
    assert found.chemical_potential == pytest.approx(-1 / 2, abs=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "grid",
    [
        box((3, 50), boundary="wall"),
        box((3, 3), (2, 21)),
        box((3, 13), (2, 19), boundary=("wall", "periodic")),
        box((3, 7), (2, 6), (2, 8), boundary="periodic"),
    ],
)
def test_levels_agree_with_a_dense_diagonalisation(grid):
    case = mpi_tdse.Case(grid=grid, equation={"potential": f"3*sin({'*'.join(grid)}) + 50*(x > 2)"})
    position = mesh(case)
    potential = 3 * np.sin(np.prod(position, 0)) + 50 * (position[0] > 2)
    free = (abs(position[0]) < 3).ravel() | (case.axes[0].boundary != "wall")
    matrix = hamiltonian(case, potential).toarray()[free][:, free]
    expected = np.linalg.eigvalsh(matrix)[:4]
    assert mpi_tdse.ground(case, 4).energies == pytest.approx(expected, abs=1e-10)


@pytest.mark.mpi
def test_a_condensate_is_alike_on_any_ranks():
    from mpi4py import MPI

    case = mpi_tdse.Case(
        grid=box((5, 23), (4, 20)), equation={"potential": "x*x + x*y + y*y", "interaction": 30}
    )
    alone = mpi_tdse.ground(case, comm=MPI.COMM_SELF).gather()
    shared = MPI.COMM_WORLD.bcast(mpi_tdse.ground(case).gather())
    assert abs(shared - alone).max() < 1e-9


@pytest.mark.parametrize(
    ("equation", "states", "remedy"),
    [
        ({"interaction": 1}, 2, "Ask for one state"),
        ({"potential": "1j*x"}, 1, "needs a real one"),
        ({}, 50, "too few"),
        ({}, 0, "at least 1"),
    ],
)
def test_what_cannot_work_is_refused(equation, states, remedy):
    with pytest.raises(mpi_tdse.InputError, match=remedy):
        mpi_tdse.ground(mpi_tdse.Case(grid=box((3, 9), (3, 9)), equation=equation), states)
