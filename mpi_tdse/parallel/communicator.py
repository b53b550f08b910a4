"""Reductions, broadcasts and shared errors on an MPI communicator."""

import pickle
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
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

    Every method is collective. With one rank, none of them calls MPI.
    """

    def __init__(self, comm: Any = None) -> None:
        self._given: Any = launcher.world() if comm is None else comm
        self.has_mpi = self._given is not None
        self.rank: int = self._given.Get_rank() if self.has_mpi else 0
        self.size: int = self._given.Get_size() if self.has_mpi else 1
        self.clock = Clock()
        if self.size > 1:
            abort_on_uncaught_exception()

    @cached_property
    def mpi(self) -> Any:
        """A duplicate of the caller's communicator, so that its messages cannot match ours.

        The first use is collective. The duplicate is kept as an attribute of the original, and
        freed with it: a library has only some thousands of communicators.
        """
        if self.size > 1 and self._given.Get_attr(_keyval()) is None:
            self._given.Set_attr(_keyval(), self._given.Dup())
        return self._given.Get_attr(_keyval()) if self.size > 1 else self._given

    def sum(self, value: T) -> T:
        """The sum over ranks of a number or array, whose type must be the same on all."""
        return self._reduce(value, "SUM")

    def max(self, value: T) -> T:
        return self._reduce(value, "MAX")

    def min(self, value: T) -> T:
        return self._reduce(value, "MIN")

    def _reduce(self, value: T, operation: str) -> T:
        if self.size == 1:
            return value
        library = launcher.mpi()
        with self.clock("reductions"):
            buffer = np.array(np.asarray(value) + 0, order="C")  # MPI cannot add bools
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
            # Wait to be asked: unexpected messages would pile up in the root's memory.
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
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        first = self.min(self.size if failure is None else self.rank)
        if first < self.size:
            copy = self.broadcast(_picklable(failure), first)
            raise failure if failure is not None and self.rank == first else copy


@cache
def _keyval() -> int:
    return int(launcher.mpi().Comm.Create_keyval(delete_fn=lambda _, __, copy: copy.Free()))


def _picklable(error: Exception | None) -> Exception:
    """A copy of the error if it can be pickled, or else a TdseError with its message."""
    try:
        return cast(Exception, pickle.loads(pickle.dumps(error)))
    except Exception:
        return TdseError(f"{type(error).__name__}: {error}")
