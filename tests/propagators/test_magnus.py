"""Chebyshev's Magnus steps, against SciPy's DOP853 and against Padé's collocation."""

import numpy as np
import oracle
import pytest
from time_problems import solve

import mpi_tdse


@pytest.mark.parametrize(
    ("name", "counts"), [("driven plane", [4, 6, 9]), ("moving well", [16, 32, 64, 128])]
)
def test_the_order_is_six(name, counts):
    method = {"method.propagator": "chebyshev"}
    errors = [solve(name, method | {"time.steps": steps})[1] for steps in counts]
    assert 5.5 < oracle.fitted_order(counts, errors) < 7.5, errors


@pytest.mark.parametrize("name", ["driven", "pulse", "kicked", "switched"])
@pytest.mark.parametrize("error", [1e-4, 1e-8])
def test_the_time_error_is_kept(name, error):
    _, found = solve(name, {"method.propagator": "chebyshev", "method.time_error": error})
    assert 0.003 * error < found < error


@pytest.mark.mpi
def test_auto_takes_it_for_a_driven_billiard():
    case = mpi_tdse.Case(
        grid=oracle.box((2.2, 67), (1.2, 37)),
        equation={
            "potential": "where(hypot(maximum(abs(x) - 1, 0), y) < 1, 0, inf) + 20*x*sin(30*t)",
            "initial": "exp(-(x^2 + y^2)/0.05 + 6j*x + 4j*y)",
        },
        time={"end": 0.05, "steps": 1},
        method={"propagator": "auto", "time_error": 1e-7},
    )
    assert mpi_tdse.run(case).propagator == "chebyshev"
    expected = oracle.final_state(case.replace({"method": {"pade_order": 6}, "time.steps": 60}))
    assert np.linalg.norm(oracle.final_state(case) - expected) < 2e-7 * np.linalg.norm(expected)
