import numpy as np
import pytest
from oracle import box

import mpi_tdse

HBAR, MASSES = 0.8, (1.0, 1.5, 0.7)
MOTIONS = (
    {"n": 2, "omega": 2.0, "beta": 1.9, "center": -1.0, "k": 0.5},
    {"n": 1, "omega": 1.0, "beta": 1.1, "center": 0.3, "k": 2.0},
)


def closed_forms(t, mass, n, omega, beta, center, k):
    """⟨x⟩, ⟨p⟩ and their variances, from the Heisenberg equations of the oscillator."""
    cos, sin, stiffness = np.cos(omega * t), np.sin(omega * t), mass * omega
    x_variance, p_variance = (n + 0.5) / beta**2, (n + 0.5) * (HBAR * beta) ** 2
    return (
        center * cos + HBAR * k / stiffness * sin,
        HBAR * k * cos - stiffness * center * sin,
        x_variance * cos**2 + p_variance * (sin / stiffness) ** 2,
        p_variance * cos**2 + x_variance * (stiffness * sin) ** 2,
    )


@pytest.mark.mpi
def test_the_pulsating_oscillator_follows_its_closed_forms():
    factors = [
        f"oscillator({name}, t, mass={mass}, {', '.join(f'{k}={v}' for k, v in motion.items())})"
        for name, mass, motion in zip("xy", MASSES, MOTIONS, strict=False)
    ]
    case = mpi_tdse.Case(
        grid=box((7, 101), (8, 98)),
        equation={
            "hbar": HBAR,
            "mass": MASSES[:2],
            "potential": "2*x**2 + 0.75*y**2",
            "initial": "3*" + "*".join(factors),
        },
        observables={"moment": "x*y*cos(t)"},
        time={"end": 1.2, "steps": 4},
        method={"propagator": "chebyshev", "stencil_radius": 20},
    )
    for state in mpi_tdse.Simulation(case):
        expected = {"norm": 9, "kinetic": 0, "potential": 0}
        for name, mass, motion in zip("xy", MASSES, MOTIONS, strict=False):
            x, p, x_variance, p_variance = closed_forms(state.t, mass, **motion)
            expected |= {name: x, f"p{name}": p}
            expected |= {f"{name}_spread": x_variance**0.5, f"p{name}_spread": p_variance**0.5}
            expected["kinetic"] += (p * p + p_variance) / (2 * mass)
            expected["potential"] += mass * motion["omega"] ** 2 * (x * x + x_variance) / 2
        expected["energy"] = expected["kinetic"] + expected["potential"]
        expected["lz"] = expected["x"] * expected["py"] - expected["y"] * expected["px"]
        expected["moment"] = 9 * expected["x"] * expected["y"] * np.cos(state.t)
        measured = dict(state.observables)
        del measured["autocorrelation"]
        assert measured == pytest.approx(expected, abs=1e-8)


@pytest.mark.mpi
def test_a_coherent_state_on_a_line_has_its_known_autocorrelation():
    case = mpi_tdse.Case(
        grid=box((9, 91)),
        equation={"potential": "x**2/2", "initial": "oscillator(x, t, omega=1, center=2)"},
        observables={"form_factor": "exp(1j*x)"},
        time={"end": 1, "steps": 20},
        method={"stencil_radius": 16},
    )
    for state in mpi_tdse.Simulation(case):
        expected = np.exp(-0.5j * state.t + 2 * (np.exp(-1j * state.t) - 1))
        assert state.observables["autocorrelation"] == pytest.approx(expected, abs=1e-9)
        form_factor = np.exp(2j * np.cos(state.t) - 1 / 4)
        assert state.observables["form_factor"] == pytest.approx(form_factor, abs=1e-9)
        assert state.observables["px"] == pytest.approx(-2 * np.sin(state.t), abs=1e-9)


@pytest.mark.mpi
def test_angular_momentum_in_three_dimensions_is_r_cross_p():
    case = mpi_tdse.Case(
        grid=box((6, 35), (6, 34), (6, 37)),
        equation={
            "initial": "exp(-((x - 0.5)**2 + (y + 0.2)**2 + (z - 0.3)**2)/2"
            " + 1j*(0.1*x + 0.7*y - z))"
        },
        time={"end": 1e-3, "steps": 1},
        method={"stencil_radius": 16},
    )
    values = next(iter(mpi_tdse.Simulation(case))).observables
    expected = np.cross([0.5, -0.2, 0.3], [0.1, 0.7, -1])
    assert [values["lx"], values["ly"], values["lz"]] == pytest.approx(expected, abs=1e-8)
