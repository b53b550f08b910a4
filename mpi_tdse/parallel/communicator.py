"""The ranks that solve one problem together."""

import pickle
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numpy as np

from mpi_tdse.errors import TdseError
from mpi_tdse.parallel import launcher
from mpi_tdse.parallel.clock import Clock
from mpi_tdse.parallel.failure import abort_on_uncaught_exception

T = TypeVar("T")

_RELAY_TAG = 32748


class Communicator:
    """A communicator's ranks, or one process where there is no MPI library.

    Every method is collective. A team of one makes no MPI calls.
    """

    def __init__(self, comm: Any = None) -> None:
        self.mpi: Any = launcher.world() if comm is None else comm
        self.has_mpi = self.mpi is not None
        self.rank: int = self.mpi.Get_rank() if self.has_mpi else 0
        self.size: int = self.mpi.Get_size() if self.has_mpi else 1
        self.clock = Clock()
        if self.size > 1:
            abort_on_uncaught_exception()

    def sum(self, value: T) -> T:
        """The sum over ranks of a number or array, whose type must be the same on all."""
        return value if self.size == 1 else self._reduce(value, "SUM")

    def max(self, value: T) -> T:
        return value if self.size == 1 else self._reduce(value, "MAX")

    def min(self, value: T) -> T:
        return value if self.size == 1 else self._reduce(value, "MIN")

    def _reduce(self, value: T, operation: str) -> T:
        library = launcher.mpi()
        with self.clock("reductions"):
            buffer = np.array(value, order="C")
            if buffer.dtype == bool:
                buffer = buffer.astype(np.int64)
            self.mpi.Allreduce(library.IN_PLACE, buffer, getattr(library, operation))
        return cast(T, buffer if isinstance(value, np.ndarray) else buffer.item())

    def broadcast(self, value: T, root: int = 0) -> T:
        return value if self.size == 1 else cast(T, self.mpi.bcast(value, root))

    def allgather(self, value: T) -> list[T]:
        return [value] if self.size == 1 else list(self.mpi.allgather(value))

    def barrier(self) -> None:
        if self.size > 1:
            self.mpi.Barrier()

    def relay(self, items: Iterable[T], root: int = 0) -> Iterator[T]:
        """Yields every rank's items on `root`, one at a time. All must iterate to the end."""
        if self.rank != root:
            # Unasked messages from many ranks would pile up in the root's memory.
            self.mpi.recv(None, root, _RELAY_TAG)
            for item in items:
                self.mpi.send([item], root, _RELAY_TAG)
            self.mpi.send([], root, _RELAY_TAG)
            return
        yield from items
        for rank in range(self.size):
            if rank != root:
                self.mpi.send(None, rank, _RELAY_TAG)
                while message := self.mpi.recv(None, rank, _RELAY_TAG):
                    yield from message

    @contextmanager
    def collective_errors(self) -> Iterator[None]:
        """Local work that may fail on some ranks: on leaving, all raise the lowest one's error.

        There must be no collective call inside.
        """
        if self.size == 1:
            yield
            return
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        first = self.min(self.size if failure is None else self.rank)
        if first == self.size:
            return
        copy = self.broadcast(_portable(failure) if self.rank == first else None, first)
        shared = failure if self.rank == first else copy
        assert shared is not None
        raise shared


def _portable(error: Exception | None) -> Exception:
    """The error itself if it survives the trip to another rank, or else its words."""
    try:
        return cast(Exception, pickle.loads(pickle.dumps(error)))
    except Exception:
        return TdseError(f"{type(error).__name__}: {error}")
