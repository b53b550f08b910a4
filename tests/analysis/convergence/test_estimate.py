import known_solutions as known
import numpy as np
import pytest

from mpi_tdse.analysis.convergence.study import converge
from mpi_tdse.simulation.loop import Simulation, run

SPOILT = {
    "Crank-Nicolson": (known.oscillator, {"method.pade_order": 1, "time.steps": 400}, "time"),
    "long steps": (known.oscillator, {"time.steps": 8}, "time"),
    "one step": (known.oscillator, {"time.steps": 1, "method.pade_order": 2}, "time"),
    "long steps in 2D": (known.rotated, {"time.steps": 2, "method.pade_order": 2}, "time"),
    "driven": (known.driven, {"time.steps": 5}, "time"),
    "nonlinear": (known.soliton, {"time.steps": 4, "method.pade_order": 2}, "time"),
    "source": (known.fed, {"time.steps": 3, "method.pade_order": 2}, "time"),
    "coarse": (known.oscillator, {"grid.x.points": 51}, "grid"),
    "far too coarse": (known.oscillator, {"grid.x.points": 15}, "grid"),
    "coarse in y": (known.rotated, {"grid.y.points": 30}, "grid"),
    "coarse in 3D": (known.rotated_in_3d, {}, "grid"),
    "Chebyshev": (known.free, {"grid.x.points": 91, "method.propagator": "chebyshev"}, "grid"),
    "auto": (known.free, {"grid.x.points": 91, "method.propagator": "auto"}, "grid"),
    "periodic": (known.ring, {"grid.x.points": 16}, "grid"),
    "walls": (known.well, {"grid.x.points": 12}, "grid"),
    "nonlinear and coarse": (known.soliton, {"grid.x.points": 121}, "grid"),
    "tail at the edge": (lambda: known.free(8, 161), {}, "box"),
    "reflected": (lambda: known.free(5, 101), {"time.end": 3, "time.steps": 90}, "box"),
    "tight in y": (known.rotated, {"grid.y": known.axis(4, 38)}, "box"),
    "loose iteration": (known.rotated, {"method.tolerance": 1e-4}, "tolerance"),
}


def last_state(case):
    return next(state.gather() for state in Simulation(case) if state.step == case.time.steps)


@pytest.mark.parametrize("name", SPOILT)
def test_estimate_is_near_the_true_error_and_names_its_cause(name):
    make, changes, cause = SPOILT[name]
    case = make().replace(changes)
    found = converge(case.replace({"equation.exact": None}))
    assert 0.5 < found.error_estimate / run(case).e2 < 2
    assert found.cause == cause
    assert found.complete


def test_steps_so_long_that_the_state_stands_still_are_noticed():
    # At this energy, one step and two both leave ψ nearly as it was.
    energy = 20_000.5
    case = known.oscillator().replace(
        {
            "equation.potential": "x^2/2 + 20000 - 1e-9j",  # complex, which rules out Chebyshev
            "equation.initial": "oscillator(x, 0)",
            "equation.exact": f"oscillator(x, 0) * exp(-1j * {energy} * t)",
            "time": {"end": 0.25, "steps": 1},
        }
    )
    found = converge(case)
    assert found.e2 > 0.5
    assert found.cause == "time"
    assert found.error_estimate > found.e2 / 3


def test_a_thin_absorbing_layer_is_blamed_on_the_box_and_a_thick_one_is_not():
    errors = {}
    for layer in (0.5, 4):
        case = known.leaving(layer)
        x = case.axes[0].coordinates()
        spread = 1 + 1.5j
        exact = (
            np.exp(-((x - 9) ** 2) / (2 * spread) + 6j * x - 27j) / np.sqrt(spread) / np.pi**0.25
        )
        true_error = np.linalg.norm((last_state(case) - exact)[np.abs(x) <= 8]) * 0.1**0.5
        errors[layer] = found = converge(case)
        assert 1 / 3 < found.error_estimate / true_error < 3
    assert errors[0.5].cause == "box"
    assert errors[4].error_estimate < errors[0.5].error_estimate / 100


def test_a_box_that_only_a_finer_grid_would_reach_is_pointed_out():
    coarse = {"time.end": 1.5, "method.stencil_radius": 2}
    found = converge(known.free(12, 61).replace(coarse))
    resolved = run(known.free(12, 241).replace({"time.end": 1.5})).e2
    assert found.parts["box"] < resolved / 10
    foretold = float(found.notes[-1].split("grows to ")[1].split()[0])
    assert 1 / 3 < foretold / resolved < 3


def test_the_papers_estimate_is_blind_to_the_box():
    found = converge(known.free(8, 161))
    assert found.eta2 < found.e2 / 10


def test_the_papers_estimate_is_the_distance_from_higher_orders():
    case = known.oscillator().replace({"grid.x.points": 51})
    higher = case.replace({"method.pade_order": 5, "method.stencil_radius": 9})
    distance = np.linalg.norm(last_state(case) - last_state(higher)) * 0.4**0.5
    assert converge(case).eta2 == pytest.approx(distance, rel=1e-6)


def test_a_jump_in_the_potential_is_measured_and_located():
    case = known.barrier()
    fine = {"grid.x.points": 6401, "time.steps": 120}
    true_error = np.linalg.norm(last_state(case) - last_state(case.replace(fine))[::32]) * 0.24**0.5
    found = converge(case)
    assert 0.5 < found.error_estimate / true_error < 2
    assert found.cause == "grid"
    assert any("equation.potential has a jump" in note and "0.5" in note for note in found.notes)


def test_a_singularity_between_the_points_is_stepped_around():
    found = converge(known.barrier("0.01 / sqrt(abs(x))").replace({"grid.x.points": 200}))
    assert found.cause == "grid"
    assert found.parts["box"] is not None


def test_a_potential_undefined_outside_the_box_leaves_the_box_untested():
    case = known.oscillator().replace({"equation.potential": "x^2/2 + 1e-9 * sqrt(100 - x^2)"})
    found = converge(case)
    assert found.parts["box"] is None
    assert not found.complete
    assert "at least" in str(found)


def test_an_array_gets_a_partial_answer_that_says_so():
    case = known.oscillator().replace({"grid.x.points": 61})
    found = converge(case.replace({"equation.potential": case.axes[0].coordinates() ** 2 / 2}))
    assert not found.complete
    assert found.parts["box"] < found.e2 / 100
    assert found.cause == "grid"
    assert found.e2 / 2 < found.error_estimate < 2 * found.e2
    assert "equation.potential exist only on this grid" in found.notes[0]
