"""An error on any rank ends all ranks, with one message."""

import atexit
import builtins
import os
import sys
import time
from array import array
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from types import TracebackType
from typing import Any, NoReturn

from mpi_tdse.errors import InputError
from mpi_tdse.parallel import launcher

_GRACE_SECONDS = 2.0  # how long a failed rank waits for the others to fail too
_STAGGER_SECONDS = 2.0  # rank r of n waits r/n of this before it reports
_EXIT_SECONDS = 5.0  # how long a script's sys.exit(status) waits for the other ranks' exits
_EXITING_TAG = 32750
_REPORTED_TAG = 32749  # MPI allows at least 32767


def guarded(work: Callable[[], int], report: Callable[[BaseException], int]) -> int:
    """Runs `work` on every rank of the world, and returns the exit status.

    After an exception on any rank, `report` is called on one rank, and all end with the status
    it returns. If the others never arrive, as they wait in a collective call, they are aborted.
    """
    try:
        world = launcher.world()
    except InputError as error:
        _let_rank_0_report()
        return report(error) if launcher.launched()[0] == 0 else 2
    comm = world.Dup() if world is not None and world.Get_size() > 1 else None
    try:
        status = work()
    except BaseException as error:
        return report(error) if comm is None else _agree_on_status(comm, 1, error, report)
    return status if comm is None else _agree_on_status(comm, status, None, report)


def _let_rank_0_report() -> None:
    """Delays the other ranks, as the launcher kills all of them when one exits."""
    if launcher.launched()[0] > 0 or launcher.rank() > 0:
        time.sleep(_GRACE_SECONDS)


def _agree_on_status(
    comm: Any, status: int, error: BaseException | None, report: Callable[[BaseException], int]
) -> int:
    library = launcher.mpi()
    first = array("q", [comm.Get_size() if error is None else comm.Get_rank()])
    request = comm.Iallreduce(library.IN_PLACE, first, library.MIN)
    if error is None:
        request.Wait()
    elif not _wait(request.Test, _GRACE_SECONDS):
        _abort(comm, lambda: report(error))
    if first[0] == comm.Get_size():
        return status
    if error is not None and first[0] == comm.Get_rank():
        status = report(error)
        _flush()
    return int(comm.bcast(status, first[0]))


def _abort(comm: Any, report: Callable[[], int]) -> None:
    """Ends all ranks. Those that failed wait in turn, and the first reports and calls MPI_Abort."""
    rank, size = comm.Get_rank(), comm.Get_size()
    if _wait(lambda: comm.Iprobe(tag=_REPORTED_TAG), _STAGGER_SECONDS * rank / size):
        time.sleep(30)  # the reporter's abort ends this
        comm.Abort(1)
    notes = [comm.Isend(b"", other, _REPORTED_TAG) for other in range(size) if other != rank]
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
    """Keeps `resource` alive, because closing it would hang, also inside MPI_Finalize.

    The program goes on, but will end with status 1 and without MPI_Finalize.
    """
    atexit.register(_exit_without_shutdown, resource)


def _exit_without_shutdown(resource: object) -> None:
    _flush()
    _let_rank_0_report()
    os._exit(1)


@cache
def abort_on_uncaught_exception() -> None:
    """Makes a script's uncaught exception end all ranks, which would otherwise wait for ever."""
    abort_on_failing_exit()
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


@cache
def abort_on_failing_exit() -> None:
    """Makes `exit(status)` on one rank end all ranks, as it bypasses the exception hook.

    A rank that exits with status 0 waits for the others.
    """

    def watched(plain_exit: Callable[[Any], NoReturn], code: Any = None) -> NoReturn:
        if not code:
            plain_exit(code)
        raise _FailingExit(code)

    for module, name in (sys, "exit"), (builtins, "exit"), (builtins, "quit"):
        if hasattr(module, name):
            setattr(module, name, partial(watched, getattr(module, name)))


class _FailingExit(SystemExit):
    """An exit that notices when it ends the program.

    Python tells exit handlers no status, but it reads `code` from outside any frame if nothing has
    caught the exception.
    """

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        if name == "code" and value and sys._getframe().f_back is None:
            atexit.register(_abort_unless_all_exit, value if isinstance(value, int) else 1)
        return value


def _abort_unless_all_exit(status: int) -> None:
    """Aborts the run unless the other ranks are exiting with a failure too.

    Each rank tells the next, since a barrier could be matched with one of the script's own.
    """
    world = launcher.running_world()
    if world is None:
        return
    rank, size = world.Get_rank(), world.Get_size()
    requests = [
        world.Isend(b"", (rank + 1) % size, _EXITING_TAG),
        world.Irecv(bytearray(), (rank - 1) % size, _EXITING_TAG),
    ]
    if _wait(lambda: launcher.mpi().Request.Testall(requests), _EXIT_SECONDS):
        return

    def report() -> int:
        who = f"rank {rank} exited with status {status}"
        print(f"error: {who} while others went on, so all are ended.", file=sys.stderr)
        return status

    _abort(world, report)
