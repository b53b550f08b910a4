"""Files of grids that are not uniform: weights, resuming, resampling, pictures and exports."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from oracle import initial_state, mesh
from runs import alone, assert_same_results

from mpi_tdse import Case, InputError, Simulation, export, open_result, plot, run
from mpi_tdse.case.reader import parse_case
from mpi_tdse.parallel.communicator import Communicator

DATA = Path(__file__).parent / "data"
STATE = "rho*exp(-(rho^2 + (z - cos(t))^2)/2 - i*z*sin(t) - 2.5j*t + i*sin(2*t)/4)/pi^0.75"
CASE = Case(
    name="sphere",
    grid={"r": {"max": 7, "points": 40, "grading": "3 + r"}, "theta": {"points": 14}},
    equation={"potential": "r^2/2", "initial": STATE, "exact": STATE, "angular_momentum": 1},
    time={"end": 0.6, "steps": 6},
    output={"snapshots": 3},
    detectors={"shell": {"r": 1.5}},
)


def exact(rho, z, t):
    phase = -z * np.sin(t) - 2.5 * t + np.sin(2 * t) / 4
    return rho * np.exp(-(rho**2 + (z - np.cos(t)) ** 2) / 2 + 1j * phase) / np.pi**0.75


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(CASE, tmp_path_factory.mktemp("whole") / "whole.h5", comm=alone()).path


@pytest.mark.mpi
def test_the_stored_file_opens_and_resumes_on_any_ranks(mpi_tmp_path, whole):
    """It was stopped after one step. Later versions must read it: never remake it."""
    if (comm := Communicator()).rank == 0:
        for path in DATA.glob("sphere.h5*"):
            shutil.copy(path, mpi_tmp_path)
    comm.barrier()
    with open_result(path := mpi_tmp_path / "sphere.h5") as result:
        assert (result.attributes["format_version"], result.complete) == (3, False)
        case = parse_case(result.case_text)
    comm.barrier()
    simulation = Simulation(case, path, resume=True)
    assert [state.step for state in simulation] == list(range(1, 7))
    assert simulation.summary.e2 < 1e-6
    assert_same_results(path, whole)


def test_the_weights_integrate_over_all_space(whole):
    with open_result(whole) as result:
        (r, theta), volume = mesh(CASE), np.outer(*result.weights.values())
        assert list(result.axes) == ["r", "theta"]
        assert (
            np.abs(result.psi[-1] - exact(r * np.sin(theta), r * np.cos(theta), 0.6)).max() < 1e-6
        )
        assert np.sum(volume * np.abs(result.psi[-1]) ** 2) == pytest.approx(1, abs=1e-8)
        with result.to_xarray() as data:
            norms = (abs(data.psi) ** 2 * data.r_weight * data.theta_weight).sum(["r", "theta"])
            assert norms.values == pytest.approx(1, abs=1e-8)
        flux, t = result.observables["shell_flux"], result.observables["t"]
        assert result.observables["shell"][-1] == pytest.approx(np.trapezoid(flux, t), rel=5e-3)


def test_a_file_of_the_first_release_has_weights_too():
    with open_result(DATA / "stopped.h5") as result:
        assert result.weights["y"] == pytest.approx(np.diff(result.axes["y"])[0])


@pytest.mark.mpi
@pytest.mark.parametrize(
    "grid",
    [
        {"r": {"max": 9, "points": 30}, "theta": {"points": 9}},
        {"rho": {"max": 6, "points": 20}, "z": {"min": -6, "max": 5, "points": 21}},
        {name: {"min": -4, "max": 4, "points": 9 + n} for n, name in enumerate("xyz")},
    ],
    ids=" ".join,
)
def test_a_result_is_the_initial_state_of_another_grid(whole, grid):
    initial = {"file": Communicator().broadcast(str(whole)), "interpolate": True}
    case = Case(grid=grid, equation={"initial": initial, "angular_momentum": int("x" not in grid)})
    first, *others = mesh(case)
    places = {
        "r": (first * np.sin(others[0]), first * np.cos(others[0])),
        "rho": (first, others[0]),
    }
    rho, z = places.get(min(grid), (first + 1j * others[0], others[-1]))
    expected = exact(abs(rho), z, 0.6) * np.exp(1j * np.angle(rho))
    assert np.abs(initial_state(case) - expected).max() < 1e-5


def test_a_result_is_refused_on_a_grid_with_more_symmetry(whole):
    case = Case(
        grid={"r": {"max": 7, "points": 9}},
        equation={"initial": {"file": whole, "interpolate": True}},
    )
    with pytest.raises(InputError, match="less symmetry"):
        initial_state(case)


def test_a_picture_has_the_true_geometry(whole, tmp_path):
    from matplotlib.figure import Figure

    axes = Figure().add_subplot()
    plot(whole, ax=axes, at={"z": (-3, 4), "rho": (-3, 3)})
    image = axes.images[0].get_array()
    z, rho = np.linspace(-3, 4, image.shape[1]), np.linspace(-3, 3, image.shape[0])[:, None]
    assert np.abs(image - np.abs(exact(rho, z, 0.6)) ** 2).max() < 1e-5
    for kind in ("phase", "cut", "observables"):
        assert plot(whole, tmp_path / f"{kind}.png", kind=kind)
    with pytest.raises(InputError, match="needs Cartesian axes"):
        plot(whole, tmp_path / "momentum.png", kind="momentum")


def test_an_export_has_each_point_in_its_place(whole, tmp_path):
    with h5py.File(export(whole, tmp_path / "sphere.vtkhdf")) as file:
        root = file["VTKHDF"]
        (x, _, z), start = root["Points"][:].T, root["Steps/PointDataOffsets/real"][-1]
        assert root["PointData/real"][start:] == pytest.approx(exact(x, z, 0.6).real, abs=1e-6)
        assert root["NumberOfCells"][0] == len(root["Types"]) == 39 * 13
