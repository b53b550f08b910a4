import json

import pytest

from mpi_tdse.case import load_case
from mpi_tdse.case.reader import example_names

PAPER = {"sech-well", "coherent-state", "pulsating-oscillator", "free-packet", "single-slit"}


def test_the_list_has_a_line_for_each_example(cli):
    lines = [line.split(maxsplit=1) for line in cli("examples").stdout.splitlines()]
    assert [name for name, _summary in lines] == example_names()
    assert set(example_names()) >= PAPER


@pytest.mark.parametrize("name", example_names())
def test_a_printed_example_is_the_same_case(cli, folder, name):
    (folder / f"{name}.toml").write_text(cli("examples", name).stdout, encoding="utf-8")
    assert load_case(f"{name}.toml") == load_case(name)


@pytest.mark.parametrize("name", example_names())
def test_every_example_runs_its_first_steps(cli, name):
    case = load_case(name)
    if not case.has_time:
        start = ["--from-initial"] * bool(case.equation.initial)
        done = cli("ground", name, *start, "--set", "method.tolerance=1e-10", "--json")
        assert done.returncode == 0, done.stderr
        assert json.loads(done.stdout)["residuals"][0] < 1e-6
        return
    shortened = ("--set", "time.steps=2", "--set", f"time.end={2 * case.time.step!r}")
    done = cli(name, *shortened, "--set", "scan=none", "--json")
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert (summary["steps"], summary["subdivided"]) == (2, 0)
    assert summary["norm_drift"] < 1e-6
    if case.equation.exact is not None:
        assert summary["e2"] < 1e-3
