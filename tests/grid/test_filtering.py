"""Regions and filtered potentials, against closed forms."""

import shutil
from math import erf, exp, pi, sqrt
from pathlib import Path

import numpy as np
import pytest
from oracle import box
from runs import contents
from scipy.optimize import brentq
from scipy.stats import ncx2

from mpi_tdse import Case, InputError, Simulation, check, ground, run

FILTERED = {"potential_sampling": "filtered"}
CENTRE = (0.2, -0.1, 0.3)


def below(edge, centre=CENTRE[0]):
    """The probability of a unit normal distribution."""
    return (1 + erf((edge - centre) / sqrt(2))) / 2


def measured(grid, weight):
    """For a density that is a unit normal distribution about CENTRE."""
    square = " + ".join(f"({name} - {c})^2" for name, c in zip(grid, CENTRE, strict=False))
    equation = {"initial": f"exp(-({square})/4)", "normalize": True}
    time = {"end": 1e-3, "steps": 1}
    case = Case(grid=grid, equation=equation, time=time, observables={"w": weight})
    return next(iter(Simulation(case))).observables["w"]


LINE, PLANE = box((8, 65)), box((8, 49), (7.5, 44))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("grid", "weight", "expected", "tolerance"),
    [
        (LINE, "x < -0.3", below(-0.3), 1e-8),
        (LINE, "x <= 0", below(0), 1e-8),
        (LINE, "abs(x - 0.6) < 0.04", below(0.64) - below(0.56), 1e-5),  # between two points
        (LINE, "(x - 0.2) * (x > 1)", exp(-0.32) / sqrt(2 * pi), 1e-8),
        (LINE, "sign(x - 1)", 1 - 2 * below(1), 1e-8),
        (LINE, lambda x: x < -0.3, below(-0.3), 1e-8),
        (LINE, lambda x: np.where(x > 1, x - 0.2, 0), exp(-0.32) / sqrt(2 * pi), 1e-8),
        (box((8, 64), boundary="periodic"), "heaviside(x - 1)", 1 - below(1), 1e-8),
        (PLANE, "x < 0.5 and y < -0.7", below(0.5) * below(-0.7, -0.1), 1e-8),
        (PLANE, "x + y < 1", below(1 / sqrt(2), 0.1 / sqrt(2)), 1e-4),
        (PLANE, "hypot(x, y) < 1.3", ncx2.cdf(1.69, 2, 0.05), 1e-4),
        (PLANE, lambda x, y: y < 0.4, below(0.4, -0.1), 1e-4),
        (box((6, 25), (6, 26), (6, 23)), "x*x + y*y + z*z < 2", ncx2.cdf(2, 3, 0.14), 1e-3),
    ],
)
def test_the_probability_in_a_region(grid, weight, expected, tolerance):
    assert measured(grid, weight) == pytest.approx(expected, abs=tolerance)


@pytest.mark.slow
def test_the_tutorials_reflection():
    """A sum over the points gives 0.1355."""
    case = Case(
        grid={
            "x": {"min": -22, "max": 24, "points": 178},
            "y": {"min": -21, "max": 21, "points": 163},
        },
        equation={
            "potential": "12 * exp(-(x^2 + (y - 0.5)^2))",
            "initial": "exp(-((x + 6)^2 + y^2) / 6 + 4j*x)",
            "normalize": True,
        },
        time={"end": 2.4, "steps": 30},
        method={"stencil_radius": 16, "tolerance": 1e-6},
        observables={"reflected": "x < -1"},
    )
    assert run(case).observables["reflected"] == pytest.approx(0.14248, abs=2e-5)


def test_what_can_only_mean_grid_points_is_summed_over_them():
    x = np.linspace(-8, 8, 65)
    density = np.exp(-((x - 0.2) ** 2) / 2) / sqrt(2 * pi) / 4
    assert measured(LINE, "x == 1") == pytest.approx(density[36])
    for mask in (x > 1, lambda x: np.arange(len(x)) > 36):
        assert measured(LINE, mask) == pytest.approx(density[37:].sum())


def test_a_region_that_moves_with_the_packet_holds_half_of_it():
    case = Case(
        grid=box((12, 121)),
        equation={"initial": "free_packet(x, 0, k=1.3)"},
        time={"end": 1, "steps": 10},
        observables={"ahead": "x > 1.3*t", "behind": lambda x, t: x < 1.3 * t},
    )
    for state in Simulation(case):
        assert [state.observables[n] for n in case.observables] == pytest.approx([0.5, 0.5])


def test_a_run_of_the_first_release_with_regions_resumes(tmp_path):
    data = shutil.copytree(Path(__file__).parents[1] / "storage" / "data", tmp_path / "data")
    case = Case(
        grid=box((8, 49)),
        equation={"initial": "free_packet(x, 0, k=1)"},
        time={"end": 0.6, "steps": 6},
        output={"snapshots": 2},
        observables={"formula": "x > 0.3", "function": lambda x: x > 0.3},
    )
    summary = run(case, data / "regions.h5", resume=True)
    assert summary.finished and all("small step" in text for text in summary.warnings)
    stored, expected = contents(data / "regions.h5"), (1 + erf(0.3 / sqrt(1.36))) / 2
    for name in case.observables:
        assert stored[f"observables/{name}"][-1] == pytest.approx(expected, abs=1e-5)


def test_a_resume_notices_an_edge_that_has_moved_between_two_points(tmp_path):
    time, path = {"end": 0.1, "steps": 3}, tmp_path / "r.h5"
    case = Case(
        grid=LINE, equation={"initial": "exp(-x^2)"}, time=time, observables={"w": "x > 0.1"}
    )
    run(case, path, wall_time=0)
    with pytest.raises(InputError, match="w was"):
        run(case.replace({"observables.w": "x > 0.2"}), path, resume=True)
    assert run(case, path, resume=True).warnings == ()


def test_a_function_that_is_real_at_first_keeps_its_imaginary_part(tmp_path):
    case = Case(
        grid=LINE,
        equation={"initial": "oscillator(x, 0)", "potential": "x^2/2"},
        time={"end": 1, "steps": 10},
        observables={"w": lambda x, t: np.emath.sqrt(0.25 - t) + 0 * x},
    )
    assert run(case, tmp_path / "r.h5").warnings == ()
    stored = contents(tmp_path / "r.h5")
    expected = np.emath.sqrt(0.25 - stored["observables/t"])
    np.testing.assert_allclose(stored["observables/w"], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("left", "width"), [(-0.25, 0.5), (-0.237, 0.5), (-0.225, 0.47), (-0.21, 0.533)]
)
def test_tunnelling_through_a_square_barrier_wherever_its_edges_fall(left, width):
    k = np.linspace(6, 14, 4000)
    kappa = np.emath.sqrt(120 - k**2)
    through = 1 / (1 + np.abs(60 * np.sinh(kappa * width) / (k * kappa)) ** 2)
    expected = np.average(through, weights=np.exp(-2 * (k - 10) ** 2))
    case = Case(
        grid=box((32, 1281)),
        equation={
            "potential": f"60 * ({left} < x < {left + width})",
            "initial": "exp(-(x + 7)^2/4 + 10j*x)",
            "normalize": True,
        },
        time={"end": 2, "steps": 200},
        method=FILTERED,
        observables={"T": "x > 0.4"},
    )
    simulation = Simulation(case)
    *_, last = simulation
    assert last.observables["T"] == pytest.approx(expected, rel=0.003)
    assert simulation.summary.warnings == check(case).warnings == ()


@pytest.mark.mpi
@pytest.mark.parametrize(
    "well", ["-4 * (hypot(x, y) < 1.2)", lambda x, y: -4.0 * (np.hypot(x, y) < 1.2)]
)
def test_the_level_of_a_round_well(well):
    from scipy.special import j0, j1, k0, k1

    def mismatch(energy):
        k, kappa = sqrt(2 * (energy + 4)), sqrt(-2 * energy)
        return k * j1(1.2 * k) * k0(1.2 * kappa) - kappa * k1(1.2 * kappa) * j0(1.2 * k)

    case = Case(grid=box((4, 47), (4.2, 52)), equation={"potential": well}, method=FILTERED)
    found = ground(case)
    assert found.energies[0] == pytest.approx(brentq(mismatch, -3.9, -2.1), abs=5e-4)
    assert found.warnings == ()


def test_a_smooth_potential_is_left_as_it_is():
    case = Case(grid=box((9, 91)), equation={"potential": "x^2/2"}, method=FILTERED)
    assert ground(case, 3).energies == pytest.approx([0.5, 1.5, 2.5], abs=1e-9)


def test_what_cannot_be_filtered():
    case = Case(grid=LINE, equation={"potential": "x^2 + 1e4 * (x > 6)"}, method=FILTERED)
    assert "rings by about 9e+02" in "".join(ground(case).warnings)
    stored = {"define": {"v": np.zeros(65)}, "equation.potential": "v + (x > 0)"}
    for changes in ({"equation.potential": np.zeros(65)}, stored):
        with pytest.raises(InputError, match="needs values between"):
            ground(case.replace(changes))
