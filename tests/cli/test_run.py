import json
import re
import shlex

import h5py
import numpy as np
import pytest

from mpi_tdse.cli import commands
from mpi_tdse.errors import SolverError, StorageError


def last_state(path):
    with h5py.File(path) as file:
        return file["psi"][-1], file["x"][:], file["y"][:]


def suggested_command(text):
    words = shlex.split(text.splitlines()[-1])
    assert words[:3] == ["python", "-m", "mpi_tdse"]
    return words[3:]


def test_json_is_one_object_whose_figures_are_those_of_the_file(cli):
    done = cli("orbit.toml", "--json", "--set", "time.steps=4", "--set", "method.pade_order=1")
    summary = json.loads(done.stdout)
    psi, x, y = last_state(summary["path"])
    cell, t, x = (x[1] - x[0]) * (y[1] - y[0]), 0.5, x[:, None]
    phase = t + x * np.sin(t) - np.sin(2 * t) / 4
    error = abs(psi - np.exp(-((x - np.cos(t)) ** 2 + y**2) / 2 - 1j * phase) / np.sqrt(np.pi))
    assert (done.returncode, summary["ranks"], summary["steps"]) == (0, 1, 4)
    assert summary["iterations"] >= 4
    assert summary["propagate_seconds"] > 0
    assert summary["norm"] == pytest.approx(np.sum(abs(psi) ** 2) * cell, abs=1e-13)
    assert summary["e2"] == pytest.approx(np.sqrt(np.sum(error**2) * cell), rel=1e-6)
    assert summary["e_inf"] == pytest.approx(error.max(), rel=1e-6)


def test_the_summary_gives_the_figures_and_ends_with_a_command_that_draws(cli, folder):
    done = cli("orbit.toml", "-o", "my result.h5")
    assert done.stderr == "orbit: 57 × 48 points, 10 steps to t = 0.5, 1 rank\n"
    for name, expected in (("norm", 1), ("energy", 1.5)):
        value, drift = re.search(rf"{name} +(\S+) +drift (\S+)", done.stdout).groups()
        assert float(value) == pytest.approx(expected, abs=1e-8)
        assert float(drift) < 1e-10
    assert float(re.search(r"e₂ = (\S+), e∞", done.stdout)[1]) < 1e-7
    assert re.search(r"iterations +[1-9].*sweeps \d", done.stdout, re.DOTALL)
    assert cli(*suggested_command(done.stdout)).returncode == 0
    assert len(list(folder.glob("*.png"))) == 1


def test_a_driven_run_is_not_said_to_drift_in_energy(cli):
    driven = ("--set", "equation.potential=(x**2 + y**2)/2 + t*x", "--set", "equation.exact=none")
    report = cli("orbit.toml", *driven).stdout
    assert re.search(r"norm .* drift .*\n +energy .* relative change", report)
    assert "e₂" not in report


def test_the_summary_says_why_auto_chose(cli):
    done = cli("orbit.toml", "--set", "method.propagator=auto", "--set", "equation.interaction=1")
    assert re.search(
        r'propagator +\w+.*\n.*"auto" chose it: .*Chebyshev needs a linear', done.stdout
    )


def test_results_are_numbered_and_replaced_only_on_request(cli, folder):
    paths = [json.loads(cli("orbit.toml", "--json").stdout)["path"] for _ in range(2)]
    assert paths == ["orbit-1.h5", "orbit-2.h5"]
    (folder / "kept.h5").write_text("precious")
    refused = cli("orbit.toml", "-o", "kept.h5")
    assert (refused.returncode, (folder / "kept.h5").read_text()) == (2, "precious")
    assert len(refused.stderr.splitlines()) == 1
    assert cli("orbit.toml", "-o", "kept.h5", "--overwrite").returncode == 0
    np.testing.assert_array_equal(last_state("kept.h5")[0], last_state("orbit-1.h5")[0])


def test_a_stopped_run_exits_75_and_gives_the_command_that_finishes_it(cli):
    case = ("orbit.toml", "--set", "equation.potential=(x**2 + y**2)/2 + x*y/5")
    stopped = cli(*case, "--wall-time", "0s", "--json")
    assert (stopped.returncode, json.loads(stopped.stdout)["finished"]) == (75, False)
    assert cli(*suggested_command(stopped.stderr)).returncode == 0
    cli(*case, "-o", "whole.h5")
    np.testing.assert_allclose(last_state("orbit-1.h5")[0], last_state("whole.h5")[0], atol=1e-12)


def test_resume_without_a_file_continues_the_latest(cli, folder):
    cli("orbit.toml")
    cli("orbit.toml", "--wall-time", "0s")
    summary = json.loads(cli("orbit.toml", "--resume", "--json").stdout)
    assert (summary["path"], summary["finished"]) == ("orbit-2.h5", True)


def test_quiet_keeps_warnings_only(cli):
    assert cli("orbit.toml", "--quiet").stderr == ""
    lines = cli("orbit.toml", "--quiet", "--set", "grid.x.points=9").stderr.splitlines()
    assert lines
    assert all(line.startswith("warning: ") for line in lines)


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (SolverError("it diverged"), "error: it diverged\n"),
        (StorageError("the disk is full"), "error: the disk is full\n"),
        (PermissionError(13, "Permission denied", "a.npy"), "a.npy"),
        (MemoryError(), "out of memory"),
        (KeyboardInterrupt(), "interrupted"),
        (ZeroDivisionError("a fault of ours"), "unexpected ZeroDivisionError: a fault of ours"),
    ],
)
def test_any_other_error_is_one_message_and_status_1(cli, monkeypatch, error, words):
    def fail(arguments):
        raise error

    monkeypatch.setattr(commands, "run_command", fail)
    done = cli("orbit.toml", "--json")
    assert (done.returncode, done.stdout) == (1, "")
    assert words in done.stderr
    assert "Traceback" not in done.stderr
    monkeypatch.setenv("MPI_TDSE_TRACEBACK", "1")
    assert "in fail" in cli("orbit.toml").stderr
