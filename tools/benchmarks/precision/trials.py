"""One timed run, whole or extrapolated from its beginning."""

import gc
import time
from dataclasses import replace

from precision import references, xmds
from precision.contenders import Contender, Settings, is_periodic
from precision.workloads import Workload


def clock() -> float:
    """Processor time, which other jobs disturb least."""
    return time.process_time() + xmds.Clock.seconds


def whole(contender: Contender, workload: Workload, settings: Settings) -> tuple[float, float]:
    """Seconds and error."""
    gc.collect()
    gc.freeze()  # or each collection would walk through all of Numba again
    start = clock()
    psi = contender.solve(workload, settings)
    seconds = clock() - start
    return seconds, references.error(workload, psi, periodic=is_periodic(workload, settings))


def part(
    contender: Contender, workload: Workload, settings: Settings, fraction: float
) -> tuple[float, float]:
    """The fraction of the run that was made, in whole steps, and its seconds."""
    if "steps" in settings:
        steps = max(1, round(fraction * settings["steps"]))
        fraction, settings = steps / settings["steps"], settings | {"steps": steps}
    start = clock()
    contender.solve(replace(workload, end=fraction * workload.end), settings)
    return fraction, clock() - start


def warm_up(contender: Contender, workload: Workload, settings: Settings) -> None:
    """Imports, compiles and plans."""
    short = replace(workload, end=1e-5 * workload.end)
    contender.solve(short, settings | ({"steps": 1} if "steps" in settings else {}))


def extrapolated(
    contender: Contender, workload: Workload, settings: Settings, spend: float
) -> float:
    """The whole run's seconds from two parts of it, so that the set-up is counted once.

    The parts grow until they differ by about `spend` seconds.
    """
    long, long_seconds = short, short_seconds = part(contender, workload, settings, 3e-4)
    while long < 1 and long_seconds - short_seconds < spend / 2:
        growth = min(12, max(2, spend / max(long_seconds - short_seconds, 1e-9)))
        long, long_seconds = part(contender, workload, settings, min(1, growth * long))
    if long == 1:
        return long_seconds
    return long_seconds + (1 - long) * (long_seconds - short_seconds) / (long - short)
