"""The normal form: what terms add to it reaches every propagator, and its traits are true."""

import numpy as np
import pytest
from oracle import box, final_state
from runs import assert_same_results

import mpi_tdse
from mpi_tdse import registry
from mpi_tdse.operators.hamiltonian import Element
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.base import propagator_class


def pair(changes=None):
    return mpi_tdse.Case(
        grid=box((6, 30), (5, 27)),
        equation={"potential": "(x^2 + y^2)/2 + 0.2*x*y"},
        components={"a": {"initial": "exp(-(x - 1)^2 - y^2)"}, "b": {"mass": 2}},
        couplings={"a": {"b": "0.5"}},
        time={"end": 0.3, "steps": 6},
        method={"split_order": 8},
    ).replace(changes or {})


def add_tilt(hamiltonian):
    for number in range(len(hamiltonian.kinetic)):
        hamiltonian.add_potential(Element("tilt", number, number, hamiltonian.grid.field("tilt")))


@pytest.mark.mpi
@pytest.mark.parametrize("propagator", registry.PROPAGATORS)
def test_a_registered_potential_acts_on_every_component(propagator, monkeypatch):
    monkeypatch.setitem(registry.TERMS, "tilt", "mpi_tdse.registry:add_tilt")
    monkeypatch.setattr(registry, "add_tilt", add_tilt, raising=False)
    found = final_state(pair({"equation.tilt": "2*x", "method.propagator": propagator}))
    expected = final_state(pair({"equation.potential": "(x^2 + y^2)/2 + 0.2*x*y + 2*x"}))
    assert np.abs(found - expected).max() < 1e-8


def absorbed_later(potential):
    """A packet passes x = 0, and then meets an absorber that is switched on at t = 1."""
    return mpi_tdse.Case(
        grid=box((25, 301)),
        equation={"potential": potential, "initial": "free_packet(x, 0, center=-5, k=5)"},
        detectors={"past": {"x": 0}},
        time={"end": 3, "steps": 150},
    )


def turning_complex(x, t):
    return 0 * x if t < 1 else -6j * np.sin((t - 1) / 1.3) ** 4 * np.exp(-(((x - 9) / 2) ** 2))


@pytest.mark.mpi
def test_a_function_that_turns_complex_later_is_not_hermitian():
    summary = mpi_tdse.run(absorbed_later(turning_complex))
    formula = "-6j*(t > 1)*sin((t - 1)/1.3)^4*exp(-((x - 9)/2)^2)"
    assert summary.observables == pytest.approx(mpi_tdse.run(absorbed_later(formula)).observables)
    assert summary.observables["absorbed"] > 0.5
    assert summary.observables["past"] == pytest.approx(1, abs=1e-4)


def test_a_function_that_is_complex_only_between_the_probed_points_is_reported():
    def narrow(x, t):
        is_lossy = (np.abs(x - 0.5) < 0.1) & (t > 1)
        return -1j * is_lossy if is_lossy.any() else 0 * x

    assert any("Add 0j" in warning for warning in mpi_tdse.run(absorbed_later(narrow)).warnings)


def test_a_run_that_was_started_without_the_absorbed_probability_resumes(tmp_path, monkeypatch):
    case = absorbed_later(turning_complex).replace({"detectors": None})
    with monkeypatch.context() as patch:  # as the releases before 1.2 judged this function
        patch.setattr("mpi_tdse.grid.grid.Grid.is_complex", lambda *_: False)
        mpi_tdse.run(case, tmp_path / "whole.h5")
        mpi_tdse.run(case, tmp_path / "parts.h5", wall_time=0)
    assert mpi_tdse.run(case, tmp_path / "parts.h5", resume=True).finished
    assert_same_results(tmp_path / "parts.h5", tmp_path / "whole.h5")


@pytest.mark.parametrize(
    ("changes", "traits"),
    [
        ({}, set()),
        ({"components.b.source": "exp(-x^2)"}, {"source"}),
        ({"components.b.potential": "x*t"}, {"time_dependent"}),
        ({"components.b.vector_potential": ["t", "0"]}, {"time_dependent"}),
        ({"components.b.nonlinear": "abs(a)^2"}, {"nonlinear"}),
        ({"couplings.a.b": "a*conj(b)*t"}, {"nonlinear", "time_dependent"}),
        ({"equation.nonlinear": "-1j*abs(psi)^2"}, {"nonlinear", "non_hermitian"}),
    ],
)
def test_a_case_describes_its_hamiltonian(changes, traits):
    case = pair(changes)
    assert {
        name for name, cause in vars(case.traits).items() if cause and type(cause) is str
    } == traits
    assert Problem(case, Communicator()).hamiltonian.traits == case.traits


def test_a_source_is_refused_by_name_and_leaves_the_equation_linear():
    line = {"grid": box((6, 60)), "equation": {"potential": "x^2/2", "source": "exp(-x^2)"}}
    assert mpi_tdse.ground(mpi_tdse.Case(**line), 2).energies == pytest.approx([0.5, 1.5])
    with pytest.raises(mpi_tdse.InputError, match="this case has a source"):
        mpi_tdse.Case(**line, method={"propagator": "chebyshev"})


@pytest.mark.parametrize("name", registry.PROPAGATORS)
def test_the_cost_counts_the_components(name):
    def seconds(case):
        return propagator_class(name).cost(case).per_iteration

    scalar = pair({"components": None, "couplings": None, "grid.x.points": 300})
    both = pair({"couplings": None, "grid.x.points": 300})
    assert seconds(both) == pytest.approx(2 * seconds(scalar), rel=0.05)


@pytest.mark.parametrize("key", ["nonlinear", "vector_potential"])
def test_splitting_counts_a_components_own_terms_as_it_does_shared_ones(key):
    value = {"nonlinear": "abs(psi)^3", "vector_potential": ["t*y", "0"]}[key]
    plain, own, shared = (
        pair(),
        pair({f"components.a.{key}": value}),
        pair({f"equation.{key}": value}),
    )
    split = propagator_class("split")
    assert split.cost(own) == split.cost(shared)
    assert split.cost(own).per_iteration > 1.5 * split.cost(plain).per_iteration
    assert split.exchanges(own, 16, 1) == split.exchanges(shared, 16, 1)


def test_a_short_kick_in_a_components_own_potential_is_reported():
    kicked = pair({"components.a.potential": "-2000*x*(0.112 < t < 0.113)"})
    assert "components.a.potential changes too fast" in mpi_tdse.check(kicked).warnings[0]


def test_the_trials_of_auto_and_the_changes_of_order_share_one_initial_state():
    calls = []

    def initial(x):
        calls.append(x.size)
        return np.exp(-((x - 2) ** 2))

    method = {"propagator": "auto", "time_error": 1e-9}
    equation = {"potential": "x^2/2 + 1e6*(x > 7)*sin(t)^2", "initial": initial}
    mpi_tdse.run(
        mpi_tdse.Case(
            grid=box((8, 61)), equation=equation, time={"end": 3, "steps": 2}, method=method
        )
    )
    assert calls.count(61) == 1
