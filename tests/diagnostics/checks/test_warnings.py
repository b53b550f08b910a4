"""Jumps, absorbing layers and Python functions: each warning is judged against the true error."""

import re

import numpy as np
import pytest
from runs import small_case

from mpi_tdse import Case, Simulation, check, load_case, run
from mpi_tdse.case.reader import example_names


def line(low, high, points, **axis):
    return {"x": {"min": low, "max": high, "points": points, **axis}}


def stated_size(warning):
    return float(re.search(r"([\d.]+)%", warning)[1]) / 100


def last_state(case):
    simulation = Simulation(case)
    *_, state = simulation
    return state.gather(), simulation.summary.warnings


def barrier(potential, k=10, steps=100, **method):
    return Case(
        grid=line(-25, 25, 1001),
        equation={"potential": potential, "initial": f"free_packet(x, 0, center=-6, k={k})"},
        time={"end": 1.2, "steps": steps},
        method=method,
    )


@pytest.mark.parametrize("height", [10, 60])
def test_a_jump_is_reported_with_the_size_of_its_error(height):
    """The two barriers are the same but for one point at each edge: the truth lies between."""
    (narrow, (warning,)), (wide, _) = (
        last_state(barrier(f"{height} * (abs(x) {sign} 0.25)")) for sign in ("<", "<=")
    )
    error = np.linalg.norm(narrow - wide) / np.linalg.norm(narrow) / 2
    assert "changes sharply near x = -0.25" in warning or "near x = 0.25" in warning
    assert error / 3 < stated_size(warning) < 3 * error


@pytest.mark.parametrize(
    "case",
    [
        barrier("60 * (abs(x) < 0.25)", steps=1, propagator="chebyshev"),  # passed between states
        barrier("60 * (abs(x - t) < 0.25)", steps=200),
        barrier("60 * (abs(x) < 0.25) * (t > 0.3)", steps=200),
        barrier("-0.5 / abs(x - 0.013)"),
        barrier(60.0 * (np.abs(np.linspace(-25, 25, 1001)) < 0.26)),
    ],
)
def test_other_jumps_and_singularities(case):
    assert sum("changes sharply" in text for text in run(case).warnings) == 1


@pytest.mark.parametrize(
    "potential",
    ["60 * (x > 22)", "0.01 * (x > 0)", "30 * (1 + tanh(x / 0.1))", "60 * exp(-(x / 0.1)^2)"],
)
def test_a_jump_that_is_far_low_or_resolved_is_not_reported(potential):
    case = barrier(potential, k=8, steps=60)
    assert check(case).warnings == run(case).warnings == ()


@pytest.mark.mpi
@pytest.mark.parametrize("axis", ["x", "y"])
def test_a_jump_is_found_on_any_ranks(axis):
    from mpi4py import MPI

    for place in (-2, 1.9):  # near the bounds between three ranks
        initial = f"exp(-(x*x + y*y)/2 + {place}*{axis})"
        case = small_case(
            {"equation.potential": f"2*({axis} > {place})", "equation.initial": initial}
        )
        alone = run(case, comm=MPI.COMM_SELF).warnings
        assert run(case).warnings == alone and any(f"near {axis} =" in text for text in alone)


def laser(half_width, layer):
    """An atom in three cycles of 800 nm light, whose electron swings out by 45 and comes back."""
    return Case(
        grid=line(-half_width, half_width, 4 * half_width + 1, boundary="absorbing", layer=layer),
        define={"s": "sqrt(x^2 + 2)", "w": 0.057, "T": "6*pi / w"},
        equation={
            "potential": "-1/s + 0.0755 * x * sin(pi*t/T)^2 * cos(w*t)",
            "initial": "(1 + s) * exp(-s)",
            "normalize": True,
        },
        time={"end": "T", "steps": 400},
        method={"tolerance": 1e-8},
        observables={"near": "abs(x) < 10"},
    )


@pytest.mark.slow
def test_a_layer_that_takes_what_the_field_would_bring_back():
    small, large = Simulation(laser(40, 20)), Simulation(laser(150, 20))
    near = [list(simulation)[-1].observables["near"] for simulation in (small, large)]
    (warning,) = small.summary.warnings
    assert "force still acts" in warning and large.summary.warnings == ()
    assert (near[1] - near[0]) / 3 < stated_size(warning) < 5 * (near[1] - near[0])


@pytest.mark.mpi
@pytest.mark.parametrize(("potential", "warned"), [("y^2/2", 1), ("-y", 0), ("0", 0)])
def test_only_a_force_that_turns_the_packet_round_counts(potential, warned):
    grid = line(-3, 3, 6, boundary="periodic")
    grid["y"] = {"min": -8, "max": 8, "points": 81, "boundary": "absorbing", "layer": 4}
    equation = {"potential": potential, "initial": "exp(-y^2/2 + 6j*y)"}
    found = run(Case(grid=grid, equation=equation, time={"end": 3, "steps": 60})).warnings
    assert sum("absorbing layers of y" in text for text in found) == warned


def test_the_state_is_examined_as_soon_as_an_event_has_changed_it():
    """Until then it is far from the edges, so that their check is mostly paused."""
    case = Case(
        grid=line(-6, 6, 121),
        equation={"potential": "x^2/2", "initial": "exp(-x^2/2)"},
        time={"end": 0.256, "steps": 256},
        method={"propagator": "chebyshev"},
        events={"spread": {"t": 0.005, "multiply": "1 + 0.1*exp(x^2/2)"}},
    )
    assert any("at t = 0.005 touches the edge" in text for text in run(case).warnings)


def test_a_script_gets_the_same_warnings_with_no_file_and_no_notify(tmp_path):
    """The packet touches the edge midway, and has left it by the end."""
    case = Case(
        grid=line(-7, 7, 141),
        equation={"potential": "x^2/2", "initial": "exp(-x^2/2 + 5j*x)"},
        time={"end": "pi", "steps": 60},
    )
    (warning,) = run(case).warnings
    assert "touches the edge" in warning
    assert run(case, tmp_path / "r.h5", notify=[].append).warnings == (warning,)


@pytest.mark.parametrize(
    ("key", "function", "name"),
    [
        ("equation.potential", lambda x, y, V0: V0 * x * x, "V0"),
        ("observables.right", lambda x, y, a: x > a, "a"),
        ("equation.potential", lambda x, y, t: t * x, None),
        ("equation.potential", lambda x, y, tau: tau * x, None),
        ("equation.potential", lambda x, y, V0=0.5: V0 * x * x, None),
    ],
)
def test_a_parameter_that_would_receive_the_time(key, function, name):
    case = small_case({key: function})
    for found in (check(case).warnings, run(case).warnings):
        expected = [f"{key}: the function's argument {name} receives the time"] if name else []
        assert [text.partition(". ")[0] for text in found] == expected


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in example_names() if load_case(name).has_time])
def test_the_examples_run_without_a_warning(name):
    assert run(load_case(name, {"scan": None})).warnings == ()
