import json

import pytest

from mpi_tdse import Case, info, run
from mpi_tdse.case.reader import parse_case
from mpi_tdse.cli.main import main


def test_a_complete_run(result):
    report = info(result("packet"))
    assert (report.complete, report.shape, report.times) == (True, (52, 45), (0, 0.5, 1))
    assert report.norm == pytest.approx(1)
    assert report.energy == pytest.approx((4**2 + 2**2 + 1.6**2 / 2 + 2**2 / 2) / 8, rel=1e-6)
    assert max(report.norm_drift, report.energy_drift) < 1e-10
    text = str(report)
    for part in ("a complete run of packet", "hbar = 2, mass = 4", "10 steps of 0.1", "drift"):
        assert part in text


def test_drifts_are_those_of_the_runs_summary(tmp_path):
    equation = {"initial": "2 * exp(-x^2)", "potential": "-0.25j + x * t"}
    grid = {"x": {"min": -9, "max": 9, "points": 61}}
    summary = run(
        Case(grid=grid, equation=equation, time={"end": 1, "steps": 10}), tmp_path / "a.h5"
    )
    report = info(tmp_path / "a.h5")
    assert report.norm_drift == pytest.approx(1 - 2.718281828**-0.5)
    assert (report.energy_drift, report.iterations) == (summary.energy_drift, summary.iterations)
    assert "not conserved" in str(report)


def test_an_unfinished_run_says_how_far_it_came(result):
    report = info(result("unfinished"))
    assert (report.complete, report.snapshots, report.t) == (False, 2, pytest.approx(0.7))
    assert "recorded to t = 0.7 of 1" in str(report)
    assert "resume=True" in str(report)


def test_a_thinned_file(result):
    assert "52 × 45 points, thinned by 2 × 1, compressed" in str(info(result("thinned")))


def test_stationary_states(result):
    report = info(result("trap"))
    assert report.energies == pytest.approx([1.25, 2.25, 2.75], abs=1e-5)
    assert "the lowest 3 states of trap" in str(report)
    assert "norm_drift" not in report.as_dict()


def test_the_command_prints_json_or_the_case(result, capsys):
    path = str(result("swing"))
    assert main(["info", path, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == info(path).as_dict()
    assert main(["info", path, "--case"]) == 0
    assert parse_case(capsys.readouterr().out).time.steps == 403


@pytest.mark.parametrize("command", ["info", "plot"])
def test_a_file_that_is_no_result_gets_one_message(command, result, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "text.h5").write_text("[grid]")
    (tmp_path / "cut.h5").write_bytes(result("packet").read_bytes()[:5000])
    for name in ("missing.h5", "text.h5", "cut.h5"):
        assert main([command, name]) == 2
        printed = capsys.readouterr()
        assert (printed.out, printed.err.count("\n")) == ("", 1)
        assert name in printed.err
