"""Files as version 1.0.0 wrote them. Later versions must read and resume them: never remake them.

They are of a coherent state in a round trap, whose motion is known, stopped after 3 of 6 steps.
"""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from runs import contents

from mpi_tdse.case.reader import parse_case
from mpi_tdse.simulation.loop import Simulation
from mpi_tdse.storage.reader import open_result

DATA = Path(__file__).parent / "data"


def exact(x, y, t):
    x, y = x[:, None], y[None, :]
    phase = -t - x * np.sin(t) + np.sin(2 * t) / 4
    return np.exp(-((x - np.cos(t)) ** 2 + y**2) / 2 + 1j * phase)


def documented_checksum(values):
    total = 0
    for place, word in enumerate(values.reshape(-1).view(np.uint64).tolist(), start=1):
        z = (word + place * 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        total += z ^ z >> 31
    return total % 2**64


def test_the_result_is_read_whole():
    with open_result(DATA / "stopped.h5") as result:
        x, y = result.axes["x"], result.axes["y"]
        assert (result.kind, result.complete) == ("run", False)
        assert result.attributes.keys() >= {"version", "name", "case", "steps", "propagator"}
        assert result.attributes["format_version"] == 1
        np.testing.assert_allclose(result.t, [0, 0.2])
        np.testing.assert_allclose(result.psi, [exact(x, y, t) for t in result.t], atol=1e-4)
        np.testing.assert_allclose(result.potential, (x[:, None] ** 2 + y**2) / 2)
        np.testing.assert_allclose(result.observables["x"], np.cos([0, 0.1, 0.2, 0.3]), atol=1e-4)
        assert {len(column) for column in result.observables.values()} == {4}
    assert xarray.load_dataset(DATA / "stopped.h5").psi.dims == ("t", "x", "y")


def test_the_checksums_are_as_documented():
    stored = contents(DATA / "stopped.h5")
    assert stored["restart/checksum"].tolist() == [documented_checksum(p) for p in stored["psi"]]
    with h5py.File(DATA / "stopped.h5.checkpoint") as checkpoint:
        assert (checkpoint.attrs["format_version"], checkpoint.attrs["step"]) == (1, 3)
        assert checkpoint.attrs["checksum"] == documented_checksum(checkpoint["psi"][:])


@pytest.mark.parametrize("changes", [{}, {"time.end": 0.8, "time.steps": 8}])
def test_the_run_goes_on_from_the_checkpoint(changes, tmp_path):
    path = shutil.copytree(DATA, tmp_path / "data") / "stopped.h5"
    with open_result(path) as result:
        case = parse_case(result.case_text).replace(changes)
    simulation = Simulation(case, path, resume=True)
    assert [state.step for state in simulation] == list(range(3, case.time.steps + 1))
    assert simulation.summary.warnings == ()
    with open_result(path) as result:
        assert result.complete
        expected = exact(*result.axes.values(), case.time.end)
        np.testing.assert_allclose(result.psi[-1], expected, atol=1e-4)
