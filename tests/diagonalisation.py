"""The Padé scheme on a separable problem, by diagonalising H along each axis.

With H = Hx + Hy, N steps multiply the eigenstate (i, j) by R(−i(Eᵢ + Eⱼ)Δt/ħ)^N, where R is the
[M/M] approximant. Only the fields' values come from the package.
"""

from math import comb, factorial

import numpy as np
from oracle import second_difference

from mpi_tdse.grid.sampling import sampler


def values(case, key, t=0.0):
    return sampler(case, key, slice(0, case.shape[0]))(t)


def pade_error(case):
    """e₂ at the end time."""
    potential, hbar, m = values(case, "potential"), case.equation.hbar, case.method.pade_order
    parts = potential[:, 0], potential[0] - potential[0, 0]
    np.testing.assert_allclose(np.add.outer(*parts), potential, atol=1e-12)
    (ex, ux), (ey, uy) = (
        np.linalg.eigh(
            np.diag(part)
            - hbar**2 / (2 * mass) * second_difference(axis, case.method.stencil_radius)
        )
        for part, axis, mass in zip(parts, case.axes, case.masses, strict=True)
    )
    z = -1j * np.add.outer(ex, ey) * case.time.step / hbar
    numerator = sum(
        comb(m, k) * factorial(2 * m - k) / factorial(2 * m) * z**k for k in range(m + 1)
    )
    factors = np.exp(2j * case.time.steps * np.angle(numerator))
    psi = ux @ (factors * (ux.T @ values(case, "initial") @ uy)) @ uy.T
    return np.linalg.norm(psi - values(case, "exact", case.time.end)) * case.cell_volume**0.5
