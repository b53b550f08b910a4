"""Observables, spectra and stationary states, against closed forms."""

from math import factorial

import numpy as np
import pytest
from artists import assert_close, gauss, outline, pixels

from mpi_tdse import Case, InputError, run


def test_observables_against_time(drawn):
    lines = {
        line.get_label(): line
        for axes in drawn("swing", kind="observables").axes
        for line in axes.lines
    }
    t = lines["x"].get_xdata()
    assert_close(lines["x"].get_ydata(), 2 * np.cos(3 * t), 1e-4)
    assert_close(lines["px"].get_ydata(), -np.sin(3 * t), 1e-4)
    assert_close(lines["energy"].get_ydata(), 3.75)
    assert_close(lines["|autocorrelation|"].get_ydata(), np.exp(2 * (np.cos(3 * t) - 1)), 1e-4)
    assert np.abs(lines["norm − 1"].get_ydata()).max() < 1e-9
    assert "probability" in lines


def test_chosen_observables_in_a_range_of_times(drawn):
    options = {"observables": ["kinetic", "potential"], "at": {"t": (5, 10)}, "log": True}
    (axes,) = drawn("swing", kind="observables", **options).axes
    t, kinetic = axes.lines[0].get_data()
    assert (t[0], t[-1]) == pytest.approx((5, 10), abs=0.1)
    assert_close(kinetic, 0.375 + 3 * np.sin(3 * t) ** 2, 1e-4)
    assert [text.get_text() for text in axes.get_legend().texts] == ["|kinetic|", "|potential|"]


@pytest.mark.parametrize("names", [["probability", "px", "x"], ["x", "probability", "px"]])
def test_panels_come_in_the_order_asked_for(drawn, names):
    panels = drawn("swing", kind="observables", observables=names).axes
    assert [axes.get_ylabel() for axes in panels] == names


def test_the_spectrum_has_the_oscillators_levels_with_poissons_weights(drawn):
    (axes,) = drawn("swing", kind="spectrum").axes
    energy, spectrum = axes.lines[0].get_data()
    for n in range(7):
        level = 1.5 * (n + 0.5)
        near = np.abs(energy - level) < 0.75
        assert energy[near][spectrum[near].argmax()] == pytest.approx(level, abs=0.003)
        area = np.trapezoid(spectrum[near], energy[near])
        assert area == pytest.approx(np.exp(-2) * 2**n / factorial(n), abs=5e-4)
    assert {"0.75", "2.25", "3.75", "5.25"} <= {text.get_text() for text in axes.texts}


def test_a_spectrum_that_would_fold_over_is_refused(drawn):
    with pytest.raises(InputError, match="observe_every"):
        drawn("seldom", kind="spectrum")


def test_a_run_that_starts_from_nothing_is_drawn_but_has_no_spectrum(drawn, tmp_path):
    grid = {name: {"min": -5, "max": 5, "points": 21} for name in "xy"}
    equation = {"initial": 0, "source": "exp(-x^2 - y^2)"}
    run(Case(grid=grid, equation=equation, time={"end": 0.1, "steps": 8}), tmp_path / "a.h5")
    (image,) = drawn(tmp_path / "a.h5", snapshot=0, log=True).axes[0].images
    assert np.all(image.norm(image.get_array()) == 0)
    with pytest.raises(InputError, match="starts from ψ = 0"):
        drawn(tmp_path / "a.h5", kind="spectrum")


def test_stationary_states_side_by_side(drawn):
    panels = drawn("trap").axes
    assert [axes.get_title() for axes in panels] == [
        "state 0, E = 1.25",
        "state 1, E = 2.25",
        "state 2, E = 2.75",
    ]
    for axes, nodes in zip(panels, [(0, 0), (1, 0), (0, 1)], strict=True):
        x, y, density = pixels(axes)
        lowest = gauss(x, 0, 1) * gauss(y, 0, 1.5**-0.5)
        assert_close(density, lowest * (2 * x**2) ** nodes[0] * (3 * y**2) ** nodes[1], 1e-4)
    for level, vertices in outline(panels[0]).items():
        assert vertices**2 @ [0.5, 1.125] == pytest.approx(level, abs=0.05)


def test_one_stationary_state_and_the_levels(drawn):
    assert drawn("trap", kind="phase").get_suptitle() == "trap: state 0, E = 1.25"
    assert drawn("trap", snapshot=2).get_suptitle() == "trap: state 2, E = 2.75"
    levels = drawn("trap", kind="spectrum").axes[0].lines[0].get_ydata()
    assert levels == pytest.approx([1.25, 2.25, 2.75], abs=1e-5)


def test_states_in_one_dimension_stand_at_their_energies(drawn):
    _potential, *states = drawn("ladder").axes[0].lines
    assert [line.get_ydata().min() for line in states] == pytest.approx([0.75, 2.25, 3.75])
    x, raised = states[1].get_data()
    assert_close((raised - 2.25) / (raised.max() - 2.25), x**2 * np.exp(1 - x**2), 1e-3)
