"""Finding the terminal that shows standard error, which an MPI launcher hides behind a pipe."""

import os
import sys
from pathlib import Path
from typing import TextIO

_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prte", "hydra")


def open_terminal() -> TextIO | None:
    """A new stream to that terminal; None if standard error goes to a log.

    It bypasses the launcher, which may hold back a line until it is complete.
    """
    if os.environ.get("TERM") == "dumb":
        return None
    try:
        descriptor = os.dup(sys.stderr.fileno()) if sys.stderr.isatty() else _launchers_terminal()
    except OSError:
        return None
    return None if descriptor is None else os.fdopen(descriptor, "w", 1, errors="replace")


def _launchers_terminal() -> int | None:
    launcher = _outermost_launcher()
    if launcher is None:
        return None
    device = (launcher / "fd" / "2").readlink()
    if not str(device).startswith(("/dev/pts/", "/dev/tty")):
        return None
    return os.open(device, os.O_WRONLY | os.O_NOCTTY)


def _outermost_launcher() -> Path | None:
    """The /proc folder of the topmost launcher among this process's direct ancestors."""
    found = None
    process = Path(f"/proc/{os.getppid()}")
    while (process / "comm").read_text().startswith(_LAUNCHERS):
        found = process
        parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
        process = Path(f"/proc/{parent}")
    return found
