"""The five examples of whole experiments, each against theory or an independent calculation."""

import numpy as np
import pytest
from scipy import constants
from scipy.integrate import solve_ivp

from mpi_tdse import ground, load_case, plot, run, scan, spectrum

pytestmark = pytest.mark.long


def test_the_condensate_sloshes_and_breathes(tmp_path):
    found = ground(load_case("condensate-modes"), excitations=8, output=tmp_path / "g.h5")
    assert found.excitations[[0, 1, 6]] == pytest.approx([1, 1, 2], abs=1e-6)
    assert plot(found.path, tmp_path / "modes.png", kind="modes").exists()


def transmission(energy, bias):
    """From the stationary equation, integrated backwards from the outgoing wave. In nm and meV."""
    unit = constants.hbar**2 / (2 * constants.m_e) * 1e21 / constants.e
    left, right = (np.sqrt(0.067 * (energy + drop) / unit) for drop in (0, bias))
    wave = [1, 1j * right / 0.067]  # ψ and ψ′/m
    for span, mass, height in (
        ((4.5, 2.5), 0.092, 300),
        ((2.5, -2.5), 0.067, 0),
        ((-2.5, -4.5), 0.092, 300),
    ):

        def slope(x, y, mass=mass, height=height):
            return [mass * y[1], (height - bias * (x + 4.5) / 9 - energy) / unit * y[0]]

        wave = solve_ivp(slope, span, np.array(wave, complex), rtol=1e-10, atol=1e-12).y[:, -1]
    return right / left / abs((wave[0] + 0.067 * wave[1] / (1j * left)) / 2) ** 2


def test_the_diodes_resonance_follows_its_bias(tmp_path):
    assert scan(load_case("diode-bias"), tmp_path / "s.h5").warnings == []
    found = spectrum(tmp_path / "s.h5")
    for at, each in zip(found.parameters, found.spectra, strict=True):
        bias = at["define.bias"]
        for energy in (80 - bias / 2, 100):
            expected = transmission(energy, bias)
            assert np.interp(energy, each.energy, each.transmission) == pytest.approx(
                expected, abs=2e-3
            )


def test_the_atoms_populations(tmp_path):
    found = run(load_case("atom-pulse"), tmp_path / "r.h5").observables
    assert [found[f"bound_{n}"] for n in range(3)] == pytest.approx(
        [0.626935, 0.154581, 0.001446], abs=3e-6
    )


def test_the_ions_against_a_dense_calculation():
    summary = scan(load_case("pump-probe", {"scan.define.delay": [96, 192]}))
    hbar, (x, h) = constants.hbar / constants.e * 1e15, np.linspace(2.3, 4.7, 140, retstep=True)
    mass, gaps = 11.5 * constants.u * 1e10 / constants.e, np.subtract.outer(*[np.arange(140)] * 2)
    sinc = (
        np.where(gaps, 2 * (-1.0) ** gaps / (gaps**2 + 1e-300), np.pi**2 / 3)
        * hbar**2
        / (2 * mass * h**2)
    )
    morse = [(0.75, 0.85, 3.08, 0), (1, 0.8, 3.4, 0.085), (1, 0.8, 3.8, 0.005)]
    levels, states = zip(
        *(
            np.linalg.eigh(sinc + np.diag(d * (1 - np.exp(a * (r - x))) ** 2 - e))
            for d, a, r, e in morse
        ),
        strict=True,
    )
    energies, (low, middle, high) = np.array(levels)[:, :40], np.array(states)[..., :40]
    up, further = middle.T @ low, high.T @ middle
    for each in summary.runs:
        delay = each["parameters"]["define.delay"]

        def slope(t, flat, delay=delay):
            c = flat.reshape(3, 40)
            pump, probe = (
                0.02 * np.exp(-((t / 10 - 3) ** 2)),
                0.01 * np.exp(-(((t - delay) / 10 - 3) ** 2)),
            )
            fed = [
                pump * c[1] @ up,
                pump * up @ c[0] + probe * c[2] @ further,
                probe * further @ c[1],
            ]
            return (energies * c + fed).ravel() / (1j * hbar)

        end = solve_ivp(
            slope, (0, delay + 60), np.eye(120)[0] + 0j, "DOP853", rtol=1e-9, atol=1e-11
        ).y[80:, -1]
        assert each["observables"]["ion.norm"] == pytest.approx(np.sum(abs(end) ** 2), abs=1e-7)


def test_a_slow_spoon_feels_no_drag_and_the_noise_adds_half_a_particle_a_mode():
    summary = scan(load_case("stirred-condensate", {"scan.define.speed": [0.2, 0.6]}))
    slow, fast = summary.averages
    assert summary.warnings == []
    # The norm's variance is N + modes/4, for each of the eight shots.
    assert slow["mean"]["norm"] == pytest.approx(2e5 + 864, abs=3 * (2e5 / 8) ** 0.5)
    assert 10 * slow["mean"]["px"] < fast["mean"]["px"]
