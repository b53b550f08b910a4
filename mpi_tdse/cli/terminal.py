"""Whether a person is watching standard error, which an MPI launcher hides behind a pipe."""

import os
import sys
from pathlib import Path

_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prte", "hydra")
_USUAL_WIDTH = 80


def terminal_width() -> int | None:
    """The width of the terminal that shows standard error; None if it goes to a log."""
    if os.environ.get("TERM") == "dumb":
        return None
    try:
        if sys.stderr.isatty():
            return _width(sys.stderr.fileno())
        launcher = _outermost_launcher()
        return None if launcher is None else _error_terminal_width(launcher)
    except OSError:
        return None


def _outermost_launcher() -> Path | None:
    """The /proc folder of the last in the unbroken line of launchers above this process."""
    found = None
    process = Path(f"/proc/{os.getppid()}")
    while (process / "comm").read_text().startswith(_LAUNCHERS):
        found = process
        parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
        process = Path(f"/proc/{parent}")
    return found


def _error_terminal_width(process: Path) -> int | None:
    device = (process / "fd" / "2").readlink()
    if not str(device).startswith(("/dev/pts/", "/dev/tty")):
        return None
    descriptor = os.open(device, os.O_WRONLY | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        return _width(descriptor)
    finally:
        os.close(descriptor)


def _width(descriptor: int) -> int:
    return os.get_terminal_size(descriptor).columns or _USUAL_WIDTH
