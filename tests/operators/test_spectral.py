"""Spectral derivatives in `ground`, the observables and the steps, against exact values."""

import numpy as np
import oracle
import pytest

import mpi_tdse

METHOD = {"propagator": "split", "derivatives": "spectral"}


@pytest.mark.parametrize(("boundary", "length"), [("wall", 2), ("zero", 2 * 23 / 21)])
def test_the_levels_of_a_box_are_exact(boundary, length):
    case = mpi_tdse.Case(
        grid=oracle.box((1, 22), boundary=boundary), method={"derivatives": "spectral"}
    )
    expected = (np.pi * np.arange(1, 4) / length) ** 2 / 2
    assert mpi_tdse.ground(case, 3).energies == pytest.approx(expected, rel=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize("interaction", [0, 20])
def test_a_ground_state_stays_as_it_is_on_a_coarse_grid(interaction):
    case = mpi_tdse.Case(
        grid=oracle.box((6, 19), (5.5, 18), boundary=["periodic", "wall"]),
        equation={"potential": "(x^2 + y^2 + x*y)/2", "interaction": interaction},
        time={"end": 0.2, "steps": 8},
        method=METHOD,
    )
    found = mpi_tdse.ground(case)
    psi = found._decomposition.comm.broadcast(found.gather())
    case = case.replace({"equation.initial": psi})
    assert abs(abs(oracle.final_state(case)) - abs(psi)).max() < 1e-9
    assert mpi_tdse.run(case).energy == pytest.approx(found.energies[0], abs=1e-11)
    by_stencil = oracle.final_state(case.replace({"method.derivatives": "stencil"}))
    assert abs(abs(by_stencil) - abs(psi)).max() > 1e-6


@pytest.mark.mpi
def test_the_observables_of_a_packet():
    centre, momentum = np.array([0.3, -0.2, 0.1]), np.array([1, -0.5, 0.7])
    factors = (
        f"exp(-({x} - {a})^2/2 + {k}j*{x})" for x, a, k in zip("xyz", centre, momentum, strict=True)
    )
    case = mpi_tdse.Case(
        grid=oracle.box((7, 31), (7, 33), (7, 30), boundary=["zero", "wall", "periodic"]),
        equation={"initial": "*".join(factors), "hbar": 2},
        time={"end": 1e-3, "steps": 1},
        method=METHOD,
    )
    first, _ = (state.observables for state in mpi_tdse.Simulation(case))
    for prefix, values in (
        ("", centre),
        ("p", 2 * momentum),
        ("l", 2 * np.cross(centre, momentum)),
    ):
        assert [first[prefix + x] for x in "xyz"] == pytest.approx(values, abs=1e-9)
    assert first["kinetic"] == pytest.approx(2 * (momentum @ momentum + 1.5), abs=1e-9)


FIELDS = {
    "symmetric": ["-0.6*y", "0.6*x"],
    "Landau": ["-1.2*y", 0],
    "changed": ["-1.2*y + 0.3*exp(-x^2/4)", "0.2"],
}


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("gauge", "boundary"), [("symmetric", "periodic"), ("Landau", "zero"), ("changed", "periodic")]
)
def test_the_lowest_fock_darwin_level_is_found_and_stays(gauge, boundary):
    case = mpi_tdse.Case(
        grid=oracle.box((6.5, 32), (6, 30), boundary=boundary),
        equation={"potential": "(x^2 + y^2)/2", "vector_potential": FIELDS[gauge]},
        time={"end": 0.1, "steps": 2},
        method=METHOD,
    )
    found = mpi_tdse.ground(case)
    assert found.energies[0] == pytest.approx(np.hypot(1, 0.6), abs=1e-9)
    psi = found._decomposition.comm.broadcast(found.gather())
    last = mpi_tdse.run(case.replace({"equation.initial": psi})).observables
    assert last["energy"] == pytest.approx(np.hypot(1, 0.6), abs=1e-9)
    assert last["autocorrelation"] == pytest.approx(np.exp(-0.1j * np.hypot(1, 0.6)), abs=1e-8)
    assert last["lz"] == pytest.approx(-0.6 / np.hypot(1, 0.6), abs=1e-8)  # −(B/2)⟨r²⟩


@pytest.mark.mpi
def test_a_free_packet_in_a_rotating_frame():
    case = mpi_tdse.Case(
        grid=oracle.box((10, 56), (9, 50), boundary="periodic"),
        equation={"initial": "exp(-((x - 1)^2 + y^2)/2 + 0.5j*y)", "rotation": 0.7, "mass": 2},
        time={"end": 1, "steps": 8},
        method=METHOD,
    )
    last, turn = mpi_tdse.run(case).observables, np.exp(-0.7j)
    assert complex(last["x"], last["y"]) == pytest.approx((1 + 0.25j) * turn, abs=1e-8)
    assert complex(last["px"], last["py"]) == pytest.approx(0.5j * turn, abs=1e-8)
    assert last["energy"] == pytest.approx(1.25 / 4 - 0.7 * 0.5, abs=1e-8)


def test_converge_refines_a_rotating_ring_to_sizes_that_splitting_takes():
    case = mpi_tdse.Case(
        grid=oracle.box((6, 18), (6, 14), boundary="periodic"),
        equation={"potential": "x^2 + y^2", "initial": "exp(-(x - 0.5)^2 - y^2)", "rotation": 0.5},
        time={"end": 0.2, "steps": 2},
        method=METHOD,
    )
    fine = oracle.final_state(case.replace({"grid.x.points": 54, "grid.y.points": 42}))[::3, ::3]
    error = np.linalg.norm(oracle.final_state(case) - fine) * case.cell_volume**0.5
    assert mpi_tdse.converge(case).error_estimate == pytest.approx(error, rel=0.3)
