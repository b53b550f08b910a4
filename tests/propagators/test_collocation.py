import numpy as np
import pytest
from oracle import box, final_state, fitted_order, hamiltonian, mesh, rotated_oscillator
from scipy.integrate import solve_ivp

import mpi_tdse


def driven():
    """The ground state follows the classical path q(t), with the action as its phase."""
    exact = "exp(-((x - q)**2 + y**2)/2 + 1j*(p*(x - q) + action - t)) / sqrt(pi)"
    return mpi_tdse.Case(
        grid=box((9, 73), (7.5, 59)),
        define={
            "q": "(2*sin(t) - sin(2*t)) * 2/3",
            "p": "(cos(t) - cos(2*t)) * 4/3",
            "action": "p*q/2 + (2*sin(t) - 2*sin(3*t)/3 - t + sin(4*t)/4) / 3",
        },
        equation={"potential": "(x**2 + y**2)/2 - 2*x*sin(2*t)", "initial": exact, "exact": exact},
        time={"end": 2, "steps": 1},
        method={"stencil_radius": 20},
    )


def nonlinear():
    return mpi_tdse.Case(
        grid=box((np.pi, 20), (np.pi, 22), boundary="periodic"),
        equation={
            "potential": "1 - (sin(x)*sin(y))**2",
            "interaction": 1,
            "initial": "sin(x)*sin(y)",
            "exact": "sin(x)*sin(y)*exp(-2j*t)",
        },
        time={"end": 2, "steps": 1},
        method={"stencil_radius": 12},
    )


def sourced():
    """The source is made to fit ψ = sin 3t · sin x · cos y, which starts from nothing."""
    return mpi_tdse.Case(
        grid=box((np.pi, 21), (np.pi, 22), boundary=("wall", "periodic")),
        equation={
            "potential": "cos(x + y)*sin(x)*sin(y)",
            "initial": 0,
            "exact": "sin(3*t)*sin(x)*cos(y)",
            "source": "(3j*cos(3*t) - sin(3*t)*(1 + cos(x + y)*sin(x)*sin(y))) * sin(x)*cos(y)",
        },
        time={"end": 2, "steps": 1},
        method={"stencil_radius": 12},
    )


def error(case, order, steps):
    summary = mpi_tdse.run(case.replace({"method.pade_order": order, "time.steps": steps}))
    assert summary.subdivided == 0
    return summary.e2


@pytest.mark.parametrize(("make", "fewest"), [(driven, 16), (nonlinear, 8), (sourced, 12)])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_order_in_time_is_2m(make, fewest, order):
    """The steps are short enough for the leading term, and long enough to stay off the floor."""
    steps = {1: 40, 2: 16, 3: 20, 4: fewest}[order]
    counts = [steps, steps * 3 // 2]
    errors = [error(make(), order, count) for count in counts]
    assert fitted_order(counts, errors) == pytest.approx(2 * order, abs=0.3)


@pytest.mark.parametrize("make", [driven, nonlinear, sourced])
def test_ten_digits_are_reached(make):
    assert error(make(), 6, 20) < 1e-10


@pytest.mark.parametrize("order", [1, 4, 12])
def test_collocation_is_the_pade_step_when_nothing_depends_on_time(order):
    case = rotated_oscillator(time__end=0.2, time__steps=2, method__pade_order=order)
    disguised = case.replace({"equation.potential": "(2.25*u**2 + v**2)/2 + 0*t"})
    assert not disguised.is_autonomous_linear
    assert abs(final_state(disguised) - final_state(case)).max() < 1e-11


@pytest.mark.mpi
@pytest.mark.parametrize(
    "grid", [box((3, 23)), box((3, 11), (2, 18)), box((3, 3), (2, 7)), box((3, 7), (2, 6), (2, 5))]
)
def test_all_terms_together_agree_with_scipys_integrator(grid):
    total, square = "+".join(grid), "+".join(f"{name}**2" for name in grid)
    case = mpi_tdse.Case(
        grid=grid,
        define={"s": total, "r2": square},
        equation={
            "hbar": 1.2,
            "potential": "sin(s*(1 + t)) + r2/2 - 0.3j*(x > 1)*t",
            "interaction": -1.5,
            "source": "exp(-r2 - 2j*t)",
            "initial": "exp(-r2/2 + 1j*s)",
        },
        time={"end": 0.4, "steps": 16},
        method={"pade_order": 6, "stencil_radius": 3},
    )
    position = np.reshape(mesh(case), (len(grid), -1))
    s, r2, x = position.sum(0), (position**2).sum(0), position[0]
    trap = hamiltonian(case, r2 / 2)

    def slope(t, psi):
        felt = np.sin(s * (1 + t)) - 0.3j * (x > 1) * t - 1.5 * abs(psi) ** 2
        return (trap @ psi + felt * psi + np.exp(-r2 - 2j * t)) / 1.2j

    start = np.exp(-r2 / 2 + 1j * s)
    expected = solve_ivp(slope, (0, 0.4), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    assert abs(final_state(case).ravel() - expected).max() < 1e-10


@pytest.mark.parametrize("order", [2, pytest.param(6, marks=pytest.mark.slow)])
def test_the_norm_holds_over_a_thousand_steps(order):
    case = mpi_tdse.Case(
        grid=box((4, 20), (3, 17)),
        equation={
            "potential": "x*x/2 + y*y + sin(x*y + 2*t)",
            "interaction": 5,
            "initial": "exp(-(x - 1)**2 - y*y + 1j*y)",
        },
        time={"end": 30, "steps": 1000},
        method={"pade_order": order, "stencil_radius": 3},
    )
    assert abs(mpi_tdse.run(case).norm_drift) < 1e-10
