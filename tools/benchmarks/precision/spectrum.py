"""The error of Padé steps under a constant Hamiltonian, from the energies of ψ alone."""

from functools import cache
from math import comb, perm

import numpy as np
from scipy.linalg import eigh_tridiagonal

from precision import fourier, references
from precision.workloads import Array, Workload

_NODES = 600


@cache
def _energies(workload: Workload, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Gauss nodes and weights for the initial state's energy distribution, by Lanczos."""
    x, y = workload.mesh(shape, periodic=True)
    potential, state = workload.potential(x, y), workload.initial(x, y)
    kinetic = fourier.multiplier(np.add(*fourier.kinetic_energies(workload, shape)))
    norm = references.distance(workload, state, 0 * state, shape)
    older, newer = 0 * state, state / np.linalg.norm(state)
    diagonal, beside = [], [0.0]
    for _ in range(_NODES):
        rest = kinetic(newer) + potential * newer - beside[-1] * older
        diagonal.append(np.vdot(newer, rest).real)
        rest -= diagonal[-1] * newer
        beside.append(float(np.linalg.norm(rest)))
        older, newer = newer, rest / beside[-1]
    energies, vectors = eigh_tridiagonal(diagonal, beside[1:-1])
    return energies, (norm * vectors[0]) ** 2


def pade_error(workload: Workload, shape: tuple[int, int], order: int, steps: int) -> float:
    energies, weights = _energies(workload, shape)
    z = -1j * energies * workload.end / steps
    numerator = sum(comb(order, k) / perm(2 * order, k) * z**k for k in range(order + 1))
    drift = (numerator / np.conj(numerator) / np.exp(z)) ** steps
    return float(np.sqrt(weights @ np.abs(drift - 1) ** 2))
