"""Contact interactions among components: Uᵢ = Σⱼ matrix[i, j]·|ψⱼ|², in one pass over memory."""

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.kernels.compiler import helper, kernel
from mpi_tdse.kernels.memory import (
    double_at,
    flush_denormals,
    load,
    load_reals,
    masked_load,
    masked_store,
    restore_denormals,
    store,
)
from mpi_tdse.kernels.phases import exponential
from mpi_tdse.kernels.simd import LANES, full, times_i, times_parts


@helper
def _store_densities(psi: Complexes, at: int, count: int, scratch: Complexes) -> None:
    """Each |ψⱼ|² goes into both parts of its lane."""
    for j in range(psi.shape[0]):
        value = masked_load(psi, j * psi.shape[1] + at, count)
        turned = times_i(value)
        store(scratch, j * LANES, times_parts(value, value) + times_parts(turned, turned))


@helper
def _mean_field(matrix: Reals, i: int, scratch: Complexes) -> complex:
    total: complex = full(0.0, 0.0)
    for j in range(len(matrix)):
        total = total + load(scratch, j * LANES) * double_at(matrix, i * len(matrix) + j)
    return total


@kernel("void(c16[:, ::1], f8[:, ::1], c16[:, ::1], c16[::1])")
def add_mean_field(psi: Complexes, matrix: Reals, target: Complexes, scratch: Complexes) -> None:
    """`scratch` has a SIMD vector for each component.

    In NumPy::

        target += matrix @ abs(psi) ** 2 * psi
    """
    mode, size = flush_denormals(), psi.shape[1]
    for at in range(0, size, LANES):
        count = size - at
        _store_densities(psi, at, count, scratch)
        for i in range(len(matrix)):
            place = i * size + at
            image = times_parts(masked_load(psi, place, count), _mean_field(matrix, i, scratch))
            masked_store(target, place, count, masked_load(target, place, count) + image)
    restore_denormals(mode)


@kernel("void(c16[:, ::1], f8[:, ::1], f8[:, ::1], c16, c16[::1])")
def mean_field_flow(
    psi: Complexes, matrix: Reals, potential: Reals, factor: complex, scratch: Complexes
) -> None:
    """`scratch` has a SIMD vector for each component.

    In NumPy::

        psi *= np.exp(factor * (potential + matrix @ abs(psi) ** 2))
    """
    mode, size = flush_denormals(), psi.shape[1]
    factor *= 0.5 - 0.5j  # each real number u arrives as u + iu
    for at in range(0, size, LANES):
        count = size - at
        _store_densities(psi, at, count, scratch)
        for i in range(len(matrix)):
            place = i * size + at
            total = load_reals(potential, place, count) + _mean_field(matrix, i, scratch)
            turned = masked_load(psi, place, count) * exponential(total * factor)
            masked_store(psi, place, count, turned)
    restore_denormals(mode)
