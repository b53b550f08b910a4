"""The errors of observables, of a box around arrays, and of energies, against the true ones."""

import json
from math import erf, sqrt

import numpy as np
import pytest
from oracle import box

from mpi_tdse import Case, converge, ground, run
from mpi_tdse.cli.main import main


def packet(grid, **changes):
    equation = {"initial": "free_packet(x, 0, k=2)", "exact": "free_packet(x, t, k=2)"}
    return Case(grid=grid, equation=equation, time={"end": 1, "steps": 20}).replace(changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"method.stencil_radius": 2},
        {"method.pade_order": 1},
        {"method.pade_order": 1, "equation.potential": "0*t", "grid.x.points": 61},
    ],
)
def test_the_error_of_each_observable(changes):
    own = {"ahead": "x > 1.7", "array": np.ones(changes.get("grid.x.points", 121))}
    case = packet(box((12, 121)), observables=own, **changes)
    found, values = converge(case).observables, run(case).observables
    exact = {"x": 2, "x_spread": 1, "ahead": (1 + erf(0.3 / sqrt(2))) / 2}
    for name, value in exact.items():
        assert found[name] == pytest.approx(abs(values[name] - value), rel=0.25)
    assert found["norm"] < 1e-9 and found["array"] is None


@pytest.mark.mpi
@pytest.mark.parametrize("parity", ["1", "x"])
def test_a_box_that_is_too_small_for_arrays(parity):
    case = Case(
        grid=box((8, 81), (3, 4), boundary=("zero", "periodic")),
        equation={"initial": f"{parity} * exp(-x^2/2)", "potential": 0},
        time={"end": 1.6, "steps": 16},
    )
    x = np.linspace(-8, 8, 81)[:, None] + np.zeros(4)
    arrays = {"equation.initial": x ** (parity == "x") * np.exp(-(x**2) / 2)}
    spread = "(1 + i*t)"
    exact = f"exp(-x^2/(2*{spread})) / sqrt{spread}" + f" * x/{spread}" * (parity == "x")
    found = converge(case.replace(arrays | {"equation.potential": 0 * x, "equation.exact": exact}))
    assert found.cause == "box" and found.error_estimate == pytest.approx(found.e2, rel=0.2)


@pytest.mark.slow
def test_a_target_keeps_an_absorbing_layer_wide_enough():
    case = Case(
        grid={"x": {"min": -12, "max": 12, "points": 161, "boundary": "absorbing", "layer": 1.5}},
        equation={"potential": "x^2/2", "initial": "oscillator(x, 0, center=1)"},
        time={"end": 1, "steps": 10},
    )
    found = converge(case, 1e-3)
    assert found.obstacle is None and found.better.shape == (65,)


@pytest.mark.parametrize(
    ("grid", "method", "cause"),
    [
        (box((3, 61)), {}, "box"),
        (box((9, 29)), {}, "grid"),
        (box((8, 81)), {"stencil_radius": 1}, "grid"),
    ],
)
def test_the_errors_of_the_oscillators_levels(grid, method, cause):
    found = converge(Case(grid=grid, equation={"potential": "x^2/2"}, method=method), states=4)
    true = np.abs(np.array(found.energies) - np.arange(4) - 0.5)
    assert found.cause == cause and found.complete
    assert found.energy_errors == pytest.approx(true, rel=0.1)
    assert found.error_estimate == found.observables["energy"] == max(found.energy_errors)


def test_a_target_for_a_soliton_in_its_own_well():
    """V = −sech²x/2 and g|ψ|² = −sech²x/2 bind ψ = sech(x)/√2 at μ = −1/2 and E = −1/3."""
    equation = {"potential": "-sech(x)^2/2", "interaction": -1}
    found = converge(Case(grid=box((12, 32), boundary="periodic"), equation=equation), 1e-6)
    assert found.energy_errors[0] == pytest.approx(abs(found.energies[0] + 1 / 3), rel=0.01)
    assert found.error_estimate > 1e-5 and "chemical potential" in str(found)
    assert 1e-8 < abs(ground(found.better).energies[0] + 1 / 3) < 1e-6


def test_the_command_without_time(tmp_path, capsys):
    path = tmp_path / "well.toml"
    path.write_text(Case(grid=box((3, 41)), equation={"potential": "x^2/2"}).to_toml())
    assert main(["converge", str(path), "--states", "2", "--target", "1e-6", "--json"]) == 1
    report = json.loads(capsys.readouterr().out)
    assert "box alone" in report["obstacle"] and len(report["energy_errors"]) == 2
