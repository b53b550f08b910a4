import os
from contextlib import suppress
from subprocess import CompletedProcess

import pytest

from mpi_tdse.cli.main import main

# A coherent state of the unit oscillator: its energy is 1 + 1/2.
ORBIT = """
[grid]
x = { min = -8, max = 8, points = 57 }
y = { min = -7, max = 7, points = 48 }
[equation]
potential = "(x**2 + y**2) / 2"
initial = "exp(-((x - 1)**2 + y**2) / 2) / sqrt(pi)"
exact = "exp(-((x - cos(t))**2 + y**2)/2 - 1j*(t + x*sin(t) - sin(2*t)/4)) / sqrt(pi)"
[time]
end = 0.5
steps = 10
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working directory, which holds orbit.toml."""
    (tmp_path / "orbit.toml").write_text(ORBIT)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MPI_TDSE_COMMAND", raising=False)
    monkeypatch.delenv("MPI_TDSE_TRACEBACK", raising=False)
    return tmp_path


@pytest.fixture
def cli(folder, capsys):
    """Runs a command line in this process."""

    def call(*words):
        status = main(list(map(str, words)))
        return CompletedProcess(words, status, *capsys.readouterr())

    return call


@pytest.fixture
def read_screen():
    """Reads all that was shown on a pseudo-terminal whose writers have gone."""

    def read(screen):
        shown = b""
        with suppress(OSError):  # how a terminal ends
            while chunk := os.read(screen, 4096):
                shown += chunk
        os.close(screen)
        return shown.decode()

    return read
