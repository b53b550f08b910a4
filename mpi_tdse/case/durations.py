"""Durations on the wall clock, as people and batch systems write them."""

import math
import re

from mpi_tdse.errors import InputError, quoted

_AMOUNT = r"(\d{1,15}(?:\.\d{1,15})?|\.\d{1,15})"
_UNITS = ("d|days?", "h|hrs?|hours?", "m|mins?|minutes?", "s|secs?|seconds?")
_WITH_UNITS = "".join(rf"(?:{_AMOUNT} ?(?:{unit}) ?)?" for unit in _UNITS)
# SLURM's forms, each as (days, hours, minutes, seconds). Its bare number of minutes is not one.
_CLOCKS = (
    r"(\d{1,9})-(\d{1,9})(?::([0-5]\d))?(?::([0-5]\d))?",
    r"()(\d{1,9}):([0-5]\d):([0-5]\d)",
    r"()()(\d{1,9}):([0-5]\d)",
)
_SECONDS = (86400, 3600, 60, 1)


def parse_duration(duration: str | float) -> float:
    """Returns the seconds in "1h30m", "30:00" (minutes), "1-12" (days, hours) or a plain number."""
    text = " ".join(str(duration).lower().split())
    match = next(filter(None, (re.fullmatch(form, text) for form in (_WITH_UNITS, *_CLOCKS))), None)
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
