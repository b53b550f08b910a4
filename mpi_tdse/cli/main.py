"""The entry point: runs one command, and turns any error into one message and an exit status."""

import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial

from mpi_tdse.cli import console
from mpi_tdse.cli.parser import COMMANDS, parse
from mpi_tdse.errors import InputError, TdseError, on_command_line
from mpi_tdse.parallel import launcher
from mpi_tdse.parallel.failure import guarded
from mpi_tdse.parallel.threads import limit_threads


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command line `argv`, by default the process's own, and returns the exit status."""
    limit_threads()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Whatever the locale: a printed example must be a valid case file.
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    earlier = on_command_line.set(True)
    try:
        code = _dispatch(sys.argv[1:] if argv is None else list(argv))
    except (Exception, KeyboardInterrupt) as error:
        # MPI is not running, so a launcher would answer another rank's failure by killing rank 0
        # before it has printed the message.
        return report(error) if console.is_root() else console.FINISHED
    finally:
        on_command_line.reset(earlier)
    if argv is None:  # the process ends next, and need not search all of Numba for garbage
        gc.freeze()
    if code == console.STOPPED_EARLY and argv is None:
        # Under SLURM's KillOnBadExit, the first rank to exit with 75 gets the others signalled.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    return code


def _dispatch(argv: list[str]) -> int:
    try:
        arguments = parse(argv)
    except InputError:
        command = COMMANDS.get(argv[0] if argv else "run", COMMANDS["run"])
        if not command.parallel or launcher.launched()[1] == 1:
            raise
        # Parse again with MPI started, which is how the ranks agree on one message.
        return guarded(lambda: int(parse(argv) is None), report)
    if arguments is None:
        return console.FINISHED
    work = partial(arguments.execute, arguments)
    if not COMMANDS[arguments.command].parallel:
        return int(work()) if console.is_root() else console.FINISHED

    from mpi_tdse.parallel.signals import catch_signals

    # From before MPI starts, so that an early signal also ends in a checkpoint.
    with catch_signals() if arguments.command in ("run", "scan") else nullcontext():
        return guarded(work, report)


def report(error: BaseException) -> int:
    """Prints the one message about an error, on whichever rank calls, and returns the status."""
    if isinstance(error, BrokenPipeError):
        # The reader, such as `head`, has left. Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return console.FAILED
    if os.environ.get("MPI_TDSE_TRACEBACK"):
        import traceback

        traceback.print_exception(error)
    console.write_lines(f"error: {_explain(error)}", sys.stderr)
    return console.BAD_INPUT if isinstance(error, InputError) else console.FAILED


def _explain(error: BaseException) -> str:
    if isinstance(error, TdseError | OSError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted."
    if isinstance(error, MemoryError):
        return "out of memory. Use fewer points or more nodes; `check` tells what a rank needs."
    return f"unexpected {type(error).__name__}: {error}\nSet MPI_TDSE_TRACEBACK=1 to see where."
