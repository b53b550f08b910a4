import subprocess
import sys

import numpy as np
import pytest
from oracle import final_state, rotated_oscillator

import mpi_tdse
from launch import ROOT
from mpi_tdse import registry
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.choice import choose


@pytest.mark.parametrize(
    ("changes", "choice", "reason"),
    [
        ({"time.steps": 5}, "chebyshev", "times as fast"),
        ({"equation.potential": "1e5*(x > 7.5)"}, "pade", "times as fast"),
        ({"equation.potential": "x*t"}, "split", "times as fast"),
        ({"equation.source": "exp(-x^2 - y^2)"}, "pade", "with no source"),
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


@pytest.mark.parametrize(
    ("changes", "choice"),
    [
        ({"time.end": 6}, "split"),
        ({"equation.interaction": 2}, "split"),
        ({"equation.potential": "200*(x + y/3 > 3)"}, "chebyshev"),
        ({"equation.potential": "1e8*(x + y/3 > 7) + x*sin(t)"}, "pade"),
    ],
)
def test_auto_with_a_time_error_weighs_the_potential(changes, choice):
    case = rotated_oscillator(method__propagator="auto", method__time_error=1e-6, time__steps=1)
    assert choose(Problem(case.replace(changes), Communicator())).name == choice


def test_auto_is_at_least_as_accurate_as_pade_with_the_same_settings():
    case = rotated_oscillator(equation__interaction=1, time__end=0.6, time__steps=3)
    exact = final_state(case.replace({"time.steps": 24}))
    auto = case.replace({"method.propagator": "auto"})
    assert mpi_tdse.run(auto).propagator == "split"
    assert np.linalg.norm(final_state(auto) - exact) < np.linalg.norm(final_state(case) - exact)


def test_a_long_run_is_told_when_auto_would_be_much_faster():
    case = rotated_oscillator(equation__interaction=1, time__end=1000, time__steps=5000)
    report, messages = mpi_tdse.check(case), []
    assert "would use splitting" in report.notes[0]
    for state in mpi_tdse.Simulation(case, notify=messages.append):
        if state.step == 1:
            break
    assert messages[-1].startswith('note: with method.propagator = "auto"')
    assert mpi_tdse.check(case.replace({"time.end": 1, "time.steps": 5})).notes == ()
    assert mpi_tdse.check(case.replace({"method.propagator": "auto"})).notes == ()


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
from mpi_tdse.propagators.base import propagator_class
case = mpi_tdse.load_case("sech-well")
for name in registry.PROPAGATORS:
    assert case.traits.objection_to(name) is None
    assert propagator_class(name).cost(case).per_iteration > 0
    assert propagator_class(name).memory(case).arrays > 0
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("name", registry.PROPAGATORS)
def test_a_propagator_is_named_in_at_most_three_files(name):
    spellings = (f'"{name}"', f"'{name}'", f"propagators.{name} ", f"class {name.title()}(")
    texts = [path.read_text("utf-8") for path in (ROOT / "mpi_tdse").rglob("*.py")]
    assert 1 <= sum(any(word in text for word in spellings) for text in texts) <= 3
