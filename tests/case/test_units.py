"""[units]: the same physics in any of them, and their names wherever a number is shown."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import mpi_tdse
from mpi_tdse import Case, InputError
from mpi_tdse.case.reader import parse_case
from mpi_tdse.cli.main import main
from mpi_tdse.grid.sampling import sampler

LAB = {"length": "nm", "time": "ps", "energy": "meV"}
# Each with the size of 1 meV in it.
SYSTEMS = [(LAB, 1), ({"system": "SI"}, 1.602176634e-22), ({"system": "atomic"}, 1 / 27211.386246)]
LINE = {"x": {"min": "-120*nm", "max": "0.12*um", "points": 49}}


def dot(units, grid=LINE, **equation):
    return Case(
        name="dot",
        units=units,
        grid=grid,
        define={"omega": "3*meV/hbar"},
        equation={
            "mass": "0.067*m_e",
            "potential": f"mass*omega^2*({' + '.join(f'{axis}^2' for axis in grid)})/2",
            "initial": "oscillator(x, 0, omega=omega, center=20*nm)",
            **equation,
        },
        time={"end": "0.5*ps", "steps": 10},
    )


def number(text, units=LAB, **define):
    grid = {"x": {"min": 0, "max": 1, "points": 3}}
    case = Case(units=units, grid=grid, define=define, equation={"potential": text})
    return sampler(case, "potential", slice(1))(0)[0]


@pytest.mark.parametrize(("units", "mev"), SYSTEMS)
def test_a_quantum_dot_has_the_same_levels_and_motion_in_any_units(units, mev):
    found = mpi_tdse.ground(dot(units, LINE | {"y": LINE["x"]}), 3)
    np.testing.assert_allclose(np.array(found.energies) / mev, [3, 6, 6], rtol=1e-8)
    assert found.warnings == ()
    for propagator in ("pade", "auto"):
        summary = mpi_tdse.run(dot(units).replace({"method.propagator": propagator}))
        position = summary.observables["x"] / number("nm", units)
        assert position == pytest.approx(20 * np.cos(0.5 * 3 / 0.6582119569), rel=1e-6)
        assert summary.warnings == ()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("hbar", 0.6582119569),
        ("hbar^2/(2*m_e)", 38.09982),
        ("hbar*q_e*tesla/m_e", 0.11576764),  # the cyclotron energy
        ("mu_B*1e4*gauss", 0.05788382),
        ("sqrt(hbar/(q_e*tesla))", 25.65564),  # the magnetic length
        ("q_e^2/(4*pi*epsilon_0)", 1439.9645),
        ("epsilon_0*mu_0*c_light^2", 1),
        ("k_B*300*kelvin", 25.852),
        ("h_planck*THz", 4.135668),
        ("debye/(q_e*Å)", 0.2081943),
        ("kV/cm", 0.1),
        ("8.065544*inverse_cm + µm/micron", 2),
    ],
)
def test_constants_have_their_published_values(text, value):
    assert number(text) == pytest.approx(value, rel=1e-6)


def test_atomic_units_partial_tables_and_own_names():
    assert number(
        "hbar + m_e + bohr + hartree + 4*pi*epsilon_0", {"system": "atomic"}
    ) == pytest.approx(5)
    assert number("hbar", {"length": "um", "energy": "h_planck*kHz"}) == 1
    assert number("fs", {"system": "atomic", "time": "fs"}) == 1
    assert number("2*nm*Hz", nm=3, Hz="nm") == 18
    case = dot(LAB)
    assert parse_case(case.to_toml()) == case
    assert [case.unit(name) for name in ("up.px", "right_flux", "norm")] == [
        "meV*ps/nm",
        "1/ps",
        "",
    ]
    assert case.replace({"units.length": "um"}).axes[0].max == pytest.approx(0.12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"units.length": "fs"}, "units.length: 'fs' is not a unit of length"),
        ({"units.energy": "mev"}, "units.energy: 'mev' is not a unit of energy"),
        ({"units.energy": "kHz"}, "h_planck*kHz"),
        ({"units.length": None}, "units.length: missing"),
        ({"units.system": "cgs"}, "Choose from: atomic, SI"),
        ({"units.mass": "m_e"}, "follows from the others"),
        ({"equation.hbar": 1}, "Remove hbar"),
        ({"equation.potential": "2*T"}, "write tesla"),
        ({"equation.potential": "e^x"}, "write q_e"),
        ({"units": None}, "Units need a table [units]"),
    ],
)
def test_slips(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        dot(LAB).replace(changes)


def test_a_mass_without_its_unit_gives_a_warning():
    def warns(case):
        return any("electron masses" in text for text in mpi_tdse.check(case).warnings)

    assert warns(dot(LAB, mass=0.067))
    assert not warns(dot({"system": "atomic"}, mass=0.067))
    assert not warns(dot(LAB).replace({"define.m": "0.067*m_e", "equation.mass": "m"}))


def test_units_that_a_file_states(tmp_path):
    path, x = tmp_path / "v.csv", np.linspace(-120, 120, 49)
    np.savetxt(path, np.c_[x / 1000, x**2 / 1e6], header="x_um V_eV")
    found = sampler(dot(LAB, potential=path), "potential", slice(None))(0)
    np.testing.assert_allclose(found, x**2 / 1e3, atol=1e-12)
    for keys in ({}, {"interpolate": True}, {"of": "x/um"}):
        case = dot(LAB).replace({"define.V": {"file": path, **keys}, "equation.potential": "V*eV"})
        np.testing.assert_allclose(
            sampler(case, "potential", slice(None))(0), x**2 / 1e3, atol=1e-12
        )
    with pytest.raises(InputError, match=re.escape('of = "x/(um)"')):
        sampler(case.replace({"define.V.of": "x"}), "potential", slice(None))


def test_units_reach_the_summaries_the_file_and_the_pictures(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dot.toml").write_text(dot(LAB).to_toml())
    for command, *parts in (
        ("run dot.toml -o run.h5", "t = 0.5 ps", " meV "),
        ("ground dot.toml", "energy (meV)"),
        ("info run.h5", "to 120 nm", "to t = 0.5 ps", "0.067 m_e"),
        ("ground dot.toml --json --overwrite", '"energy": "meV"'),
    ):
        assert main(command.split()) == 0
        shown = capsys.readouterr().out
        assert all(part in shown for part in parts), shown
    assert mpi_tdse.info("run.h5").units == mpi_tdse.run(dot(LAB)).as_dict()["units"] == LAB
    with mpi_tdse.open_result("run.h5") as result:
        assert result.attributes["length_unit"] == "nm"
        data = result.to_xarray()
        found = [data[name].attrs["units"] for name in ("x", "t", "psi", "potential")]
    assert found == ["nm", "ps", "1/nm^0.5", "meV"]
    for kind, keys, across, up in (
        ("density", {"snapshot": 0}, "(nm)", "(1/nm)"),
        ("momentum", {"snapshot": 0}, "(meV ps/nm)", "(nm/meV/ps)"),
        ("spectrum", {}, "(meV)", "(1/meV)"),
        ("observables", {"observables": ["x"]}, "(ps)", "(nm)"),
    ):
        axes = Figure().add_subplot()
        mpi_tdse.plot("run.h5", kind=kind, ax=axes, **keys)
        assert axes.get_xlabel().endswith(across)
        assert axes.get_ylabel().endswith(up)
    # The result is the start of another run in the same units, but not in others.
    again = dot(LAB, initial={"file": "run.h5"})
    assert mpi_tdse.run(again).norm == pytest.approx(1)
    with pytest.raises(InputError, match="not this case's unit"):
        mpi_tdse.run(again.replace({"units.length": "um"}))
