"""A file with components, as format version 2 was first written. Never remake it.

It is of a Rabi oscillation in the ground state of a trap, stopped after 3 of 6 steps.
"""

import shutil
from pathlib import Path

import h5py
import numpy as np
import xarray

from mpi_tdse import Simulation, open_result
from mpi_tdse.case.reader import parse_case

DATA = Path(__file__).parent / "data"


def exact(x, t):
    return np.outer([np.cos(t / 2), -1j * np.sin(t / 2)], np.exp(-(x**2) / 2 - 0.5j * t))


def test_the_result_is_read_whole():
    with open_result(DATA / "components.h5") as result:
        assert (result.attributes["format_version"], result.components) == (2, ("up", "down"))
        x = result.axes["x"]
        np.testing.assert_allclose(result.psi, [exact(x, t) for t in (0, 0.4)], atol=1e-5)
        np.testing.assert_allclose(result.potential, [x**2 / 2] * 2)
        seen = result.observables
    np.testing.assert_allclose(
        seen["down.norm"] / seen["norm"], np.sin(seen["t"] / 2) ** 2, atol=1e-9
    )
    assert xarray.load_dataset(DATA / "components.h5").psi.dims == ("t", "component", "x")
    with h5py.File(DATA / "components.h5.checkpoint") as checkpoint:
        assert (checkpoint.attrs["format_version"], checkpoint["psi"].shape) == (2, (2, 31))


def test_the_run_goes_on_from_the_checkpoint(tmp_path):
    path = shutil.copytree(DATA, tmp_path / "data") / "components.h5"
    with open_result(path) as result:
        simulation = Simulation(parse_case(result.case_text), path, resume=True)
    assert [state.step for state in simulation] == [3, 4, 5, 6]
    with open_result(path) as result:
        np.testing.assert_allclose(result.psi[-1], exact(result.axes["x"], 1.2), atol=1e-5)
