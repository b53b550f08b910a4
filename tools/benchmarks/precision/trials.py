"""One timed run, whole or extrapolated from its beginning."""

import gc
import time
from dataclasses import replace

from precision import references
from precision.contenders import Contender, Settings
from precision.workloads import Workload


def whole(contender: Contender, workload: Workload, settings: Settings) -> tuple[float, float]:
    """Seconds and error. The seconds are the process's CPU time, which other jobs disturb least."""
    gc.collect()
    start = time.process_time()
    psi = contender.solve(workload, settings)
    seconds = time.process_time() - start
    return seconds, references.error(workload, psi, periodic=contender.is_periodic(workload))


def part(
    contender: Contender, workload: Workload, settings: Settings, fraction: float
) -> tuple[float, float]:
    """The fraction of the run that was made, in whole steps, and its seconds."""
    if "steps" in settings:
        steps = max(1, round(fraction * settings["steps"]))
        fraction, settings = steps / settings["steps"], settings | {"steps": steps}
    start = time.process_time()
    contender.solve(replace(workload, end=fraction * workload.end), settings)
    return fraction, time.process_time() - start


def warm_up(contender: Contender, workload: Workload, settings: Settings) -> None:
    """Imports, compiles and plans."""
    short = replace(workload, end=1e-5 * workload.end)
    contender.solve(short, settings | ({"steps": 1} if "steps" in settings else {}))


def extrapolated(
    contender: Contender, workload: Workload, settings: Settings, fraction: float
) -> float:
    """The whole run's seconds from two parts of it, so that the set-up is counted once."""
    short, short_seconds = part(contender, workload, settings, fraction / 4)
    long, long_seconds = part(contender, workload, settings, fraction)
    if long == short or long_seconds <= short_seconds:
        return long_seconds / long
    return long_seconds + (1 - long) * (long_seconds - short_seconds) / (long - short)


def forecast(contender: Contender, workload: Workload, settings: Settings, spend: float) -> float:
    """The whole run's seconds, for little more than `spend` of them."""
    warm_up(contender, workload, settings)
    fraction, seconds = part(contender, workload, settings, 1e-4)
    set_up = seconds
    while fraction < 1 and seconds < spend + set_up:
        growth = min(10, max(2, 1.2 * spend / max(seconds - set_up, 1e-9)))
        fraction, seconds = part(contender, workload, settings, min(1, growth * fraction))
    return set_up + (seconds - set_up) / fraction
