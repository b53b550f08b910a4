"""Scans: their numbers, failures, kills, files, tables and pictures."""

import csv
import json
import time

import numpy as np
import pytest
from matplotlib.figure import Figure
from oracle import box

import mpi_tdse
from launch import finish, kill, run_cli, start_cli
from mpi_tdse import Case, InputError, open_result, scan
from mpi_tdse.analysis.scanning import planning
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.simulation import ground_fields

KICKS, SLOPES = np.array([0.5, 1, 2]), np.array([0, 0.25])
KICKED = Case(
    name="kicked",
    grid=box((9, 91)),
    define={"cloud": {"ground": {"define.f": 0}}, "k": 1},
    equation={"potential": "x^2/2 - f*x", "initial": "cloud*exp(1j*k*x)"},
    time={"end": 2, "steps": 20},
    observables={"right": "x > 0"},
    scan={"define.f": SLOPES, "define": {"k": KICKS}},
)
POSITIONS = KICKS * np.sin(2) + SLOPES[:, None] * (1 - np.cos(2))
NOISY = Case(
    name="noisy",
    grid=box((3, 16), (2, 9), boundary="periodic"),
    define={"eta": {"noise": "complex", "seed": "shot"}},
    equation={"initial": "a + eta/sqrt(2)", "potential": "cos(pi*x/3)*sin(pi*y/2)"},
    time={"end": 0.5, "steps": 10},
    method={"propagator": "chebyshev"},
    output={"snapshots": 3},
    scan={"define.shot": {"from": 1, "to": 20, "count": 20, "average": True}, "define.a": [0, 2]},
)


def column(summary, name):
    return np.array([run["observables"][name] for run in summary.runs])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    return {case.name: scan(case, folder / f"{case.name}.h5") for case in (KICKED, NOISY)}


@pytest.mark.mpi
@pytest.mark.parametrize("size", [None, 1, 2, 3])
def test_the_runs_come_in_the_order_of_the_product(size):
    summary = scan(KICKED, ranks_per_run=size and min(size, Communicator().size))
    assert summary.runs[1]["parameters"] == {"define.f": 0, "define.k": 1}
    assert column(summary, "x") == pytest.approx(POSITIONS.ravel(), abs=1e-8)
    assert (summary.finished, summary.failed, summary.averages) == (True, 0, [])


@pytest.mark.mpi
def test_a_ground_state_that_the_runs_share_is_computed_once(monkeypatch):
    calls, original = [], ground_fields.find_states
    monkeypatch.setattr(
        ground_fields, "find_states", lambda *a: calls.append(a[2].rank == 0) or original(*a)
    )
    scan(KICKED)
    assert Communicator().sum(sum(calls)) == 1


def test_the_file_has_the_parameters_as_dimensions(files):
    with open_result(files["kicked"].path) as result:
        assert result.final["x"] == pytest.approx(POSITIONS, abs=1e-8)
        assert result.observables["x"].shape == (2, 3, 21)
        data, run = result.to_xarray(), result.run(4)
    assert data.final_x.dims == ("define.f", "define.k")
    assert data.density.dims == ("define.f", "define.k", "x")
    assert float(data.mean_x.sel({"define.f": 0, "define.k": 2, "t_observed": 1})) == pytest.approx(
        2 * np.sin(1)
    )
    *_, state = mpi_tdse.Simulation(KICKED.replace({"define.f": 0.25, "define.k": 1}))
    assert run.psi[-1] == pytest.approx(state.gather(), abs=1e-12)
    assert mpi_tdse.info(run).energy == pytest.approx(1)
    assert "6 of 6 runs are finished" in str(mpi_tdse.info(files["kicked"].path))
    assert [path.name for path in sorted(files["kicked"].path.parent.iterdir())] == [
        "kicked.h5",
        "noisy.h5",
    ]


def test_averages_have_standard_errors_and_a_mean_density(files):
    summary = files["noisy"]
    norms, (empty, filled) = column(summary, "norm").reshape(20, 2), summary.averages
    assert filled["parameters"] == {"define.a": 2}
    assert filled["mean"]["norm"] == pytest.approx(norms[:, 1].mean())
    assert filled["standard_error"]["norm"] == pytest.approx(norms[:, 1].std(ddof=1) / 20**0.5)
    assert empty["mean"]["norm"] == pytest.approx(144 / 2, abs=4 * 6 / 20**0.5)
    assert summary.warnings == []
    with open_result(summary.path) as result:
        densities = [abs(result.run(2 * shot + 1).psi[-1]) ** 2 for shot in range(20)]
        data = result.to_xarray()
        assert result.mean(1).psi.shape == (3, 16, 9)
    assert data.density.sel({"define.a": 2}).values == pytest.approx(np.mean(densities, 0))
    assert float(data.final_norm_standard_error[1]) == pytest.approx(
        filled["standard_error"]["norm"]
    )


@pytest.mark.mpi
def test_a_failing_run_is_reported_and_loses_no_other():
    messages = []
    case = KICKED.replace({"define.f": 0, "define.k": 1, "scan.equation.mass": [1, -1, 2]})
    summary = scan(case, notify=messages.append)
    assert [run["finished"] for run in summary.runs] == [True, False, True]
    assert "must be greater than 0" in summary.runs[1]["error"]
    assert Communicator().rank or "equation.mass = -1" in messages[-1]
    with pytest.raises(InputError, match="Every run of the scan failed"):
        scan(case.replace({"scan.equation.mass": [-1, -2]}))


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({"define.K": [1, 2]}, "Did you mean 'k'"),
        ({"k": [1, 2]}, '"define.k"'),
        ({"time.ends": [1, 2]}, "Did you mean 'end'"),
        ({"define.k": []}, "Give a list"),
        ({"define.k": 3}, "Give a list"),
        ({"define.k": [1, 1]}, "stands twice"),
        ({"define.k": {"from": 0, "to": 1}}, "Give a list"),
        ({"define.k": {"from": 0, "to": 1, "count": 1e12}}, "count must be a whole number"),
        (
            {key: {"from": 1, "to": 2, "count": 400} for key in ("define.k", "time.end")},
            "160,000 runs",
        ),
        ({"define.k": {"from": 1, "to": 2, "count": 200}, "time.steps": [10**6]}, "records"),
        ({}, "scan: missing"),
    ],
)
def test_a_bad_scan_is_refused_before_any_work(tmp_path, entries, words):
    with pytest.raises(InputError, match=words):
        scan(
            KICKED.replace({"define.f": 0, "time.steps": None, "scan": entries}), tmp_path / "s.h5"
        )
    assert not [*tmp_path.iterdir()]


def test_the_model_gives_small_runs_one_rank_and_few_large_ones_many():
    class Many:
        size, rank, min = 64, 0, staticmethod(lambda value: value)
        allgather = staticmethod(lambda value: [value] + ["other"] * 63)

    small, large = (
        mpi_tdse.load_case("single-slit", {"grid.x.points": n, "grid.y.points": n})
        for n in (64, 1024)
    )
    assert planning.ranks_for_each(small, Many, 100, ground=False) == 1
    assert planning.ranks_for_each(large, Many, 4, ground=False) == 16


def test_stationary_states_and_their_excitations(tmp_path):
    case = Case(
        grid=box((9, 121)), equation={"potential": "x^2/2"}, scan={"equation.interaction": [0, 20]}
    )
    summary = scan(case, tmp_path / "s.h5", ground=True, excitations=2)
    assert column(summary, "excitation_1") == pytest.approx([2, 1.75183899], abs=1e-6)
    assert summary.runs[0]["energies"] == pytest.approx([0.5])
    assert column(summary, "x_spread")[0] == pytest.approx(0.5**0.5)
    mpi_tdse.plot(tmp_path / "s.h5", ax=(axes := Figure().subplots()))
    assert len(axes.lines) == 2
    assert mpi_tdse.plot(tmp_path / "s.h5", tmp_path / "one.png", at={"interaction": 20}).exists()


def test_a_table_keeps_text_as_text_and_runs_may_differ_in_grid_and_length(tmp_path):
    entries = {"equation.potential": ["-x", "=1"], "grid.x.points": [91, 101], "time.steps": [4, 8]}
    changes = {"define.f": 0, "equation.initial": "exp(-x^2)", "time.end": 0.2, "scan": entries}
    scan(KICKED.replace(changes), tmp_path / "s.h5")
    with mpi_tdse.export(tmp_path / "s.h5", tmp_path / "s.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["equation.potential"] for row in rows] == ["'-x"] * 4 + ["'=1"] * 4
    assert (float(rows[0]["px"]), rows[0]["error"]) == (pytest.approx(0.2), "")
    assert "equation.potential" in rows[4]["error"]
    with open_result(tmp_path / "s.h5") as result:
        assert "density" not in result.to_xarray()
        assert result.run(2).psi.shape == (5, 101)
        with pytest.raises(InputError, match="failed"):
            result.run(4)


def test_pictures_and_spectra(files, tmp_path):
    kicked, noisy = (files[name].path for name in ("kicked", "noisy"))
    mpi_tdse.plot(kicked, ax=(axes := Figure().subplots()), observables="x")
    assert [line.get_ydata() for line in axes.lines] == pytest.approx(POSITIONS, abs=1e-8)
    mpi_tdse.plot(kicked, ax=(axes := Figure().subplots()), observables="x", kind="map")
    assert axes.collections[0].get_array().data == pytest.approx(POSITIONS, abs=1e-8)
    mpi_tdse.plot(noisy, ax=(axes := Figure().subplots()), observables="norm", kind="observables")
    assert len(axes.lines) == len(axes.collections) == 2
    assert mpi_tdse.plot(noisy, tmp_path / "mean.png", at={"a": 2}).exists()
    assert mpi_tdse.export(noisy, tmp_path / "mean.vtkhdf", at={"a": 2}).exists()
    for options, words in [
        ({"kind": "phase", "at": {"a": 2}}, "no phase"),
        ({"kind": "cut"}, "one run"),
        ({"at": {"a": 1}}, "no run at"),
    ]:
        with pytest.raises(InputError, match=words):
            mpi_tdse.plot(noisy, tmp_path / "never.png", **options)
    found = mpi_tdse.spectrum(kicked, [tmp_path / "s.csv", tmp_path / "s.png"], at={"f": 0})
    assert found.parameters == [{"define.k": k} for k in KICKS]
    for each, k in zip(found.spectra, KICKS, strict=True):
        assert np.average(each.energy, weights=each.density) == pytest.approx(
            0.5 + k**2 / 2, abs=0.05
        )


def test_a_stopped_scan_resumes_and_a_changed_one_is_refused(tmp_path):
    stopped = scan(KICKED, path := tmp_path / "s.h5", wall_time=0)
    assert (stopped.finished, stopped.stopped_by) == (False, "the wall time")
    assert "--resume" not in str(mpi_tdse.info(path)) != ""
    with pytest.raises(InputError, match="Cannot resume"):
        scan(KICKED.replace({"time.end": 3}), path, resume=True)
    first = scan(KICKED, path, resume=True)
    assert scan(KICKED, path, resume=True).runs == first.runs
    assert first.finished


@pytest.mark.long
@pytest.mark.parametrize(("before", "after"), [(None, 3), (3, 2)])
def test_a_killed_scan_repeats_no_finished_run(tmp_path, before, after):
    case = NOISY.replace({"time.steps": 100})
    (tmp_path / "noisy.toml").write_text(case.to_toml())
    command, runs = (
        ("scan", "noisy.toml", "-o", "s.h5", "--resume", "--json"),
        tmp_path / "s.h5.runs",
    )
    process = start_cli(*command, ranks=before, cwd=tmp_path)
    while len([*runs.glob("*.npz")]) < 4 and process.poll() is None:
        time.sleep(0.01)
    kill(process)
    finish(process)
    damaged, *kept = sorted(runs.glob("*.npz"))
    damaged.write_bytes(damaged.read_bytes()[:-99])
    done = run_cli(*command, ranks=after, cwd=tmp_path)
    assert f"{40 - len(kept)} of 40 runs to do" in done.stderr
    for found, expected in zip(json.loads(done.stdout)["runs"], scan(case).runs, strict=True):
        assert found["observables"]["x"] == pytest.approx(expected["observables"]["x"], abs=1e-12)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["noisy.toml", "s.h5"]
