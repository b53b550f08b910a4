"""Gaussian cube files, on a grid with three different sides."""

import numpy as np
import pytest
import scipy.constants as si

from mpi_tdse import Case, InputError, ground
from mpi_tdse.grid.sampling import sampler

BOHR = si.value("Bohr radius") / si.angstrom
HARTREE = si.value("Hartree energy in eV")
ORIGIN, STEPS, SHAPE = np.array([-1, -2.5, 0.5]), np.array([0.5, 0.25, 0.75]), (4, 5, 7)
X, Y, Z = np.ix_(*(a + h * np.arange(n) for a, h, n in zip(ORIGIN, STEPS, SHAPE, strict=True)))
V = X * Y - Z**2 / 8 + X * Z
LAB = {"length": "angstrom", "time": "fs", "energy": "eV"}


def write(path, values=V, origin=ORIGIN, steps=None, sign=1, comment="Title", orbitals=""):
    steps = np.diag(STEPS) if steps is None else steps
    rows = [
        (-2 if orbitals else 2, origin),
        *zip(sign * np.array(values.shape), steps, strict=False),
    ]
    rows += [(8, [8, 0, 0, 0]), (1, [1, 0, 0, 1.8])]
    lines = [comment, "OUTER LOOP: X, MIDDLE LOOP: Y, INNER LOOP: Z"]
    lines += [f"{count:5d}" + "".join(f"{v:12.6f}" for v in row) for count, row in rows]
    lines += [orbitals] * bool(orbitals)
    for row in values.reshape(values.shape[0] * values.shape[1], -1):
        lines += ["".join(f"{v:13.5E}" for v in row[n : n + 6]) for n in range(0, len(row), 6)]
    path.write_text("\n".join(lines) + "\n")
    return path


def read(field, units=None, length=1.0, define=None):
    grid = {
        name: {"min": length * line.min(), "max": length * line.max(), "points": line.size}
        for name, line in zip("xyz", (X, Y, Z), strict=True)
    }
    case = Case(grid=grid, units=units, define=define, equation={"potential": field})
    return np.vstack([sampler(case, "potential", part)(0) for part in (slice(3), slice(3, None))])


@pytest.mark.parametrize("name", ["v.cube", "v.CUB", "potential.dat"])
def test_lengths_and_energies_are_converted(name, tmp_path):
    path = write(tmp_path / name)
    np.testing.assert_allclose(read(path), V, rtol=1e-5)
    np.testing.assert_allclose(read(path, LAB, BOHR), V * HARTREE, rtol=1e-5)
    np.testing.assert_allclose(read("V", LAB, BOHR, {"V": path}), V, rtol=1e-5)
    write(path, sign=-1)
    np.testing.assert_allclose(read(path, LAB), V * HARTREE, rtol=1e-5)
    np.testing.assert_allclose(read(path, length=1 / BOHR), V, rtol=1e-5)


@pytest.mark.parametrize(
    ("comment", "size"),
    [
        ("Cubefile created from PWScf calculation", 0.5),
        ("Local potential in eV", 1 / HARTREE),
        ("V [Ry]", 0.5),
        ("HARTREE POTENTIAL", 1),
        ("", 1),
    ],
)
def test_the_comments_may_give_the_unit(comment, size, tmp_path):
    np.testing.assert_allclose(read(write(tmp_path / "v.cube", comment=comment)), V * size, 1e-5)


def test_axes_in_another_order_and_backwards(tmp_path):
    steps = np.diag(STEPS * [1, 1, -1])[[2, 0, 1]]
    origin = [*ORIGIN[:2], Z.max()]
    path = write(tmp_path / "v.cube", V[..., ::-1].transpose(2, 0, 1), origin, steps)
    np.testing.assert_allclose(read(path), V, rtol=1e-5)


def test_several_orbitals_are_a_stack(tmp_path):
    path = write(tmp_path / "v.cube", np.stack([V, -2 * V], -1), orbitals="    2    4    5")
    np.testing.assert_allclose(read({"file": path, "index": 1}), -2 * V, rtol=1e-5)
    with pytest.raises(InputError, match="holds 2 fields"):
        read(path)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[:-14], "fewer values than the 140"),
        (lambda text: text + " 1.0\n", "more values"),
        (lambda text: text[:-13] + "*" * 12, "in line 48, column 1"),
        (lambda text: text.replace("0.500000    0.000000", "0.500000    0.100000"), "rectangular"),
        (lambda text: text.partition("\n")[2], "lines 3 to 6"),
    ],
)
def test_a_damaged_or_slanted_cube_is_refused(damage, words, tmp_path):
    path = write(tmp_path / "v.cube")
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=words):
        read(path)


@pytest.mark.mpi
def test_the_lowest_level_in_an_interpolated_cube(tmp_path):
    x, y, z = np.ix_(*(np.linspace(-6, 6, n) for n in (13, 9, 17)))
    values = (x**2 + y**2 + z**2) / 2 + 0.3 * x * z
    path = write(tmp_path / "v.cube", values, [-6] * 3, np.diag([1, 1.5, 0.75]))
    grid = {name: {"min": -2.8, "max": 2.8, "points": 22 + n} for n, name in enumerate("xyz")}
    case = Case(grid=grid, units=LAB, equation={"potential": {"file": path, "interpolate": True}})
    expected = (1 + 1.3**0.5 + 0.7**0.5) / 2 * HARTREE
    assert ground(case).energies[0] == pytest.approx(expected, rel=1e-4)
