"""The examples beyond the paper's run without a warning, and show the physics that they claim."""

import numpy as np
import pytest
from scipy import constants

from mpi_tdse import load_case, open_result, run


@pytest.fixture
def solved(tmp_path):
    """The axes, last ψ and observables of an example."""

    def solve(name):
        summary = run(load_case(name), tmp_path / f"{name}.h5")
        assert (summary.warnings, summary.subdivided) == ((), 0)
        with open_result(summary.path) as result:
            return result.axes, result.psi[-1], result.observables

    return solve


def test_tunnelling_transmits_what_the_closed_form_says(solved):
    *_, observables = solved("tunnelling")
    k = np.linspace(0.5, 3.5, 601)
    weights = np.exp(-(((k - 2) / 0.2) ** 2))
    passing = np.sinh(np.pi * k * 0.7) ** 2
    passing /= passing + np.cosh(np.pi / 2 * np.sqrt(8 * 2.4 * 0.7**2 - 1)) ** 2
    expected = np.average(passing, weights=weights)
    assert observables["transmitted"][-1] == pytest.approx(expected, abs=1e-5)


def test_the_point_contacts_constants_are_in_nm_fs_and_mev():
    equation = load_case("point-contact").equation
    mev = constants.e * 1e-3
    assert equation.hbar == pytest.approx(constants.hbar / (mev * 1e-15), rel=1e-8)
    assert equation.mass == pytest.approx(0.067 * constants.m_e * 1e-18 / (mev * 1e-30), rel=1e-6)


@pytest.mark.slow
def test_the_point_contacts_electron_has_the_fermi_speed(solved):
    *_, observables = solved("point-contact")
    metres_a_second = np.sqrt(2 * 0.01 * constants.e / (0.067 * constants.m_e))
    speed = np.diff(observables["x"][:2]) / observables["t"][1]
    assert speed == pytest.approx(metres_a_second * 1e-6, rel=1e-2)
    assert 0.2 < observables["transmitted"][-1] < 0.8


@pytest.mark.slow
def test_the_double_slits_dark_fringes_are_youngs(solved):
    axes, psi, _ = solved("double-slit")
    far_field = (np.abs(np.fft.fft(psi[axes["x"] > 1], 2**14)) ** 2).sum(axis=0)
    ky = 2 * np.pi * np.fft.fftfreq(2**14, axes["y"][1] - axes["y"][0])
    for dark in (np.pi / 3.6, 3 * np.pi / 3.6):
        near = np.abs(ky - dark) < 0.5
        assert ky[near][far_field[near].argmin()] == pytest.approx(dark, rel=0.03)


@pytest.mark.slow
def test_the_stadium_fills_with_a_random_wave(solved):
    axes, psi, _ = solved("stadium")
    distance = np.hypot(np.maximum(np.abs(axes["x"][:, None]) - 3, 0), axes["y"])
    density = np.abs(psi) ** 2
    assert density[distance > 3.4].sum() < 1e-6 * density.sum()
    inside = density[distance < 2.6]
    # The intensity of a complex random wave is exponentially distributed.
    assert inside.std() / inside.mean() == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_the_laser_gives_one_hbar_of_angular_momentum_a_photon(solved):
    *_, observables = solved("laser-atom")
    assert observables["energy"][0] == pytest.approx(-0.5, abs=1e-6)
    gained = observables["energy"][-1] + 0.5
    assert gained / observables["lz"][-1] == pytest.approx(0.2, rel=0.15)
    assert observables["absorbed"][-1] > 0.01


@pytest.mark.slow
def test_the_stirred_condensate_has_vortices_of_both_signs(solved):
    axes, psi, _ = solved("vortices")
    corners = [psi[:-1, :-1], psi[1:, :-1], psi[1:, 1:], psi[:-1, 1:]]
    turns = sum(np.angle(corners[k] / corners[k - 1]) for k in range(4)) / (2 * np.pi)
    inside = np.round(turns)[np.hypot(axes["x"][:-1, None], axes["y"][:-1]) < 4.5]
    assert set(inside) == {-1, 0, 1}
    assert np.count_nonzero(inside) >= 4


@pytest.mark.slow
def test_two_spheres_scatter_into_fringes_across_their_bond(solved):
    axes, psi, _ = solved("scattering-3d")
    backward = (np.abs(np.fft.fft(psi[axes["x"] < -2], 1024, axis=1)) ** 2).sum(axis=(0, 2))
    ky = 2 * np.pi * np.fft.fftfreq(1024, axes["y"][1] - axes["y"][0])
    near = (ky > 0.3) & (ky < 1.8)
    assert ky[near][backward[near].argmin()] == pytest.approx(np.pi / 3, rel=0.2)
