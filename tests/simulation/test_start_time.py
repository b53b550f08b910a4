"""Runs that start at another time than 0, or go backwards."""

import numpy as np
import pytest
from oracle import box, final_state, initial_state, rotated_oscillator
from runs import assert_same_results, small_case

import mpi_tdse
from mpi_tdse import registry

SPANS = [(0, -0.4), (2.5, 2.9), (0.1, -0.3)]


def line(state, start, end, **equation):
    return mpi_tdse.Case(
        grid=box((12, 161)),
        equation={"initial": state, "exact": state, **equation},
        time={"start": start, "end": end, "steps": 20},
    )


def test_a_free_packet_runs_backwards():
    summary = mpi_tdse.run(line("free_packet(x, t, k=1)", 0, -1))
    assert summary.observables["x"] == pytest.approx(-1, abs=1e-9)
    assert (summary.t, summary.warnings) == (-1, ())
    assert summary.e2 < 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize("propagator", [*registry.PROPAGATORS, "auto"])
@pytest.mark.parametrize(("start", "end"), SPANS)
def test_every_propagator_follows_the_exact_solution(propagator, start, end):
    case = rotated_oscillator(time__start=start, time__end=end, method__propagator=propagator)
    summary = mpi_tdse.run(case.replace({"time.steps": 12}))
    assert summary.e2 < 1e-6
    assert summary.t == end


def test_running_back_undoes_a_driven_nonlinear_run():
    changes = {"equation.potential": "(x^2 + y^2)/2 + x*y*log(t)/4", "equation.interaction": 2}
    forth = small_case(changes | {"time.start": 1, "time.end": 1.6})
    back = forth.replace({"time.start": 1.6, "time.end": 1, "equation.initial": final_state(forth)})
    assert abs(final_state(forth) - initial_state(forth)).max() > 0.1
    assert abs(final_state(back) - initial_state(forth)).max() < 1e-10


def test_a_layer_absorbs_backwards_too():
    layer = {"grid.x.boundary": "absorbing", "grid.x.layer": 4, "time.steps": 200}
    summary = mpi_tdse.run(line("free_packet(x, t, k=6)", 0, -5).replace(layer))
    assert summary.norm < 1e-6


@pytest.mark.parametrize(("start", "end"), [*SPANS, (1000.1, 1000.7)])
def test_a_run_is_resumed_and_extended(tmp_path, start, end):
    case = small_case({"time.start": start, "time.end": end, "define.coupling": "0.2*cos(t)"})
    whole, parts = tmp_path / "whole.h5", tmp_path / "parts.h5"
    mpi_tdse.run(case, whole)
    assert not mpi_tdse.run(case, parts, wall_time=0).finished
    with pytest.raises(mpi_tdse.InputError, match=r"time\.start was"):
        mpi_tdse.run(
            case.replace({"time.start": start - 1, "time.end": end - 1}), parts, resume=True
        )
    mpi_tdse.run(case, parts, resume=True)
    assert_same_results(parts, whole)
    longer = case.replace({"time.end": start + 1.5 * (end - start), "time.steps": 9})
    mpi_tdse.run(longer, parts, resume=True)
    with mpi_tdse.open_result(parts) as result:
        np.testing.assert_allclose(result.observables["t"], np.linspace(start, longer.time.end, 10))
        np.testing.assert_allclose(result.psi[-1], final_state(longer), atol=1e-10)


def test_ground_check_and_converge_take_the_fields_from_the_start():
    state = "oscillator(x, 0) * exp(-0.5j*t - 1j*t*(log(t) - 1))"
    case = line(state, 3, 2, potential="x^2/2 + log(t)")
    assert mpi_tdse.ground(case).energies[0] == pytest.approx(0.5 + np.log(3))
    assert mpi_tdse.check(case).warnings == ()
    coarse = mpi_tdse.converge(case.replace({"method.pade_order": 1}))
    assert coarse.error_estimate == pytest.approx(coarse.e2, rel=0.3)
