"""Bad input from end to end: status 2, one message, and the result file left alone."""

import numpy as np
import pytest

from launch import run_cli
from mpi_tdse.cli.main import main

CASE = """\
[grid]
x = { min = -4, max = 4, points = 9 }
y = { min = -3, max = 3, points = 7 }
[equation]
potential = "x*y"
initial = "exp(-x^2 - y^2)"
[time]
end = 0.1
steps = 2
"""
# What is replaced, by what, and a part of the message.
SLIPS = {
    "misspelt key": ("potential", "potentail", "Did you mean 'potential'?"),
    "no product sign": ("x*y", "2x", "2*x"),
    "decimal comma": ("0.1", "0,1", "1.5, not 1,5"),
    "code": ("x*y", "print('hello')", "equation.potential"),
    "tower of powers": ("x*y", "9**9**9", "overflow"),
    "deep expression": ("x*y", "(" * 999 + "x" + ")" * 999, "nests more than"),
    "long expression": ("x*y", "x+" * 9999 + "x", "the limit is"),
    "long file": ("[time]", "#" * 300_000 + "\n[time]", "over the limit"),
    "huge grid": ("points = 9", "points = 1e12", "must be at most"),
    "M": ("steps = 2", "steps = 2\n[method]\npade_order = 99", "must be at most"),
    "r": ("steps = 2", "steps = 2\n[method]\nstencil_radius = 99", "must be at most"),
    "no initial state": ("initial", "exact", "equation.initial: missing"),
    "no time": ("[time]\nend = 0.1\nsteps = 2", "", "time: missing"),
    "missing file": ('"x*y"', '{ file = "absent.npy" }', "there is no file"),
    "pickle": ('"x*y"', '{ file = "objects.npy" }', "never loaded"),
    "transposed": ('"x*y"', '{ file = "transposed.npy" }', "looks transposed"),
    "pole in the last rows": ("x*y", "1/hypot(x - 3, y)", "infinite at x = 3, y = 0."),
    "word in the last rows": ('"x*y"', '{ file = "table.txt" }', "'n/a' in line 9, column 7"),
}
ARGUMENTS = ["run", "case.toml", "-o", "result.h5", "--overwrite"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def prepare(folder, slip):
    old, new, message = SLIPS[slip]
    (folder / "case.toml").write_text(CASE.replace(old, new))
    (folder / "result.h5").write_text("an earlier result")
    (folder / "table.txt").write_text("0 0 0 0 0 0 0\n" * 8 + "0 0 0 0 0 0 n/a\n")
    np.save(folder / "objects.npy", np.zeros((9, 7), object))
    np.save(folder / "transposed.npy", np.zeros((7, 9)))
    return message, contents(folder)


@pytest.mark.parametrize("slip", SLIPS)
def test_on_one_rank(slip, tmp_path, monkeypatch, capsys):
    message, before = prepare(tmp_path, slip)
    monkeypatch.chdir(tmp_path)
    assert main(ARGUMENTS) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), err[:7]) == ("", 1, "error: ")
    assert message in err
    assert contents(tmp_path) == before


@pytest.mark.parametrize("slip", ["misspelt key", "pole in the last rows"])
def test_on_two_ranks(slip, tmp_path):
    message, before = prepare(tmp_path, slip)
    process = run_cli(*ARGUMENTS, ranks=2, cwd=tmp_path)
    assert process.returncode == 2
    assert process.stderr.count("error: ") == process.stderr.count(message) == 1
    assert "Traceback" not in process.stderr
    assert contents(tmp_path) == before
