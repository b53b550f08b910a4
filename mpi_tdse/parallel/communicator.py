"""Reductions, broadcasts and shared errors on an MPI communicator, and the time that they take."""

import pickle
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import cache, cached_property
from time import perf_counter
from typing import Any, TypeVar, cast

import numpy as np

from mpi_tdse.errors import TdseError
from mpi_tdse.parallel import launcher
from mpi_tdse.parallel.failure import abort_on_uncaught_exception
from mpi_tdse.parallel.waiting import wait

T = TypeVar("T")
Messages = Sequence[tuple[int, Any]]  # peers, each with a buffer as mpi4py takes it

_RELAY_TAG, _UNUSED_TAG = 32748, 32751


class Clock:
    """Adds the time spent inside `with clock(name):` to `clock.seconds[name]`.

    A section inside another counts toward the inner name only, so the entries add up.
    """

    __slots__ = ("_open", "_since", "seconds")

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._open: list[str] = []
        self._since = 0.0

    def __call__(self, name: str) -> "Clock":
        self._accumulate()
        self._open.append(name)
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self._accumulate()
        self._open.pop()

    def _accumulate(self) -> None:
        now = perf_counter()
        if self._open:
            name = self._open[-1]
            self.seconds[name] = self.seconds.get(name, 0.0) + now - self._since
        self._since = now


class Communicator:
    """A communicator's ranks, or one process where there is no MPI library.

    Methods are collective, and with one rank none of them calls MPI. `process_grid` is the
    number of ranks along x and y, for every decomposition that is made on it.
    """

    def __init__(self, comm: Any = None) -> None:
        self._given: Any = launcher.world() if comm is None else comm
        self.has_mpi = self._given is not None
        self.rank: int = self._given.Get_rank() if self.has_mpi else 0
        self.size: int = self._given.Get_size() if self.has_mpi else 1
        self.process_grid = (self.size, 1)
        self.clock = Clock()
        if self.size > 1:
            abort_on_uncaught_exception()

    @cached_property
    def mpi(self) -> Any:
        """A duplicate of the caller's communicator, so that its messages cannot match ours.

        Its first use is collective.
        """
        return _derived(self._given, "copy", self._given.Dup) if self.size > 1 else self._given

    @cached_property
    def nodes(self) -> tuple[int, ...]:
        """For each rank, a number that it has in common with those that can share its memory."""
        if self.size == 1:
            return (0,)
        shared = launcher.mpi().COMM_TYPE_SHARED
        node = _derived(self.mpi, "node", lambda: self.mpi.Split_type(shared))
        return tuple(self.allgather(node.bcast(self.rank)))

    def split(self, labels: Sequence[int]) -> "Communicator":
        """Returns the ranks that have the same label as this one, in order. They keep its clock."""
        members = [rank for rank, label in enumerate(labels) if label == labels[self.rank]]
        if len(members) == self.size:
            return self
        nodes = tuple(self.nodes[rank] for rank in members)
        part = copy(self)
        part.mpi = _derived(self.mpi, tuple(labels), lambda: self.mpi.Split(labels[self.rank]))
        part.rank, part.size, part.nodes = members.index(self.rank), len(members), nodes
        part.process_grid = (part.size, 1)
        return part

    def sum(self, value: T) -> T:
        """Returns the sum over ranks of a number or array, whose type must be the same on all."""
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
            wait(self.mpi.Iallreduce(library.IN_PLACE, buffer, getattr(library, operation)))
        if operation != "SUM":
            buffer = buffer.astype(np.asarray(value).dtype, copy=False)
        return cast(T, buffer if isinstance(value, np.ndarray) else buffer.item())

    def broadcast(self, value: T, root: int = 0) -> T:
        return value if self.size == 1 else cast(T, self.mpi.bcast(value, root))

    def allgather(self, value: T) -> list[T]:
        return [value] if self.size == 1 else list(self.mpi.allgather(value))

    def barrier(self) -> None:
        if self.size > 1:
            wait(self.mpi.Ibarrier())

    def start_exchange(self, sends: Messages, receives: Messages, tag: int) -> list[Any]:
        """Starts sends and receives, and returns the requests to `wait` for.

        Only the peers take part.

        A long message waits for the receiver's go-ahead. If that left before the receiver's own
        request to send, the reply to the request would queue behind the whole message, and the two
        directions of a link would take turns. So the sends are posted first.
        """
        requests = [self.mpi.Isend(buffer, peer, tag) for peer, buffer in sends]
        return requests + [self.mpi.Irecv(buffer, peer, tag) for peer, buffer in receives]

    def progress(self) -> None:
        """Lets MPI move the messages that are under way. Not collective.

        Open MPI does that in a probe only if the probe finds no message.
        """
        self.mpi.Iprobe(tag=_UNUSED_TAG)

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
        """Guards local work that may fail on some ranks.

        All ranks then raise the lowest one's error.

        There must be no collective call inside.
        """
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        first = self.min(self.size if failure is None else self.rank)
        if first < self.size:
            shared = self.broadcast(_picklable(failure), first)
            raise failure if failure is not None and self.rank == first else shared


def _derived(parent: Any, key: Hashable, make: Callable[[], Any]) -> Any:
    """Returns a communicator that is made once, kept with its parent, and freed with it.

    MPI has only some thousands of them, and a sweep may have more runs than that.
    """
    if (children := parent.Get_attr(_keyval())) is None:
        parent.Set_attr(_keyval(), children := {})
    if key not in children:
        children[key] = make()
    return children[key]


@cache
def _keyval() -> int:
    def free(parent: Any, keyval: int, children: dict[Hashable, Any]) -> None:
        for child in children.values():
            child.Free()

    return int(launcher.mpi().Comm.Create_keyval(delete_fn=free))


def _picklable(error: Exception | None) -> Exception:
    """Returns a copy of the error if it can be pickled, or else a TdseError with its message."""
    try:
        return cast(Exception, pickle.loads(pickle.dumps(error)))
    except Exception:
        return TdseError(f"{type(error).__name__}: {error}")
