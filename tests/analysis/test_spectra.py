"""Detectors and spectra, against closed forms and an independent calculation."""

import json
from math import erf, pi, sqrt

import numpy as np
import pytest
from oracle import box
from runs import assert_same_results, contents

from mpi_tdse import Case, InputError, Simulation, check, converge, ground, run, spectrum
from mpi_tdse.cli.main import main

CROSSED = 0.71044984237  # of the packet below, through x = 5 by t = 3
OPEN = {"boundary": "absorbing", "layer": 8}


def crossed(t, plane=5.0):
    """The free packet is a normal distribution about 2t, of variance 1 + t²/4."""
    return (erf((2 * t - plane) / sqrt(2 + t * t / 2)) + erf(plane / sqrt(2))) / 2


def free(changes=None, **axis):
    return Case(
        grid={"x": {"min": -18, "max": 27, "points": 298, **axis}},
        equation={"initial": "exp(-x^2/4 + 2j*x)", "normalize": True},
        time={"end": 3, "steps": 60},
        method={"stencil_radius": 12, "pade_order": 5},
        detectors={"right": {"x": 5}},
    ).replace(changes or {})


@pytest.mark.parametrize(
    "case",
    [
        free(),
        free({"method.propagator": "chebyshev", "time.steps": 1}),
        free({"method.propagator": "split", "time.steps": 3}),
        free(boundary="wall"),
        free(boundary="periodic"),
        free({"method.propagator": "split"}, boundary="periodic"),
        free(
            {"method": {"propagator": "split", "derivatives": "spectral"}, "grid.x.points": 140},
            boundary="periodic",
        ),
        free(**OPEN),
        free({"output.observe_every": 2, "time.steps": 121}, **OPEN),
        free(
            {
                "equation.vector_potential": ["0.3*x"],
                "equation.initial": "exp(-x^2/4 + 2j*x + 0.15j*x^2)",
            },
            **OPEN,
        ),
        free({"equation.hbar": 0.5, "equation.mass": 0.5}, **OPEN),
    ],
)
def test_the_flux_of_a_free_packet(case):
    summary = run(case)
    assert summary.warnings == ()
    assert summary.observables["right"] == pytest.approx(CROSSED, abs=1e-8)
    rate = (crossed(3 + 1e-5) - crossed(3 - 1e-5)) / 2e-5
    assert summary.observables["right_flux"] == pytest.approx(rate, abs=1e-8)


def test_every_step_has_its_count_whether_or_not_it_is_recorded():
    case = free({"output.observe_every": 2, "time.steps": 120}, **OPEN)
    for state in Simulation(case):
        assert state.observables["right"] == pytest.approx(crossed(state.t), abs=1e-7)


def test_components_are_summed_with_their_own_masses():
    parts = {
        "a": {"initial": "exp(-x^2/4 + 2j*x)"},
        "b": {"initial": "exp(-x^2/2 + 3j*x)", "mass": 2},
    }
    changes = {"equation.initial": None, "equation.normalize": False, "components": parts}
    heavy = sqrt(pi) * (erf(-0.5 / sqrt(1 + 9 / 4)) + erf(5)) / 2
    found = run(free(changes | {"grid.x.points": 380}, **OPEN)).observables["right"]
    assert found == pytest.approx(sqrt(2 * pi) * CROSSED + heavy, abs=1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize("boundary", ["zero", "periodic"])
def test_planes_across_each_axis_on_any_ranks_and_across_a_resume(boundary, mpi_tmp_path):
    case = Case(
        grid=box((9, 61), (9.5, 66), boundary=boundary),
        equation={"initial": "exp(-(x^2 + y^2)/4 + 2j*(x - y))", "normalize": True},
        time={"end": 0.6, "steps": 15},
        method={"stencil_radius": 14},
        output={"snapshots": 2},
        detectors={"right": {"x": 1.1}, "below": {"y": -0.4}},
    )
    whole, parts = mpi_tmp_path / "whole.h5", mpi_tmp_path / "parts.h5"
    found = run(case, whole).observables
    expected = (crossed(0.6, 1.1), -crossed(0.6, 0.4))
    assert (found["right"], found["below"]) == pytest.approx(expected, abs=1e-7)
    run(case, parts, wall_time=0)
    run(case, parts, resume=True)
    assert_same_results(parts, whole)
    assert contents(whole)["detectors/below"].shape == (16, 2, 61)


@pytest.mark.mpi
def test_in_a_rotating_frame_on_pencils_the_flux_is_the_rate_of_crossing():
    from mpi4py import MPI

    case = Case(
        grid=box((6, 37), (6, 38), (1, 4), boundary=("zero", "zero", "periodic")),
        equation={"initial": "exp(-((x - 1)^2 + (y - 0.7)^2)/2)", "rotation": 0.8, "norm": 1},
        time={"end": 0.004, "steps": 2},
        detectors={"a": {"x": 0.6}, "b": {"y": 0.2}},
    )
    simulation = Simulation(case, process_grid=(1, MPI.COMM_WORLD.size))
    _, middle, last = (state.observables for state in simulation)
    for name in case.detectors:
        assert abs(middle[f"{name}_flux"]) > 0.1
        assert middle[f"{name}_flux"] == pytest.approx(last[name] / 0.004, rel=1e-4)


def test_an_extended_run_goes_on_counting_and_a_moved_detector_is_refused(tmp_path):
    path, case = tmp_path / "r.h5", free(**OPEN)
    run(case.replace({"time.end": 2, "time.steps": 40}), path)
    for changes in ({"detectors.right.x": 6}, {"detectors": None}, {"detectors.new": {"x": 1}}):
        with pytest.raises(InputError, match="detectors was"):
            run(case.replace(changes), path, resume=True)
    assert run(case, path, resume=True).observables["right"] == pytest.approx(CROSSED, abs=1e-8)
    run(case, tmp_path / "whole.h5")
    planes = (contents(file)["detectors/right"] for file in (path, tmp_path / "whole.h5"))
    np.testing.assert_allclose(*planes, atol=1e-11)
    assert "flux at the end" in "".join(spectrum(path).warnings)


def test_records_that_miss_the_passage_are_a_warning():
    case = free({"output.observe_every": 30}, **OPEN)
    assert "too far apart for detectors.right" in check(case).warnings[0]
    assert abs(run(case).observables["right"] - CROSSED) > 0.01


def test_converge_gives_a_detectors_error():
    case = free({"method.stencil_radius": 2, "method.pade_order": 3}, boundary="periodic")
    error = abs(run(case).observables["right"] - CROSSED)
    assert converge(case).observables["right"] == pytest.approx(error, rel=0.15)


@pytest.mark.parametrize(
    ("detectors", "words"),
    [
        ({"a": 5}, "is a plane"),
        ({"a": {"y": 5}}, "is a plane"),
        ({"a": {"x": "t"}}, "must be one number"),
        ({"a": {"x": 22}}, "between the absorbing layers"),
        ({"norm": {"x": 1}}, "exists already"),
        ({"a_flux": {"x": 1}, "a": {"x": 2}}, "exists already"),
        ({"a/b": {"x": 1}}, "cannot be a name"),
    ],
)
def test_a_bad_detector_is_refused(detectors, words):
    with pytest.raises(InputError, match=words):
        free({"detectors": detectors}, **OPEN)


def transmission(energy):
    """Through V = 2 sech²x."""
    return 1 / (1 + (np.cosh(pi * sqrt(15) / 2) / np.sinh(pi * np.sqrt(2 * energy))) ** 2)


def barrier(changes=None):
    return Case(
        grid={"x": {"min": -58, "max": 32, "points": 451, "boundary": "absorbing", "layer": 16}},
        equation={"potential": "2*sech(x)^2", "initial": "exp(-(x + 25)^2/25 + 2j*x)", "norm": 1},
        time={"end": 90, "steps": 400},
        method={"tolerance": 1e-9},
        detectors={"right": {"x": 10}},
    ).replace(changes or {})


CLOSED = {"grid.x": {"min": -330, "max": 310, "points": 2880, "boundary": "periodic"}}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        pytest.param(CLOSED | {"method.propagator": "chebyshev"}, marks=pytest.mark.slow),
        pytest.param({"method.propagator": "split", "time.steps": 1200}, marks=pytest.mark.slow),
    ],
)
def test_the_transmission_of_a_barrier(changes, tmp_path):
    summary = run(barrier(changes), tmp_path / "r.h5")
    found, energies = spectrum(tmp_path / "r.h5"), np.array([1.5, 2, 2.5])
    k = np.sqrt(2 * energies)
    incident = sqrt(12.5 / pi) * np.exp(-12.5 * (k - 2) ** 2) / k
    by_hand = np.interp(energies, found.energy, found.density) / incident
    assert by_hand == pytest.approx([0.21677029, 0.59845151, 0.86787296], abs=1e-4)
    given = np.interp(energies, found.energy, found.transmission)
    assert given == pytest.approx(transmission(energies), abs=1e-4)
    totals = [summary.observables["right"], np.trapezoid(found.density, found.energy)]
    assert totals == pytest.approx([0.57564495] * 2, abs=1e-5)
    assert found.warnings == summary.warnings == ()


@pytest.mark.mpi
def test_a_waveguides_spectrum_starts_at_its_modes_energy(mpi_tmp_path):
    """The second mode between walls at y = 0 and π adds 2 to every energy. It runs backwards."""
    grid = {"x": {"min": -24, "max": 24, "points": 145, **OPEN}}
    grid["y"] = {"min": 0, "max": "pi", "points": 10, "boundary": "wall"}
    case = Case(
        grid=grid,
        equation={"initial": "exp(-(x + 6)^2/9 - 2.5j*x) * sin(2*y)", "norm": 1},
        time={"end": -16, "steps": 100},
        method={"tolerance": 1e-8},
        detectors={"exit": {"x": 5}},
    )
    run(case, mpi_tmp_path / "r.h5")
    found, k = spectrum(mpi_tmp_path / "r.h5"), np.array([2.2, 2.5, 2.9])
    expected = sqrt(4.5 / pi) * np.exp(-4.5 * (k - 2.5) ** 2) / k
    assert np.interp(2 + k**2 / 2, found.energy, found.density) == pytest.approx(expected, rel=3e-3)


@pytest.fixture(scope="module")
def morse(tmp_path_factory):
    case = Case(
        grid={"x": {"min": -4, "max": 16, "points": 161}},
        equation={"potential": "10*(1 - exp(-x/2))^2", "initial": "exp(-(x - 1)^2)", "norm": 1},
        time={"end": 60, "steps": 600},
        method={"propagator": "chebyshev"},
    )
    return run(case, tmp_path_factory.mktemp("morse") / "r.h5").path


def test_the_lines_of_a_morse_oscillator(morse):
    found, j = spectrum(morse), np.arange(3) + 0.5
    energies, weights = np.transpose(found.peaks[:3])
    assert energies == pytest.approx(sqrt(5) * j - j**2 / 8, abs=1e-4)
    assert weights == pytest.approx([0.5106149, 0.4429885, 0.0386298], abs=1e-5)
    first = found.energy[found.density > 0.95 * found.density.max()]
    wide = found.energy[(found.density > found.density.max() / 2) & (found.energy < 2)]
    assert np.ptp(wide) == pytest.approx(found.resolution, rel=0.06) and first.max() < 2


@pytest.mark.slow
def test_the_harmonics_of_an_atom(tmp_path):
    """The values are from a split-operator calculation on |x| < 320."""
    case = Case(
        grid=box((320, 2561)),
        define={
            "s": "sqrt(x^2 + 2)",
            "dA": "0.4 * (sin(t/20)/40 * sin(0.2*t) + 0.2 * sin(t/40)^2 * cos(0.2*t))",
        },
        equation={"potential": "-1/s - x*dA", "initial": "(1 + s) * exp(-s)", "norm": 1},
        time={"end": "40*pi", "steps": 600},
        observables={"a": "-x/s^3 + dA"},
    )
    found = spectrum(run(case, tmp_path / "r.h5").path, of="a")
    power = np.interp(0.2 * np.array([1, 3, 5, 7]), found.energy, found.density)
    assert power == pytest.approx([2.498254, 0.1047634, 5.116617e-4, 3.4391e-7], rel=1e-3)


def test_the_power_spectrum_of_an_oscillation(tmp_path):
    """⟨x⟩ = 2cos(1.5t) has one line at ħω, of height (T/2)²."""
    case = Case(
        grid=box((6, 71)),
        equation={
            "hbar": 0.5,
            "potential": "1.125*x^2",
            "initial": "oscillator(x, 0, omega=1.5, center=2)",
        },
        time={"end": "8*pi", "steps": 100},
        method={"propagator": "chebyshev", "stencil_radius": 20},
    )
    found = spectrum(run(case, tmp_path / "r.h5").path, of="x")
    assert np.array(found.peaks) == pytest.approx(np.array([[0.75, 16 * pi**2]]), rel=1e-3)


def test_the_command_writes_a_table_a_picture_and_json(morse, tmp_path, capsys):
    table, picture = tmp_path / "s.csv", tmp_path / "s.png"
    assert main(["spectrum", str(morse), "-o", str(table), "-o", str(picture), "--json"]) == 0
    report, rows = (
        json.loads(capsys.readouterr().out),
        np.genfromtxt(table, delimiter=",", names=True),
    )
    np.testing.assert_allclose(
        [rows["energy"], rows["density"]], [report["energy"], report["density"]]
    )
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert main(["spectrum", str(morse), "--of", "x"]) == 0
    assert "resolution   0.151" in capsys.readouterr().out
    for options in (["--of", "nothing"], ["-o", str(table)], ["-o", "s.txt"]):
        assert main(["spectrum", str(morse), *options]) == 2


def test_files_that_have_no_spectrum(tmp_path):
    case = free({"time.steps": 3, "method.propagator": "chebyshev"})
    with pytest.raises(InputError, match="8 evenly spaced"):
        spectrum(run(case, tmp_path / "r.h5").path)
    with pytest.raises(InputError, match="stationary states"):
        spectrum(ground(case.replace({"grid.x.points": 30}), output=tmp_path / "g.h5").path)
