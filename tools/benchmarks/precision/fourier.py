"""Split-operator schemes on FFTW, written to be as fast as they can be."""

from collections.abc import Callable
from functools import cache
from math import comb, prod
from typing import Any

import numba
import numpy as np
import pyfftw

from mpi_tdse.propagators import splittings
from precision.workloads import Array, Shape, Workload

SIZES = sorted(
    size
    for size in {2**a * 3**b * c for a in range(1, 11) for b in range(4) for c in (1, 5, 7, 25, 35)}
    if 16 <= size <= 1024
)
# S6 and RKN6 are the general and the Nyström scheme of order 4 by Blanes and Moan.
SCHEMES = {
    "VTV": splittings.STRANG,
    "TVT": splittings.Splitting(np.array([0.0, 1, 0]), np.array([0.5, 0.5])),
    "S6": splittings.S6,
    "RKN6": splittings.SRKN6B,
    "S10": splittings.S10,
    "RKN11": splittings.SRKN11B,
    "A19": splittings.A19,
}
Stage = tuple[str, float]
PLANNING = ["FFTW_MEASURE"]


def cells_for(workload: Workload, along_x: int) -> Shape:
    """Sizes that FFTW likes along the other axes too."""
    others = workload.cells(along_x)[1:]
    return along_x, *(min(SIZES, key=lambda size: abs(size - wanted)) for wanted in others)


@cache
def _array(shape: Shape) -> Array:
    return np.asarray(pyfftw.empty_aligned(shape, complex))


@cache
def _transforms(shape: Shape, axes: Shape) -> tuple[Any, ...]:
    """Of `_array(shape)`, in place and unscaled. They are kept: planning is not timed."""
    psi = _array(shape)
    return tuple(
        pyfftw.FFTW(psi, psi, axes=axes, direction=direction, flags=PLANNING).execute
        for direction in ("FFTW_FORWARD", "FFTW_BACKWARD")
    )


def stencil(radius: int) -> dict[int, float]:
    """The second difference's weights on one side. The centre's is −2 times their sum."""
    middle = comb(2 * radius, radius)
    offsets = range(1, radius + 1)
    return {k: -2 * (-1) ** k * comb(2 * radius, radius - k) / middle / k**2 for k in offsets}


def wavenumbers(workload: Workload, shape: Shape) -> tuple[Array, ...]:
    pairs = zip(workload.half_widths, shape, strict=True)
    return np.ix_(*(np.pi / half * np.fft.fftfreq(count, 1 / count) for half, count in pairs))


def kinetic_energies(workload: Workload, shape: Shape) -> list[Array]:
    """Of the plane waves along each axis."""
    return [k**2 / (2 * workload.mass) for k in wavenumbers(workload, shape)]


def multiplier(factor: Array, shape: Shape) -> Callable[[Array], Array]:
    """Multiplication of a state of that shape in Fourier space, valid until the next call."""
    work, (forward, backward) = _array(shape), _transforms(shape, tuple(range(-factor.ndim, 0)))
    scaled = (factor / factor.size).astype(complex)

    def apply(psi: Array) -> Array:
        work[...] = psi
        forward()
        np.multiply(work, scaled, out=work)
        backward()
        return work

    return apply


@numba.njit(fastmath=True, cache=True)
def _turn_rows(psi: Array, phase: Array, x: Array, angle: float) -> None:
    for i in range(psi.shape[0]):
        turn = np.exp(1j * angle * x[i])
        for j in range(psi.shape[1]):
            psi[i, j] *= phase[i, j] * turn


@numba.njit(fastmath=True, inline="always")
def _turn(a: float) -> complex:
    """The angles are small, so series serve, which vectorise where sin and cos do not."""
    s = a * a
    cos = 1 + s * (-1 / 2 + s * (1 / 24 + s * (-1 / 720 + s * (1 / 40320 - s * (1 / 3628800)))))
    sin = a * (1 + s * (-1 / 6 + s * (1 / 120 + s * (-1 / 5040 + s * (1 / 362880)))))
    return complex(cos, sin)


@numba.njit(fastmath=True, cache=True)
def _turn_by_density(psi: Array, phase: Array, angle: float) -> None:
    for i in range(psi.size):
        psi[i] *= phase[i] * _turn(angle * (psi[i].real ** 2 + psi[i].imag ** 2))


@numba.njit(fastmath=True, cache=True)
def _turn_by_densities(a: Array, b: Array, phase: Array, g: Any, time: float) -> None:
    for i in range(a.size):
        in_a, in_b = a[i].real ** 2 + a[i].imag ** 2, b[i].real ** 2 + b[i].imag ** 2
        a[i] *= phase[i] * _turn(-time * (g[0][0] * in_a + g[0][1] * in_b))
        b[i] *= phase[i] * _turn(-time * (g[1][0] * in_a + g[1][1] * in_b))


@numba.njit(fastmath=True, cache=True)
def _turn_surfaces(psi: Array, phase: Array, gap: Array, coupling: float, time: float) -> None:
    """The exact flow of two coupled surfaces: `phase` is their mean's, and `gap` half their gap."""
    for i in range(gap.size):
        rate = np.sqrt(gap[i] ** 2 + coupling**2) + 1e-300
        cos, sin = np.cos(rate * time), -1j * np.sin(rate * time) / rate
        a, b = phase[i] * psi[0, i], phase[i] * psi[1, i]
        psi[0, i] = cos * a + sin * (gap[i] * a + coupling * b)
        psi[1, i] = cos * b + sin * (coupling * a - gap[i] * b)


def step_of(scheme: str, *, rotating: bool) -> list[Stage]:
    """The flows of V and T in a step.

    With rotation, T has parts X and Y that do not commute. The step is then made of Lie steps XVY
    and their reverses, with V in the middle since it needs no transform.
    """
    outer, inner = SCHEMES[scheme]
    weights = np.insert(outer, range(1, len(outer)), inner).tolist()
    step, lie = [], 0.0
    for index, weight in enumerate(weights):
        step.append((("XY" if rotating else "VT")[index % 2], weight))
        if rotating:
            step.append(("V", lie := weight - lie))
    # Rounded, so that a flow and its mirror image share their phase.
    return [(part, round(weight, 15)) for part, weight in step if abs(weight) > 1e-13]


def _stages(step: list[Stage], steps: int) -> list[Stage]:
    """Every stage of a run, with the last of each step fused to the first of the next."""
    fused = [*step[1:-1], (step[0][0], 2 * step[0][1])]
    return [step[0], *fused * (steps - 1), *step[1:]]


def split(workload: Workload, shape: Shape, steps: int, scheme: str) -> Array:
    """ψ at the end. Each distinct phase is computed once, and carries the FFT's scale."""
    potential, initial = workload.sampled(shape)
    if workload.pulse:
        potential, gap = potential.mean(0), (potential[0] - potential[1]) / 2
    mesh, k = workload.mesh(shape, periodic=True), wavenumbers(workload, shape)
    energies = kinetic_energies(workload, shape)
    axes = {"X": (0,), "Y": (1,)} if workload.rotation else {"T": tuple(range(-len(shape), 0))}
    transforms = {part: _transforms(initial.shape, along) for part, along in axes.items()}
    psi = _array(initial.shape)
    psi[...] = initial
    dt, t, flat = workload.end / steps, 0.0, psi.ravel()
    stages = _stages(step_of(scheme, rotating=bool(workload.rotation)), steps)

    def phase_of(part: str, time: float) -> Array:
        if part == "V":
            return np.exp(-1j * time * potential)
        if part == "T":
            return prod((np.exp(-1j * time * each) for each in energies), start=1 / prod(shape))
        axis, sign = (0, 1) if part == "X" else (1, -1)
        energy = energies[axis] + sign * workload.rotation * mesh[1 - axis] * k[axis]
        return np.exp(-1j * time * energy) / shape[axis]

    phases = {(part, weight): phase_of(part, weight * dt) for part, weight in set(stages)}
    for part, weight in stages:
        phase = phases[part, weight]
        if part != "V":
            forward, backward = transforms[part]
            forward()
            psi *= phase
            backward()
            t += weight * dt
        elif workload.interactions:
            a, b = psi.reshape(2, -1)
            _turn_by_densities(a, b, phase.ravel(), workload.interactions, weight * dt)
        elif workload.interaction:
            _turn_by_density(flat, phase.ravel(), -weight * dt * workload.interaction)
        elif workload.pulse:
            _turn_surfaces(psi, phase, gap, workload.coupling(t), weight * dt)
        elif workload.drive:
            _turn_rows(psi, phase, mesh[0].ravel(), weight * dt * workload.force(t))
        else:
            psi *= phase
    return psi.copy()


def numpy_loop(workload: Workload, shape: Shape, steps: int) -> Array:
    """Strang's splitting of two coupled surfaces, as one writes it with NumPy alone."""
    (potential, psi), dt = workload.sampled(shape), workload.end / steps
    half = np.exp(-0.5j * dt * potential)
    drift = np.exp(-1j * dt * kinetic_energies(workload, shape)[0])
    for step in range(steps + 1):
        angle = workload.coupling(step * dt) * (dt if 0 < step < steps else dt / 2)
        psi = np.cos(angle) * psi - 1j * np.sin(angle) * psi[::-1]
        if step < steps:
            psi = half * np.fft.ifft(drift * np.fft.fft(half * psi))
    return psi
