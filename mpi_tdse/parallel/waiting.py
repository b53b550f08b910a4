"""Waiting for messages without holding a core that another process needs.

MPI waits by polling. Where processes outnumber the cores, a rank then spins away its time slice
while the rank that it waits for cannot run, and each message costs milliseconds.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import perf_counter, sleep
from typing import Any

from mpi_tdse.parallel import launcher

_STATISTICS = Path("/proc/thread-self/schedstat")  # nanoseconds on a core, and queueing for one
_INTERVAL = 0.05  # seconds between looks at them
_CROWDED = 0.1  # time in the queue, as a fraction of the time on a core
_POLL = 20e-6  # seconds between the calls of `meanwhile`
_SHORTEST_SLEEP, _LONGEST_SLEEP = 30e-6, 200e-6
_BRIEF = 1e-3  # seconds: less than a time slice


class Contention:
    """Whether this process has lately had to queue for a core. False where Linux does not say."""

    def __init__(self) -> None:
        self._next_look = self._next_yield = 0.0
        self._running = self._queueing = 0
        self._is_high = False

    def is_high(self) -> bool:
        if (now := perf_counter()) >= self._next_look:
            self._next_look = now + _INTERVAL
            with suppress(OSError, ValueError):
                running, queueing = map(int, _STATISTICS.read_bytes().split()[:2])
                self._is_high = queueing - self._queueing > _CROWDED * (running - self._running)
                self._running, self._queueing = running, queueing
        return self._is_high

    def give_way(self, waited: float) -> None:
        """Lets another process run.

        Yielding is quicker than sleeping, unless that process keeps the core.
        """
        if waited > _BRIEF or (now := perf_counter()) < self._next_yield:
            sleep(min(_SHORTEST_SLEEP + waited / 8, _LONGEST_SLEEP))
            return
        os.sched_yield()
        if perf_counter() - now > _BRIEF:
            self._next_yield = now + _INTERVAL


_contention = Contention()


def wait(*requests: Any) -> None:
    """Completes MPI requests: at full speed on a core of its own, and otherwise giving way."""
    kind = launcher.mpi().Request
    if _contention.is_high():
        wait_until(lambda: kind.Testall(requests))
    else:
        kind.Waitall(requests)


def wait_until(
    is_done: Callable[[], object], meanwhile: Callable[[], object] | None = None
) -> None:
    """Polls in the same way. `meanwhile` is called now and then."""
    started = awake = perf_counter()
    while not is_done():
        is_due = (now := perf_counter()) - awake > _POLL
        if is_due and meanwhile:
            meanwhile()
        if _contention.is_high():
            _contention.give_way(now - started)
        awake = now if is_due else awake
