import numpy as np
import pytest
from oracle import rotated_oscillator
from scipy.special import jv

import mpi_tdse
from mpi_tdse.propagators.chebyshev import bessel_series


@pytest.mark.parametrize("angle", [1e-9, 0.3, 7.0, 2500.0])
def test_the_series_is_scipys_and_ends_where_it_may(angle):
    series = bessel_series(angle, 1e-14)
    expected = jv(np.arange(len(series) + 200), angle)
    np.testing.assert_allclose(series, expected[: len(series)], atol=2e-13)
    assert abs(expected[len(series) :]).sum() < 1.01e-14


def test_one_long_step_reaches_the_exact_solution():
    summary = mpi_tdse.run(rotated_oscillator(method__propagator="chebyshev", time__steps=1))
    assert summary.e2 < 1e-8
    assert abs(summary.norm_drift) < 1e-12


def test_a_hopeless_spectrum_is_refused():
    case = rotated_oscillator(method__propagator="chebyshev", equation__potential="1e12*(x > 7)")
    with pytest.raises(mpi_tdse.InputError, match="terms a step"):
        mpi_tdse.run(case)


@pytest.mark.parametrize(
    ("changes", "choice", "reason"),
    [
        ({"time.steps": 5}, "chebyshev", "times as fast"),
        ({"equation.potential": "1e5*(x > 7.5)"}, "pade", "times as fast"),
        ({"equation.potential": "x*t"}, "pade", "constant, linear"),
        ({"grid.x.boundary": "absorbing", "grid.x.layer": 2}, "pade", "real spectrum"),
    ],
)
def test_auto_takes_the_cheaper_one_that_can_work_and_says_why(changes, choice, reason):
    messages = []
    case = rotated_oscillator(method__propagator="auto", time__end=0.2, time__steps=4)
    assert mpi_tdse.run(case.replace(changes), notify=messages.append).propagator == choice
    assert any(reason in message for message in messages)
