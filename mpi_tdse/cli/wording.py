"""Text that several commands print: durations, counts, tables and notes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from mpi_tdse.cli import console
from mpi_tdse.parallel.launcher import works_alone

if TYPE_CHECKING:
    from mpi_tdse.case import Case
    from mpi_tdse.parallel.communicator import Communicator


def duration(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds:.3f} s"
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest} s"
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes} min"


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" + ("" if number == 1 else "s")


def grid(case: Case) -> str:
    return " × ".join(map(str, case.shape)) + " points"


def steps(case: Case) -> str:
    start = f" from t = {case.time.start:.6g}" if case.time.start else ""
    return f"{counted(case.time.steps, 'step')}{start} to t = {case.time.end:.6g}"


def table(rows: Iterable[tuple[str, str]]) -> str:
    """Returns indented lines of a label and its text."""
    return "\n".join(f"  {label:12}{text}" for label, text in rows)


def how_to_draw(path: Path | None) -> str:
    return f"The result is in {path}. To draw it:\n  {console.command_line('plot', path)}"


def note_limitations(comm: Communicator, tell: Callable[[str], None]) -> None:
    """Says so if this installation has no MPI library, or no parallel h5py."""
    from mpi_tdse.storage.hdf5 import library

    if not comm.has_mpi and not works_alone():
        tell(
            "note: no MPI library was found, so this runs as one process. For more ranks, load "
            "an MPI module or `pip install mpich`."
        )
    elif comm.size > 1 and not library().get_config().mpi:
        tell("note: h5py is serial, so rank 0 writes for all ranks. The file is the same.")
