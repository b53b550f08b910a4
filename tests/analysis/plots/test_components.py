"""Pictures and exports of runs with components."""

import h5py
import pytest
from artists import assert_close, gauss, pixels

from mpi_tdse import Case, InputError, export, info, open_result, run

GRID = {"x": {"min": -6, "max": 6, "points": 41}, "y": {"min": -5, "max": 6, "points": 37}}
MOMENT = {"end": 1e-3, "steps": 1}


def test_components_are_summed_or_chosen(drawn, tmp_path):
    packet = "free_packet(x, 0, center={}) * free_packet(y, 0, k={})"
    components = {
        "up": {"initial": "0.6 * " + packet.format(1, 1)},
        "down": {"initial": "0.8 * " + packet.format(-1, 0), "potential": "x * y + t"},
    }
    path = run(Case(grid=GRID, components=components, time=MOMENT), tmp_path / "a.h5").path

    def densities(x, y):
        return 0.36 * gauss(x, 1, 1) * gauss(y, 0, 1), 0.64 * gauss(x, -1, 1) * gauss(y, 0, 1)

    x, y, total = pixels(drawn(path, snapshot=0).axes[0])
    assert_close(total, sum(densities(x, y)), 1e-4)
    x, y, down = pixels(drawn(path, snapshot=0, component="down").axes[0])
    assert_close(down, densities(x, y)[1], 1e-4)
    assert drawn(path, kind="phase", snapshot=0).get_suptitle() == "case: up, t = 0"
    with pytest.raises(InputError, match="Did you mean down"):
        drawn(path, component="dwn")
    with open_result(path) as result, result.to_xarray() as data:
        up, down = densities(data.x.values[:, None], data.y.values)
        assert_close(abs(data.psi.sel(component="down", t=0).values) ** 2, down)
        assert_close(data.potential.sel(component="down").values, (data.x * data.y).values)
    x, potential = (
        drawn(path, kind="cut", component="down", at={"y": 2}).axes[1].lines[0].get_data()
    )
    assert_close(potential, 2 * x + 1e-3)
    with h5py.File(export(path, tmp_path / "a.vtkhdf")) as file:
        assert_close(file["VTKHDF/PointData/up_density"][0].T, up)
        assert file["VTKHDF/PointData/down_potential"][:, 0, 0] == pytest.approx([30, 30.001])
        assert not file["VTKHDF/PointData/up_potential"][...].any()
        assert_close(file["VTKHDF/PointData/density"][0].T, up + down)


def test_overviews_have_the_totals_and_the_populations(drawn, tmp_path):
    components = {"up": {"initial": "exp(-x^2 - y^2)"}, "down": {}}
    case = Case(grid=GRID, components=components, couplings={"up": {"down": 1}}, time=MOMENT)
    path = run(case, tmp_path / "a.h5").path
    panels = {
        axes.get_ylabel(): [line.get_label() for line in axes.lines]
        for axes in drawn(path, kind="observables").axes
    }
    assert panels["populations"] == ["up.norm", "down.norm"]
    assert "couplings" in panels["energy"]
    assert len(panels) <= 9
    assert drawn(path, kind="observables", observables=["up.x"]).axes[0].get_ylabel() == "up.x"
    report = info(path)
    assert "down.px" in report.observables
    assert "down.px" not in str(report)
    assert "up.norm" in str(report)
