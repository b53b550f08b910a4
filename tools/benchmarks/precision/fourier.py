"""Split-operator schemes on FFTW, written to be as fast as they can be."""

from collections.abc import Callable, Sequence
from functools import cache
from math import comb
from typing import Any

import numba
import numpy as np
import pyfftw

from precision.workloads import Array, Workload

SIZES = sorted(
    size
    for size in {2**a * 3**b * c for a in range(1, 11) for b in range(4) for c in (1, 5, 7, 25, 35)}
    if 16 <= size <= 1024
)


def _palindrome(*start: float, length: int) -> tuple[float, ...]:
    """Symmetric weights that add up to one."""
    rest = 1 - 2 * sum(start)
    return (*start, *([rest] if length % 2 else [rest / 2] * 2), *reversed(start))


_S6 = (
    _palindrome(0.0792036964311957, 0.353172906049774, -0.0420650803577195, length=7),
    _palindrome(0.209515106613362, -0.143851773179818, length=6),
)
_RKN6 = (
    _palindrome(0.0829844064174052, 0.396309801498368, -0.0390563049223486, length=7),
    _palindrome(0.245298957184271, 0.604872665711080, length=6),
)
# The part that opens a step, its weights, and the other part's. S6 and RKN6 are the general and
# the Nyström scheme of Blanes and Moan, J. Comput. Appl. Math. 142 (2002) 313.
SCHEMES = {
    "VTV": ("V", (0.5, 0.5), (1.0,)),
    "TVT": ("T", (0.5, 0.5), (1.0,)),
    "S6": ("V", *_S6),
    "RKN6": ("V", *_RKN6),
}


def cells_for(workload: Workload, along_x: int) -> tuple[int, int]:
    """A size that FFTW likes along y too."""
    wanted = workload.cells(along_x)[1]
    return along_x, min(SIZES, key=lambda size: abs(size - wanted))


@cache
def plans(shape: tuple[int, int]) -> tuple[Array, Any, Any]:
    """An array and its transforms, in place and unscaled. They are kept: planning is not timed."""
    psi = pyfftw.empty_aligned(shape, complex)
    forward, backward = (
        pyfftw.FFTW(psi, psi, axes=(0, 1), direction=direction, flags=["FFTW_MEASURE"]).execute
        for direction in ("FFTW_FORWARD", "FFTW_BACKWARD")
    )
    return psi, forward, backward


def stencil(radius: int) -> dict[int, float]:
    """The second difference's weights on one side. The centre's is −2 times their sum."""
    middle = comb(2 * radius, radius)
    offsets = range(1, radius + 1)
    return {k: -2 * (-1) ** k * comb(2 * radius, radius - k) / middle / k**2 for k in offsets}


def kinetic_energies(
    workload: Workload, shape: Sequence[int], radius: int | None = None
) -> tuple[Array, Array]:
    """Of the plane waves along x and y: exact, or as a stencil of that radius has them."""

    def along(half: float, count: int) -> Array:
        angle = 2 * np.pi * np.fft.fftfreq(count)
        square = angle**2
        if radius is not None:
            square = sum(4 * c * np.sin(k * angle / 2) ** 2 for k, c in stencil(radius).items())
        return np.asarray(square * (count / (2 * half)) ** 2 / (2 * workload.mass))

    along_x, along_y = map(along, workload.half_widths, shape)
    return along_x[:, None], along_y[None, :]


def multiplier(factor: Array) -> Callable[[Array], Array]:
    """Multiplication in Fourier space. Its result is valid until the next call."""
    work, forward, backward = plans(factor.shape)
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


@numba.njit(fastmath=True, cache=True)
def _turn_by_density(psi: Array, phase: Array, angle: float) -> None:
    """The angles are small, so series serve, which vectorise where sin and cos do not."""
    for i in range(psi.size):
        a = angle * (psi[i].real ** 2 + psi[i].imag ** 2)
        s = a * a
        cos = 1 + s * (-1 / 2 + s * (1 / 24 + s * (-1 / 720 + s * (1 / 40320 - s / 3628800))))
        sin = a * (1 + s * (-1 / 6 + s * (1 / 120 + s * (-1 / 5040 + s / 362880))))
        psi[i] *= phase[i] * complex(cos, sin)


def _stages(scheme: str, steps: int) -> list[tuple[str, float]]:
    """Every stage of a run, with the last of each step fused to the first of the next."""
    outer, outer_weights, inner_weights = SCHEMES[scheme]
    inner = "T" if outer == "V" else "V"
    step: list[tuple[str, float]] = []
    for first, second in zip(inner_weights, outer_weights[1:], strict=True):
        step += [(inner, first), (outer, second)]
    fused = [*step[:-1], (outer, 2 * outer_weights[0])]
    return [step[-1], *fused * (steps - 1), *step]


def split(
    workload: Workload, shape: tuple[int, int], steps: int, scheme: str, radius: int | None = None
) -> Array:
    """ψ at the end. Each distinct phase is computed once, and carries the FFT's scale."""
    psi, forward, backward = plans(shape)
    x, y = workload.mesh(shape, periodic=True)
    psi[...] = workload.initial(x, y)
    potential = workload.potential(x, y)
    kx, ky = kinetic_energies(workload, shape, radius)
    dt, t = workload.end / steps, 0.0
    stages = _stages(scheme, steps)
    phases = {
        (part, weight): np.exp(-1j * weight * dt * potential)
        if part == "V"
        else np.exp(-1j * weight * dt * kx) / psi.size * np.exp(-1j * weight * dt * ky)
        for part, weight in set(stages)
    }
    for part, weight in stages:
        phase = phases[part, weight]
        if part == "T":
            forward()
            psi *= phase
            backward()
            t += weight * dt
        elif workload.interaction:
            _turn_by_density(psi.ravel(), phase.ravel(), -weight * dt * workload.interaction)
        elif workload.drive:
            _turn_rows(psi, phase, x.ravel(), weight * dt * workload.force(t))
        else:
            psi *= phase
    return psi.copy()
