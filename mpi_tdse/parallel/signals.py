"""Signals, turned into requests that the time loop answers between steps."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class Requests:
    """What this process has been asked for."""

    stop: int = 0  # the signal's number
    checkpoint: bool = False

    def handle(self, number: int, frame: object) -> None:
        if number == signal.SIGCONT:
            # mpirun and SLURM send this ahead of SIGTERM, and SIGKILL may follow that at once.
            self.checkpoint = True
        elif number == self.stop == signal.SIGINT:
            raise KeyboardInterrupt
        else:
            self.stop = number


_CAUGHT = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT, signal.SIGCONT)


@contextmanager
def catch_signals() -> Iterator[Requests]:
    """Records signals inside the block. A second Ctrl-C interrupts at once.

    An inner use shares the outer one's requests, so a program can listen from its start.
    """
    outer = getattr(signal.getsignal(signal.SIGUSR1), "__self__", None)
    if isinstance(outer, Requests):
        yield outer
        return
    requests = Requests()
    if threading.current_thread() is not threading.main_thread():
        yield requests
        return
    previous = {number: signal.signal(number, requests.handle) for number in _CAUGHT}
    for number in _CAUGHT:
        signal.siginterrupt(number, False)  # MPI-IO does not retry an interrupted write
    try:
        yield requests
    finally:
        # An abandoned loop can be collected on any thread, and only the main one may do this.
        if threading.current_thread() is threading.main_thread():
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
