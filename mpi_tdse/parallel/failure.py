"""An error on any rank ends all ranks, with one message."""

import atexit
import os
import sys
import time
from array import array
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import TracebackType
from typing import Any

from mpi_tdse.errors import InputError
from mpi_tdse.parallel import launcher

_PATIENCE = 2.0  # seconds that a failed rank waits for the others to fail too
_STAGGER = 2.0  # seconds over which the ranks take their turns to report
_REPORTED = 32749  # a message tag; MPI allows at least 32767


def guarded(work: Callable[[], int], report: Callable[[BaseException], int]) -> int:
    """Runs `work` on every rank of the world, and returns the exit status.

    After an exception on any rank, `report` is called on one rank, and all end with the status
    it returns. If the others never arrive, as they wait in a collective call, they are aborted.
    """
    try:
        world = launcher.world()
    except InputError as error:
        return _report_from_first_copy(error, report)
    comm = world.Dup() if world is not None and world.Get_size() > 1 else None
    try:
        status = work()
    except BaseException as error:
        return report(error) if comm is None else _conclude(comm, 1, error, report)
    return status if comm is None else _conclude(comm, status, None, report)


def _report_from_first_copy(error: InputError, report: Callable[[BaseException], int]) -> int:
    if launcher.launched()[0] == 0:
        return report(error)
    time.sleep(_PATIENCE)  # the launcher ends all copies when one exits: let the first speak
    return 2


def _conclude(
    comm: Any, status: int, error: BaseException | None, report: Callable[[BaseException], int]
) -> int:
    library = launcher.mpi()
    first = array("q", [comm.Get_size() if error is None else comm.Get_rank()])
    meeting = comm.Iallreduce(library.IN_PLACE, first, library.MIN)
    if error is None:
        meeting.Wait()
    elif not _wait(meeting.Test, _PATIENCE):
        _abort(comm, lambda: report(error))
    if first[0] == comm.Get_size():
        return status
    if error is not None and first[0] == comm.Get_rank():
        status = report(error)
        _flush()
    return int(comm.bcast(status, first[0]))


def _abort(comm: Any, report: Callable[[], int]) -> None:
    """Ends all ranks. Of those that get here, the first to have its turn silences the rest."""
    rank, size = comm.Get_rank(), comm.Get_size()
    if _wait(lambda: comm.Iprobe(tag=_REPORTED), _STAGGER * rank / size):
        time.sleep(30)  # the reporter's abort ends this
        comm.Abort(1)
    notes = [comm.Isend(b"", other, _REPORTED) for other in range(size) if other != rank]
    status = 1
    try:
        status = report()
        _flush()
        _wait(lambda: launcher.mpi().Request.Testall(notes), 0.5)
        time.sleep(0.1)  # for the launcher to pass the message on
    finally:
        comm.Abort(status)


def _wait(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()


def abandon(resource: object) -> None:
    """Keeps something that cannot be released without a hang, as MPI's shutdown would try to.

    The program goes on, but will end with status 1 and without that shutdown.
    """
    atexit.register(_exit_without_shutdown, resource)


def _exit_without_shutdown(resource: object) -> None:
    _flush()
    if launcher.launched()[0] > 0:
        time.sleep(_PATIENCE)  # the launcher ends all ranks when one exits: let the first speak
    os._exit(1)


@cache
def abort_on_uncaught_exception() -> None:
    """Makes a script's uncaught exception end all ranks, which would otherwise wait for ever."""
    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        def report() -> int:
            previous(kind, error, trace)
            return 1

        library = launcher.mpi()
        if library.Is_finalized() or hasattr(sys, "ps1"):
            report()
        else:
            _abort(library.COMM_WORLD, report)

    sys.excepthook = hook
