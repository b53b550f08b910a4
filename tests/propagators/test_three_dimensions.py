import pytest
from oracle import box

import mpi_tdse


@pytest.mark.mpi
@pytest.mark.parametrize("propagator", ["pade", "chebyshev"])
def test_a_tilted_trap_reaches_its_exact_solution(propagator):
    state = (
        "oscillator(u, t, omega=1.3, center=0.4) * oscillator(v, t, omega=1, k=0.4)"
        " * oscillator(w, t, omega=1.1, beta=1.1)"
    )
    case = mpi_tdse.Case(
        grid=box((6.2, 35), (6.3, 34), (6.1, 32)),
        define={"u": "(x + 2*y + 2*z)/3", "v": "(2*x + y - 2*z)/3", "w": "(2*x - 2*y + z)/3"},
        equation={
            "potential": "((1.3*u)**2 + v**2 + (1.1*w)**2)/2",
            "initial": state,
            "exact": state,
        },
        time={"end": 0.5, "steps": 5},
        method={"propagator": propagator, "stencil_radius": 16},
    )
    assert mpi_tdse.run(case).e2 < 1e-6
