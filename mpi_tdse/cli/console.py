"""Printing, which rank 0 does for all: results on standard output, the rest on standard error."""

import math
import os
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TextIO

from mpi_tdse.parallel.launcher import is_spare_copy

# The exit statuses.
FINISHED = 0
FAILED = 1
BAD_INPUT = 2
STOPPED_EARLY = 75  # EX_TEMPFAIL: the run can be resumed


def is_root() -> bool:
    """Returns whether this process prints: rank 0, or one with a command line of its own."""
    return not is_spare_copy()


def write_lines(text: str, stream: TextIO) -> None:
    """Writes the last newline with the text, as Open MPI 5 puts a line's start in either stream."""
    print(text + "\n", end="", file=stream, flush=True)


def say(text: str) -> None:
    if is_root():
        write_lines(text, sys.stdout)


def note(text: str) -> None:
    if is_root():
        write_lines(text, sys.stderr)


def print_json(values: Mapping[str, object]) -> None:
    """Prints one object of strict JSON, in which NaN and infinity are null."""
    import json

    say(json.dumps(_plain(values), allow_nan=False))


def _plain(value: object) -> object:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def command_line(*words: object) -> str:
    """Returns a command to paste into the shell, which starts the program as the user did."""
    script = Path(sys.argv[0]).name == "mpi-tdse"
    program = os.environ.get("MPI_TDSE_COMMAND") or ("mpi-tdse" if script else "python -m mpi_tdse")
    return " ".join([program, *(shlex.quote(str(word)) for word in words)])
