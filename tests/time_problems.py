"""Problems for the step controller, and their solutions by SciPy's DOP853 on the same grid."""

from functools import cache
from itertools import pairwise

import numpy as np
from oracle import box, hamiltonian
from scipy.integrate import solve_ivp

import mpi_tdse
from mpi_tdse.grid.sampling import sampler

KICK = "2 / (w*sqrt(2*pi)) * exp(-(t - 2.3)^2 / (2*w^2))"
PLANE = box((6, 27), (5.5, 24))


def _case(end, potential, initial, grid=None, define=None, **equation):
    return mpi_tdse.Case(
        grid=grid or box((9, 61)),
        define=define or {},
        equation={"potential": potential, "initial": initial, **equation},
        time={"end": end, "steps": 2},
    )


# Each with the times at which the reference integrator must stop.
PROBLEMS = {
    "oscillator": (_case(20, "x^2/2", "oscillator(x, 0, center=2)"), ()),
    "anharmonic": (_case(10, "x^2/2 + x^4/40", "oscillator(x, 0, center=2)"), ()),
    "plane": (_case(4, "(x^2 + y^2)/2 + sin(x*y/3)", "exp(-(x - 1)^2/2 - y^2/2)", PLANE), ()),
    "barrier": (
        _case(4, "4*exp(-x^2)", "free_packet(x, 0, alpha=0.7, center=-9, k=3)", box((20, 128))),
        (),
    ),
    "driven": (_case(20, "x^2/2 - 0.5*x*sin(1.3*t)", "oscillator(x, 0)"), ()),
    "driven plane": (_case(4, "(x^2 + y^2)/2 + x*y*sin(2*t)/3", "exp(-x^2/2 - y^2/2)", PLANE), ()),
    "pulse": (_case(30, "x^2/2 - x*sin(t)*exp(-(t - 15)^2/8)", "oscillator(x, 0)"), ()),
    "moving well": (_case(8, "-3*sech(x - 2*sin(t/2))^2", "sech(x)^2"), ()),
    "kicked": (
        _case(10, f"x^2/2 - x*{KICK}", "oscillator(x, 0)", define={"w": 2e-3}),
        (2.28, 2.3, 2.32),
    ),
    "switched": (_case(10, "x^2/2 - 4*x*(3.25 < t < 3.75)", "oscillator(x, 0)"), (3.25, 3.75)),
    "ramped": (_case(10, "x^2/2 - x*clip(t - 1.7, 0, 1.4)", "oscillator(x, 0)"), (1.7, 3.1)),
    "condensate": (_case(6, "x^2/2", "oscillator(x, 0, center=1)", interaction=5), ()),
    "solitons": (
        _case(
            6,
            0,
            "sech(x - 5)*exp(-1j*x) + sech(x + 5)*exp(1j*x)",
            box((5 * np.pi, 128), boundary="periodic"),
            interaction=-1,
        ),
        (),
    ),
    "absorbing": (_case(6, "-2j*exp(-(x - 6)^2) + x^2/8", "free_packet(x, 0, k=2)"), ()),
    "source": (_case(10, "x^2/2", 0, source="exp(-x^2 - 2j*t - (t - 4)^2)"), ()),
}


@cache
def reference(name):
    case, stops = PROBLEMS[name]
    everywhere = slice(0, case.shape[0])
    kinetic = hamiltonian(case, np.zeros(case.shape)).tocsr()
    potential = sampler(case, "potential", everywhere)
    source = sampler(case, "source", everywhere) if case.equation.source else lambda t: np.zeros(1)
    psi = sampler(case, "initial", everywhere)(0.0).ravel().astype(complex)
    for start, end in pairwise([0, *stops, case.time.end]):

        def slope(t, psi, start=start, end=end):
            t = min(max(t, start + 1e-14), end - 1e-14)
            local = potential(t).ravel() + case.equation.interaction * abs(psi) ** 2
            return -1j * (kinetic @ psi + local * psi + source(t).ravel())

        psi = solve_ivp(slope, (start, end), psi, "DOP853", [end], rtol=3e-14, atol=1e-15).y[:, -1]
    return psi.reshape(case.shape)


def solve(name, changes):
    """The summary of a run, and its relative error."""
    simulation = mpi_tdse.Simulation(PROBLEMS[name][0].replace(changes))
    for state in simulation:
        psi = state.gather()
    expected = reference(name)
    return simulation.summary, np.linalg.norm(psi - expected) / np.linalg.norm(expected)
