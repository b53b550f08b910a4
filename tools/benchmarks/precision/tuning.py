"""Each contender's cheapest settings for a workload and an error.

The grid comes first, from runs with next to no error in time. What it leaves of the error goes to
the steps. A contender too slow to try takes its errors from a fast one that computes the same.
"""

import json
from collections.abc import Callable, Iterator
from functools import cache
from math import ceil, inf, sqrt

import numpy as np

from mpi_tdse.analysis.convergence.bracketing import least
from precision import fourier, references, trials
from precision.contenders import CONTENDERS, Contender, Settings
from precision.spectrum import pade_error
from precision.workloads import Workload

RADII = (2, 3, 4, 6, 8, 12, 16, 24)
STEPS = range(1, 200_000)
GRID_SHARE = 0.9
_VECTOR_WORK = 8  # expm_multiply's sums and norms, in matrix entries a point
LONGEST_SPLITTING = 3.0  # seconds; beyond, a run's error is extrapolated at its order


def _remembered(workload: Workload, key: object, compute: Callable[[], float]) -> float:
    """Errors that no change of kernels can alter are kept, so that tuning again is quick."""
    path = references.CACHE / f"{references.fingerprint(workload)}.json"
    if str(key) not in (known := json.loads(path.read_text()) if path.exists() else {}):
        known[str(key)] = compute()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(known))
    return float(known[str(key)])


def _error(name: str, workload: Workload, settings: Settings) -> float:
    return _remembered(
        workload, settings, lambda: trials.whole(CONTENDERS[name], workload, settings)[1]
    )


def _splitting_error(workload: Workload, cells: int, steps: int, scheme: str) -> float:
    return _error("strang", workload, {"cells": cells, "steps": steps, "scheme": scheme})


@cache
def _ample_steps(workload: Workload, target: float) -> int:
    """Steps of RKN6 whose error is a fifth of the target, by doubling on a modest grid."""
    shape, steps = fourier.cells_for(workload, workload.modest_cells), 8
    key = ("ample steps", target)

    def compute() -> float:
        nonlocal steps
        coarse = fourier.split(workload, shape, steps, "RKN6")
        while True:
            fine = fourier.split(workload, shape, 2 * steps, "RKN6")
            gap = references.distance(workload, coarse, fine, shape)
            if gap < 3 * target:
                return ceil(steps * max(1, 5 * gap / target) ** 0.25)
            coarse, steps = fine, 2 * steps

    return int(_remembered(workload, key, compute))


@cache
def _fourier_grids(workload: Workload, target: float) -> dict[int, float]:
    """The coarsest Fourier grid that will do and the next few, with their errors."""

    def error_at(cells: int) -> float:
        return _splitting_error(workload, cells, _ample_steps(workload, target), "RKN6")

    first = least(error_at, target, workload.modest_cells, 10, fourier.SIZES, 0)
    assert first is not None
    errors = {n: error_at(n) for n in fourier.SIZES if first <= n <= 1.15 * first}
    return {cells: error for cells, error in errors.items() if error < target}


def _stencil_error(workload: Workload, target: float, grid: Settings) -> float:
    if workload.is_autonomous_linear:
        return _error("chebyshev", workload, grid)
    return _error(
        "strang", workload, grid | {"steps": _ample_steps(workload, target), "scheme": "RKN6"}
    )


def _stencil_grid(workload: Workload, target: float, radius: int, start: int) -> int | None:
    def error_at(cells: int) -> float:
        return _stencil_error(workload, target, {"cells": cells, "stencil_radius": radius})

    choices = range(max(16, radius + 1), 2 * start)
    return least(error_at, GRID_SHARE * target, start, min(2 * radius, 14), choices, 0.015)


def _stencil_grids(workload: Workload, target: float) -> Iterator[Settings]:
    """From the widest stencil to the narrowest, on ever finer grids."""
    cells: int | None = round(1.2 * min(_fourier_grids(workload, target)))
    for radius in reversed(RADII):
        if cells and (cells := _stencil_grid(workload, target, radius, round(1.05 * cells))):
            yield {"cells": cells, "stencil_radius": radius}


def _cheapest_stencil(
    contender: Contender, workload: Workload, target: float, fixed: Settings
) -> tuple[Settings, float]:
    best, best_seconds = {}, inf
    for grid in _stencil_grids(workload, target):
        seconds = min(trials.forecast(contender, workload, grid | fixed, 0.08) for _ in range(2))
        if seconds < best_seconds:
            best, best_seconds = grid | fixed, seconds
        elif seconds > 1.25 * best_seconds:
            break
    return best, best_seconds


def _splitting_steps(workload: Workload, target: float, scheme: str, cells: int) -> int:
    order = 2 if scheme in ("VTV", "TVT") else 4
    grids = _fourier_grids(workload, target)
    probe = {"cells": cells, "steps": 1000, "scheme": scheme}
    affordable = (
        1000 * LONGEST_SPLITTING / trials.forecast(CONTENDERS["strang"], workload, probe, 0.05)
    )
    most = max(2 ** int(affordable).bit_length(), _ample_steps(workload, target) * (16 // order))

    def in_time(steps: int) -> float:
        error = _splitting_error(workload, cells, steps, scheme)
        return sqrt(max(error**2 - grids[cells] ** 2, 0))

    allowed = sqrt(target**2 - grids[cells] ** 2)
    start = min(most, _ample_steps(workload, target) * (4 // order) ** 2)
    steps = least(in_time, allowed, start, order, range(1, most + 1), 0.05)
    return steps or ceil(most * (in_time(most) / allowed) ** (1 / order))


def _tune_splitting(
    contender: Contender, workload: Workload, target: float, schemes: tuple[str, ...]
) -> tuple[Settings, float]:
    """The steps are searched on the finest grid, scaled to the others, and searched on the best."""
    grids = _fourier_grids(workload, target)
    finest, order = max(grids), 4 if contender.name == "blanes-moan" else 2
    steps, scheme = min((_splitting_steps(workload, target, s, finest), s) for s in schemes)

    def seconds_on(cells: int) -> float:
        left = (target**2 - grids[finest] ** 2) / (target**2 - grids[cells] ** 2)
        settings = {"cells": cells, "steps": ceil(steps * left ** (0.5 / order)), "scheme": scheme}
        return min(trials.forecast(contender, workload, settings, 0.04) for _ in range(3))

    cells = min(grids, key=seconds_on)
    steps = _splitting_steps(workload, target, scheme, cells)
    settings = {"cells": cells, "steps": steps, "scheme": scheme}
    return settings, trials.forecast(contender, workload, settings, 0.1)


def _tune_chebyshev(workload: Workload, target: float) -> tuple[Settings, float]:
    chebyshev = CONTENDERS["chebyshev"]
    grid, _ = _cheapest_stencil(chebyshev, workload, target, {"tolerance": target / 10})
    for share in (1, 0.5, 0.3, 0.1, 0.01):
        settings = grid | {"tolerance": float(f"{min(1e-3, share * target):.1g}")}
        seconds, error = trials.whole(chebyshev, workload, settings)
        if error <= 0.98 * target:
            break
    return settings, seconds


def _tune_expm_multiply(workload: Workload, target: float) -> tuple[Settings, float]:
    """By counted work, since its estimates of norms swamp a short timing."""

    def work(grid: Settings) -> float:
        shape, radius = workload.cells(grid["cells"]), grid["stencil_radius"]
        kinetic = sum(k.max() for k in fourier.kinetic_energies(workload, shape, radius))
        width = kinetic + np.ptp(workload.potential(*workload.mesh(shape, periodic=True)))
        return float(width * shape[0] * shape[1] * (4 * radius + 1 + _VECTOR_WORK))

    best: Settings = {}
    for grid in _stencil_grids(workload, target):
        if best and work(grid) > work(best):
            break
        best = grid
    return best, trials.forecast(CONTENDERS["expm_multiply"], workload, best, 0.5)


def _pade_steps(workload: Workload, target: float, grid: Settings, order: int) -> int:
    in_space = _stencil_error(workload, target, grid)
    allowed = 0.9 * sqrt(target**2 - in_space**2)

    def in_time(steps: int) -> float:
        if workload.is_autonomous_linear:
            shape = fourier.cells_for(workload, max(_fourier_grids(workload, target)))
            return pade_error(workload, shape, order, steps)
        settings = grid | {"pade_order": order, "steps": steps, "tolerance": target / 1e3}
        return sqrt(max(_error("pade", workload, settings) ** 2 - in_space**2, 0))

    start = ceil(_ample_steps(workload, target) * 2 / order)
    resolution = 0.01 if workload.is_autonomous_linear else 0.06
    return least(in_time, allowed, start, 2 * order, STEPS, resolution) or STEPS[-1]


def _tune_pade(workload: Workload, target: float) -> tuple[Settings, float]:
    """The grid by the cost of a step, the order and steps by the cost of a run, the tolerance."""
    pade = CONTENDERS["pade"]
    probe = {"pade_order": 4, "steps": _ample_steps(workload, target), "tolerance": target / 1e3}
    grid = {
        k: v
        for k, v in _cheapest_stencil(pade, workload, target, probe)[0].items()
        if k not in probe
    }

    def timed(order: int, steps: int) -> tuple[float, Settings]:
        settings = grid | {
            "pade_order": order,
            "steps": steps,
            "tolerance": min(1e-3, target / steps),
        }
        # A quarter of the run, since iterations grow once the packet meets a wall.
        fraction, seconds = trials.part(pade, workload, settings, max(0.25, min(1, 8 / steps)))
        if seconds < 0.3:
            return min(trials.whole(pade, workload, settings)[0] for _ in range(3)), settings
        return seconds / fraction, settings

    seconds, best = timed(4, _pade_steps(workload, target, grid, 4))
    for orders in ((6, 8, 12), (3, 2)):
        for order in orders if best["pade_order"] == 4 else ():
            if (trial := timed(order, _pade_steps(workload, target, grid, order)))[0] >= seconds:
                break
            seconds, best = trial
    # Shorter steps than the error needs can save more iterations than they add.
    while (trial := timed(best["pade_order"], ceil(1.4 * best["steps"])))[0] < seconds:
        seconds, best = trial
    return _loosest(workload, target, best)


def _loosest(workload: Workload, target: float, settings: Settings) -> tuple[Settings, float]:
    """In factors of three, up from a tolerance that works or down from one that does not."""

    def attempt(tolerance: float) -> tuple[Settings, float] | None:
        tried = settings | {"tolerance": float(f"{tolerance:.1g}")}
        seconds, error = trials.whole(CONTENDERS["pade"], workload, tried)
        return (tried, seconds) if error <= 0.98 * target else None

    tolerance = settings["tolerance"]
    if best := attempt(tolerance):
        while 3 * tolerance <= 1e-3 and (looser := attempt(tolerance := 3 * tolerance)):
            best = looser
        return best
    for factor in (3, 10):
        if best := attempt(tolerance / factor):
            return best
    more = {"steps": ceil(1.05 * settings["steps"]), "tolerance": max(1e-14, tolerance / 10)}
    return _loosest(workload, target, settings | more)


def tune(contender: Contender, workload: Workload, target: float) -> tuple[Settings, float]:
    """The settings, and roughly their seconds."""
    match contender.name:
        case "pade":
            return _tune_pade(workload, target)
        case "chebyshev":
            return _tune_chebyshev(workload, target)
        case "expm_multiply":
            return _tune_expm_multiply(workload, target)
        case "wavepacket":
            coarsest = {"cells": min(_fourier_grids(workload, target))}
            return coarsest, trials.forecast(contender, workload, coarsest, 0.2)
    schemes = {"strang": ("VTV", "TVT"), "pygpe": ("TVT",), "blanes-moan": ("S6", "RKN6")}
    return _tune_splitting(contender, workload, target, schemes[contender.name])
