"""The analytic states solve the Schrödinger equation, from the start that they claim."""

import math

import numpy as np
import pytest
from scipy.special import eval_hermite

from mpi_tdse.case import Case, load_case
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import sampler

LINE = {"x": {"min": -30, "max": 30, "points": 2048, "boundary": "periodic"}}
UNITS = {"hbar": 0.7, "mass": 1.9}
STATES = {
    "oscillator(x, t, n=3, omega=1.5, beta=1.3, center=-2, k=3)": "mass * 1.5^2 * x^2 / 2",
    "free_packet(x, t, n=3, alpha=1.3, center=-2, k=3)": 0,
}


def field(case, key="exact"):
    return sampler(case, key, slice(None))


def residual(case, t, dt=1e-4):
    """|iħψ' - Hψ| / |Hψ|, with spectral derivatives in space."""
    psi, hbar = field(case), case.equation.hbar
    rate = (8 * (psi(t + dt) - psi(t - dt)) - psi(t + 2 * dt) + psi(t - 2 * dt)) / (12 * dt)
    waves = [2 * np.pi * np.fft.fftfreq(axis.points, axis.spacing) for axis in case.axes]
    waves = np.meshgrid(*waves, indexing="ij")
    kinetic = sum((hbar * k) ** 2 / (2 * m) for k, m in zip(waves, case.masses, strict=True))
    h_psi = np.fft.ifftn(kinetic * np.fft.fftn(psi(t))) + field(case, "potential")(t) * psi(t)
    return np.linalg.norm(1j * hbar * rate - h_psi) / np.linalg.norm(h_psi)


# The paper's θ would jump at odd multiples of π/2ω, and its free packet is 0/0 at t = 0.
@pytest.mark.parametrize("t", [0, 0.37, -1.1, *(n * np.pi / 3 for n in (1, 2, 3, 4))])
@pytest.mark.parametrize("state", STATES)
def test_states_solve_the_equation(state, t):
    case = Case(grid=LINE, equation={**UNITS, "potential": STATES[state], "exact": state})
    assert residual(case, t) < 1e-9


@pytest.mark.parametrize("state", STATES)
def test_states_start_as_displaced_kicked_hermite_functions(state):
    case = Case(grid=LINE, equation={**UNITS, "exact": state})
    x = case.axes[0].coordinates()
    xi = 1.3 * (x + 2)
    norm = math.sqrt(1.3 / (math.sqrt(math.pi) * 2**3 * math.factorial(3)))
    phase = 3 * x if state.startswith("oscillator") else 3 * (x + 2)
    expected = norm * eval_hermite(3, xi) * np.exp(-(xi**2) / 2 + 1j * phase)
    np.testing.assert_allclose(field(case)(0.0), expected, atol=1e-13)


def test_the_highest_level_is_a_normalised_eigenstate():
    case = Case(grid=LINE, equation={**UNITS, "exact": "oscillator(x, t, n=500, omega=2)"})
    psi = field(case)
    assert np.sum(abs(psi(0.0)) ** 2) * case.cell_volume == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(psi(9.0), psi(0.0) * np.exp(-500.5j * 2 * 9), atol=1e-10)


PLANE = {
    "x": {"min": -12, "max": 12, "points": 128, "boundary": "periodic"},
    "y": {"min": -13, "max": 13, "points": 144, "boundary": "periodic"},
}
ROTATED = {"u": "x*cos(pi/6) + y*sin(pi/6)", "v": "-x*sin(pi/6) + y*cos(pi/6)"}


def test_rotated_coordinates():
    exact = "oscillator(u, t, n=2, omega=1.5, beta=1.6, center=-3) * oscillator(v, t, n=1, k=3)"
    equation = {"potential": "(2.25*u^2 + v^2)/2", "exact": exact}
    assert residual(Case(grid=PLANE, define=ROTATED, equation=equation), 0.8) < 1e-9


def test_a_state_takes_the_mass_of_its_axis():
    exact = "oscillator(x, t, center=1) * free_packet(y, t, n=1, k=1)"
    equation = {"mass": [2, 0.8], "potential": "mass_x * x^2 / 2", "exact": exact}
    case = Case(grid=PLANE, define=ROTATED, equation=equation)
    assert residual(case, 0.6) < 1e-9
    with pytest.raises(InputError, match="unequal mass"):
        case.replace({"equation.exact": "oscillator(u, t)"})
    with pytest.raises(InputError, match="Use mass_x, mass_y"):
        case.replace({"equation.potential": "mass * x"})


@pytest.mark.parametrize(
    "name", ["sech-well", "coherent-state", "pulsating-oscillator", "free-packet"]
)
def test_the_papers_exact_solutions_fit_their_equations(name):
    case = load_case(name, {"grid.x.points": 401, "grid.y.points": 401})
    assert residual(case, 0.01 * case.time.end, dt=1e-5 * case.time.end) < 1e-5
    np.testing.assert_allclose(field(case, "initial")(0.0), field(case)(0.0), atol=1e-15)
