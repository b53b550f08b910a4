"""The cases in pitfalls/, which invite a wrong answer, and each one again in another geometry.

The right values are closed forms, or come from independent solvers on Fourier grids.
"""

from math import pi
from pathlib import Path

import numpy as np
import pytest
from runs import alone

from mpi_tdse import ground, load_case, open_result, run, spectrum
from mpi_tdse.analysis.plots.drawing import Drawing
from mpi_tdse.analysis.plots.request import Request
from mpi_tdse.analysis.plots.source import Source


def pitfall(name, changes=None):
    return load_case(Path(__file__).with_name("pitfalls") / f"{name}.toml").replace(changes or {})


def axis(low, high, points, boundary="zero", **more):
    return {"min": low, "max": high, "points": points, "boundary": boundary, **more}


def with_trap(name, potential):
    """The changes that add a harmonic y axis, and so 1/2 to each level of a linear case."""
    return {"grid.y": axis(-5, 5, 25), name: f"{potential} + y^2/2"}


GRADED = {"grid.x": axis(-8, 8, 121, grading="2 + abs(x)")}
RING = axis(0, 2 * pi, 24, "periodic")
LEVELS = [
    ("soliton-in-two-wells", {"grid.x.points": 301}, [-5.10339], 2e-5),
    ("soliton-in-two-wells", {"grid.x": axis(-4, 4, 128, "periodic")}, [-5.10339], 2e-5),
    ("offset-surfaces", {}, [0.4990437], 1e-7),
    ("offset-surfaces", with_trap("equation.potential", 0), [0.9990437], 1e-6),
    ("offset-surfaces", GRADED, [0.4990437], 1e-6),
    ("morse-below-a-surface", {}, [0.0536304], 1e-7),
    ("morse-below-a-surface", {"grid.x": axis(1.2, 4, 201, grading="x")}, [0.0536304], 1e-7),
    ("huge-value-at-a-wall", {}, [-2, -0.5], 2.2e-3),
    (
        "huge-value-at-a-wall",
        {"grid.x": axis(-30, -1e-22, 1501, "wall"), "equation.potential": "2/x"},
        [-2, -0.5],
        2.2e-3,
    ),
    ("flat-dipolar-kernel", {}, [1.554034], 2e-6),
    ("flat-dipolar-kernel", {"grid.x.points": 48, "grid.y.points": 80}, [1.554034], 2e-6),
    ("poisson-kernel-in-a-slab", {}, [0.65092], 1e-5),
    (
        "poisson-kernel-in-a-slab",
        {
            "grid.z": axis(0, 4, 8, "periodic"),
            "grid.x": axis(-6, 6, 49),
            "equation.potential": "x^2/2",
        },
        [0.65092],
        1e-5,
    ),
    ("top-hat-kernel", {}, [1], 1e-8),
    (
        "top-hat-kernel",
        {"grid.y": axis(0, 1, 8, "periodic"), "method.stencil_radius": 3},
        [1],
        1e-8,
    ),
    ("turning-interface", {}, [4.088722], 2e-6),
    ("turning-interface", {"grid.x": axis(-7, 8, 48, "periodic")}, [4.088722], 2e-6),
    ("condensate-round-a-flux", {}, [3.998874], 1e-6),
    (
        "condensate-round-a-flux",
        {
            "grid.x": axis(0, 1, 8, "periodic"),
            "grid.y": RING,
            "equation.vector_potential": [0, -2.2],
            "method.stencil_radius": 3,
        },
        [3.998874],
        1e-6,
    ),
    pytest.param("rotating-ring-trap", {}, [1.4992], 1e-4, marks=pytest.mark.long),
    ("charge-in-coulombs", {}, [6.351876e-22], 1e-27),
    (
        "charge-in-coulombs",
        {"equation.vector_potential": [0, "B*x"], "equation.charge": -1.602176634e-19},
        [6.351876e-22],
        1e-27,
    ),
    ("landau-levels-on-a-torus", {}, [0.5, 0.5, 0.5, 0.5, 1.5], 1e-7),
    (
        "landau-levels-on-a-torus",
        {"equation.vector_potential": ["-B*y/2", "B*x/2"], "grid.y.points": 31},
        [0.5, 0.5, 0.5, 0.5, 1.5],
        1e-7,
    ),
    ("zero-coupling", {}, [2.662533], 1e-6),
    (
        "zero-coupling",
        {"grid.x": axis(-9, 10, 96, "periodic"), "couplings.a.b": "0*x"},
        [2.662533],
        1e-6,
    ),
]


@pytest.mark.parametrize(("name", "changes", "levels", "tolerance"), LEVELS)
def test_ground_finds_the_right_levels_in_few_iterations(name, changes, levels, tolerance):
    found = ground(pitfall(name, changes), len(levels))
    assert found.energies == pytest.approx(levels, abs=tolerance, rel=0)
    assert found.iterations < 150
    assert not found.is_saddle


def test_a_soliton_on_a_coarse_grid_is_not_left_on_the_barrier():
    found = ground(pitfall("soliton-in-two-wells"))
    assert found.energies[0] == pytest.approx(-5.10339, abs=0.02)
    assert "too coarse" in found.warnings[0]


@pytest.mark.parametrize("grid", [{}, {"grid.x": axis(2.6, 10, 151, "wall", grading="x")}])
def test_a_steep_table_gets_no_false_well(grid):
    assert ground(pitfall("steep-table", grid)).energies[0] == pytest.approx(-90.15, abs=0.6)


PLANE = {"grid.y": axis(-5, 5, 25)}
DOUBTFUL = [
    (ground, "filtered-coulomb", {}, "too coarse"),
    (
        ground,
        "filtered-coulomb",
        {"grid.z": None, "equation.potential": "-0.5/hypot(x, y)"},
        "too coarse",
    ),
    (ground, "flux-line-on-a-point", {}, "flux"),
    (ground, "flux-line-on-a-point", {"grid.x": axis(-6, 6, 40, "periodic")}, "flux"),
    (ground, "collapse-on-a-torus", {}, "collapse"),
    (ground, "collapse-on-a-torus", {"grid.x": axis(-4, 5, 41, "wall")}, "collapse"),
    (ground, "rotation-beyond-the-trap", {}, "seam"),
    (ground, "rotation-beyond-the-trap", {"grid.x": axis(-4, 4, 33)}, "seam"),
    (ground, "cube-near-the-edges", {}, "changes sharply"),
    (
        ground,
        "cube-near-the-edges",
        {
            "grid.z": None,
            "grid.y": axis(-5, 6, 11, "periodic"),
            "equation.potential": "where(abs(y) < 4.5, 0, inf)",
        },
        "changes sharply",
    ),
    (run, "flight-round-a-ring", {}, "seam"),
    (
        run,
        "flight-round-a-ring",
        {
            **with_trap("equation.potential", 0),
            "equation.initial": "oscillator(x, 0)*oscillator(y, 0)",
        },
        "seam",
    ),
    (run, "tilt-on-a-ring", {}, "seam"),
    (run, "tilt-on-a-ring", {"grid.x": axis(-20, 20, 240, "periodic", grading="30 + x")}, "seam"),
    (run, "lattice-in-layers", {}, "layer"),
    (
        run,
        "lattice-in-layers",
        {"grid.x": axis(-60, 40, 501, ["zero", "absorbing"], layer=20)},
        "layer",
    ),
    (run, "spin-orbit-in-layers", {}, "layer"),
    (run, "spin-orbit-in-layers", {"grid.x": axis(-30, 36, 331, "absorbing", layer=10)}, "layer"),
    (run, "bound-state-in-a-layer", {}, "layer"),
    (
        run,
        "bound-state-in-a-layer",
        {"grid.x": axis(1.2, 2.9, 171, ["wall", "absorbing"], layer=1)},
        "layer",
    ),
]


@pytest.mark.parametrize(("solve", "name", "changes", "words"), DOUBTFUL)
def test_a_wrong_result_comes_with_a_warning_and_true_advice(solve, name, changes, words, tmp_path):
    warnings = solve(pitfall(name, changes), output=tmp_path / "out.h5").warnings
    assert any(words in text for text in warnings), warnings
    if "seam" in words or "coulomb" in name:
        assert not any('"filtered"' in text for text in warnings)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("offset-within-walls", {}),
        (
            "offset-within-walls",
            {
                **PLANE,
                "equation.initial": "oscillator(x, 0)*oscillator(y, 0)",
                "equation.potential": "where(hypot(x, 1.7*y) > 8, inf, (x^2 + y^2)/2 + 300)",
            },
        ),
        ("soft-core-atom", {}),
        ("soft-core-atom", {"grid.x": axis(-40, 40, 106, "periodic")}),
    ],
)
def test_a_right_result_comes_with_no_warning(name, changes, tmp_path):
    assert run(pitfall(name, changes), output=tmp_path / "out.h5").warnings == ()


def last_record(case, folder):
    with open_result(run(case, output=folder / "out.h5").path) as result:
        return {name: values[-1] for name, values in result.observables.items()}


@pytest.mark.parametrize("strength", [0, 9, 13])
@pytest.mark.parametrize("in_a_plane", [False, True])
def test_a_detector_counts_the_same_in_every_gauge(strength, in_a_plane, tmp_path):
    case = pitfall("detector-in-a-gauge", {"define.A": strength})
    if in_a_plane:
        packet = "free_packet(x, 0, center=-3, k=2, alpha=0.7) * oscillator(y, 0) * exp(i*A*x*y)"
        changes = {"equation.vector_potential": ["A*y", "A*x"], "equation.initial": packet}
        case = case.replace(with_trap("equation.potential", 0) | changes)
    found = last_record(case, tmp_path)
    assert (found["d"], found["d_flux"]) == pytest.approx((0.68913, 0.456314), abs=2e-5)


@pytest.mark.parametrize("changes", [{}, {"grid.y": axis(0, 1, 6, "periodic")}])
def test_a_pulse_given_by_its_corners_has_their_area(changes, tmp_path):
    found = last_record(pitfall("trapezoid-pulse", changes), tmp_path)
    assert found["e.norm"] == pytest.approx(0.5, abs=1e-6)


def spectrum_of(case, folder, of):
    return spectrum(run(case, output=folder / "out.h5", overwrite=True).path, of=of)


@pytest.mark.parametrize("of", ["x", "px", "autocorrelation", "kinetic"])
@pytest.mark.parametrize("grid", [{}, {"grid.x": axis(-16, 16, 97, grading="20 + abs(x)")}])
def test_a_spectrum_says_when_it_is_folded_and_only_then(of, grid, tmp_path):
    case = pitfall("sparse-records", grid | {"time.end": 600, "time.steps": 1200})
    (warning,) = spectrum_of(case, tmp_path, of).warnings
    assert "folded back" in warning
    found = spectrum_of(case.replace({"output.observe_every": 2}), tmp_path, of)
    assert found.warnings == ()
    lowest = {"autocorrelation": 0.267 / 2, "kinetic": 2 * 0.267}.get(of, 0.267)
    assert found.peaks[0][0] == pytest.approx(lowest, abs=1e-4)


@pytest.mark.parametrize("changes", [{}, GRADED])
def test_a_faint_oscillation_is_found_on_a_large_mean(changes, tmp_path):
    found = spectrum_of(pitfall("faint-breathing", changes), tmp_path, "x_spread")
    assert max(found.peaks, key=lambda peak: peak[1])[0] == pytest.approx(2, abs=2e-3)
    assert found.warnings == ()


@pytest.mark.parametrize("component", [None, "A"])
def test_a_picture_shows_nothing_behind_a_packet_that_is_being_absorbed(component, tmp_path):
    case = pitfall("dissociation", {"time.end": 160, "time.steps": 1600, "output.snapshots": 81})
    with open_result(run(case, output=tmp_path / "out.h5").path) as result:
        figure = Drawing(Source(result), Request(component=component)).figure
    (axes,) = (each for each in figure.axes if each.get_ylabel().startswith("$t$"))
    corners, density = axes.collections[0].get_coordinates(), axes.collections[0].get_array()
    x, t = corners[1:, 1:].transpose(2, 0, 1)
    assert density[(np.abs(x - 3.75) < 0.85) & (t > 120)].max() < 1e-4 * density.max()
    assert "interpolated between 81" in axes.texts[0].get_text()


def test_a_table_of_times_is_not_read_beyond_the_end_of_the_run(tmp_path):
    """A step that does not converge makes the controller look ahead for a kick."""
    np.savetxt(tmp_path / "ramp.dat", [[0, 0], [1, 0.2], [2, 0.4], [3, 0.6]])
    changes = {"define.ramp": {"file": str(tmp_path / "ramp.dat"), "of": "t"}}
    changes |= {"equation.potential": "x^2/2*(1 + ramp)", "equation.interaction": 300}
    changes |= {"time": {"end": 3, "steps": 1}, "method.time_error": 1e-2}
    assert run(pitfall("faint-breathing", changes), output=tmp_path / "out.h5").finished


@pytest.mark.mpi
@pytest.mark.parametrize(
    "name",
    [
        *("bound-state-in-a-layer", "flight-round-a-ring", "flux-line-on-a-point"),
        *("lattice-in-layers", "soliton-in-two-wells", "steep-table", "tilt-on-a-ring"),
    ],
)
def test_the_warnings_are_the_same_on_any_ranks(name):
    solve = run if (case := pitfall(name)).has_time else ground
    assert solve(case).warnings == solve(case, comm=alone()).warnings
