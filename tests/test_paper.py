"""The paper's four examples against the Padé scheme with every shifted solve exact.

Each expected error is checked twice: with the solver, and by diagonalising the discrete H.
"""

import numpy as np
import pytest
from diagonalisation import pade_error, values
from oracle import hamiltonian
from scipy.sparse.linalg import expm_multiply
from scipy.special import sici

from mpi_tdse.case import load_case
from mpi_tdse.simulation.loop import Simulation, run


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def changed(example, *, intervals=None, r=None, order=None, steps=None, **method):
    points = intervals and intervals + 1
    settings = {
        "grid.x.points": points,
        "grid.y.points": points,
        "method.stencil_radius": r,
        "method.pade_order": order,
        "time.steps": steps,
        "output.observe_every": 10_000,
        **{f"method.{key}": value for key, value in method.items()},
    }
    return load_case(example, {key: value for key, value in settings.items() if value})


def solver_error(case):
    summary = run(case)
    assert summary.subdivided == 0
    return summary.e2


@pytest.fixture(params=[solver_error, pade_error])
def error(request):
    return request.param


def three_digits(value):
    return f"{value:.2e}"


@pytest.mark.parametrize(
    ("r", "intervals", "expected"),
    [
        slow(3, 290, 8.272e-7),
        slow(4, 200, 8.940e-7),
        slow(5, 165, 9.966e-7),
        slow(6, 150, 9.273e-7),
        slow(7, 140, 9.629e-7),
        (8, 135, 8.389e-7),
        slow(9, 130, 9.957e-7),
        slow(10, 130, 7.594e-7),
        slow(11, 125, 6.947e-7),
        slow(12, 123, 6.368e-7),
        slow(13, 123, 4.980e-7),
        slow(14, 123, 3.937e-7),
        slow(15, 122, 8.640e-7),
        slow(16, 122, 7.773e-7),
        slow(17, 122, 7.145e-7),
        slow(18, 120, 9.326e-7),
        slow(19, 120, 8.616e-7),
        slow(20, 120, 7.978e-7),
    ],
)
def test_example_1_error_against_the_stencil(error, r, intervals, expected):
    case = changed("sech-well", r=r, intervals=intervals, order=5, steps=100)
    assert error(case) == pytest.approx(expected, abs=0.0006e-7)


@pytest.mark.parametrize(
    ("order", "steps"),
    [
        slow(1, 2500),
        slow(2, 130),
        (3, 30),
        slow(4, 25),
        slow(5, 20),
        slow(6, 18),
        slow(7, 15),
        slow(8, 14),
        slow(9, 12),
        (10, 11),
        slow(12, 10),
        slow(15, 8),
        slow(17, 7),
        (20, 6),
    ],
)
def test_example_1_error_against_the_pade_order(error, order, steps):
    assert three_digits(error(changed("sech-well", order=order, steps=steps))) == "9.27e-07"


def test_example_1_in_five_steps_where_the_papers_iteration_diverges(error):
    assert three_digits(error(changed("sech-well", steps=5))) == "9.22e-07"


@pytest.mark.slow
def test_example_1_floor_from_the_size_of_the_box(error):
    case = changed("sech-well", intervals=200, r=20, order=3, steps=100)
    assert three_digits(error(case)) == "4.83e-09"


@pytest.mark.parametrize(
    ("order", "expected"),
    [
        slow(1, "5.17e-01"),
        (2, "3.74e-03"),
        slow(3, "1.47e-05"),
        slow(4, "4.30e-08"),
        slow(5, "1.03e-10"),
        pytest.param(6, "6.08e-12", marks=pytest.mark.long),
    ],
)
def test_example_2_coherent_state(error, order, expected):
    # Three digits of an error of 1e-11 need each solve converged to rounding.
    tolerance = 1e-15 if order > 4 else None
    found = error(changed("coherent-state", order=order, tolerance=tolerance))
    round_off = 1e-14 if error is pade_error else 0  # of its eigenvalues
    assert expected in [three_digits(found + shift) for shift in (-round_off, 0, round_off)]


def test_example_2_pulsating_after_one_step(error):
    case = load_case("pulsating-oscillator", {"time.end": "2*pi/557", "time.steps": 1})
    assert three_digits(error(case)) == "3.01e-07"


@pytest.mark.slow
def test_example_2_pulsating_at_the_end(error):
    assert three_digits(error(changed("pulsating-oscillator"))) == "4.56e-03"


@pytest.mark.long
def test_example_3_free_packet(error):
    assert three_digits(error(changed("free-packet"))) == "3.26e-03"


def last_profile(case):
    """∫|ψ|²dy times the spacing of x, and the observable `beyond`."""
    for state in Simulation(case):
        if state.step == case.time.steps:
            return (abs(state.local) ** 2).sum(1) * case.cell_volume, state.observables["beyond"]
    raise AssertionError


def beyond_the_slit(case):
    """By the trapezoidal rule. The observable is the integral of the sinc interpolant."""
    profile, observable = last_profile(case)
    points = case.axes[0].coordinates() / case.axes[0].spacing
    assert observable == pytest.approx((0.5 + sici(np.pi * points)[0] / np.pi) @ profile, abs=1e-5)
    return np.heaviside(points, 0.5) @ profile


def beyond_the_slit_by_scipy(case):
    """This potential is not separable. At M = 6 the time error is far below the last digit."""
    exponent = -1j * case.time.end * hamiltonian(case, values(case, "potential")).tocsr()
    psi = expm_multiply(exponent, values(case, "initial").ravel()).reshape(case.shape)
    return np.heaviside(case.axes[0].coordinates(), 0.5) @ (abs(psi) ** 2).sum(1) * case.cell_volume


@pytest.mark.parametrize("beyond", [beyond_the_slit, slow(beyond_the_slit_by_scipy)])
def test_example_4_probability_beyond_the_slit(beyond):
    assert beyond(changed("single-slit")) == pytest.approx(0.69991, abs=0.5e-5)


@pytest.mark.slow
def test_example_4_on_a_converged_grid_with_exact_time_evolution():
    # Cutting the sum off at x = 0 is the trapezoidal rule, whose h² error is extrapolated away.
    coarse, fine = (
        beyond_the_slit(changed("single-slit", intervals=n, steps=1, propagator="chebyshev"))
        for n in (250, 500)
    )
    assert (4 * fine - coarse) / 3 == pytest.approx(0.69983, abs=0.5e-5)
