import h5py
import numpy as np
import pytest
from diagonalisation import values
from oracle import (
    box,
    direct_pade,
    final_state,
    final_state_and_iterations,
    fitted_order,
    mesh,
    rotated_oscillator,
    second_difference,
)

import mpi_tdse
from launch import run_cli
from mpi_tdse.linalg import adi
from mpi_tdse.propagators.pade import pade_roots

slow = pytest.mark.slow


@pytest.mark.parametrize(("order", "steps"), [(1, 60), (2, 16), (3, 10), (4, 8)])
def test_the_order_in_time_is_2m(order, steps):
    counts = [steps, steps * 3 // 2, 2 * steps]
    errors = [
        mpi_tdse.run(rotated_oscillator(method__pade_order=order, time__steps=count)).e2
        for count in counts
    ]
    assert fitted_order(counts, errors) == pytest.approx(2 * order, abs=0.3)


@pytest.mark.parametrize("radius", [1, 2, 3, 5])
def test_the_order_in_space_is_2r(radius):
    intervals, errors = [120, 180], []
    for count in intervals:
        changes = {"grid.x.points": count + 1, "grid.y.points": count * 11 // 10 + 1}
        case = rotated_oscillator(time__end=0.05, time__steps=3, method__stencil_radius=radius)
        errors.append(mpi_tdse.run(case.replace(changes)).e2)
    assert fitted_order(intervals, errors) == pytest.approx(2 * radius, abs=0.3)


@pytest.mark.long
def test_one_two_three_and_five_ranks_agree(tmp_path):
    case = rotated_oscillator(time__steps=4, time__end=0.2)
    (tmp_path / "case.toml").write_text(case.to_toml())
    expected = final_state(case)
    for ranks in (2, 3, 5):
        finished = run_cli("case.toml", "-o", f"{ranks}.h5", ranks=ranks, cwd=tmp_path)
        assert finished.returncode == 0, finished.stderr
        with h5py.File(tmp_path / f"{ranks}.h5") as file:
            assert abs(file["psi"][-1] - expected).max() < 1e-11


@pytest.mark.parametrize(
    ("name", "order", "steps", "height"),
    [
        ("sech-well", 3, 30, 1),
        ("sech-well", 3, 5, 1),
        ("sech-well", 4, 2, 1),
        ("coherent-state", 2, 100, 1),
        pytest.param("pulsating-oscillator", 4, 557, 1, marks=slow),
        pytest.param("single-slit", 6, 79, 1, marks=slow),
        ("single-slit", 6, 20, 1),
        pytest.param("single-slit", 6, 79, 1000, marks=slow),
    ],
)
def test_long_steps_and_high_walls_take_few_iterations(name, order, steps, height):
    case = mpi_tdse.load_case(name, {"method.pade_order": order, "time.steps": steps})
    potential = height * values(case, "potential")
    summary = mpi_tdse.run(case.replace({"equation.potential": potential}))
    assert summary.subdivided == 0
    assert summary.iterations < 16 * order * steps
    assert abs(summary.norm_drift) < 1e-10


def test_detuned_factors_save_iterations_at_a_steep_potential(monkeypatch):
    case = small_case(**{"time.end": 0.3, "time.steps": 2, "grid.x.points": 60})
    case = case.replace({"grid.y.points": 50, "equation.potential": "9*tanh(x*x + x*y + y*y - 4)"})
    psi, iterations = final_state_and_iterations(case)
    expected = direct_pade(case, values(case, "potential"), values(case, "initial"))
    assert abs(psi - expected).max() < 1e-10
    monkeypatch.setattr(adi, "_SHORT_STEP", np.inf)
    assert iterations < 0.7 * mpi_tdse.run(case).iterations


def plain_iteration_converges(case):
    """The paper's u ← u + (1 + a(Ky + V))⁻¹(1 + aKx)⁻¹(b − (1 + aH)u), in every solve."""
    kx, ky = (-second_difference(axis, case.method.stencil_radius) for axis in case.axes)  # m = ½
    potential, psi = values(case, "potential"), values(case, "initial")
    for root in pade_roots(case.method.pade_order):
        a = -1j * case.time.step / root.conjugate()
        along_x = np.linalg.inv(np.eye(len(kx)) + a * kx)
        along_y = np.linalg.inv([np.diag(1 + a * line) + a * ky for line in potential])
        for _ in range(case.time.steps):
            u = np.zeros_like(psi)
            for _ in range(200):
                residual = psi - u - a * (kx @ u + u @ ky + potential * u)
                if np.linalg.norm(residual) < 1e-12 * np.linalg.norm(psi):
                    break
                u += (along_y @ (along_x @ residual)[..., None])[..., 0]
            else:
                return False
            psi = a.conjugate() / a * psi + (1 - a.conjugate() / a) * u
    return True


@pytest.mark.parametrize(("steps", "plain"), [(30, True), (5, False), (2, False)])
def test_the_iteration_converges_where_the_plain_one_does_not(steps, plain):
    grid = box((6, 45), (5.5, 40))
    case = mpi_tdse.load_case("sech-well", {"grid": grid, "time.steps": steps})
    assert plain_iteration_converges(case) == plain
    assert mpi_tdse.run(case).subdivided == 0
    expected = direct_pade(case, values(case, "potential"), values(case, "initial"))
    assert abs(final_state(case) - expected).max() < 1e-10


def small_case(**changes):
    return mpi_tdse.Case(
        grid=box((4, 20), (3, 17)),
        equation={
            "potential": "x*x/2 + y*y + sin(x*y)",
            "initial": "exp(-(x - 1)**2 - y*y + 1j*y)",
        },
        time={"end": 200, "steps": 10_000},
        method={"pade_order": 2, "stencil_radius": 3},
    ).replace(changes)


def test_the_norm_holds_over_ten_thousand_steps():
    assert abs(mpi_tdse.run(small_case()).norm_drift) < 1e-9


@pytest.mark.mpi
def test_a_step_that_fails_is_subdivided_and_the_user_is_told():
    from mpi4py import MPI

    case = small_case(**{"time.end": 1.5, "time.steps": 1, "method.pade_order": 6})
    case = case.replace({"grid.x.points": 50, "grid.y.points": 37})
    case, messages = case.replace({"equation.potential": "x*x/2 + y*y + 100*sin(x*y)"}), []
    simulation = mpi_tdse.Simulation(case, notify=messages.append)
    psi = MPI.COMM_WORLD.bcast([state.gather() for state in simulation][-1])
    (message,) = MPI.COMM_WORLD.bcast([m for m in messages if "subdivided" in m])
    parts = int(message.partition("subdivided into ")[2].partition(".")[0])
    x, y = mesh(case)
    expected = direct_pade(
        case.replace({"time.steps": parts}),
        x * x / 2 + y * y + 100 * np.sin(x * y),
        np.exp(-((x - 1) ** 2) - y * y + 1j * y),
    )
    assert simulation.summary.subdivided == 1
    assert abs(psi - expected).max() < 1e-9


@pytest.mark.parametrize("potential", ["sin(x*y) - 50j", "sin(x*y + t) - 50j"])
def test_a_state_may_decay_to_nothing(potential):
    case = small_case(**{"equation.potential": potential, "time.end": 10, "time.steps": 400})
    summary = mpi_tdse.run(case)
    assert summary.norm < 1e-280
    assert summary.subdivided == 0


@pytest.mark.long
@pytest.mark.mpi
@pytest.mark.parametrize("changes", [{}, {"grid.y": None, "equation.initial": "exp(-x*x)"}])
def test_a_state_that_overflows_is_an_error(changes):
    case = small_case(**{"equation.potential": "50j", "time.end": 20, "time.steps": 400, **changes})
    with pytest.raises(mpi_tdse.SolverError, match="overflows"):
        mpi_tdse.run(case)
