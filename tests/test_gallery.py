"""The examples beyond the paper's run without a warning, and show the physics that they claim."""

import numpy as np
import pytest
from scipy import constants

from mpi_tdse import Simulation, ground, load_case, open_result, run


@pytest.fixture
def solved(tmp_path):
    """The axes, last ψ and observables of an example."""

    def solve(name, overrides=None):
        summary = run(load_case(name, overrides), tmp_path / f"{name}.h5")
        assert (summary.warnings, summary.subdivided) == ((), 0)
        with open_result(summary.path) as result:
            return result.axes, result.psi[-1], result.observables

    return solve


def windings(psi):
    """The phase's turns around each cell of the grid."""
    corners = [psi[:-1, :-1], psi[1:, :-1], psi[1:, 1:], psi[:-1, 1:]]
    return np.round(sum(np.angle(corners[k] / corners[k - 1]) for k in range(4)) / (2 * np.pi))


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


@pytest.mark.long
def test_the_point_contacts_electron_has_the_fermi_speed(solved):
    *_, observables = solved("point-contact")
    metres_a_second = np.sqrt(2 * 0.01 * constants.e / (0.067 * constants.m_e))
    speed = np.diff(observables["x"][:2]) / observables["t"][1]
    assert speed == pytest.approx(metres_a_second * 1e-6, rel=1e-2)
    assert 0.2 < observables["transmitted"][-1] < 0.8


@pytest.mark.long
def test_the_double_slits_dark_fringes_are_youngs(solved):
    axes, psi, _ = solved("double-slit")
    far_field = (np.abs(np.fft.fft(psi[axes["x"] > 1], 2**14)) ** 2).sum(axis=0)
    ky = 2 * np.pi * np.fft.fftfreq(2**14, axes["y"][1] - axes["y"][0])
    for dark in (np.pi / 3.6, 3 * np.pi / 3.6):
        near = np.abs(ky - dark) < 0.5
        assert ky[near][far_field[near].argmin()] == pytest.approx(dark, rel=0.03)


@pytest.mark.long
def test_the_stadium_fills_with_a_random_wave(solved):
    axes, psi, _ = solved("stadium")
    distance = np.hypot(np.maximum(np.abs(axes["x"][:, None]) - 3, 0), axes["y"])
    density = np.abs(psi) ** 2
    assert density[distance > 3.4].sum() < 1e-6 * density.sum()
    inside = density[distance < 2.6]
    # The intensity of a complex random wave is exponentially distributed.
    assert inside.std() / inside.mean() == pytest.approx(1, abs=0.2)


@pytest.mark.long
def test_the_laser_gives_one_hbar_of_angular_momentum_a_photon(solved):
    *_, observables = solved("laser-atom")
    assert observables["energy"][0] == pytest.approx(-0.5, abs=1e-6)
    gained = observables["energy"][-1] + 0.5
    assert gained / observables["lz"][-1] == pytest.approx(0.2, rel=0.15)
    assert observables["absorbed"][-1] > 0.01


@pytest.mark.long
def test_the_stirred_condensate_has_vortices_of_both_signs(solved):
    axes, psi, _ = solved("vortices")
    inside = windings(psi)[np.hypot(axes["x"][:-1, None], axes["y"][:-1]) < 4.5]
    assert set(inside) == {-1, 0, 1}
    assert np.count_nonzero(inside) >= 4


@pytest.mark.long
def test_two_spheres_scatter_into_fringes_across_their_bond(solved):
    axes, psi, _ = solved("scattering-3d")
    backward = (np.abs(np.fft.fft(psi[axes["x"] < -2], 1024, axis=1)) ** 2).sum(axis=(0, 2))
    ky = 2 * np.pi * np.fft.fftfreq(1024, axes["y"][1] - axes["y"][0])
    near = (ky > 0.3) & (ky < 1.8)
    assert ky[near][backward[near].argmin()] == pytest.approx(np.pi / 3, rel=0.2)


@pytest.mark.long
def test_the_rotating_condensates_vortices_are_triangular_at_feynmans_density():
    case = load_case("vortex-lattice")
    found = ground(case, from_initial=True)
    assert found.warnings == ()
    x, y = (axis.coordinates()[:-1] + axis.spacing / 2 for axis in case.axes)
    places, turns = x[:, None] + 1j * y, windings(found.gather())
    inside = (turns != 0) & (np.abs(places) < 5.3)
    assert list(turns[inside]) == [1] * 19
    centre, *hexagon = sorted(places[inside], key=abs)[:7]
    bonds = np.array(hexagon) - centre
    assert abs(np.mean((bonds / np.abs(bonds)) ** 6)) > 0.9
    # In a finite cloud the vortices are a little further apart.
    assert 1 < np.abs(bonds).mean() / np.sqrt(2 * np.pi / (np.sqrt(3) * 0.85)) < 1.15


@pytest.mark.long
@pytest.mark.parametrize("flux", [0.5, 0.2])
def test_the_solenoid_shifts_the_fringes_by_its_flux(solved, flux):
    axes, psi, _ = solved("aharonov-bohm", {"define.flux": flux})
    places = axes["x"][:, None] + 1j * axes["y"]
    fringes = np.sum(np.abs(psi) ** 2 * np.exp(24j * np.angle(places)))
    assert abs(fringes) > 0.25 * np.sum(np.abs(psi) ** 2)
    # The density is cos²(mφ + π·flux) with m = 12: the half from y < 0 has gained the phase.
    assert fringes / abs(fringes) == pytest.approx(np.exp(-2j * np.pi * flux), abs=1e-3)


@pytest.mark.long
def test_the_conical_intersection_divides_the_packet_and_leaves_a_node(solved):
    axes, (_, second), observables = solved("conical-intersection")
    # Strang splitting, with exp(−iΔt·slope·(yσx − xσz)) in closed form.
    x, y = np.meshgrid(axes["x"], axes["y"], indexing="ij")
    kx, ky = (2 * np.pi * np.fft.fftfreq(len(a), a[1] - a[0]) for a in (axes["x"], axes["y"]))
    dt, r = 2.2 / 400, np.hypot(x, y)
    half_drift = np.exp(-0.25j * dt * (kx[:, None] ** 2 + ky**2))
    cos, sin = np.cos(3 * r * dt), 3j * dt * np.sinc(3 * r * dt / np.pi)
    kick = np.exp(-0.5j * dt * r**2) * [[cos + sin * x, -sin * y], [-sin * y, cos - sin * x]]
    psi = np.array([np.exp(-((x + 4.5) ** 2 + y**2) / 2) / np.sqrt(np.pi), 0 * x])
    spectrum = np.fft.fft2(psi)
    for _ in range(400):
        psi = (kick * np.fft.ifft2(half_drift * spectrum)).sum(axis=1)
        spectrum = half_drift * np.fft.fft2(psi)
    assert np.abs(second - np.fft.ifft2(spectrum)[1]).max() < 1e-3
    assert 0.1 < observables["second.norm"][-1] < 0.5
    assert np.abs(second[:, np.abs(axes["y"]).argmin()]).max() < 1e-10 * np.abs(second).max()


@pytest.mark.long
def test_the_spin_waves_grow_at_bogoliubovs_rate_and_in_pairs(solved):
    *_, observables = solved("spin-1")
    t, plus, minus = (observables[name] for name in ("t", "plus.norm", "minus.norm"))
    linear = (t > 2) & (t < 3)
    assert np.polyfit(t[linear], np.log((plus + minus)[linear]), 1)[0] == pytest.approx(2, rel=0.03)
    assert np.ptp(plus - minus) < 1e-6 * plus.max()
    assert plus.max() > 0.1 * observables["norm"][0]


@pytest.mark.long
def test_the_droplet_is_bound_and_obeys_the_virial_theorem():
    case = load_case("dipolar-droplet")
    found = ground(case, from_initial=True)
    assert found.warnings == ()
    assert found.chemical_potential < found.energies[0] < 0
    at_rest = {"equation.initial": found.gather(), "time.end": 1e-3, "time.steps": 1}
    parts = next(iter(Simulation(case.replace(at_rest)))).observables
    assert parts["z_spread"] > 4 * parts["x_spread"]
    # E is stationary under r → λr, which scales its parts by λ⁻², λ⁻³ and λ^(−9/2).
    two_body = parts["interaction"] + parts["convolution"]
    assert 2 * parts["kinetic"] + 4.5 * parts["nonlinear"] == pytest.approx(-3 * two_body, rel=2e-3)
