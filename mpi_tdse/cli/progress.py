"""How far a run has come: a bar on a terminal, a few plain lines in a log."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import takewhile
from typing import Any, TextIO

from mpi_tdse.cli import console
from mpi_tdse.cli.wording import duration
from mpi_tdse.parallel.launcher import ancestors
from mpi_tdse.simulation.progress import progress_bar

_SHORTEST_PAUSE = 10.0  # seconds between the lines of a log
_LONGEST_PAUSE = 600.0


class Progress:
    """Shows messages but no progress: for --quiet, and for all ranks but 0."""

    def show(self, step: int, t: float | None = None) -> None:
        """Shows the progress. It is called with every state, including the first."""

    def tell(self, message: str) -> None:
        console.note(message)

    def close(self) -> None:
        """Leaves the cursor at the start of an empty line."""


class Lines(Progress):
    """Reports progress at ever longer intervals, so that a log of days stays readable."""

    def __init__(
        self, steps: int, clock: Callable[[], float] = time.monotonic, noun: str = "step"
    ) -> None:
        self._steps, self._noun = steps, noun
        self._clock = clock
        self._start: tuple[int, float] | None = None
        self._due = _SHORTEST_PAUSE

    def show(self, step: int, t: float | None = None) -> None:
        if self._start is None:
            self._start = step, self._clock()
            return
        first_step, started = self._start
        elapsed = self._clock() - started
        if elapsed < self._due or step in (first_step, self._steps):
            return
        self._due = elapsed + min(max(elapsed / 5, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        left = elapsed * (self._steps - step) / (step - first_step)
        now = "" if t is None else f", t = {t:.6g}"
        self.tell(
            f"{self._noun} {step} of {self._steps} ({100 * step // self._steps}%){now}: "
            f"{duration(elapsed)} so far, about {duration(left)} left"
        )


class Bar(Progress):
    """A progress bar, which is cleared for messages and for the summary."""

    def __init__(self, steps: int, terminal: TextIO, noun: str = "step") -> None:
        self._steps, self._noun = steps, noun
        self._terminal = terminal
        self._bar: Any = None

    def show(self, step: int, t: float | None = None) -> None:
        if self._bar is None:
            self._bar = self._open(step)
        self._bar.set_postfix_str("" if t is None else f"t = {t:.4g}", refresh=False)
        self._bar.update(step - self._bar.n)

    def _open(self, step: int) -> Any:
        columns = min((os.get_terminal_size(self._terminal.fileno()).columns or 80) - 1, 100)
        return progress_bar(
            self._steps, step, self._noun, file=self._terminal, ncols=columns, nrows=2, leave=False
        )

    def tell(self, message: str) -> None:
        with suppress(OSError):  # the run outlives a terminal that has been closed
            if self._bar is None:
                print(message, file=self._terminal)
            else:
                self._bar.write(message, file=self._terminal)

    def close(self) -> None:
        with suppress(OSError), self._terminal:
            if self._bar is not None:
                self._bar.close()


def progress_for(steps: int, quiet: bool, noun: str = "step") -> Progress:
    if quiet or not console.is_root():
        return Progress()
    terminal = open_terminal()
    return Lines(steps, noun=noun) if terminal is None else Bar(steps, terminal, noun)


def open_terminal() -> TextIO | None:
    """Returns a new stream to the user's terminal, or None if standard error goes to a log.

    It bypasses the launcher, which may hold back a line until it is complete.
    """
    if os.environ.get("TERM") == "dumb":
        return None
    try:
        descriptor = os.dup(sys.stderr.fileno()) if sys.stderr.isatty() else _launchers_terminal()
    except OSError:
        return None
    return None if descriptor is None else os.fdopen(descriptor, "w", 1, errors="replace")


def _launchers_terminal() -> int | None:
    launchers = list(takewhile(lambda process: process.is_launcher, ancestors()))
    if not launchers:
        return None
    device = (launchers[-1].folder / "fd" / "2").readlink()
    if not str(device).startswith(("/dev/pts/", "/dev/tty")):
        return None
    return os.open(device, os.O_WRONLY | os.O_NOCTTY)
