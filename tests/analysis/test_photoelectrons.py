"""Spectra in a field that depends on time, and through a heterostructure."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from mpi_tdse import Case, ground, load_case, open_result, run, spectrum

PULSE = {
    "T": "8*pi/0.3",
    "A": "A0*sin(pi*t/T)^2*sin(0.3*t)*(t < T)",
    "E": "-A0*(pi/T*sin(2*pi*t/T)*sin(0.3*t) + 0.3*sin(pi*t/T)^2*cos(0.3*t))*(t < T)",
}


def absorbing(low, high, points, layer, **keys):
    return {
        "min": low,
        "max": high,
        "points": points,
        "boundary": "absorbing",
        "layer": layer,
    } | keys


def density_at(found, energies):
    return CubicSpline(found.energy, found.density)(energies)


@pytest.mark.long
@pytest.mark.mpi
def test_hydrogen_gives_the_spectrum_of_a_huge_box(mpi_tmp_path):
    summary = run(load_case("hydrogen-pulse"), path := mpi_tmp_path / "h.h5")
    assert summary.warnings == ()
    assert abs(summary.observables["autocorrelation"]) ** 2 == pytest.approx(0.8406399, abs=1e-7)
    found = spectrum(path)
    assert density_at(found, 0.1) == pytest.approx(0.36917, rel=0.015)
    assert density_at(found, [0.25, 0.4, 0.7]) == pytest.approx(
        [4.313e-3, 5.086e-3, 4.697e-5], rel=2e-3
    )
    assert found.angular_density.shape == (len(found.energy), len(found.angle))


@pytest.mark.long
@pytest.mark.parametrize(
    "field", [{"vector_potential": "A", "charge": -1}, {"potential": "V + x*E"}], ids=max
)
def test_the_atom_in_one_dimension(tmp_path, field):
    atom = Case(
        grid={"x": absorbing(-150, 150, 481, 40, grading="1 + tanh(abs(x)/10)")},
        define=PULSE | {"A0": 0.4, "V": "-1/sqrt(x^2 + 2)"},
        equation={"potential": "V"},
    )
    states = ground(atom, 3)
    changes = {
        f"equation.{key}": value for key, value in (field | {"initial": states.gather()}).items()
    }
    changes |= {
        "time": {"end": "8*T", "steps": 1000},
        "detectors": {"l": {"x": -100}, "r": {"x": 100}},
    }
    run(atom.replace(changes), path := tmp_path / "atom.h5")
    with open_result(path) as result:
        last = result.psi[-1] * result.weights["x"]
    populations = [abs(np.vdot(states.gather(n), last)) ** 2 for n in range(3)]
    assert populations == pytest.approx([0.626935, 0.154581, 0.001446], abs=1e-6)
    left, right = (density_at(spectrum(path, of=name), [0.1, 0.3, 0.6, 0.9]) for name in "lr")
    assert right - left == pytest.approx([0.39749, 0.036663, 1.0716e-3, 3.5e-5], rel=5e-3)


def packet(grid, initial, detector, **equation):
    """A free packet that crosses the detector while a pulse with no net impulse is on."""
    return Case(
        grid=grid,
        define={
            "A": "0.6*sin(pi*t/8)^2*sin(2*t)*(t < 8)",
            "E": "-0.6*(pi/8*sin(pi*t/4)*sin(2*t) + 2*sin(pi*t/8)^2*cos(2*t))*(t < 8)",
        },
        equation={"initial": initial, "normalize": True, **equation},
        time={"end": 14, "steps": 140},
        method={"tolerance": 1e-8},
        detectors={"d": detector},
    )


@pytest.mark.parametrize(
    "field", [{"vector_potential": "-A"}, {"potential": "x*E + cos(t)"}], ids=min
)
def test_a_free_packet_keeps_its_spectrum(tmp_path, field):
    case = packet({"x": absorbing(-25, 25, 251, 8)}, "exp(-(x + 10)^2/8 + 3j*x)", {"x": 3}, **field)
    run(case, path := tmp_path / "free.h5")
    found = spectrum(path)
    p = np.sqrt(2 * found.energy.clip(1e-9))
    if "potential" in field:  # the energy includes V = cos(14) at the end
        p = np.sqrt(2 * (found.energy - np.cos(14)))
    assert found.warnings == ()
    assert np.abs(found.density - np.sqrt(4 / np.pi) * np.exp(-4 * (p - 3) ** 2) / p).max() < 2e-4


@pytest.mark.long
def test_a_packet_through_a_plane_by_angle(tmp_path):
    grid = {
        "x": absorbing(-22, 14, 141, 6),
        "y": {"min": -25, "max": 25, "points": 100, "boundary": "periodic"},
    }
    initial = "exp(-((x + 8)^2 + (y + 2)^2)/8 + 3j*x + 0.5j*y)"
    case = packet(grid, initial, {"x": 3}, vector_potential=["A", "A/2"])
    run(case.replace({"method.tolerance": 1e-5}), path := tmp_path / "plane.h5")
    found = spectrum(path, tmp_path / "plane.csv")
    p = np.sqrt(2 * found.energy)[:, None] * np.exp(1j * found.angle)
    assert (
        np.abs(found.angular_density - 4 / np.pi * np.exp(-4 * np.abs(p - 3 - 0.5j) ** 2)).max()
        < 5e-3
    )
    assert np.trapezoid(found.density, found.energy) == pytest.approx(1, abs=1e-3)
    assert np.loadtxt(tmp_path / "plane.csv", delimiter=",", skiprows=1).shape[1] == 2 + len(
        found.angle
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "field", [{"vector_potential": {"z": "-A/3"}}, {"potential": "z*E/3"}], ids=min
)
def test_a_vortex_ring_through_a_sphere(tmp_path, field):
    """With m = 1, |φ(p)|² is ∝ p²sin²θ·exp(−p²/2), since the pulse gives no net impulse."""
    grid = {"r": absorbing(0, 25, 96, 18), "theta": {"points": 8}}
    case = packet(grid, "rho*exp(-r^2)", {"r": 5}, angular_momentum=1, **field)
    run(case.replace({"time": {"end": 40, "steps": 400}}), path := tmp_path / "ring.h5")
    found = spectrum(path)
    p = np.sqrt(2 * found.energy)[:, None]
    exact = p**3 * np.sin(found.angle) ** 2 * np.exp(-(p**2) / 2) / (2 * (2 * np.pi) ** 1.5)
    assert np.abs(found.angular_density - exact)[found.energy > 1].max() < 0.01 * exact.max()


def test_a_field_that_is_not_uniform_is_a_warning(tmp_path):
    case = packet(
        {"x": absorbing(-25, 25, 251, 8)},
        "exp(-(x + 10)^2/8 + 3j*x)",
        {"x": 3},
        potential="sin(x)*A",
    )
    run(case, path := tmp_path / "free.h5")
    assert "not a uniform electric field" in spectrum(path).warnings[0]


@pytest.mark.long
def test_the_diodes_transmission(tmp_path):
    summary = run(load_case("resonant-diode"), tmp_path / "diode.h5")
    assert summary.warnings == ()
    found = spectrum(summary.path)
    is_known = np.isfinite(found.transmission)
    at = CubicSpline(found.energy[is_known], found.transmission[is_known])([60, 80, 100, 120])
    assert at == pytest.approx([0.0323073, 0.9989486, 0.1049078, 0.0486928], abs=5e-6)


@pytest.mark.long
def test_the_diode_on_a_uniform_grid_has_its_resonance(tmp_path):
    changes = {"grid.x": absorbing(-330, 200, 2121, 80), "equation.potential": "250*barrier"}
    summary = run(load_case("resonant-diode", changes), tmp_path / "diode.h5")
    assert summary.warnings == ()
    found = spectrum(summary.path)
    transmission = np.nan_to_num(found.transmission)
    assert found.energy[transmission.argmax()] == pytest.approx(74.1, abs=0.1)
    assert np.ptp(found.energy[transmission > 0.5]) == pytest.approx(13.7, abs=0.1)


@pytest.mark.long
def test_a_strong_pulse_has_no_plateau_beyond_ten_ponderomotive_energies(tmp_path):
    """A split-operator run in a box of 3277 bohr has dP/dE = 4.6e-6 at 1.2, and 4e-11 at 3."""
    field = "0.0533803*(t < T)*(sin(pi*t/T)^2*cos(w*t) + sin(2*pi*t/T)*sin(w*t)/8)"
    case = Case(
        grid={"x": absorbing(-300, 300, 1501, 50)},
        define={"w": 0.0569542, "T": "8*pi/w", "s": "sqrt(x^2 + 2)", "E": field},
        equation={"potential": "-1/s + E*x", "initial": "(1 + s)*exp(-s)", "normalize": True},
        time={"end": "3*T", "steps": 1800},
        detectors={"right": {"x": 200}},
    )
    found = spectrum(run(case, tmp_path / "atom.h5").path)
    assert density_at(found, 1.2) == pytest.approx(4.6e-6, rel=0.1)
    assert 0 < density_at(found, 3) < 2e-10  # these long steps add 8e-11
