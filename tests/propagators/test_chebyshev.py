import numpy as np
import pytest
from oracle import box, final_state_and_iterations, hamiltonian, mesh, rotated_oscillator
from scipy.special import jv

import mpi_tdse
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.problem import Problem
from mpi_tdse.propagators.chebyshev import Chebyshev, exponential, truncated


@pytest.mark.parametrize("angle", [1e-9, 0.3, 7.0, 2500.0])
def test_the_series_is_scipys_and_ends_where_it_may(angle):
    series = truncated(exponential(angle), 1e-14)
    orders = np.arange(len(series) + 200)
    expected = (-1j) ** (orders % 4) * jv(orders, angle)
    np.testing.assert_allclose(series, expected[: len(series)], atol=2e-13)
    assert abs(expected[len(series) :]).sum() < 1.01e-14


def test_one_long_step_reaches_the_exact_solution():
    summary = mpi_tdse.run(rotated_oscillator(method__propagator="chebyshev", time__steps=1))
    assert summary.e2 < 1e-8
    assert abs(summary.norm_drift) < 1e-12


@pytest.mark.long
@pytest.mark.mpi
@pytest.mark.parametrize(("stray", "least", "most"), [(0, 0.05, 0.5), (1e-3, 0.95, 1)])
def test_between_high_walls_only_the_occupied_energies_are_paid_for(stray, least, most):
    """A trace of the state high in the wall must be found, and rules out the window."""

    def wall(x, y):
        return 2e4 / (1 + np.exp(8 * (3.6 - np.sqrt(x * x + x * y / 2 + y * y))))

    def packet(x, y):
        return np.exp(-3 * (x * x + y * y) + 2j * x) + stray * np.exp(-9 * ((x - 3.6) ** 2 + y * y))

    case = mpi_tdse.Case(
        grid=box((4, 29), (4, 26)),
        equation={"potential": wall, "initial": packet},
        time={"end": 1, "steps": 2},
        method={"propagator": "chebyshev", "tolerance": 1e-5},
    )
    energies, states = np.linalg.eigh(hamiltonian(case, wall(*mesh(case))).toarray())
    expected = states @ (np.exp(-1j * energies) * (packet(*mesh(case)).ravel() @ states))
    psi, iterations = final_state_and_iterations(case)
    assert np.linalg.norm(psi.ravel() - expected) < 2e-5 * np.linalg.norm(expected)
    tight = Problem(case.replace({"method.tolerance": 1e-7}), Communicator())
    whole = 2 * Chebyshev(tight).iterations_per_step(0.5)
    assert least * whole < iterations < most * whole


def test_a_hopeless_spectrum_is_refused():
    case = rotated_oscillator(method__propagator="chebyshev", equation__potential="1e12*(x > 7)")
    with pytest.raises(mpi_tdse.InputError, match="terms a step"):
        mpi_tdse.run(case)
