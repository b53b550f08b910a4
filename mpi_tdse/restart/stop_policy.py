"""When to save and when to stop. The ranks decide together: their clocks and signals differ."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import NamedTuple

import numpy as np

from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.signals import Requests

_FLUSH_EVERY = 10.0  # seconds for which observables may wait in memory
_OUT_OF_TIME = 1000  # a stop code that is not the number of any signal


class Decision(NamedTuple):
    stop: str | None
    checkpoint: bool
    flush: bool


class StopPolicy:
    """Watches the wall clock and the signals."""

    def __init__(
        self, comm: Communicator, requests: Requests, deadline: float, checkpoint_every: float
    ) -> None:
        self._comm, self._requests = comm, requests
        self._deadline, self._checkpoint_every = deadline, checkpoint_every
        self._checkpointed = self._flushed = monotonic()
        self._decided: float | None = None
        self._longest_write = 0.0

    def decide(self) -> Decision:
        """What to do before the next step, agreed in one allreduce."""
        now, requests = monotonic(), self._requests
        votes = [
            requests.stop or _OUT_OF_TIME * self._out_of_time(now),
            requests.checkpoint or now - self._checkpointed >= self._checkpoint_every,
            now - self._flushed >= _FLUSH_EVERY,
        ]
        self._decided = now
        stop, checkpoint, flush = self._comm.max(np.array(votes, np.int64)).tolist()
        if checkpoint:
            requests.checkpoint = False
        reason = "the wall time" if stop == _OUT_OF_TIME else stop and signal.Signals(stop).name
        return Decision(reason or None, bool(stop or checkpoint), bool(flush))

    def _out_of_time(self, now: float) -> bool:
        """Whether one more step and a checkpoint would overrun. The first step never does."""
        if self._decided is None:
            return False
        return now + (now - self._decided) + self._longest_write >= self._deadline

    @contextmanager
    def writing(self, *, checkpoint: bool = False) -> Iterator[None]:
        """Intervals count from a write's end, so that a slow disk cannot take all the time."""
        started = monotonic()
        with self._comm.clock("output"):
            yield
        self._flushed = monotonic()
        self._longest_write = max(self._longest_write, self._flushed - started)
        if checkpoint:
            self._checkpointed = self._flushed
