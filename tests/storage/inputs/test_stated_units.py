"""A unit that a file states is converted or refused, and the advice in a refusal is right."""

import json
import re

import h5py
import numpy as np
import pytest
import scipy.constants as si
import xarray as xr

from mpi_tdse import Case, InputError, ground
from mpi_tdse.grid.sampling import sampler

X = np.linspace(-2, 2, 9)  # in nm
V = 2 * X**2 + X / 4  # in eV
BOHR = si.value("Bohr radius") / si.nano
HARTREE = si.value("Hartree energy in eV")
KJ_PER_MOLE = 1e3 / si.N_A / si.e
LENGTHS = {
    0.1: "Angstrom|angstroms|ANGSTROM|Ang|Ångström|\u212b|\u00c5|A|AA|$\\AA$|1e-10 m|10^-10 m",
    BOHR: "Bohr|bohrs|a0|a_0|a₀|a.u.|au|AU|atomic units|Bohr radii",
    1: "nm|NM|nanometers|Nanometre",
    1e3: "um|\u00b5m|\u03bcm|micrometer|microns|$\\mu$m",
    1e9: "m|meters|Metres",
}
ENERGIES = {
    HARTREE: "Hartree|hartrees|Ha|HA|Eh|E_h|a.u.|atomic units",
    HARTREE / 2: "Rydberg|Ry|ryd",
    HARTREE / 1000: "mHa|millihartree",
    1: "eV|ev|EV|electron volts|electronvolt",
    1e-3: "meV|mev|10^-3 eV|millielectronvolts",
    KJ_PER_MOLE: "kJ/mol|kJ mol-1|kJ·mol⁻¹|kilojoules per mole|KJ/MOL",
    KJ_PER_MOLE * si.calorie: "kcal/mol|kcal/mole|kcal mol^-1|Kcal/Mol",
    100 * si.h * si.c / si.e: "cm-1|cm^-1|1/cm|cm⁻¹|cm^{-1}|cm**-1|wavenumbers",
    si.k / si.e: "K|Kelvin",
    1 / si.e: "J|Joules",
}


def each(table):
    return [(name, size) for size, names in table.items() for name in names.split("|")]


def case_of(field, key="potential", **tables):
    return Case(
        units={"length": "nm", "time": "fs", "energy": "eV"},
        grid={"x": {"min": -2, "max": 2, "points": 9}},
        equation={key: field},
        **tables,
    )


def read(field, key="potential", **tables):
    return sampler(case_of(field, key, **tables), key, slice(None))(0)


def message_of(*arguments, **tables):
    with pytest.raises(InputError) as refusal:
        read(*arguments, **tables)
    return str(refusal.value)


@pytest.fixture
def table(tmp_path):
    def write(heading, *columns):
        separator = "," if "," in heading.splitlines()[-1] else " "
        path = tmp_path / "v.txt"
        rows = np.column_stack(columns)
        np.savetxt(path, rows, delimiter=separator, header=heading, comments="", encoding="utf-8")
        return path

    return write


def written_everywhere(folder, table, length, energy):
    x, v = X / length[1], V / energy[1]
    for heading in ("x ({}),V ({})", "x [{}] V(x) [{}]", "x,V\n{},{}", "x / {},V / {}"):
        yield table(heading.format(length[0], energy[0]), x, v)
    coordinates = {"x": ("x", x, {"units": length[0]})}
    yield (array := xr.DataArray(v, coordinates, "x", "V", {"units": energy[0]}))
    for engine in ("scipy", "h5netcdf"):
        array.to_netcdf(folder / "v.nc", engine=engine)
        yield folder / "v.nc"
    with h5py.File(folder / "v.h5", "w") as file:
        file["x"], file["V"] = x, v
        file["x"].attrs["Unit"] = np.bytes_(length[0].encode())
        file["V"].attrs["units"] = np.array([energy[0].encode()])
    yield folder / "v.h5"


@pytest.mark.parametrize(
    ("length", "energy"),
    [(unit, ("eV", 1)) for unit in each(LENGTHS)] + [(("nm", 1), unit) for unit in each(ENERGIES)],
    ids=lambda unit: unit[0],
)
def test_each_spelling_is_converted_in_each_format(length, energy, table, tmp_path):
    for source in written_everywhere(tmp_path, table, length, energy):
        field = {"values" if hasattr(source, "ndim") else "file": source}
        for keys in ({}, {"interpolate": True, "outside": "nearest"}):
            np.testing.assert_allclose(read(field | keys), V, atol=1e-8, err_msg=str(source))


@pytest.mark.parametrize(
    "heading",
    [
        *("x_Angstrom V_Hartree", "x_A,E_Ha", "x in Ang,V in a.u.", "# x Angstrom V Hartree"),
        *("x V\n(A) (Ha)", "Angstrom,Hartree", "x(A),V [Ha] smoothed", "# x/A V(x)/E_h"),
        *("xAngstrom,VHartree", "x.Ang,V.Ha", "x {A},V <Ha>", "x-Angstrom,V: Hartree"),
        "# units: Angstrom, Hartree\nx,V",
    ],
)
def test_other_ways_to_head_a_column(heading, table):
    np.testing.assert_allclose(read(table(heading, 10 * X, V / HARTREE)), V, atol=1e-8)


@pytest.mark.parametrize("name", ["V(x)", "V_left", "V_A", "V_min", "V(B=2)", "V (arb. units)"])
def test_a_label_is_no_unit(name, table):
    assert read(table(f"x,{name}", X, V)) == pytest.approx(V)


@pytest.mark.parametrize(
    ("heading", "words"),
    [
        ("x (furlong),V", "'furlong', which is not known as a unit of length"),
        ("x/a_ho,V", "'a_ho', which is not known as a unit of length"),
        ("x (fs),V", "not known as a unit of length"),
        ("x,V (E_r)", "'E_r', which is not known as a unit for potential"),
        ("x,V (MEV)", "not known as a unit"),
        ("x,V (nm)", "not an energy"),
        ("# Energies in Hartree\nx,V", "names the unit Hartree above its numbers"),
        ("# lengths in Bohr.\nx,V", "names the unit Bohr"),
    ],
)
def test_what_is_not_understood_is_refused_and_columns_mend_it(heading, words, table):
    path = table(heading, X, V)
    assert words in message_of(path)
    assert read({"file": path, "columns": ["x (nm)", "V (eV)"]}) == pytest.approx(V)


@pytest.mark.parametrize(
    "heading", ["# x in Å; V in Hartree\nx,V", '@ xaxis label "z (A)"\n@ yaxis label "V (Ha)"']
)
def test_advice_on_columns_can_be_followed_to_the_letter(heading, table):
    field = {"file": table(heading, 10 * X, V / HARTREE)}
    columns = json.loads(re.search(r"columns = (.*)\.$", message_of(field))[1])
    np.testing.assert_allclose(read(field | {"columns": columns}), V, atol=1e-8)


def test_columns_without_units_do_not_hide_those_of_the_heading(table):
    path = table("a (Angstrom),b", 10 * X, V)
    assert "Angstrom" in message_of({"file": path, "columns": ["x", "V"], "interpolate": True})


@pytest.mark.parametrize(
    ("key", "unit", "size"),
    [
        ("potential", "THz", si.h * 1e12 / si.e),
        ("potential", "mV", -1e-3),
        ("initial", "Angstrom^-1/2", 10**0.5),
        ("initial", "1/um^0.5", 1e-3**0.5),
        *[("source", *unit) for unit in each(ENERGIES) if unit[1] != 1 and " u" not in unit[0]],
    ],
)
def test_advice_on_the_values_can_be_followed_to_the_letter(key, unit, size, table):
    path = table(f"x (nm),V ({unit})", X, V)
    advice = re.search(r'write "(.*)"', message := message_of(path, key))
    if unit == "a.u.":
        assert "multiply it by its unit" in message
    else:
        np.testing.assert_allclose(read(advice[1], key, define={"V": path}), V * size, rtol=1e-8)


@pytest.mark.parametrize("of", ["x", "abs(x)", "sqrt(x^2 + 0.25) - 0.5"])
@pytest.mark.parametrize(("unit", "size"), [("Angstrom", 0.1), ("a.u.", BOHR)])
def test_advice_on_an_argument_can_be_followed_to_the_letter(of, unit, size, table):
    r = np.linspace(-3, 3, 13)
    path = table(f"r ({unit}),V (Ry)", r / size, r / (HARTREE / 2))
    advice = re.search(r'of = "(.*)"', message_of({"file": path, "of": of}))[1]
    np.testing.assert_allclose(read({"file": path, "of": advice}), read(of), atol=1e-8)


def test_a_table_in_define_is_raw_but_its_calls_are_checked(table):
    define = {"E": {"file": table("t (ps),E (meV)", X, 3 * X), "of": "t/ps"}}
    assert read("E(t/ps + 1)", define=define) == pytest.approx(3)
    assert "its argument in ps" in message_of("E(t + 1)", define=define)


def test_a_matrix_has_its_units_in_the_corner(tmp_path):
    values = np.add.outer(V, X)
    rows = ["x (Angstrom) \\ y (um)," + ",".join(map(str, X / 1000))]
    rows += [",".join(map(str, row)) for row in np.c_[10 * X, values]]
    (path := tmp_path / "v.csv").write_text("\n".join(rows))
    case = case_of(path).replace({"grid.y": {"min": -2, "max": 2, "points": 9}})
    np.testing.assert_allclose(sampler(case, "potential", slice(None))(0), values)
    path.write_text("\n".join(["# V in meV", *rows]))
    with pytest.raises(InputError, match="names the unit meV"):
        sampler(case, "potential", slice(None))


def test_a_case_without_units_takes_one_unit_as_it_is_and_refuses_two(table):
    x, y = (values.ravel() for values in np.meshgrid(X, X, indexing="ij"))
    grid = dict.fromkeys("xy", {"min": -2, "max": 2, "points": 9})  # noqa: RUF024
    case = Case(grid=grid, equation={"potential": table("x (A),y (Ang),V (Ha)", x, y, x * y)})
    assert sampler(case, "potential", slice(None))(0) == pytest.approx(np.outer(X, X))
    table("x (nm),y (um),V", x, y, x * y)
    with pytest.raises(InputError, match=r"in nm and um. Give the case a table \[units\]"):
        sampler(case, "potential", slice(None))


def test_a_wall_stays_a_wall_beside_an_absorber(tmp_path):
    values = np.where(X > 1.9, np.inf, V) - 1j * (X < -1)
    np.savez(tmp_path / "v.npz", V_meV=values)
    assert read(tmp_path / "v.npz") == pytest.approx(values.real / 1e3 + 1e-3j * values.imag)


@pytest.mark.mpi
@pytest.mark.parametrize("of", [{}, {"of": "x/angstrom"}])
@pytest.mark.parametrize("axis", [{"points": 81}, {"points": 81, "breaks": [0.3]}])
def test_the_oscillator_from_a_table_in_angstroms_and_hartrees(of, axis, table):
    x = np.linspace(-2.5, 2.5, 51)
    field = {"file": table("x (Angstrom),V (Hartree)", 10 * x, x**2 / HARTREE), **of}
    field["interpolate"] = True
    case = case_of(field, components={"a": {"potential": field}, "b": {"potential": 9}})
    case = case.replace({"couplings.a.b": 1e-6})
    found = ground(case.replace({"grid.x": {"min": -2, "max": 2, **axis}})).energies[0]
    assert found == pytest.approx(si.hbar * np.sqrt(4 * si.e / si.m_e) / si.nano / si.e / 2, 1e-6)
