"""The metadata agrees with the code. tools/test-installs tries real installations."""

import re
import tomllib
from fnmatch import fnmatch
from importlib.metadata import EntryPoint

import mpi_tdse
from launch import ROOT, run_python

SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))


def test_the_console_script_runs_the_command_line(capsys):
    target = SETTINGS["project"]["scripts"]["mpi-tdse"]
    assert EntryPoint("mpi-tdse", target, "console_scripts").load()(["--version"]) == 0
    assert mpi_tdse.__version__ in capsys.readouterr().out


def test_running_and_exporting_need_no_extra(tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys("matplotlib PIL skimage xarray pandas IPython vtkmodules".split()))
import mpi_tdse
case = mpi_tdse.load_case("tunnelling", {"time.end": 0.2, "time.steps": 2})
path = mpi_tdse.run(case, "a.h5", progress=True).path
print(mpi_tdse.export(path), mpi_tdse.info(path).complete)
for call in (lambda: mpi_tdse.plot(path), mpi_tdse.open_result(path).to_xarray):
    try:
        call()
    except mpi_tdse.TdseError as error:
        print(str(error).split("`")[1])
"""
    done = run_python("-c", script, cwd=tmp_path)
    expected = ["a.vtkhdf True", "pip install matplotlib", "pip install xarray"]
    assert done.stdout.splitlines() == expected, done.stderr


def test_the_citation_has_this_version():
    citation = (ROOT / "CITATION.cff").read_text("utf-8")
    assert re.findall(r"^version: (.*)", citation, re.MULTILINE) == [mpi_tdse.__version__]


def test_every_file_of_the_package_is_shipped():
    package = ROOT / "mpi_tdse"
    patterns = [
        "*.py",
        "*__pycache__*",
        *SETTINGS["tool"]["setuptools"]["package-data"]["mpi_tdse"],
    ]
    files = [str(path.relative_to(package)) for path in package.rglob("*") if path.is_file()]
    assert [file for file in files if not any(fnmatch(file, each) for each in patterns)] == []
