"""Vector potentials and rotation, against exact solutions and published values."""

import numpy as np
import pytest
from oracle import box, final_state, fitted_order, mesh

import mpi_tdse
from mpi_tdse import Case, InputError

SYMMETRIC, LANDAU = ["-B*y/2", "B*x/2"], [0, "B*x"]
WAVY = ["-B*y/2 + 6*cos(2*x)*cos(y)", "B*x/2 - 3*sin(2*x)*sin(y)"]  # + ∇(3 sin 2x cos y)
ORBIT = "sqrt(B/(2*pi)) * exp(-B*(x^2 + y^2 + R^2)/4 + B/2*R*exp(-i*B*t)*(x - i*y) - i*B*t/2)"


def cyclotron(gauge=SYMMETRIC, phase="1", **changes):
    state = f"{ORBIT} * {phase}"
    return Case(
        grid=box((7.5, 67), (7.7, 72)),
        define={"B": 2, "R": 1.5},
        equation={"vector_potential": gauge, "initial": state, "exact": state},
        time={"end": 1, "steps": 16},
        method={"stencil_radius": 16},
    ).replace({key.replace("__", "."): value for key, value in changes.items()})


def last_observables(case):
    for state in mpi_tdse.Simulation(case):
        if state.step == case.time.steps:
            return state.observables
    raise AssertionError


@pytest.mark.parametrize("gauge", [SYMMETRIC, LANDAU])
def test_the_fock_darwin_levels(gauge):
    case = Case(
        grid=box((6, 45), (6.2, 48)),
        define={"B": 1.5},
        equation={"potential": "(x^2 + y^2)/2", "vector_potential": gauge},
        method={"stencil_radius": 14, "tolerance": 1e-9},
    )
    found = mpi_tdse.ground(case, 5)
    assert found.energies == pytest.approx([1.25, 1.75, 2.25, 2.75, 3.25], abs=1e-7)
    assert found.warnings == ()


@pytest.mark.parametrize("propagator", ["pade", "chebyshev"])
@pytest.mark.parametrize(("gauge", "phase"), [(SYMMETRIC, "1"), (LANDAU, "exp(i*B*x*y/2)")])
def test_a_cyclotron_orbit(gauge, phase, propagator):
    case = cyclotron(gauge, phase, method__propagator=propagator)
    summary, seen = mpi_tdse.run(case), last_observables(case)
    assert summary.e2 < 1e-6
    assert summary.warnings == ()
    # The classical orbit's kinetic momentum, and its energy above the lowest Landau level.
    assert (seen["px"], seen["py"]) == pytest.approx((-3 * np.sin(2), -3 * np.cos(2)), abs=1e-6)
    assert seen["energy"] == pytest.approx(1 + 4.5, abs=1e-6)


@pytest.mark.mpi
def test_a_change_of_gauge_leaves_the_density_alone():
    short = {"time__steps": 2, "time__end": 0.15, "method__stencil_radius": 5}
    first = final_state(cyclotron(**short))
    second = final_state(cyclotron(WAVY, "exp(3j*sin(2*x)*cos(y))", **short))
    assert np.abs(np.abs(first) ** 2 - np.abs(second) ** 2).max() < 1e-10


@pytest.mark.mpi
def test_a_tabulated_vector_potential_is_its_formula():
    changes = {"time__steps": 1, "time__end": 0.05, "method__stencil_radius": 3}
    x, y = mesh(case := cyclotron(["-y + sin(x/2)", "x + cos(y/3)*x/9"], **changes))
    arrays = [-y + np.sin(x / 2), x + np.cos(y / 3) * x / 9]
    tabulated = case.replace({"equation.vector_potential": arrays})
    assert np.abs(final_state(tabulated) - final_state(case)).max() < 1e-9


@pytest.mark.parametrize("radius", [1, 2, 3])
def test_the_order_in_space(radius):
    cells = [128, 176]
    changes = {"method__stencil_radius": radius, "time__end": 0.1, "time__steps": 2}
    grids = (box((8, n + 1), (8, n + 1)) for n in cells)
    errors = [mpi_tdse.run(cyclotron(grid=grid, **changes)).e2 for grid in grids]
    assert fitted_order(cells, errors) == pytest.approx(2 * radius, abs=0.25)


def pushed(**changes):
    """A free packet in a uniform A(t) = sin t: its momentum is kept, and it drifts by cos t − 1."""
    state = "free_packet(x + 1 - cos(t), t, k=0.5) * exp(-i*(t - sin(2*t)/2)/4)"
    return Case(
        grid=box((16, 161)),
        equation={"vector_potential": ["sin(t)"], "initial": state, "exact": state},
        time={"end": 2, "steps": 20},
        method={"stencil_radius": 16},
    ).replace({key.replace("__", "."): value for key, value in changes.items()})


@pytest.mark.parametrize(("order", "steps"), [(1, [40, 80]), (2, [16, 32]), (3, [20, 30])])
@pytest.mark.parametrize("boundary", ["zero", "periodic"])
def test_the_order_in_time(order, steps, boundary):
    case = pushed(method__pade_order=order, grid__x__boundary=boundary)
    errors = [mpi_tdse.run(case.replace({"time.steps": n})).e2 for n in steps]
    assert fitted_order(steps, errors) == pytest.approx(2 * order, abs=0.3)


def test_a_layer_absorbs_in_a_changing_field():
    case = pushed(time__end=6, time__steps=90, equation__exact=None)
    case = case.replace({"equation.initial": "free_packet(x, 0, k=4, alpha=0.7)"})
    wide = case.replace({"grid.x": {"min": -16, "max": 64, "points": 401}})
    case = case.replace({"grid.x.boundary": "absorbing", "grid.x.layer": 8})
    assert np.abs(final_state(case) - final_state(wide)[:161])[40:121].max() < 1e-5


@pytest.mark.mpi
def test_the_levels_of_a_ring_with_a_flux():
    case = Case(
        grid={"x": {"min": 0, "max": "2*pi", "points": 32, "boundary": "periodic"}},
        equation={"vector_potential": ["0.3 + 0.4*cos(x)"]},
    )
    assert mpi_tdse.ground(case, 4).energies == pytest.approx(
        [0.045, 0.245, 0.845, 1.445], abs=1e-9
    )


def test_the_landau_levels_of_a_strip_whose_lines_each_have_their_own_twist():
    state = "exp(-(x - 1)^2 + 2j*y - i*t)"
    case = Case(
        grid=box((7, 57)) | {"y": {"min": 0, "max": "pi", "points": 24, "boundary": "periodic"}},
        equation={"vector_potential": [0, "2*x"], "initial": state, "exact": state},
        time={"end": 0.2, "steps": 8},
        method={"stencil_radius": 11},
    )
    summary = mpi_tdse.run(case)
    assert summary.e2 < 1e-6
    assert summary.energy == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("gauge", ["velocity", pytest.param("length", marks=pytest.mark.slow)])
def test_a_laser_pulse_in_two_gauges(gauge):
    terms = {"vector_potential": ["A"], "charge": -1} if gauge == "velocity" else {}
    case = Case(
        grid=box((320, 1601)),
        define={
            "s": "sqrt(x^2 + 2)",
            "T": "40*pi",
            "A": "0.4 * sin(pi*t/T)^2 * sin(0.2*t)",
            "rate": "0.4*pi/T * sin(2*pi*t/T) * sin(0.2*t) + 0.08 * sin(pi*t/T)^2 * cos(0.2*t)",
        },
        equation={
            "potential": "-1/s" if terms else "-1/s - x*rate",
            "initial": "(1 + s) * exp(-s)",
            "normalize": True,
            **terms,
        },
        time={"end": "T", "steps": 150 if terms else 400},
        method={"stencil_radius": 14, "tolerance": 1e-9, "pade_order": 5},
        output={"observe_every": 1000},
    )
    seen = last_observables(case)
    assert abs(seen["autocorrelation"]) ** 2 == pytest.approx(0.007184406, abs=2e-9)
    assert seen["x"] == pytest.approx(0.8217958, abs=2e-7)


def rotating():
    return Case(
        grid=box((7, 57), (7.2, 60)),
        equation={
            "potential": "(x^2 + y^2)/2",
            "interaction": 100,
            "rotation": 0.5,
            "initial": "(x + i*y) * exp(-(x^2 + y^2)/4)",
            "normalize": True,
        },
        method={"stencil_radius": 16, "tolerance": 1e-9},
    )


def test_a_vortex_in_a_rotating_condensate(tmp_path):
    found = mpi_tdse.ground(rotating(), from_initial=True, output=tmp_path / "vortex.h5")
    assert found.energies[0] == pytest.approx(3.8689217, abs=2e-6)
    assert found.chemical_potential == pytest.approx(5.551368, abs=2e-6)
    start = {"equation.initial": tmp_path / "vortex.h5", "time": {"end": 0.1, "steps": 2}}
    seen = last_observables(rotating().replace(start))
    assert seen["autocorrelation"] == pytest.approx(np.exp(-0.5551368j), abs=1e-6)
    assert seen["energy"] == pytest.approx(found.energies[0], abs=1e-10)
    assert (seen["lz"], seen["rotation"]) == pytest.approx((1, -0.5), abs=1e-5)


def test_the_same_condensate_without_a_vortex():
    case = rotating().replace({"equation.initial": "exp(-(x^2 + y^2)/4)"})
    found = mpi_tdse.ground(case, from_initial=True)
    assert found.energies[0] == pytest.approx(3.94594419, abs=1e-7)
    assert found.chemical_potential == pytest.approx(5.75975365, abs=1e-7)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"equation__vector_potential": ["x"]}, "one field for each axis"),
        ({"equation__vector_potential": ["i*y", 0]}, "must be real"),
        ({"equation__vector_potential": [np.zeros((3, 3)), 0]}, "has shape"),
        ({"equation__vector_potential": ["abs(psi)", 0]}, "cannot depend on ψ"),
    ],
)
def test_a_bad_vector_potential_is_refused(changes, words):
    with pytest.raises(InputError, match=f"equation.vector_potential.*{words}"):
        mpi_tdse.check(cyclotron(**changes))


def test_converge_tests_the_box_around_a_tabulated_vector_potential():
    case = pushed(grid=box((4, 41)), equation__exact=None, time__steps=8)
    study = mpi_tdse.converge(case.replace({"equation.vector_potential": [np.full(41, 0.2)]}))
    assert study.cause == "box"
