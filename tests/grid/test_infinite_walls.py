"""A potential that is inf in places, or singular at the end of a "wall" axis."""

import numpy as np
import pytest
from oracle import box, final_state, hamiltonian, initial_state, mesh
from scipy.linalg import expm
from scipy.special import ai_zeros

import mpi_tdse
from mpi_tdse import InputError

ROUND = "hypot(x, y - 0.1) > 1.4"


def billiard(**changes):
    case = mpi_tdse.Case(
        grid=box((1.6, 21), (1.7, 24)),
        define={"V0": np.inf},
        equation={"potential": f"x*y + V0*({ROUND})", "initial": "exp(3j*x - 4*x^2 - 4*y^2)"},
        time={"end": 0.2, "steps": 8},
        method={"stencil_radius": 3, "pade_order": 6},
    )
    return case.replace({key.replace("__", "."): value for key, value in changes.items()})


def restricted(case):
    """The mask of the free points, and the dense H on them alone."""
    x, y = mesh(case)
    free = np.hypot(x, y - 0.1) <= 1.4
    kept = np.flatnonzero(free)
    return free, hamiltonian(case, x * y).toarray()[np.ix_(kept, kept)]


@pytest.mark.mpi
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"method__propagator": "chebyshev"},
        {"method__propagator": "auto"},
        {"equation__interaction": 1e-14},
        {"equation__potential": f"where({ROUND}, inf, x*y) + 0*t"},
        {"equation__potential": lambda x, y: np.where(np.hypot(x, y - 0.1) > 1.4, np.inf, x * y)},
        {"equation__vector_potential": ["0*y", "0*x"]},
    ],
    ids=lambda changes: "-".join(changes),
)
def test_psi_is_zero_in_the_wall_and_follows_the_rest_of_the_matrix(changes):
    case = billiard(**changes)
    (free, matrix), psi = restricted(case), final_state(case)
    assert not psi[~free].any()
    expected = expm(-0.2j * matrix) @ initial_state(case)[free]
    np.testing.assert_allclose(psi[free], expected, atol=2e-5)
    if case.method.propagator == "chebyshev":
        np.testing.assert_allclose(psi[free], expected, atol=1e-12)


@pytest.mark.mpi
def test_the_energy_is_that_of_the_free_points_and_chebyshev_stays_short():
    case = billiard(method__propagator="chebyshev")
    free, matrix = restricted(case)
    psi = initial_state(case)[free]
    energies = [state.observables["energy"] for state in mpi_tdse.Simulation(case)]
    assert energies == pytest.approx([np.vdot(psi, matrix @ psi).real / np.vdot(psi, psi).real] * 9)
    open_box = case.replace({"define.V0": 0})
    assert mpi_tdse.run(case).iterations <= mpi_tdse.run(open_box).iterations


@pytest.mark.mpi
def test_ground_finds_the_levels_of_the_free_points():
    case = billiard()
    levels = np.linalg.eigvalsh(restricted(case)[1])[:2]
    assert mpi_tdse.ground(case, 2).energies == pytest.approx(levels, abs=1e-10)


@pytest.mark.mpi
@pytest.mark.parametrize("propagator", ["pade", "chebyshev"])
def test_each_component_has_its_own_walls(propagator):
    case = mpi_tdse.Case(
        grid=box((2, 30)),
        components={
            "a": {"initial": "exp(-9*x^2)", "potential": "inf*(x > 1)"},
            "b": {"potential": "inf*(x < -1.2)"},
        },
        couplings={"a": {"b": 2}},
        time={"end": 0.3, "steps": 60},
        method={"stencil_radius": 2, "propagator": propagator},
    )
    (x,), psi = mesh(case), final_state(case)
    free = np.concatenate([x <= 1, x >= -1.2])
    matrix = np.kron(np.eye(2), hamiltonian(case, 0 * x).toarray())
    matrix += np.kron([[0, 2], [2, 0]], np.eye(30))
    start = np.concatenate([np.exp(-9 * x**2), 0 * x])
    assert not psi.ravel()[~free].any()
    expected = expm(-0.3j * matrix[np.ix_(free, free)]) @ start[free]
    np.testing.assert_allclose(psi.ravel()[free], expected, atol=1e-8)


def test_files_hold_the_wall_and_a_resume_sees_it_move(tmp_path):
    case, path = billiard(), tmp_path / "result.h5"
    assert not mpi_tdse.run(case, path, wall_time=0).finished
    moved = case.replace({"equation.potential": "x*y + V0*(hypot(x, y - 0.1) > 1.3)"})
    for other in (moved, case.replace({"define.V0": 1e12})):
        with pytest.raises(InputError, match=r"equation\.potential"):
            mpi_tdse.run(other, path, resume=True)
    assert mpi_tdse.run(case, path, resume=True).finished
    mpi_tdse.ground(case, output=tmp_path / "ground.h5")
    for name in ("result.h5", "ground.h5"):
        with mpi_tdse.open_result(tmp_path / name) as result:
            assert np.array_equal(np.isfinite(result.potential[:]), restricted(case)[0])
    again = case.replace({"equation.potential": {"file": path}})
    np.testing.assert_array_equal(final_state(again), final_state(case))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equation__potential": "inf*(x > 1 - t)"}, "an infinite wall cannot move"),
        ({"equation__potential": "-inf*(x > 1)"}, "it is infinite at x = 1.12"),
        ({"equation__potential": "1/x^2"}, "it is infinite at x = 0"),
        ({"equation__potential": "inf"}, "inf everywhere"),
        ({"equation__initial": "inf*(x > 1)"}, "equation.initial: it is infinite"),
        ({"method__propagator": "split"}, "'split' cannot take a potential that is inf"),
    ],
)
def test_what_is_no_wall_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        mpi_tdse.run(billiard(**changes))


def test_a_case_may_define_inf_for_itself():
    case = billiard(define__V0="inf").replace({"define.inf": 7})
    np.testing.assert_array_equal(final_state(case), final_state(billiard(define__V0=7)))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("potential", "end", "level", "error"),
    [
        ("-1/x", 30, -0.5, 2e-3),
        ("1/x^2 - 1/x", 60, -0.125, 1e-5),  # inf − inf at the end
        ("x*x/x", 12, -ai_zeros(1)[0][0] / 2 ** (1 / 3), 1e-7),
    ],
)
def test_a_potential_may_be_singular_on_a_wall_end(potential, end, level, error):
    axis = {"min": 0, "max": end, "points": 601, "boundary": "wall"}
    case = mpi_tdse.Case(grid={"x": axis}, equation={"potential": potential})
    assert mpi_tdse.ground(case).energies == pytest.approx([level], abs=error)


def wall_warnings(case):
    return [text for text in mpi_tdse.check(case).warnings if "thick" in text or "is inf" in text]


@pytest.mark.mpi
@pytest.mark.parametrize("height", ["1e9", "inf"])
def test_a_thin_wall_leaks_as_the_warning_says_and_the_remedy_stops_it(height):
    case = mpi_tdse.Case(
        grid=box((8, 161)),
        equation={"potential": f"{height}*(abs(x) < 0.15)", "initial": "exp(6j*x - 2*(x + 4)^2)"},
        time={"end": 1.3, "steps": 100},
    )

    def passed(case):
        psi = final_state(case)
        return np.linalg.norm(psi[82:]) / np.linalg.norm(psi)

    (warning,) = wall_warnings(case)
    assert "x = -0.2 is 3 points thick" in warning
    assert 0.3 < passed(case) / float(warning.split("about ")[1].split()[0]) < 3
    assert "method.stencil_radius = 3" in warning
    narrow = case.replace({"method.stencil_radius": 3})
    assert wall_warnings(narrow) == []
    assert passed(narrow) < 1e-8  # a finite wall lets through under ħ²/(2mh²V) = 5e-8


@pytest.mark.mpi
def test_a_ridge_that_the_state_cannot_reach_is_no_thin_wall():
    case = mpi_tdse.Case(
        grid=box((6, 21), (6, 25), (6, 30)),
        equation={"potential": "(y^2 + z^2)/2 + cos(pi*x/3)*y", "initial": "exp(-x^2-y^2-z^2)"},
        time={"end": 0.5, "steps": 5},
    )
    assert wall_warnings(case) == []


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("wall", "is_thin"),
    [
        ("abs(y - 1.5) < 0.12 and abs(x) > 0.5", True),
        ("abs(x + y - 2.5) < 0.16", True),
        ("hypot(x - 1.5, y - 1.5) < 1.01", False),
        ("hypot(x, y) > 2.9", False),
    ],
)
def test_only_a_wall_that_is_thin_across_is_reported(wall, is_thin):
    case = mpi_tdse.Case(
        grid=box((3, 61), (3, 59), boundary="wall"),
        equation={"potential": f"inf*({wall})", "initial": "exp(-4*x^2 - 4*y^2)"},
        time={"end": 0.1, "steps": 10},
    )
    assert len(wall_warnings(case)) == is_thin


@pytest.mark.mpi
def test_an_initial_state_that_the_wall_cuts_is_reported():
    assert wall_warnings(billiard()) == []
    (warning,) = wall_warnings(billiard(equation__initial="1"))
    assert warning.startswith("50% of the initial state lies where the potential is inf")
