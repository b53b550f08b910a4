"""The true ψ at the end of each workload, and a result's distance from it."""

import hashlib
import os
import sys
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from scipy.special import jv

from precision import fourier
from precision.workloads import Array, Shape, Workload

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "mpi_tdse-benchmark"


def error(workload: Workload, psi: Array, *, periodic: bool) -> float:
    """The L2 error on the result's own grid, or inf if the run blew up."""
    cells = tuple(n - (not periodic) for n in psi.shape[-len(workload.half_widths) :])
    with np.errstate(all="ignore"):
        found = distance(workload, psi, _truth(workload, cells, periodic), cells)
    return found if found < 10 else np.inf


@lru_cache(maxsize=40)
def _truth(workload: Workload, cells: Shape, periodic: bool) -> Array:
    mesh = workload.mesh(cells, periodic=periodic)
    if workload.exact is not None:
        return workload.exact(*mesh)
    return _interpolate(workload, reference(workload)[0], mesh)


def distance(workload: Workload, first: Array, second: Array, cells: Shape) -> float:
    volume = np.prod(2 * np.array(workload.half_widths) / cells)
    return float(np.linalg.norm(first - second) * np.sqrt(volume))


def _interpolate(workload: Workload, psi: Array, mesh: tuple[Array, ...]) -> Array:
    """The Fourier series of a periodic grid's values, at other points."""
    first = psi.ndim - len(mesh)
    for points, half in zip(mesh, workload.half_widths, strict=True):
        count = psi.shape[first]
        waves = np.exp(1j * np.pi * np.outer(np.fft.fftfreq(count, 1 / count), points / half + 1))
        psi = np.tensordot(np.fft.fft(psi, axis=first, norm="forward"), waves, (first, 0))
    return psi


def fingerprint(workload: Workload) -> str:
    """Changes with the problem, so that nothing stale is taken from the cache."""
    sums = [
        f"{np.abs(field + np.arange(37)).sum():.10e}"
        for field in workload.sampled((41, 39, 37)[-len(workload.half_widths) :])
    ]
    numbers = (workload.end, workload.mass, workload.interaction, workload.interactions)
    rest = (workload.drive, workload.rotation, workload.reference, *workload.pulse)
    digest = hashlib.sha256(repr((sums, numbers, rest)).encode()).hexdigest()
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
            other = chebyshev(workload, shape)
        elif workload.drive or workload.pulse:
            other = fourier.split(workload, shape, other_steps, "RKN11")
        else:
            other = _runge_kutta(workload, shape, other_steps)
        there = _interpolate(workload, psi, workload.mesh(shape, periodic=True))
        CACHE.mkdir(parents=True, exist_ok=True)
        np.savez(path.with_suffix(".new.npz"), psi=psi, gap=distance(workload, other, there, shape))
        path.with_suffix(".new.npz").replace(path)
    with np.load(path) as stored:
        psi, gap = stored["psi"], float(stored["gap"])
    if not gap < workload.targets[-1] / 10:
        raise SystemExit(f"The two references for {workload.name} differ by {gap:.1e}.")
    return psi, gap


def chebyshev(workload: Workload, shape: Shape, tolerance: float = 0) -> Array:
    potential, older = workload.sampled(shape)
    kinetic = np.add(*fourier.kinetic_energies(workload, shape))
    half = (np.ptp(potential) + kinetic.max()) / 2
    middle, reach = potential.min() + half, half * workload.end
    twice_kinetic = fourier.multiplier(2 * kinetic / half, shape)
    twice_potential = (2 * (potential - middle) / half).astype(complex)
    weights = 2 * jv(np.arange(int(reach + 12 * reach ** (1 / 3)) + 20), reach)
    weights = weights[: np.flatnonzero(np.abs(weights) >= tolerance)[-1] + 1]
    newer = (twice_kinetic(older) + twice_potential * older) / 2
    total = weights[0] / 2 * older
    for order in range(1, len(weights)):
        total += (1, -1j, -1, 1j)[order % 4] * weights[order] * newer
        older, newer = newer, twice_kinetic(newer) + twice_potential * newer - older
    return np.asarray(np.exp(-1j * middle * workload.end) * total)


def _runge_kutta(workload: Workload, shape: Shape, steps: int) -> Array:
    """The classical scheme in the interaction picture, for the condensates."""
    (potential, psi), dt = workload.sampled(shape), workload.end / steps
    mesh, k = workload.mesh(shape, periodic=True), fourier.wavenumbers(workload, shape)
    kinetic = sum(fourier.kinetic_energies(workload, shape))
    drift = fourier.multiplier(np.exp(-0.5j * dt * kinetic), psi.shape)

    def change(u: Array) -> Array:
        density = u.real**2 + u.imag**2
        if workload.interactions:
            return -1j * dt * (potential + np.tensordot(workload.interactions, density, 1)) * u
        result = (potential + workload.interaction * density) * u
        if workload.rotation:
            px, py = (np.fft.ifft(k[i] * np.fft.fft(u, axis=i), axis=i) for i in (0, 1))
            result -= workload.rotation * (mesh[0] * py - mesh[1] * px)
        return np.asarray(-1j * dt * result)

    for _ in range(steps):
        middle = drift(psi).copy()
        first = drift(change(psi)).copy()
        second = change(middle + first / 2)
        third = change(middle + second / 2)
        fourth = change(drift(middle + third))
        psi = drift(middle + first / 6 + (second + third) / 3) + fourth / 6
    return psi
