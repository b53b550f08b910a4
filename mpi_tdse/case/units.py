"""Durations on the wall clock, as people and batch systems write them."""

import math
import re

from mpi_tdse.case.refusals import quoted
from mpi_tdse.errors import InputError

_AMOUNT = r"(\d{1,15}(?:\.\d{1,15})?|\.\d{1,15})"
_UNITS = ("d|days?", "h|hrs?|hours?", "m|mins?|minutes?", "s|secs?|seconds?")
_WITH_UNITS = "".join(rf"(?:{_AMOUNT} ?(?:{unit}) ?)?" for unit in _UNITS)
_CLOCK = r"(?:(\d{1,9})-)?(\d{1,9}):([0-5]\d):([0-5]\d)"
_SECONDS = (86400, 3600, 60, 1)


def parse_duration(duration: str | float) -> float:
    """Seconds in "1h30m", "90s", "1-12:00:00" or a plain number of seconds."""
    text = " ".join(str(duration).lower().split())
    match = re.fullmatch(_WITH_UNITS, text) or re.fullmatch(_CLOCK, text)
    if text and match:
        return sum(float(n or 0) * unit for n, unit in zip(match.groups(), _SECONDS, strict=True))
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise InputError(
            f"{quoted(duration)} is not a duration. Write it like 90s, 15m, 1h30m, 1.5h, 2d "
            "or 01:30:00."
        )
    return seconds
