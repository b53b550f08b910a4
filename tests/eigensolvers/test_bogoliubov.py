"""Excitations against closed forms, independent values and a dense matrix."""

import numpy as np
import pytest
from oracle import box, hamiltonian, mesh

from mpi_tdse import Case, InputError, ground, open_result

RING = box((np.pi, 24), boundary="periodic")
SPECTRAL = {"derivatives": "spectral"}
FREE = np.repeat([0.5, 2, 4.5], 2)


def modes(count, grid, equation, **options):
    tables = {key: options.pop(key, None) for key in ("components", "couplings", "method")}
    return ground(Case(grid=grid, equation=equation, **tables), excitations=count, **options)


@pytest.mark.mpi
@pytest.mark.parametrize("term", [{"interaction": 20}, {"nonlinear": "20*abs(psi)^2"}])
def test_a_trapped_line(term):
    found = modes(5, box((9, 141)), {"potential": "x^2/2", **term})
    assert found.chemical_potential == pytest.approx(4.87300499, abs=1e-8)
    expected = [1, 1.75183899, 2.51472694, 3.29776889, 4.10137654]
    assert found.excitations == pytest.approx(expected, abs=1e-7)
    assert not found.growth_rates.any()


@pytest.mark.mpi
def test_a_sphere():
    grid, equation = {"r": {"max": 8, "points": 48}}, {"potential": "r^2/2", "interaction": 100}
    assert modes(1, grid, equation).excitations == pytest.approx([2.181071], abs=1e-6)
    found = modes(4, grid | {"theta": {"points": 8}}, equation)
    assert found.excitations == pytest.approx([1, 1.556953, 2.146779, 2.181071], abs=1e-6)


@pytest.mark.parametrize("strength", [-3, 40])
def test_a_disc_sloshes_at_1_and_breathes_at_2(strength):
    equation = {"potential": "(x^2 + y^2)/2", "interaction": strength}
    found = modes(
        7, box((7, 64), (7, 60), boundary="periodic"), equation, method=SPECTRAL
    ).excitations
    assert found[:2] == pytest.approx([1, 1], abs=1e-6)
    assert abs(found - 2).min() < 2e-5


@pytest.mark.mpi
@pytest.mark.parametrize("gn", [1.3, -0.4, -2.1])
def test_a_uniform_ring_grows_where_the_energy_is_imaginary(gn):
    equation = {"initial": 1, "interaction": gn * 2 * np.pi, "hbar": 2, "mass": 4}
    found = modes(6, RING, equation, method=SPECTRAL, from_initial=True)
    squares = np.sort(FREE * (FREE + 2 * gn)) + 0j
    assert found.excitations + 2j * found.growth_rates == pytest.approx(np.sqrt(squares), abs=1e-7)


def test_two_components_have_density_waves_and_spin_waves():
    components = {
        "a": {"nonlinear": "abs(a)^2 + 0.6*abs(b)^2", "norm": "2*pi"},
        "b": {"nonlinear": "0.6*abs(a)^2 + abs(b)^2", "norm": "2*pi"},
    }
    found = modes(8, RING, {}, components=components, method=SPECTRAL)
    expected = np.sort([np.sqrt(FREE * (FREE + 2 * g)) for g in (0.4, 1.6)], axis=None)
    assert found.excitations == pytest.approx(expected[:8], abs=1e-7)


def test_a_spinor_has_a_gap_in_its_spin_waves():
    pairs = "0.3*(abs(p)^2 + abs(m)^2)"
    components = {
        "p": {"potential": 0.8, "nonlinear": "0.3*(abs(p)^2 + abs(o)^2 - abs(m)^2)"},
        "o": {"nonlinear": pairs, "initial": 1},
        "m": {"potential": 0.8, "nonlinear": "0.3*(abs(m)^2 + abs(o)^2 - abs(p)^2)"},
    }
    couplings = {"p": {"o": "0.3*conj(m)*o"}, "o": {"m": "0.3*conj(o)*p"}}
    equation = {"interaction": 5, "norm": "2*pi"}
    found = modes(2, RING, equation, components=components, couplings=couplings, from_initial=True)
    assert found.excitations == pytest.approx([np.sqrt(0.8 * 1.4)] * 2, abs=1e-7)


def test_a_convolution_enters_by_its_transform():
    equation = {"norm": "2*pi", "convolution": {"kernel": "exp(-kx^2/4)", "strength": 2}}
    expected = np.sqrt(FREE * (FREE + 4 * np.exp(-FREE / 2)))
    assert modes(6, RING, equation, method=SPECTRAL).excitations == pytest.approx(
        expected, abs=1e-7
    )


def test_a_rotation_splits_the_sloshing_and_a_vortex_has_a_negative_mode():
    grid, trap = box((6, 45), (6, 41)), {"potential": "(x^2 + y^2)/2", "interaction": 10}
    found = modes(4, grid, trap | {"rotation": 0.2}).excitations
    assert found[:2] == pytest.approx([0.8, 1.2], abs=1e-5)
    vortex = trap | {"initial": "(x + 1j*y)*exp(-(x^2 + y^2)/2)"}
    found = modes(3, box((6, 45), (6, 45)), vortex, from_initial=True)
    assert -1 < found.excitations[0] < -0.5
    assert not found.growth_rates.any()


def test_the_stored_modes_solve_the_dense_equations(tmp_path):
    equation = {"potential": "x^2/2 + 0.8*y^2 + sin(x*y/2)", "nonlinear": "9*abs(psi)^3"}
    case = Case(grid=box((5, 23), (4, 18)), equation=equation, method={"stencil_radius": 2})
    found = ground(case, excitations=4, output=tmp_path / "g.h5")
    (x, y), psi = mesh(case), found.gather().ravel()
    linear = hamiltonian(case, x**2 / 2 + 0.8 * y**2 + np.sin(x * y / 2)).toarray()
    a = linear + np.diag(22.5 * abs(psi) ** 3 - found.chemical_potential)
    b = np.diag(13.5 * abs(psi) * psi**2)
    dense = np.linalg.eigvals(np.block([[a, b], [-b.conj(), -a.conj()]])).real
    assert found.excitations == pytest.approx(np.sort(dense[dense > 1e-3])[:4], abs=1e-7)
    with open_result(tmp_path / "g.h5") as result:
        u, v = (result.excitations[name][2].ravel() for name in "uv")
    assert (u == found.gather_mode(2)[0].ravel()).all()
    assert (abs(u) ** 2 - abs(v) ** 2).sum() * case.cell_volume == pytest.approx(1)
    assert abs(a @ u + b @ v - found.excitations[2] * u).max() < 1e-4


def test_a_linear_case_has_the_gaps_between_its_levels():
    assert modes(3, box((9, 91)), {"potential": "x^2/2"}).excitations == pytest.approx([1, 2, 3])
    with pytest.raises(InputError, match="beyond the first"):
        modes(3, box((9, 91)), {"potential": "x^2/2"}, states=2)
