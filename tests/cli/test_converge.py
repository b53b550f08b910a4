import json

import known_solutions as known
import numpy as np
import pytest

from launch import run_cli
from mpi_tdse.case import load_case
from mpi_tdse.cli.main import main
from mpi_tdse.simulation.loop import run


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "case.toml").write_text(known.oscillator().replace({"time.steps": 8}).to_toml())
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.long
def test_two_ranks_print_one_object_and_write_a_case_that_reaches_the_target(folder):
    done = run_cli(
        *("converge", "case.toml", "--target", "1e-6", "-o", "better.toml", "--json"),
        ranks=2,
        cwd=folder,
    )
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert report["error_estimate"] == pytest.approx(run(load_case("case.toml")).e2, rel=0.05)
    assert report["cause"] == "time"
    better = load_case("better.toml")
    assert better == load_case("case.toml", report["better"])
    assert run(better).e2 < 1e-6


def test_the_report_names_the_parts(capsys):
    assert main(["converge", "case.toml", "--set", "grid.x.points=31"]) == 0
    report = capsys.readouterr().out
    assert "η₂" in report
    assert "The largest part comes from the grid" in report


def test_field_files_are_found_from_the_new_case_after_both_have_moved(folder):
    (folder / "old" / "better").mkdir(parents=True)
    np.save("old/v.npy", known.oscillator().axes[0].coordinates() ** 2 / 2)
    text = (folder / "case.toml").read_text().replace('"x^2 / 2"', '{ file = "v.npy" }')
    (folder / "old" / "case.toml").write_text(text)
    assert main(["converge", "old/case.toml", "--target", "1e-6", "-o", "old/better/b.toml"]) == 0
    (folder / "old").rename("new")
    assert run(load_case("new/better/b.toml")).e2 < 1e-6


def test_a_file_is_replaced_only_with_overwrite(folder, capsys):
    before = (folder / "case.toml").read_text()
    command = ["converge", "case.toml", "--target", "1e-6", "-o", "case.toml"]
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (folder / "case.toml").read_text() == before
    assert main([*command, "--overwrite"]) == 0
    assert run(load_case("case.toml")).e2 < 1e-6
    assert [path.name for path in folder.iterdir()] == ["case.toml"]


@pytest.mark.long
def test_a_target_out_of_reach_fails_and_writes_nothing(folder, capsys):
    small = ["--set", "grid.x.max=5", "--set", "time.steps=40"]
    assert main(["converge", "case.toml", *small, "--target", "1e-8", "-o", "better.toml"]) == 1
    assert "the box alone" in capsys.readouterr().out
    assert not (folder / "better.toml").exists()


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["-o", "better.toml"], "--target"),
        (["--target", "0"], "above 0"),
        (["--target", "1e-6", "-o", "missing/better.toml"], "writable folder"),
        (["--target", "1e-6", "-o", "."], "name of a case file"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(arguments, remedy, capsys):
    assert main(["converge", "case.toml", *arguments]) == 2
    message = capsys.readouterr().err
    assert remedy in message
    assert message.count("\n") == 1
