"""What only a real process, a launcher or a terminal can show."""

import json
import os
import pty
import subprocess
import sys
from types import SimpleNamespace

import h5py
import pytest

from launch import ROOT, environment, finish, run_cli, run_python
from mpi_tdse.cli.wording import note_limitations

HEAVY = {"numpy", "scipy", "numba", "pydantic", "h5py", "mpi4py", "matplotlib", "tqdm"}


def imported_by(*commands, cwd):
    script = (
        "import sys; from mpi_tdse.cli.main import main\n"
        f"assert not any(map(main, {commands!r})); print(*sys.modules)"
    )
    done = run_python("-c", script, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_help_imports_nothing_heavy(folder):
    names = ("run", "examples", "check", "converge", "ground", "info", "plot")
    helps = [["--help"], ["--version"], *([name, "--help"] for name in names)]
    assert not imported_by(*helps, cwd=folder) & HEAVY


def test_a_plain_run_imports_only_what_it_needs(folder):
    run_cli("orbit.toml", cwd=folder)  # compiling the kernels, once, needs more
    needless = {"scipy.linalg", "scipy.special", "matplotlib", "tqdm"}
    assert not imported_by(["orbit.toml"], cwd=folder) & needless


@pytest.mark.parametrize(
    ("words", "status", "once"),
    [
        (["--help"], 0, "usage:"),
        (["examples"], 0, "sech-well"),
        (["orbit.toml", "--overwite"], 2, "Did you mean --overwrite?"),
        (["info", "missing.h5"], 2, "error:"),
        (["check", "orbit.toml", "--set", "time.stpes=3"], 2, "error:"),
    ],
)
def test_of_three_ranks_one_speaks(folder, words, status, once):
    done = run_cli(*words, ranks=3, cwd=folder)
    assert done.returncode == status
    assert (done.stdout + done.stderr).count(once) == 1
    assert "Traceback" not in done.stderr


def test_two_ranks_print_one_json_object(folder):
    done = run_cli("orbit.toml", "--json", ranks=2, cwd=folder)
    summary = json.loads(done.stdout)
    assert (done.returncode, summary["ranks"]) == (0, 2)
    assert summary["e2"] < 1e-7
    assert done.stderr.count("2 ranks") == 1
    assert "\r" not in done.stderr


def test_without_an_mpi_library_one_process_runs_and_says_so(folder):
    script = "import sys; sys.modules['mpi4py.MPI'] = None; import runpy; runpy.run_module("
    done = run_python("-c", script + "'mpi_tdse', run_name='__main__')", "orbit.toml", cwd=folder)
    assert done.returncode == 0, done.stderr
    assert "no MPI library" in done.stderr
    assert (folder / "orbit-1.h5").is_file()


def test_a_serial_h5py_is_mentioned_on_several_ranks_only(monkeypatch, capsys):
    for parallel, ranks, mentioned in ((False, 1, False), (True, 2, False), (False, 2, True)):
        monkeypatch.setattr(h5py, "get_config", lambda mpi=parallel: SimpleNamespace(mpi=mpi))
        note_limitations(SimpleNamespace(has_mpi=True, size=ranks), print)
        assert ("h5py is serial" in capsys.readouterr().out) == mentioned


def test_a_terminal_behind_the_launcher_gets_a_bar(folder, read_screen):
    screen, terminal = pty.openpty()
    command = [ROOT / "tools/mpiexec", "-n", "2", sys.executable, "-m", "mpi_tdse", "orbit.toml"]
    process = subprocess.Popen(
        command,
        env=environment({"TERM": "xterm"}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=terminal,
        start_new_session=True,
    )
    os.close(terminal)
    assert finish(process).returncode == 0
    assert "| step 0 of 10" in read_screen(screen)


def test_a_closed_pipe_is_no_traceback(folder):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "mpi_tdse", "--help"]
    done = subprocess.run(command, env=environment(), stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")
