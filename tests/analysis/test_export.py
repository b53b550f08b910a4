"""What VTK's own reader finds in an export, and what xarray finds in a result."""

import h5py
import numpy as np
import pytest
from artists import assert_close, gauss, packet_density
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOHDF import vtkHDFReader

from mpi_tdse import Case, InputError, export, ground, open_result, run
from mpi_tdse.case.reader import parse_case
from mpi_tdse.cli.main import main


def frames(path):
    """Each time as ParaView asks for it: t, the points' coordinates, and the arrays."""
    reader = vtkHDFReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    for t in times or [0]:
        reader.UpdateTimeStep(t)
        image = reader.GetOutputDataObject(0)
        points = np.array([image.GetPoint(n) for n in range(image.GetNumberOfPoints())])
        data = image.GetPointData()
        arrays = map(data.GetArray, range(data.GetNumberOfArrays()))
        yield t, points.T, {array.GetName(): vtk_to_numpy(array).copy() for array in arrays}


@pytest.mark.parametrize(
    ("name", "times", "density"),
    [
        ("packet", [0, 0.5, 1], lambda x, y, z, t: packet_density(x, y, t)),
        ("thinned", [0, 0.5, 1], lambda x, y, z, t: packet_density(x, y, t)),
        ("unfinished", [0, 0.5], lambda x, y, z, t: packet_density(x, y, t)),
        ("swing", None, lambda x, y, z, t: gauss(x, 2 * np.cos(3 * t), 1)),
        (
            "ball",
            [0, 0.01],
            lambda x, y, z, t: gauss(x, t, 1) * gauss(y, 0, 1) * gauss(z, 1 - t / 2, 1),
        ),
    ],
)
def test_vtk_reads_back_the_density(result, tmp_path, name, times, density):
    found = list(frames(export(result(name), tmp_path / "a.vtkhdf")))
    assert [t for t, _, _ in found] == pytest.approx(times or np.linspace(0, 20, 9), abs=0.03)
    for t, points, arrays in found:
        assert_close(arrays["density"], density(*points, t), 2e-4)
        psi = arrays["real"] + 1j * arrays["imag"]
        assert_close(np.sqrt(arrays["density"]) * np.exp(1j * arrays["phase"]), psi, 1e-14)


LINE = {"min": -6, "max": 6, "points": 41}
GRIDS = {
    "line": {"x": LINE},
    "plane": {"x": LINE, "y": LINE | {"points": 36}},
    "cube": {"x": LINE, "y": LINE | {"points": 36}, "z": LINE | {"points": 33}},
    "graded line": {"x": LINE | {"breaks": [0.5], "points": 61}},
    "graded plane": {"x": LINE | {"breaks": [0.5], "points": 61}, "y": LINE},
    "graded cube": {"x": LINE, "y": LINE, "z": LINE | {"breaks": [0.5], "points": 61}},
    "radius": {"r": {"max": 6, "points": 40}},
    "cylinder": {"rho": {"max": 6, "points": 40}, "z": LINE},
    "sphere": {"r": {"max": 6, "points": 40}, "theta": {"points": 6}},
}


@pytest.mark.parametrize("snapshots", [0, 1, 3], ids=["ground", "one", "three"])
@pytest.mark.parametrize("name", GRIDS)
def test_vtk_reads_one_snapshot_or_many_on_every_grid(name, snapshots, tmp_path):
    grid = GRIDS[name]
    square = "+".join(f"{axis}^2" for axis in grid if axis != "theta")
    equation = {"potential": f"({square})/2", "initial": f"exp(-({square})/2)", "normalize": True}
    case = Case(grid=grid, equation=equation, time={"end": 0.02, "steps": 2})
    if snapshots:
        run(case.replace({"output.snapshots": snapshots}), tmp_path / "a.h5")
    else:
        ground(case, output=tmp_path / "a.h5")
    found = list(frames(export(tmp_path / "a.h5", tmp_path / "a.vtkhdf")))
    assert len(found) == max(snapshots, 1)
    for _, points, arrays in found:
        squares, dimensions = (points**2).sum(0), len(grid) if "x" in grid else 3
        assert set(arrays) == {"density", "real", "imag", "phase", "potential"}
        assert_close(arrays["potential"], squares / 2, 1e-9)
        assert_close(arrays["density"], np.exp(-squares) / np.pi ** (dimensions / 2), 1e-3)


def test_the_potential_is_exported_as_at_each_time(result, tmp_path):
    for t, (x, _, _), arrays in frames(export(result("moving"), tmp_path / "a.vtkhdf")):
        assert_close(arrays["potential"], 5 * np.exp(-(((x - 4 - 2 * t) / 0.8) ** 8)))
    states = list(frames(export(result("trap"), tmp_path / "b.vtkhdf")))
    assert [number for number, _, _ in states] == [0, 1, 2]
    for _, (x, y, _), arrays in states:
        assert_close(arrays["potential"], (x**2 + 2.25 * y**2) / 2)


def test_a_backward_run_is_exported_in_ascending_time_and_drawn(result, drawn, tmp_path):
    with open_result(result("swing")) as opened:
        case = parse_case(opened.case_text).replace({"time": {"start": 1, "end": -2, "steps": 60}})
    run(case, tmp_path / "back.h5")
    found = list(frames(export(tmp_path / "back.h5", tmp_path / "back.vtkhdf")))
    assert [t for t, _, _ in found] == pytest.approx(np.linspace(-2, 1, 9), abs=0.03)
    for t, (x, _, _), arrays in found:
        assert_close(arrays["density"], gauss(x, 2 * np.cos(3 * (t - 1)), 1), 2e-4)
    mesh = drawn(tmp_path / "back.h5").axes[1].collections[0]
    x, t = (
        np.linspace(-9, 9, 720),
        np.interp(np.arange(401) / 50, range(9), [f[0] for f in found][::-1]),
    )
    assert_close(mesh.get_array(), gauss(x, 2 * np.cos(3 * (t[:, None] - 1)), 1), 2e-3)
    assert drawn(tmp_path / "back.h5", time=-0.45).get_suptitle() == "swing: t = -0.5"


@pytest.fixture
def reads(result, monkeypatch):
    """The sizes of all that is read of ψ."""
    result("packet")
    sizes, original = [], h5py.Dataset.__getitem__

    def counted(dataset, *arguments):
        values = original(dataset, *arguments)
        sizes.extend([values.size] * (dataset.name == "/psi"))
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counted)
    return sizes


def test_the_command_reads_a_snapshot_at_a_time(result, reads, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = ["export", str(result("packet"))]
    assert main(command) == 0
    assert reads == [52 * 45] * 3
    assert main(command) == 0
    assert capsys.readouterr().out == "packet.vtkhdf\npacket-2.vtkhdf\n"
    for name, remedy in (("packet.vtkhdf", "--overwrite"), ("a.vti", "with .vtkhdf")):
        assert main([*command, "-o", name]) == 2
        assert remedy in capsys.readouterr().err
    assert main([*command, "-o", "packet.vtkhdf", "--overwrite"]) == 0


def test_xarray_is_lazy_complex_and_outlives_the_result(result, reads):
    with open_result(result("packet")) as opened:
        dataset = opened.to_xarray().copy(deep=True)
    line = dataset.psi.sel(t=0).isel(y=[20, 3, 20], x=slice(None, None, -1))
    assert reads == []
    exact = np.sqrt(packet_density(line.x, line.y, 0)) * np.exp(1j * (2 * line.x - line.y))
    assert_close(line.values, exact.values)
    assert reads == [52 * 2]
    assert_close(dataset.mean_x.values, dataset.t_observed.values)
    assert float(dataset.norm[-1]) == pytest.approx(1)


def test_xarray_numbers_stationary_states(result):
    with open_result(result("trap")) as opened, opened.to_xarray() as dataset:
        assert dataset.psi.dims == ("state", "x", "y")
        assert float(dataset.energy.sel(state=2)) == pytest.approx(2.75, abs=1e-5)


def test_a_result_describes_itself_and_says_when_it_is_closed(result):
    with open_result(result("packet")) as opened:
        assert "a run of packet" in repr(opened)
        assert "52 values from -8 to 9" in repr(opened)
    assert repr(opened).endswith("closed>")
    with open_result(result("packet")) as opened:
        pass
    for name in ("psi", "potential", "observables"):
        with pytest.raises(InputError, match="is closed"):
            getattr(opened, name)
    with pytest.raises(InputError, match="only if it is given one"):
        open_result(None)
