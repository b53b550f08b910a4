"""Timers for the named sections of a run."""

from time import perf_counter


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
