"""The warnings and the convergence study on grids that are not uniform."""

import pytest

from mpi_tdse import Case, converge, ground, run

pytestmark = pytest.mark.mpi
GRADED = {"min": -8, "max": 9, "points": 81, "grading": 1}
ATOM = {"max": 20, "points": 48, "grading": "1 + r"}


@pytest.mark.parametrize(
    ("grid", "equation", "remedy", "message"),
    [
        (
            {"r": {"max": 60, "points": 24}},
            {"potential": "-1/r"},
            {"grid.r.grading": "1 + r"},
            "too coarse in r",
        ),
        (
            {"r": ATOM, "theta": {"points": 3}},
            {"potential": "-1/r + rho^2/2"},
            {"grid.theta.points": 12},
            "partial waves",
        ),
        (
            {"r": ATOM | {"max": 4}},
            {"potential": "-1/r"},
            {"grid.r.max": 20},
            "touches the edge in r",
        ),
        (
            {"x": GRADED},
            {"potential": "3*(abs(x) > 1)"},
            {"grid.x.breaks": [-1, 1]},
            "potential changes sharply",
        ),
        (
            {"x": GRADED},
            {"potential": "inf*(abs(x) > 2)"},
            {"grid.x.breaks": [-2, 2]},
            "potential changes sharply",
        ),
        (
            {"x": GRADED},
            {"potential": "x^2", "mass": "1 + 3*(x > 0.3)"},
            {"grid.x.breaks": 0.3},
            "mass changes sharply",
        ),
        (
            {"rho": {"max": 8, "points": 40}},
            {"potential": "rho^2", "interaction": -7},
            {"equation.interaction": -3},
            "collapses",
        ),
        (
            {"rho": {"max": 16, "points": 40}, "z": {"min": -16, "max": 16, "points": 96}},
            {"potential": "-1/r"},
            {"grid.rho.grading": "0.1 + rho", "grid.z.grading": "0.1 + abs(z)", "grid.z.breaks": 0},
            "changes sharply",
        ),
    ],
)
def test_ground_warns_until_the_remedy_is_taken(grid, equation, remedy, message):
    case = Case(grid=grid, equation=equation)
    assert any(message in warning for warning in ground(case).warnings)
    assert ground(case.replace(remedy)).warnings == ()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid.x.points": 25}, "too coarse in x"),
        ({"grid.x.breaks": None}, "potential changes sharply"),
        ({"time.end": 6, "time.steps": 150}, "touches the edge"),
    ],
)
def test_a_run_warns(changes, message):
    case = Case(
        grid={"x": GRADED | {"min": -14, "max": 14, "points": 201, "breaks": [0, 0.3]}},
        equation={"potential": "8*(0 < x < 0.3)", "initial": "exp(-(x + 4)^2/4 + 3j*x)"},
        time={"end": 2, "steps": 50},
    )
    assert run(case).warnings == ()
    assert any(message in warning for warning in run(case.replace(changes)).warnings)


def test_converge_finds_the_error_of_too_few_partial_waves():
    state = "exp(-(rho^2 + (z - cos(t))^2)/2 - i*z*sin(t) - 1.5j*t + i*sin(2*t)/4)/pi^0.75"
    case = Case(
        grid={"r": {"max": 12, "points": 24, "grading": "2 + r"}, "theta": {"points": 5}},
        equation={"potential": "r^2/2", "initial": state, "exact": state},
        time={"end": 1, "steps": 4},
    )
    study = converge(case, target=1e-5)
    assert (study.cause, study.error_estimate) == ("grid", pytest.approx(study.e2, rel=0.1))
    assert study.parts["box"] < 1e-6
    assert run(study.better).e2 < 1e-5


def test_converge_finds_the_error_of_an_energy():
    grid = {"r": {"max": 30, "points": 24, "grading": "1 + r/2"}, "theta": {"points": 4}}
    study = converge(Case(grid=grid, equation={"potential": "-1/r + rho^2/8"}))
    assert study.energy_errors[0] == pytest.approx(abs(study.energies[0] + 0.3311689), rel=0.05)
