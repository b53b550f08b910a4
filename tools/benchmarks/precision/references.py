"""The true ψ at the end of each workload, and a result's distance from it."""

import hashlib
import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import jv

from precision import fourier
from precision.workloads import Array, Workload

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "mpi_tdse-benchmark"


def error(workload: Workload, psi: Array, *, periodic: bool) -> float:
    """The L2 error on the result's own grid."""
    cells = (psi.shape[0] - (not periodic), psi.shape[1] - (not periodic))
    x, y = workload.mesh(cells, periodic=periodic)
    if workload.exact is not None:
        return distance(workload, psi, workload.exact(x, y), cells)
    return distance(workload, psi, _interpolate(workload, reference(workload)[0], x, y), cells)


def distance(workload: Workload, first: Array, second: Array, cells: tuple[int, ...]) -> float:
    cell_area = 4 * np.prod(workload.half_widths) / np.prod(cells)
    return float(np.linalg.norm(first - second) * np.sqrt(cell_area))


def _interpolate(workload: Workload, psi: Array, x: Array, y: Array) -> Array:
    """The Fourier series of a periodic grid's values, at other points."""
    along_x, along_y = (
        np.exp(1j * np.pi * np.outer(points / half + 1, np.fft.fftfreq(count, 1 / count)))
        for points, half, count in zip((x, y), workload.half_widths, psi.shape, strict=True)
    )
    return np.asarray(along_x @ np.fft.fft2(psi, norm="forward") @ along_y.T)


def fingerprint(workload: Workload) -> str:
    """Changes with the problem, so that nothing stale is taken from the cache."""
    x, y = workload.mesh((37, 41), periodic=True)
    sums = [f"{np.abs(f(x, y) + x).sum():.10e}" for f in (workload.potential, workload.initial)]
    numbers = (workload.end, workload.mass, workload.interaction, workload.drive)
    digest = hashlib.sha256(repr((sums, numbers, workload.reference)).encode()).hexdigest()
    return f"{workload.name}-{digest[:10]}"


@cache
def reference(workload: Workload) -> tuple[Array, float]:
    """ψ by Blanes–Moan splitting, and its distance from ψ by another method on another grid."""
    path = CACHE / f"{fingerprint(workload)}.npz"
    if not path.exists():
        print(f"Computing the reference for {workload.name}, once.", file=sys.stderr)
        (cells, steps), (other_cells, other_steps) = workload.reference
        psi = fourier.split(workload, fourier.cells_for(workload, cells), steps, "RKN6")
        shape = fourier.cells_for(workload, other_cells)
        if workload.is_autonomous_linear:
            other = _chebyshev(workload, shape)
        else:
            other = _runge_kutta(workload, shape, other_steps)
        there = _interpolate(workload, psi, *workload.mesh(shape, periodic=True))
        CACHE.mkdir(parents=True, exist_ok=True)
        np.savez(path.with_suffix(".new.npz"), psi=psi, gap=distance(workload, other, there, shape))
        path.with_suffix(".new.npz").replace(path)
    with np.load(path) as stored:
        psi, gap = stored["psi"], float(stored["gap"])
    if not gap < workload.targets[-1] / 10:
        raise SystemExit(f"The two references for {workload.name} differ by {gap:.1e}.")
    return psi, gap


def _chebyshev(workload: Workload, shape: tuple[int, int]) -> Array:
    x, y = workload.mesh(shape, periodic=True)
    potential, kinetic = (
        workload.potential(x, y),
        np.add(*fourier.kinetic_energies(workload, shape)),
    )
    half = (np.ptp(potential) + kinetic.max()) / 2
    middle, reach = potential.min() + half, half * workload.end
    twice_kinetic = fourier.multiplier(2 * kinetic / half)
    twice_potential = (2 * (potential - middle) / half).astype(complex)
    weights = 2 * jv(np.arange(int(reach + 12 * reach ** (1 / 3)) + 20), reach)
    older = workload.initial(x, y)
    newer = (twice_kinetic(older) + twice_potential * older) / 2
    total = weights[0] / 2 * older
    for order in range(1, len(weights)):
        total += (1, -1j, -1, 1j)[order % 4] * weights[order] * newer
        older, newer = newer, twice_kinetic(newer) + twice_potential * newer - older
    return np.asarray(np.exp(-1j * middle * workload.end) * total)


def _runge_kutta(workload: Workload, shape: tuple[int, int], steps: int) -> Array:
    """The classical scheme in the interaction picture, for the condensate."""
    x, y = workload.mesh(shape, periodic=True)
    dt, potential, psi = workload.end / steps, workload.potential(x, y), workload.initial(x, y)
    drift = fourier.multiplier(
        np.exp(-0.5j * dt * np.add(*fourier.kinetic_energies(workload, shape)))
    )

    def change(u: Array) -> Array:
        density = u.real**2 + u.imag**2
        return np.asarray(-1j * dt * (potential + workload.interaction * density) * u)

    for _ in range(steps):
        middle = drift(psi).copy()
        first = drift(change(psi)).copy()
        second = change(middle + first / 2)
        third = change(middle + second / 2)
        fourth = change(drift(middle + third))
        psi = drift(middle + first / 6 + (second + third) / 3) + fourth / 6
    return psi
