import subprocess
import sys

import pytest
from oracle import rotated_oscillator

import mpi_tdse
from launch import ROOT
from mpi_tdse import registry


@pytest.mark.parametrize(
    ("changes", "choice", "reason"),
    [
        ({"time.steps": 5}, "chebyshev", "times as fast"),
        ({"equation.potential": "1e5*(x > 7.5)"}, "pade", "times as fast"),
        ({"equation.potential": "x*t"}, "pade", "constant, linear"),
        ({"grid.x.boundary": "absorbing", "grid.x.layer": 2}, "pade", "real spectrum"),
    ],
)
def test_auto_takes_the_cheaper_one_that_can_work_and_says_why(changes, choice, reason):
    case = rotated_oscillator(method__propagator="auto", time__end=0.2, time__steps=4)
    summary = mpi_tdse.run(case.replace(changes))
    assert summary.propagator == choice
    assert reason in summary.reason


def test_auto_counts_the_time_error():
    case = mpi_tdse.load_case("coherent-state", {"time.steps": 2, "method.propagator": "auto"})
    assert mpi_tdse.check(case).warnings == ()
    summary = mpi_tdse.run(case)
    assert summary.e2 < 1e-10
    assert "steps for an error of" in summary.reason


def test_a_resumed_run_keeps_the_propagator_that_it_started_with(tmp_path, monkeypatch):
    case = rotated_oscillator(method__propagator="auto", time__end=0.2, time__steps=5)
    with monkeypatch.context() as patch:
        patch.setattr(registry, "PROPAGATORS", {"pade": registry.PROPAGATORS["pade"]})
        mpi_tdse.run(case, tmp_path / "r.h5", wall_time=0)
    assert mpi_tdse.run(case).propagator != "pade"
    assert mpi_tdse.run(case, tmp_path / "r.h5", resume=True).propagator == "pade"


def test_the_registry_answers_without_numba():
    script = """
import sys, mpi_tdse
from mpi_tdse import registry
case = mpi_tdse.load_case("sech-well")
for name in registry.PROPAGATORS:
    assert registry.unmet_requirement(name, registry.traits(case)) is None
    assert registry.propagator(name).memory(case).arrays > 0
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("name", registry.PROPAGATORS)
def test_a_propagator_is_named_in_at_most_three_files(name):
    spellings = (f'"{name}"', f"'{name}'", f"propagators.{name} ", f"class {name.title()}(")
    texts = [path.read_text("utf-8") for path in (ROOT / "mpi_tdse").rglob("*.py")]
    assert 1 <= sum(any(word in text for word in spellings) for text in texts) <= 3
