"""The split-operator propagator, against dense SciPy solutions and against Padé."""

import re

import numpy as np
import oracle
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import mpi_tdse
from mpi_tdse import registry
from mpi_tdse.operators.hamiltonian import MeanField
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.problem import Problem

ORDERS = pytest.mark.parametrize(
    "order", [4, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 6, 8))]
)


def case_on(grid, steps=10, end=0.1, method=(), **equation):
    last = list(grid)[-1]
    return mpi_tdse.Case(
        grid=grid,
        equation={"potential": f"cos(x + {last})", "initial": f"exp(1j*x + {last}/20)"} | equation,
        time={"end": end, "steps": steps},
        method={"propagator": "split", "split_order": 8, **dict(method)},
    )


def distance(left, right):
    return np.linalg.norm(left - right) / np.linalg.norm(right)


def from_pade(case, **changes):
    pade = case.replace({"method.propagator": "pade", "method.tolerance": 1e-14, **changes})
    return distance(oracle.final_state(case), oracle.final_state(pade))


@pytest.mark.parametrize("boundary", ["periodic", "wall", "zero"])
@pytest.mark.parametrize(("points", "radius"), [(3, 8), (32, 1), (33, 8), (38, 3), (211, 8)])
def test_a_state_that_fills_the_box_follows_the_matrix(points, radius, boundary):
    grid = oracle.box((1 + points / 8, points), boundary=boundary)
    case = case_on(grid, 20, method={"stencil_radius": radius}, mass=0.8, hbar=0.7)
    matrix = oracle.hamiltonian(case, np.cos(2 * oracle.mesh(case)[0])).toarray()
    expected = expm(-0.1j / 0.7 * matrix) @ oracle.initial_state(case)
    assert distance(oracle.final_state(case), expected) < 2e-11


def test_a_long_step_on_a_fine_open_grid_is_reflected():
    """Too many points reach the ends for a dense corner, and for r = 1 a mirror is the same."""
    case = case_on(oracle.box((3, 301)), 1, 0.3, {"stencil_radius": 1}, potential=0)
    matrix = oracle.hamiltonian(case, np.zeros(301)).toarray()
    assert (
        distance(oracle.final_state(case), expm(-0.3j * matrix) @ oracle.initial_state(case))
        < 1e-11
    )


GRIDS = {
    "1D": oracle.box((5, 41), boundary="wall"),
    "2D": oracle.box((4, 23), (5, 37), boundary=["zero", "periodic"]),
    "thin": oracle.box((1, 4), (3, 18), boundary=["periodic", "wall"]),
    "3D": oracle.box((2, 7), (3, 11), (2, 12), boundary=["wall", "zero", "periodic"]),
    "layer": oracle.box((6, 31), (2, 9))
    | {"x": {"min": -6, "max": 6, "points": 31, "boundary": "absorbing", "layer": 2}},
}
EQUATIONS = {
    "constant": {},
    "condensate": {"interaction": 1.5, "potential": "cos(x)*(1 + sin(3*t)) - 0.2j*sin(x)^2"},
    "inseparable": {"potential": "exp(-(x - 2*t)^2)", "interaction": -1},
}


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("grid", "equation"),
    [(grid, "constant") for grid in GRIDS]
    + [("2D", "condensate"), ("3D", "condensate"), ("2D", "inseparable")],
)
def test_it_agrees_with_pade_on_the_same_stencil(grid, equation):
    assert from_pade(case_on(GRIDS[grid], 8, 0.04, **EQUATIONS[equation])) < 1e-10


GAUGES = {
    "rotation": ("open", {"rotation": 0.7, "interaction": 1, "potential": "cos(x + y*t)"}),
    "field": ("open", {"vector_potential": ["-y + sin(x*y)/4", "x/3"], "potential": "x*sin(t)"}),
    "Landau gauge": ("2D", {"vector_potential": ["cos(pi*y/5)", 0], "interaction": 1}),
    "pulse": ("open", {"vector_potential": ["sin(2*t)*(1 + y/3)", "x*t/2"]}),
    "1D pulse": ("1D", {"vector_potential": ["cos(x)*sin(2*t)"]}),
    "torus": ("rings", {"vector_potential": ["-y/2 + cos(x)", "0.3"], "rotation": 0.2}),
    "velocity gauge": ("rings", {"vector_potential": ["sin(2*t)", "x*t/2"]}),
    "3D rings": ("3D rings", {"vector_potential": ["-y/2", "z/3", "x/2"], "interaction": 1}),
    "3D field": ("3D", {"vector_potential": ["-y/2", "x/2 + cos(pi*z/2)", 0]}),
}
GRIDS["open"] = oracle.box((7, 17), (6, 14))
GRIDS["rings"] = oracle.box((7, 18), (6, 14), boundary="periodic")
GRIDS["3D rings"] = oracle.box((2, 7), (3, 10), (2, 9), boundary="periodic")


def gauged(name, order, steps, end):
    grid, equation = GAUGES[name]
    initial = "exp(-x^2/4)" if grid == "1D" else "exp(-(x^2 + y^2)/4)"
    return case_on(GRIDS[grid], steps, end, {"split_order": order}, initial=initial, **equation)


@pytest.mark.mpi
@pytest.mark.parametrize("name", GAUGES)
def test_with_a_vector_potential_it_agrees_with_pade(name):
    assert from_pade(gauged(name, 6, 4, 0.04)) < 1e-10


@ORDERS
@pytest.mark.parametrize("name", ["field", "pulse", "torus"])
def test_the_fitted_order_with_a_vector_potential(name, order):
    coarse, middle, fine = (oracle.final_state(gauged(name, order, n, 1)) for n in (3, 6, 12))
    assert np.log2(distance(coarse, middle) / distance(middle, fine)) > order - 0.5


MIXTURES = {
    "apart": {},
    "condensates": {"components.a.nonlinear": "abs(a)^2 + abs(b)^2/2", "equation.interaction": 1},
    "coupled": {"couplings": {"a": {"b": "exp(1j*x)*cos(t)", "c": 0.7}, "c": {"b": "sin(y)"}}},
    "lossy": {"components.c.potential": "-0.3j*x^2", "components.c.nonlinear": "abs(c)^2"},
    "lossy mixture": {"components.c.potential": "-0.3j*x^2", "equation.interaction": 1},
    "twisted": {
        "grid.y.boundary": "periodic",
        "components.b.vector_potential": ["-y/2", "x/2"],
        "couplings": {"c": {"b": "1j*sin(t - x)"}},
    },
    "spinor": {"couplings": {"a": {"b": "conj(b)*c"}, "b": {"c": "conj(a)*b"}}},
    "charged": {
        "components.b.vector_potential": ["-y/2", "x/2"],
        "couplings": {"a": {"b": "1j*y/3", "c": 1}},
        "equation.interaction": 1,
    },
}


def mixture(name, order, steps, end):
    case = mpi_tdse.Case(
        grid=GRIDS["open"],
        equation={"potential": "cos(x + y)"},
        components={
            "a": {"initial": "exp(-(x^2 + y^2)/4)", "potential": "x*t/2"},
            "b": {"initial": "1j*exp(-((x - 1)^2 + y^2)/4)", "mass": 2},
            "c": {"initial": "exp(-(x^2 + (y - 1)^2)/4)/2", "potential": "sin(y)"},
        },
        time={"end": end, "steps": steps},
        method={"propagator": "split", "split_order": order},
    )
    return case.replace(MIXTURES[name])


@pytest.mark.mpi
@pytest.mark.parametrize("name", MIXTURES)
def test_with_components_it_agrees_with_pade(name):
    assert from_pade(mixture(name, 6, 3, 0.03)) < 1e-10


@ORDERS
@pytest.mark.parametrize("name", ["coupled", "spinor", "charged"])
def test_the_fitted_order_with_components(name, order):
    coarse, middle, fine = (oracle.final_state(mixture(name, order, n, 0.8)) for n in (2, 4, 8))
    assert np.log2(distance(coarse, middle) / distance(middle, fine)) > order - 0.6


class Generic(MeanField):
    """A loss, and a real part that depends on the phase."""

    term, is_real = "generic", False

    def potential(self, psi, t):
        return psi.real - 0.3j * abs(psi) ** 4


X = np.linspace(-np.pi, np.pi, 24, endpoint=False)
ORDER_CASES = {
    "driven": ({"potential": "cos(x - sin(2*t))"}, lambda psi, t: np.cos(X - np.sin(2 * t))),
    "condensate": (
        {"potential": "cos(x)", "interaction": 0.5},
        lambda psi, t: np.cos(X) + abs(psi) ** 2 / 2,
    ),
    "lossy condensate": (
        {"potential": "cos(x) - 0.5j*(1 + sin(x))", "interaction": 0.5},
        lambda psi, t: np.cos(X) - 0.5j * (1 + np.sin(X)) + abs(psi) ** 2 / 2,
    ),
    "generic": (
        {"potential": "cos(x)", "generic": 1},
        lambda psi, t: np.cos(X) + psi.real - 0.3j * abs(psi) ** 4,
    ),
}


@pytest.mark.parametrize("order", [2, 4, 6, 8])
@pytest.mark.parametrize("name", ORDER_CASES)
def test_the_fitted_order(name, order, monkeypatch):
    monkeypatch.setitem(registry.TERMS, "generic", "mpi_tdse.registry:add")
    monkeypatch.setattr(registry, "add", lambda h: h.add_mean_field(Generic()), raising=False)
    equation, potential = ORDER_CASES[name]
    energies = np.fft.fftfreq(24, 1 / 24) ** 2 / 2

    def slope(t, psi):
        return -1j * (np.fft.ifft(energies * np.fft.fft(psi)) + potential(psi, t) * psi)

    start = np.exp(1j * X) * (0.8 + 0.1 * np.cos(X))
    exact = solve_ivp(slope, (0, 1), start, "DOP853", rtol=2.3e-14, atol=1e-15).y[:, -1]
    method = {"split_order": order, "derivatives": "spectral"}
    grid = oracle.box((np.pi, 24), boundary="periodic")
    nears_round_off = (name, order) in (("driven", 6), ("driven", 8), ("condensate", 8))
    counts = [6, 8, 10] if nears_round_off else [14, 17, 20]
    cases = (case_on(grid, steps, 1, method, initial=start, **equation) for steps in counts)
    errors = [distance(oracle.final_state(case), exact) for case in cases]
    assert order - 0.4 < oracle.fitted_order(counts, errors) < 1.6 * order, errors


def packet(**changes):
    case = mpi_tdse.Case(
        grid=oracle.box((16, 200), boundary="periodic"),
        equation={"potential": "8*exp(-x^2)", "initial": "exp(-(x + 6)^2/2 + 4j*x)"},
        time={"end": 2.5, "steps": 40},
        method={"propagator": "split"},
    )
    return case.replace({key.replace("__", "."): value for key, value in changes.items()})


@ORDERS
@pytest.mark.parametrize(
    "absorber",
    [
        {"grid__x__boundary": "absorbing", "grid__x__layer": 4},
        {"equation__potential": "8*exp(-x^2) - 300j*(x/16)^8"},
    ],
    ids=["layer", "complex potential"],
)
def test_an_absorber_is_stable_though_flows_run_backwards(absorber, order):
    steps = 200 if order == 2 else 60
    case = packet(time__end=6, time__steps=steps, method__split_order=order, **absorber)
    summary = mpi_tdse.run(case)
    assert summary.norm < 0.6
    assert from_pade(case, **{"time.steps": 150, "method.tolerance": 1e-10}) < (
        0.01 if order == 2 else 1e-4
    )


@pytest.mark.parametrize(
    ("potential", "terms"),
    [
        ("x^2/2 - x*sin(t)/3", 2),
        ("(x - sin(t))^2*(1 + t)", 3),
        ("where(t < 1, x^2, 2*x)/(2 + cos(x))", 2),
        ("cos(2*x - 3*t) + sin(t + x/2)*1j", 4),
        ("t", 1),
        ("exp(-(x - t)^2)", None),
        ("where(x > 0, t/x, 0)", None),
    ],
)
def test_a_formula_is_separated_where_it_can_be(potential, terms):
    hamiltonian = Problem(packet(equation__potential=potential), Communicator()).hamiltonian
    found, times = (hamiltonian.separated() or {}).get((0, 0)), np.array([0.3, 1.7])
    assert (found and len(found.fields)) == terms
    for t, row in zip(times, found.factors(times) if found else [], strict=False):
        total = sum(factor * field for factor, field in zip(row, found.fields, strict=True))
        assert np.allclose(total, hamiltonian.potential(t), 0, 1e-12)


def test_a_switch_between_two_steps_costs_no_accuracy():
    case = packet(equation__potential="where(t < 1.25, cos(x), sin(x))")
    assert from_pade(case, **{"method.pade_order": 8}) < 1e-8


def test_a_field_that_fails_later_is_named():
    with pytest.raises(mpi_tdse.InputError, match=r"equation\.potential.*NaN.*t = 2\b"):
        mpi_tdse.run(packet(equation__potential="cos(x)*sqrt(2 - t)"))


def test_it_runs_backwards():
    case = packet(equation__potential="cos(x)*t", equation__interaction=1)
    back = {"time.start": 2.5, "time.end": 0, "equation.initial": oracle.final_state(case)}
    assert distance(oracle.final_state(case.replace(back)), oracle.initial_state(case)) < 1e-11


def test_a_resumed_run_is_the_same(tmp_path):
    case = packet(equation__potential="cos(x - t)", equation__interaction=1)
    for state in mpi_tdse.Simulation(case, tmp_path / "r.h5"):
        if state.step == 17:
            break
    resumed = mpi_tdse.Simulation(case, tmp_path / "r.h5", resume=True)
    last = [state.gather() for state in resumed][-1]
    assert resumed.first_step == 16 and np.array_equal(last, oracle.final_state(case))
    with pytest.raises(mpi_tdse.InputError, match=r"method\.split_order was 6"):
        mpi_tdse.run(case.replace({"method.split_order": 4}), tmp_path / "r.h5", resume=True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, None),
        ({"equation__potential": 0, "time__steps": 1, "time__end": 1}, None),
        ({"method__derivatives": "spectral", "grid__x__points": 96}, None),
        ({"method__derivatives": "spectral", "grid__x__points": 50}, "too coarse"),
        ({"time__steps": 2}, "too long for splitting"),
        ({"time__steps": 1}, "too long for splitting"),
        ({"time__steps": 5, "method__split_order": 2, "equation__interaction": 3}, "too long"),
        ({"equation__potential": "1e6*(abs(x) < 1)"}, "hard wall.*Padé"),
    ],
)
def test_warnings(changes, words):
    warnings = mpi_tdse.run(packet(**changes)).warnings
    assert any(re.search(words, each) for each in warnings) if words else not warnings, warnings


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"equation__source": "exp(-x^2)"}, "not a source.*'pade'"),
        ({"equation__vector_potential": ["1"], "grid__x__points": 199}, "axis x.*200.*'pade'"),
        ({"equation__potential": "where(x > 9, inf, 0)"}, "inf.*'pade'"),
        ({"method__split_order": 3}, "split_order"),
        (
            {"grid__x__boundary": "absorbing", "grid__x__layer": 8, "grid__x__points": 2001},
            "absorbing layer of over.*'pade'",
        ),
        ({"method__derivatives": "spectral", "method__propagator": "pade"}, "to 'split'"),
        ({"method__derivatives": "spectral", "method__propagator": "chebyshev"}, "to 'split'"),
        ({"method__derivatives": "spectral", "equation__source": "x"}, "source.*'stencil'"),
        (
            {
                "method__derivatives": "spectral",
                "grid__x__boundary": "absorbing",
                "grid__x__layer": 4,
            },
            "absorbing axis x",
        ),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(mpi_tdse.InputError, match=words):
        mpi_tdse.run(packet(**changes))


def test_trial_steps_are_not_counted_and_a_run_warns_as_check_does():
    assert mpi_tdse.run(packet()).iterations == 40 * 11
    case = packet(time__steps=5, method__split_order=2, equation__interaction=3)
    assert mpi_tdse.run(case).warnings[0] == mpi_tdse.check(case).warnings[0]
