import re
from pathlib import Path

import pytest

import mpi_tdse
from mpi_tdse.cli.parser import COMMANDS, command_parser, parse


@pytest.mark.parametrize(
    ("words", "command", "case"),
    [
        ([], "run", "single-slit"),
        (["--json"], "run", "single-slit"),
        (["run"], "run", "single-slit"),
        (["sech-well"], "run", "sech-well"),
        (["-o", "plot", "a.toml"], "run", "a.toml"),
        (["run", "check"], "run", "check"),
        (["check.toml"], "run", "check.toml"),
        (["check", "--ranks", "3", "a.toml"], "check", "a.toml"),
    ],
)
def test_run_is_the_default_command_and_single_slit_its_default_case(words, command, case):
    arguments = parse(words)
    assert (arguments.command, arguments.case) == (command, case)


def test_a_file_that_resembles_a_command_is_a_case(folder):
    (folder / "grounds").touch()
    assert parse(["grounds"]).case == "grounds"


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (["chek", "orbit.toml"], "Did you mean the command check?"),
        (["Plot"], "Did you mean the command plot?"),
        (["example"], "Did you mean the command examples?"),
        (["sech-wel"], "sech-well"),
        (["examples", "sech-wel"], "sech-well"),
        (["orbit.toml", "--overwite"], "Did you mean --overwrite?"),
        (["orbit.toml", "--wall=1h"], "Did you mean --wall-time?"),
        (["orbit.toml", "--wall-time", "soon"], "1h30m"),
        (["orbit.toml", "-n", "4"], "mpirun -n 4"),
        (["orbit.toml", "time.steps=5"], "--set time.steps=5"),
        (["orbit.toml", "--set", "time.steps"], "KEY=VALUE"),
        (["orbit.toml", "--set", "time.stpes=5"], "steps"),
        (["orbit.toml", "--resume", "--overwrite"], "only one"),
        (["orbit.toml", "other.toml"], "'other.toml' is one argument too many"),
        (["--json", "ground", "orbit.toml"], "the command comes first"),
        (["check"], "CASE"),
        (["check", "orbit.toml", "--ranks", "0"], "at least 1"),
        (["ground", "orbit.toml", "--states", "two"], "whole number"),
    ],
)
def test_a_bad_command_line_gets_its_remedy_and_status_2(cli, folder, words, remedy):
    done = cli(*words)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: ")
    assert remedy in done.stderr
    assert not list(folder.glob("*.h5"))


def test_version(cli):
    assert cli("--version").stdout == f"mpi_tdse {mpi_tdse.__version__}\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(cli, name):
    assert re.search(rf"^  {name} ", cli("--help").stdout, re.MULTILINE)
    done = cli(name, "--help")
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith(f"usage: python -m mpi_tdse {name} ")
    assert cli("help", name).stdout == done.stdout


@pytest.mark.parametrize("name", COMMANDS)
def test_the_manual_lists_exactly_the_options_that_exist(name):
    page = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    usage = re.search(rf"^python -m mpi_tdse \[?{name}\b.*(\n .*)*", page, re.MULTILINE)[0]
    option = re.compile(r"(?<=\[|\|) ?(--?[a-z][a-z-]*)")
    offered = set(option.findall(command_parser(name).format_usage())) - {"-h"}
    assert set(option.findall(usage)) == offered
