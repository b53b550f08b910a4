"""`ground` says when its energies are wrong, and by about how much."""

import re

import numpy as np
import pytest
from oracle import box

from mpi_tdse import Case, InputError, Simulation, ground, run
from mpi_tdse.simulation import stationary as module


def stated_error(warning):
    return float(re.search(r"off by about (\S+)\. ", warning)[1])


@pytest.mark.parametrize(
    ("grid", "states", "method", "words"),
    [
        (box((3, 101)), 8, {}, "state 7 touches the edge in x"),
        (box((3, 801)), 2, {}, "state 1 touches the edge in x"),  # ψ is tiny at the last point
        (
            {"x": box((2.2, 61), boundary="absorbing")["x"] | {"layer": 1}},
            1,
            {},
            "ground state touches the edge",
        ),
        (box((8, 19)), 2, {}, "too coarse in x for state 1"),
        (box((8, 61)), 3, {"stencil_radius": 1}, "too coarse in x for state 2"),
    ],
)
def test_a_wrong_level_of_the_oscillator(grid, states, method, words):
    found = ground(Case(grid=grid, equation={"potential": "x^2/2"}, method=method), states)
    (warning,) = found.warnings
    error = abs(found.energies[-1] - (states - 0.5))
    assert words in warning and error / 5 < stated_error(warning) < 5 * error


@pytest.mark.parametrize(
    ("grid", "equation"),
    [
        (box((7, 61)), {"potential": "x^2/2"}),
        (box((1, 41), boundary="wall"), {}),
        (box((1, 41), boundary="periodic"), {"interaction": 3, "initial": 0.5**0.5}),
        (box((9, 91)), {"potential": "x^2/2 + 1e6 * (x > 7)", "initial": "5*exp(-x^2)"}),
        (box((4, 61), (4, 64)), {"potential": "(x^2 + y^2)/2", "interaction": -4}),
    ],
)
def test_a_sound_case_gets_no_warning(grid, equation):
    assert ground(Case(grid=grid, equation=equation)).warnings == ()


@pytest.mark.mpi
def test_hydrogen_in_a_plane_has_a_singular_point():
    found = ground(Case(grid=box((5, 40), (5, 42)), equation={"potential": "-1/hypot(x, y)"}))
    error = abs(found.energies[0] + 2)
    (warning,) = found.warnings
    assert "changes sharply" in warning and error / 3 < stated_error(warning) < 3 * error


@pytest.mark.parametrize(
    ("grid", "equation", "words"),
    [
        (box((4, 41), (4, 41)), {"interaction": -6.5}, "interaction·norm < -5.8505"),
        (box((4, 41), (4, 41)), {"interaction": -0.65, "norm": 10}, "interaction·norm < -5.8505"),
        (box((3, 15), (3, 15), (3, 15)), {"interaction": -12}, "shrunk to a few grid points"),
    ],
)
def test_collapse(grid, equation, words):
    trap = " + ".join(f"{name}^2/2" for name in grid)
    (warning,) = ground(Case(grid=grid, equation={"potential": trap, **equation})).warnings
    assert "collapses" in warning and words in warning


def test_the_norm_is_the_number_of_atoms():
    """N atoms with g = −1 form a soliton with μ = −N²/8 and E/N = −N²/24."""
    equation = {"interaction": -1, "initial": "1.5 * sech(1.5*x)"}
    case = Case(grid=box((12, 160), boundary="periodic"), equation=equation)
    (warning,) = ground(case).warnings
    assert "equation.norm = 3 " in warning
    found = ground(case.replace({"equation.norm": 3}))
    assert found.warnings == ()
    assert (found.chemical_potential, found.energies[0]) == pytest.approx((-9 / 8, -9 / 24))
    assert np.sum(abs(found.gather()) ** 2) * case.cell_volume == pytest.approx(3)


def test_a_run_starts_with_the_norm_and_resumes_only_with_it(tmp_path):
    equation = {"initial": "exp(-x^2)", "norm": 7}
    case = Case(grid=box((8, 61)), equation=equation, time={"end": 0.1, "steps": 3})
    assert next(iter(Simulation(case))).observables["norm"] == pytest.approx(7)
    run(case.replace({"equation.norm": None}), tmp_path / "r.h5", wall_time=0)
    with pytest.raises(InputError, match="norm was"):
        run(case, tmp_path / "r.h5", resume=True)


def test_progress_and_warnings_reach_notify(monkeypatch):
    monkeypatch.setattr(module, "_SHORTEST_PAUSE", 0)
    lines = []
    found = ground(Case(grid=box((2, 41)), equation={"potential": "x^2/2"}), notify=lines.append)
    assert re.match(r"iteration 0: residual \d", lines[0])
    assert lines[-1] == f"warning: {found.warnings[0]}"
