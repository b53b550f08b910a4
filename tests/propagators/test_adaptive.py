"""method.time_error, against SciPy's DOP853 and against exact solutions."""

import tracemalloc
from math import exp, sin

import numpy as np
import pytest
from oracle import box, final_state, rotated_oscillator
from runs import assert_same_results, small_case
from time_problems import PROBLEMS, solve

import mpi_tdse
from mpi_tdse import registry

long, slow = pytest.mark.long, pytest.mark.slow
QUICK = ("oscillator", "switched", "condensate")
# The controller bounds the sum of the steps' errors. In these problems the errors partly cancel
# over a period, or are absorbed with ψ, so the true error may be as low as 0.01 of `time_error`.
CANCELLING = ("driven", "kicked", "condensate", "solitons", "absorbing")


@pytest.mark.parametrize("error", [1e-3, 1e-6, pytest.param(1e-10, marks=long)])
@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=long) for n in PROBLEMS]
)
def test_the_true_error_is_near_the_one_asked_for(name, error):
    summary, found = solve(name, {"method.time_error": error})
    assert (0.01 if name in CANCELLING else 0.03) * error < found < 1.5 * error
    assert summary.substeps > summary.steps == 2


@pytest.mark.parametrize("propagator", [*registry.PROPAGATORS, "auto"])
@pytest.mark.parametrize(("start", "end", "steps"), [(0, 1, 1), (0.5, -0.3, 7)])
def test_every_propagator_keeps_it(propagator, start, end, steps):
    time = {"start": start, "end": end, "steps": steps}
    case = rotated_oscillator(method__propagator=propagator, method__time_error=1e-5, time=time)
    summary = mpi_tdse.run(case)
    assert summary.e2 < 1.5e-5
    assert summary.warnings == ()


def test_an_order_that_is_given_is_kept():
    case = PROBLEMS["oscillator"][0].replace({"time.end": 2, "method.time_error": 1e-5})
    assert "pade_order" not in case.to_toml()
    second = [case.replace({"method.pade_order": 1, "method.time_error": e}) for e in (1e-3, 1e-5)]
    loose, tight = (mpi_tdse.run(each).substeps for each in second)
    assert tight / loose == pytest.approx(10, rel=0.3)
    assert mpi_tdse.run(case).substeps < tight / 20


def kicked(potential, changes=None, **define):
    return mpi_tdse.Case(
        grid=box((10, 81)),
        define=define,
        equation={"potential": potential, "initial": "oscillator(x, 0)"},
        time={"end": 20, "steps": 100},
    ).replace(changes or {})


def gaussian_kick(x, t):
    return x**2 / 2 - x * 2 / (0.002 * np.sqrt(2 * np.pi)) * exp(-((t - 7.3) ** 2) / 8e-6)


def square_pulse(x, t):
    return x**2 / 2 - (4 * x if 7.25 < t < 7.75 else 0)


# The energy of an oscillator after a force F is ½ + ½|∫F exp(it) dt|².
GAUSSIAN = "x^2/2 - x * 2/(w*sqrt(2*pi)) * exp(-(t - 7.3)^2 / (2*w^2))"
PULSES = {
    "kick": (kicked(GAUSSIAN, w=0.002), 0.5 + 2 * exp(-(0.002**2))),
    "very short kick": (kicked(GAUSSIAN, w=1e-7), 2.5),
    "square": (kicked("x^2/2 - 4*x*(7.25 < t < 7.75)"), 0.5 + 32 * sin(0.25) ** 2),
    "very short square": (kicked("x^2/2 - 1e6*x*(abs(t - 3.05) < 1e-6)"), 2.5),
    "train": (kicked("x^2/2 - 5e3*x*((t + 1) % (2*pi) < 1e-4)"), 0.5 + 1.5**2 / 2),
    "inside a function": (kicked("(x - 1e3*(0.33 < t < 0.331))^2/2"), 1.0),
    "Python kick": (kicked(gaussian_kick), 0.5 + 2 * exp(-(0.002**2))),
    "Python square": (kicked(square_pulse), 0.5 + 32 * sin(0.25) ** 2),
}


@pytest.mark.parametrize("propagator", ["pade", pytest.param("auto", marks=slow)])
@pytest.mark.parametrize("name", PULSES)
def test_a_pulse_is_found_wherever_it_falls(name, propagator):
    case, energy = PULSES[name]
    changes = {"method.time_error": 1e-7, "method.propagator": propagator, "time.steps": 3}
    summary = mpi_tdse.run(case.replace(changes))
    assert summary.energy == pytest.approx(energy, abs=3e-6)
    assert summary.warnings == ()


@pytest.mark.parametrize("name", PULSES)
def test_without_the_key_a_pulse_is_a_warning(name):
    (warning,) = mpi_tdse.check(PULSES[name][0]).warnings
    assert "equation.potential changes too fast for the time step" in warning
    assert "method.time_error" in warning


def test_a_run_warns_even_if_it_misses_the_source_that_would_make_its_state():
    changes = {"equation.initial": 0, "equation.source": "1e3*exp(-x^2)*(1.05 < t < 1.051)"}
    case = kicked("x^2/2", changes | {"time.end": 2, "time.steps": 10})
    assert "equation.source changes too fast" in mpi_tdse.run(case).warnings[0]
    norm = mpi_tdse.run(case.replace({"method.time_error": 1e-6})).norm
    assert norm == pytest.approx(np.sqrt(np.pi / 2), rel=1e-5)


@pytest.mark.parametrize(
    "force", ["4*(7.2 < t < 7.8)", "sin(3*t)", "exp(-(t - 7)^2)", "1e-7*(t > 1.05)", "t*sin(t)/9"]
)
def test_a_drive_that_the_steps_follow_is_no_warning(force):
    assert mpi_tdse.check(kicked(f"x^2/2 - x*({force})")).warnings == ()


@pytest.mark.parametrize("name", ["kick", pytest.param("Python square", marks=slow)])
def test_converge_does_not_vouch_for_a_missed_pulse(name):
    found = mpi_tdse.converge(PULSES[name][0].replace({"time.end": 8, "time.steps": 40}))
    assert found.cause == "time"
    assert found.error_estimate > 0.03
    assert "changes too fast" in found.notes[0]


@pytest.mark.parametrize("propagator", ["pade", "auto"])
def test_a_short_pulse_in_a_coupling_turns_one_component_into_the_other(propagator):
    case = mpi_tdse.Case(
        grid=box((8, 48)),
        equation={"potential": "x^2/2"},
        components={"up": {"initial": "oscillator(x, 0, center=1)"}, "down": {}},
        couplings={"up": {"down": "500*(0.33 < t < 0.332)"}},
        time={"end": 2, "steps": 4},
        method={"propagator": propagator, "time_error": 1e-7},
    )
    assert mpi_tdse.run(case).observables["down.norm"] == pytest.approx(sin(1) ** 2, abs=3e-7)
    fixed = case.replace({"method": {}})
    assert "couplings.up.down changes too fast" in mpi_tdse.check(fixed).warnings[0]


def test_a_spike_in_a_table_is_found(tmp_path):
    times = np.union1d(np.linspace(0, 20, 41), 7.3 + 1e-5 * np.linspace(-12, 12, 241))
    force = 2 / (1e-5 * np.sqrt(2 * np.pi)) * np.exp(-((times - 7.3) ** 2) / 2e-10)
    np.savetxt(tmp_path / "force.dat", np.c_[times, force])
    case = kicked("x^2/2 - x*F", F={"file": str(tmp_path / "force.dat"), "of": "t"})
    assert "changes too fast" in mpi_tdse.check(case).warnings[0]
    adaptive = case.replace({"method.time_error": 1e-5, "time.steps": 2})
    assert mpi_tdse.run(adaptive).energy == pytest.approx(2.5, abs=1e-3)


@pytest.mark.mpi
@pytest.mark.parametrize("propagator", ["pade", "auto"])
def test_ranks_agree_on_the_substeps(propagator):
    changes = {"define.coupling": "0.2 + (0.13 < t < 0.14)", "method.propagator": propagator}
    case = small_case(changes | {"method.pade_order": None, "method.time_error": 1e-7})
    aligned = {"method.time_error": None, "method.propagator": "pade", "time.steps": 60}
    expected = final_state(case.replace(aligned))
    assert np.linalg.norm(final_state(case) - expected) < 1.5e-7 * np.linalg.norm(expected)


@pytest.mark.parametrize("steps", [4, 21])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"define.coupling": "0.2*sin(5*t) + (t > 0.33)"},
        {"method.propagator": "split", "equation.interaction": 3},
    ],
)
def test_a_resumed_run_is_the_same_to_the_last_bit(tmp_path, changes, steps):
    method = {"method.pade_order": None, "method.time_error": 1e-7, "time.steps": steps}
    case = small_case(changes | method)
    whole = mpi_tdse.run(case, tmp_path / "whole.h5")
    for stop in (1, 2):  # at 21 steps, the first lies between two that were taken at once
        checkpointed = case.replace({"output.checkpoint_every": 1e-9})
        for state in mpi_tdse.Simulation(checkpointed, tmp_path / "parts.h5", resume=True):
            if state.step == stop + 1:
                break
    resumed = mpi_tdse.run(case, tmp_path / "parts.h5", resume=True)
    assert resumed.substeps == whole.substeps
    assert_same_results(tmp_path / "parts.h5", tmp_path / "whole.h5", tolerance=0)


@pytest.mark.parametrize("potential", ["5e3j", pytest.param("x/(t - 0.3)^4", marks=slow)])
def test_a_hopeless_run_ends_with_a_message(potential):
    case = kicked(potential, {"time.end": 1, "time.steps": 1, "method.time_error": 1e-3})
    with pytest.raises(mpi_tdse.SolverError, match="overflows or collapses"):
        mpi_tdse.run(case)


def stepless(**changes):
    state = "oscillator(x, t, center=2)"
    equation = {"potential": "x^2/2", "initial": state, "exact": state}
    return mpi_tdse.Case(grid=box((9, 91)), equation=equation, time={"end": 3}).replace(changes)


def test_a_case_without_steps_chooses_its_own():
    case = stepless()
    assert (case.time.steps, case.method.propagator, case.method.time_error) == (100, "auto", 1e-6)
    assert mpi_tdse.run(case).e2 < 1e-6
    assert stepless(**{"method.propagator": "split"}).method.time_error == 1e-6
    assert stepless(**{"method.time_error": 1e-3}).method.time_error == 1e-3
    assert stepless(**{"time.steps": 7}).method.propagator == "pade"


def test_a_case_without_steps_is_stored_resumed_and_converged(tmp_path):
    case = stepless(**{"equation.interaction": 1, "equation.exact": None})
    mpi_tdse.run(case, tmp_path / "whole.h5")
    assert not mpi_tdse.run(case, tmp_path / "parts.h5", wall_time=0).finished
    mpi_tdse.run(case, tmp_path / "parts.h5", resume=True)
    assert_same_results(tmp_path / "parts.h5", tmp_path / "whole.h5", tolerance=0)
    (tmp_path / "case.toml").write_text(case.to_toml())
    assert mpi_tdse.load_case(tmp_path / "case.toml") == case
    better = mpi_tdse.converge(case, 1e-5).better
    assert better.method.propagator == "auto"
    assert mpi_tdse.run(better).finished


@pytest.mark.parametrize("drive", ["0", "x*sin(t)/2"])
def test_a_constant_in_the_potential_costs_pade_nothing(drive):
    method = {"method.propagator": "pade", "method.time_error": 1e-7, "time.steps": 2}
    plain, raised = (
        stepless(**method, **{"equation.potential": f"x^2/2 + {drive} + {constant}"})
        for constant in (0, 1e4)
    )
    assert mpi_tdse.run(raised).iterations < 1.2 * mpi_tdse.run(plain).iterations
    difference = final_state(raised) * np.exp(3e4j) - final_state(plain)
    assert np.linalg.norm(difference) < 2e-7 * np.linalg.norm(final_state(plain))


def test_the_memory_of_a_pulse_grows_as_its_number_of_terms():
    def peak(terms):
        force = " + ".join(f"cos({1 + n / terms}*t + {n * n % 7})" for n in range(terms))
        tracemalloc.start()
        mpi_tdse.check(kicked(f"x^2/2 - x*({force})/{terms}"))
        _, size = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return size

    peak(2)
    assert peak(120) < 5 * peak(30)
