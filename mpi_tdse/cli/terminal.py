"""Finding the terminal that shows standard error, which an MPI launcher hides behind a pipe."""

import os
import sys
from itertools import takewhile
from typing import TextIO

from mpi_tdse.parallel.ancestors import ancestors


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
    launchers = list(takewhile(lambda process: process.is_launcher, ancestors()))
    if not launchers:
        return None
    device = (launchers[-1].folder / "fd" / "2").readlink()
    if not str(device).startswith(("/dev/pts/", "/dev/tty")):
        return None
    return os.open(device, os.O_WRONLY | os.O_NOCTTY)
