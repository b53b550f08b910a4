"""Graded, cylindrical and spherical grids, and a mass that varies, against known values.

The values are closed forms, or come from independent calculations at two resolutions.
"""

from functools import reduce
from math import erfc

import numpy as np
import pytest
from oracle import final_state, final_state_and_iterations, mesh
from runs import alone

from mpi_tdse import Case, Simulation, ground, load_case
from mpi_tdse.bases import bases_of
from mpi_tdse.parallel.communicator import Communicator

pytestmark = pytest.mark.mpi
ATOM = {"max": 80, "points": 60, "grading": "1 + r/2"}
GAAS = {"length": "nm", "time": "fs", "energy": "meV"}
WELL = {"potential": "300*(abs(x) > 5)", "mass": "where(abs(x) < 5, 0.067, 0.092)*m_e"}
WELL_LEVELS = [31.9984125, 126.3153383, 267.6254179]
DIMPLE_LEVELS = [-52.84697404, 0.4223053, 1.04360183]
PULSE = {
    "T": "8*pi/0.3",
    "A": "A0*sin(pi*t/T)^2*sin(0.3*t)*(t < T)",
    "E": "-A0*(pi/T*sin(2*pi*t/T)*sin(0.3*t) + 0.3*sin(pi*t/T)^2*cos(0.3*t))*(t < T)",
}


def line(half, points, **keys):
    return {"min": -half, "max": half, "points": points, **keys}


def levels(grid, equation, count=1, **tables):
    found = ground(Case(grid=grid, equation=equation, **tables), count)
    assert found.warnings == ()
    return found.energies


def volume(case):
    return reduce(np.multiply.outer, [basis.weights for basis in bases_of(case)])


@pytest.mark.parametrize("momentum", [0, 1, 2])
def test_hydrogen_on_r(momentum):
    found = levels({"r": ATOM}, {"potential": "-1/r", "angular_momentum": momentum})
    assert found[0] == pytest.approx(-0.5 / (momentum + 1) ** 2, abs=1e-10)


@pytest.mark.parametrize(("m", "shells"), [(0, [1, 2, 2, 3, 3, 3]), (-1, [2, 3, 3])])
def test_hydrogen_on_r_and_theta(m, shells):
    equation = {"potential": "-1/r", "angular_momentum": m}
    found = levels({"r": ATOM, "theta": {"points": 5}}, equation, len(shells))
    assert found == pytest.approx(-0.5 / np.square(shells), abs=1e-10)


def test_the_ground_state_of_hydrogen_is_the_same_function_on_every_grid():
    rho = {"max": 20, "points": 56, "grading": "0.02 + rho"}
    z = line(20, 113, grading="0.02 + abs(z)", breaks=[0])
    for grid in ({"r": ATOM}, {"r": ATOM, "theta": {"points": 3}}, {"rho": rho, "z": z}):
        found = ground(case := Case(grid=grid, equation={"potential": "-1/r"}))
        r = np.hypot(*mesh(case)) if "rho" in grid else mesh(case)[0]
        psi = Communicator().broadcast(found.gather())
        assert (found.warnings, found.energies[0]) == ((), pytest.approx(-0.5, abs=1e-6))
        assert np.sum(volume(case) * abs(abs(psi) - np.exp(-r) / np.pi**0.5) ** 2) < 1e-10


def test_a_pole_where_the_breaks_cross_is_integrated():
    grid = {a: line(12, 113, grading=f"0.01 + abs({a})", breaks=[0]) for a in "xy"}
    assert levels(grid, {"potential": "-1/hypot(x, y)"})[0] == pytest.approx(-2, abs=1e-5)


@pytest.mark.parametrize(
    ("field", "energy"), [(0.5, -0.44721054), (1, -0.3311689), (2, -0.02221391)]
)
def test_the_quadratic_zeeman_effect(field, energy):
    grid = {"r": {"max": 20, "points": 64, "grading": "1 + r"}, "theta": {"points": 28}}
    found = levels(grid, {"potential": f"-1/r + ({field}*rho)^2/8"})
    assert found[0] == pytest.approx(energy, abs=1e-8)


@pytest.mark.parametrize("m", [0, 1, 2])
def test_the_oscillator_on_rho_and_z(m):
    grid = {"rho": {"max": 8, "points": 48}, "z": line(8, 61)}
    found = levels(grid, {"potential": "r^2/2", "angular_momentum": m}, 4)
    assert found == pytest.approx(1.5 + m + np.array([0, 1, 2, 2]), abs=2e-8)


def test_the_dimple_on_rho():
    grid = {"rho": {"max": 16, "points": 100, "grading": "0.1 + rho"}}
    found = levels(grid, {"potential": "0.045*rho^2 - 200*exp(-100*rho^2)"}, 3)
    assert found == pytest.approx(DIMPLE_LEVELS, abs=2e-8)


@pytest.mark.long
def test_the_dimple_on_graded_x_and_y():
    grid = {a: line(15, n, grading=f"0.1 + abs({a})") for a, n in (("x", 113), ("y", 105))}
    found = levels(grid, {"potential": "0.045*(x^2 + y^2) - 200*exp(-100*(x^2 + y^2))"}, 7)
    assert found[[0, 1, 6]] == pytest.approx(DIMPLE_LEVELS, abs=3e-6)  # m = ±1 and ±2 lie between


def test_the_quantum_well():
    x = line(40, 100, breaks=[-5, 5], grading="1 + abs(x)/10")
    assert levels({"x": x}, WELL, 3, units=GAAS) == pytest.approx(WELL_LEVELS, abs=3e-7)


def test_the_quantum_well_on_a_stencil_wherever_its_edges_fall():
    for points in (801, 790):
        found = levels({"x": line(40, points)}, WELL, 3, units=GAAS)
        assert found == pytest.approx(WELL_LEVELS, rel=5e-4)


def test_a_mass_and_a_potential_from_python_and_on_the_other_axis():
    """The free motion along x, in the lowest mode of a ring, adds nothing."""
    equation = {
        "potential": lambda x, y: 300 * (abs(y) > 5) + 0 * x,
        "mass": lambda x, y: np.where(abs(y) < 5, 0.067, 0.092) * 5685.63010356572 + 0 * x,
    }
    grid = {"x": line(1, 5, boundary="periodic"), "y": line(40, 100, breaks=[-5, 5])}
    assert levels(grid, equation, 2, units=GAAS) == pytest.approx(WELL_LEVELS[:2], rel=1e-7)


@pytest.mark.parametrize("keys", [{}, {"grading": 1}], ids=["stencil", "elements"])
def test_the_smooth_mass(keys):
    potential = "(x + arctan(x))^2/2 + (3*x^4 - 2)/(2*(2 + x^2)^4)"
    equation = {"potential": potential, "mass": "((2 + x^2)/(1 + x^2))^2"}
    assert levels({"x": line(8, 161, **keys)}, equation, 3) == pytest.approx(
        [0.5, 1.5, 2.5], abs=5e-8
    )


def test_a_mass_that_varies_along_both_axes_is_the_same_on_every_grid():
    sphere = {"r": {"max": 7, "points": 40}, "theta": {"points": 16}}
    cylinders = [
        {"rho": {"max": 7, "points": 40}, "z": line(7, 57, **k)} for k in ({}, {"grading": 1})
    ]
    equation = {
        "potential": "r^2/2",
        "mass": "1 + exp(-(rho^2 + (z - 0.5)^2)/3)",
        "angular_momentum": 1,
    }
    first, *others = (levels(grid, equation)[0] for grid in (sphere, *cylinders))
    assert others == pytest.approx([first] * 2, abs=1e-7)
    assert first < 2.4


@pytest.mark.parametrize(
    "grid",
    [
        {"r": {"max": 8, "points": 48}},
        {"rho": {"max": 7, "points": 40}, "z": line(7, 61)},
        {"r": {"max": 8, "points": 48}, "theta": {"points": 4}},
    ],
    ids=" ".join,
)
@pytest.mark.parametrize("term", [{"interaction": 100}, {"nonlinear": "100*abs(psi)^2"}], ids=min)
def test_the_condensate(grid, term):
    found = ground(Case(grid=grid, equation={"potential": "r^2/2", **term}))
    assert found.energies[0] == pytest.approx(2.86792041, abs=1e-8)
    assert found.chemical_potential == pytest.approx(3.7132156, abs=2e-8)


def test_an_infinite_wall_at_a_break_keeps_the_order():
    found = levels({"rho": {"max": 1.2, "points": 30, "breaks": 1}}, {"potential": "inf*(rho > 1)"})
    assert found[0] == pytest.approx(2.404825557695773**2 / 2, abs=1e-11)


@pytest.mark.parametrize("degree", [2, 3, 4])
@pytest.mark.parametrize("name", ["x", "rho", "r"])
def test_the_energy_converges_at_twice_the_degree(name, degree):
    """A box with ψ = sin(πx), J₀(2.4ρ) or sin(πr)/r. On ρ the error has a factor log h too."""
    exact = (2.404825557695773 if name == "rho" else np.pi) ** 2 / 2

    def error(elements):
        points = elements * degree + (name != "r")
        axis = {"min": 0, "max": 1, "points": points, "grading": 1, "boundary": "wall"}
        case = Case(grid={name: axis}, method={"element_order": degree})
        return abs(ground(case).energies[0] - exact)

    coarse = 16 // degree + 1
    order = np.log(error(coarse) / error(coarse + 2)) / np.log(1 + 2 / coarse)
    assert order > 2 * degree - (0.8 if name == "rho" else 0.2)


@pytest.mark.parametrize(
    ("field", "waves"),
    [({"vector_potential": {"z": "A"}, "charge": -1}, 7), ({"potential": "-1/r + z*E"}, 12)],
    ids=["velocity gauge", "length gauge"],
)
def test_hydrogen_in_a_pulse(field, waves):
    r = {
        "max": 60,
        "points": 96,
        "grading": "1 + 2*tanh(r/10)",
        "boundary": "absorbing",
        "layer": 15,
    }
    case = Case(
        grid={"r": r, "theta": {"points": waves}},
        define=PULSE | {"A0": 0.2},
        equation={"potential": "-1/r", "initial": "exp(-r)/sqrt(pi)"} | field,
        time={"end": "T", "steps": 80},
    )
    (r, theta), psi = mesh(case), final_state(case) * volume(case)
    states = np.exp(-r) / np.pi**0.5, r * np.exp(-r / 2) * np.cos(theta) / (32 * np.pi) ** 0.5
    populations = [abs(np.sum(psi * state)) ** 2 for state in states]
    assert populations == pytest.approx([0.8406399, 0.104734], abs=1e-7)


COHERENT = "exp(-(R2 + (Z - cos(t))^2)/2 - i*Z*sin(t) - 1.5j*t + i*sin(2*t)/4)/pi^0.75"
SPACES = {
    "sphere": ({"r": {"max": 7, "points": 40}, "theta": {"points": 16}}, "rho^2"),
    "cylinder": (
        {"rho": {"max": 7, "points": 32}, "z": line(7, 57, grading="3 + abs(z)")},
        "rho^2",
    ),
    "box": (
        {"x": line(6, 33), "y": line(6, 41, grading=1), "z": line(7, 49, breaks=[0.3])},
        "x^2 + y^2",
    ),
}


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("propagator", ["pade", "auto"])
def test_a_coherent_state_and_its_observables(space, propagator):
    grid, across = SPACES[space]
    case = Case(
        grid=grid,
        define={"R2": across, "Z": "z"},
        equation={"potential": "(R2 + z^2)/2", "initial": COHERENT, "exact": COHERENT},
        time={"end": 0.6, "steps": 2},
        method={"propagator": propagator, "time_error": 1e-7},
        observables={"above": "z > 0.2"},
    )
    for _ in (simulation := Simulation(case)):
        pass
    found, centre = simulation.summary.observables, np.cos(0.6)
    assert simulation.summary.e2 < 3e-5
    expected = {"norm": 1, "energy": 2, "z": centre, "pz": -np.sin(0.6), "pz_spread": 0.5**0.5}
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-5)
    assert found["above"] == pytest.approx(erfc(0.2 - centre) / 2, abs=2e-4)
    assert simulation.summary.warnings == ()


def test_chebyshev_agrees_with_pade():
    equation = {"potential": "-1/r + z/10", "initial": "r*exp(-r)", "mass": "1 + exp(-r^2)"}
    case = Case(
        grid={"r": {"max": 9, "points": 16}, "theta": {"points": 4}},
        equation=equation,
        time={"end": 0.1, "steps": 400},
    )
    exact = final_state(case.replace({"method.propagator": "chebyshev", "time.steps": 1}))
    assert np.abs(final_state(case) - exact).max() < 1e-9


@pytest.mark.parametrize("keys", [{}, {"grading": "3 + x/10"}], ids=["stencil", "elements"])
@pytest.mark.parametrize("side", [1, -1])
def test_a_wall_at_one_end_and_a_layer_at_the_other(keys, side):
    """The packet's mirror image gives the reflection. What the layer returns is the error."""
    packet = "free_packet({}*x, t, alpha=0.7, center=6, k=-3)".format
    low, high = sorted([0, 25 * side])
    x = {
        "min": low,
        "max": high,
        "points": 201,
        "boundary": ["wall", "absorbing"][::side],
        "layer": 8,
    }
    exact = f"{packet(side)} - {packet(-side)}"
    case = Case(grid={"x": x | keys}, equation={"initial": exact}, time={"end": 8, "steps": 64})
    found, inside = final_state(case), np.abs(mesh(case)[0]) < 17
    expected = next(iter(Simulation(case.replace({"time.start": 8, "time.end": 9})))).gather()
    assert np.abs(found - Communicator().broadcast(expected))[inside].max() < 2e-4
    assert np.sum(volume(case) * np.abs(found) ** 2) < 0.75


def test_wide_layers_on_both_axes_cost_no_accuracy():
    """The eigenvectors of such a layer are nearly dependent. ψ is a product of two 1D solutions."""
    axes = {"x": line(20, 193, grading=1), "y": line(20, 181)}
    axes = {name: axis | {"boundary": "absorbing", "layer": 12} for name, axis in axes.items()}
    short = {"time": {"end": 0.02, "steps": 4}, "method": {"pade_order": 6}}
    initial = "exp(-x^2/20 + 3j*x)"
    factors = [
        final_state(Case(grid={"x": a}, equation={"initial": initial}, **short))
        for a in axes.values()
    ]
    case = Case(
        grid=axes,
        equation={"initial": f"{initial}*{initial.replace('x^', 'y^').replace('*x', '*y')}"},
        **short,
    )
    assert np.abs(final_state(case) - np.outer(*factors)).max() < 1e-11


def test_the_iterations_stay_level_as_two_axes_are_graded():
    counts = []
    for ratio in (1, 10, 100):
        grid = {
            a: line(6, n, grading=f"1 + {ratio - 1}*tanh(abs({a})/3)", breaks=0)
            for a, n in (("x", 65), ("y", 49))
        }
        equation = {
            "potential": "(x^2 + y^2)/2 + 0.3*x*y - 0.5/hypot(x, y)",
            "initial": "exp(-x^2 - y^2)",
        }
        case = Case(
            grid=grid, equation=equation, time={"end": 0.5, "steps": 2}, method={"tolerance": 1e-10}
        )
        counts.append(final_state_and_iterations(case)[1] / 8)
    assert max(counts) < min(8, 1.3 * min(counts))


def test_the_cigar_is_near_the_thomas_fermi_limit():
    case = load_case("cigar")
    found, hbar, mass = ground(case), case.equation.hbar, case.equation.mass
    omega = 2 * np.pi * (0.2 * 0.2 * 0.02) ** (1 / 3)
    limit = hbar * omega / 2 * (15e5 * 5.29177e-3 * (mass * omega / hbar) ** 0.5) ** 0.4
    assert (found.warnings, limit) == ((), pytest.approx(77.3, abs=0.05))
    assert found.chemical_potential / limit == pytest.approx(1.015, abs=0.002)


def test_coupled_components_on_offset_surfaces():
    """Both have the oscillator's ground state, and the two levels repel."""
    upper = {"potential": "r^2/2 + 3"}
    case = Case(
        grid={"r": {"max": 8, "points": 48}},
        components={"a": {"potential": "r^2/2"}, "b": upper},
        couplings={"a": {"b": 2}},
        equation={"interaction": 1e-9},
    )
    found = ground(case)
    assert found.energies[0] == pytest.approx(0.5, abs=1e-8)
    assert found.iterations < 150


@pytest.mark.parametrize("shape", [(3, 9, 5), (9, 3, 5), (3, 5, 9)], ids=str)
def test_pencils_and_a_varying_mass_give_what_one_rank_gives(shape):
    grid = {name: line(2, n, grading=f"3 + {name}") for name, n in zip("xyz", shape, strict=True)}
    case = Case(
        grid=grid | {"z": line(2, shape[2], boundary="periodic")},
        equation={
            "potential": "x*y + z*t",
            "mass": "3 + sin(x + y*z)",
            "initial": "exp(-x^2 - y^2 + i*z)",
        },
        time={"end": 0.1, "steps": 2},
        method={"element_order": 2, "stencil_radius": 2},
    )
    expected, comm = final_state(case, alone()), Communicator()
    for ranks in ((comm.size, 1), (1, comm.size)):
        found = [state.gather() for state in Simulation(case, process_grid=ranks)][-1]
        assert np.abs(comm.broadcast(found) - expected).max() < 1e-11
