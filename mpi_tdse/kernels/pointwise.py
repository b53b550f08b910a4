"""The flows of potentials and couplings that are given by their values."""

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.kernels.compiler import kernel
from mpi_tdse.kernels.memory import (
    flush_denormals,
    load_reals,
    masked_load,
    masked_store,
    restore_denormals,
)
from mpi_tdse.kernels.phases import exponential, rotated
from mpi_tdse.kernels.simd import LANES


@kernel("void(c16[::1], f8[::1], c16[::1], c16)")
def multiply_by_exponential(
    psi: Complexes, real: Reals, values: Complexes, factor: complex
) -> None:
    """Multiplies ψ by exp(factor·V). V is `real`, or `values` if `real` is empty.

    In NumPy::

        psi *= np.exp(factor * (real if len(real) else values))
    """
    mode = flush_denormals()
    for at in range(0, len(psi), LANES):
        count = len(psi) - at
        if len(real):  # each number v arrives as v + iv
            exponent = load_reals(real, at, count) * (0.5 - 0.5j)
        else:
            exponent = masked_load(values, at, count)
        masked_store(psi, at, count, masked_load(psi, at, count) * exponential(exponent * factor))
    restore_denormals(mode)


@kernel("void(c16[::1], c16[::1], f8[::1], c16[::1], f8)")
def rotate_pair(
    upper: Complexes, lower: Complexes, real: Reals, values: Complexes, time: float
) -> None:
    """Applies the flow of a coupling to two components. It is `real`, or `values` if that is empty.

    In NumPy::

        for at, c in enumerate(real if len(real) else values):
            flow = scipy.linalg.expm(-1j * time * np.array([[0, c], [np.conj(c), 0]]))
            upper[at], lower[at] = flow @ [upper[at], lower[at]]
    """
    mode = flush_denormals()
    for at in range(0, len(upper), LANES):
        count = len(upper) - at
        if len(real):
            angle = load_reals(real, at, count) * (0.5 - 0.5j) * time
        else:
            angle = masked_load(values, at, count) * time
        first, second = masked_load(upper, at, count), masked_load(lower, at, count)
        masked_store(upper, at, count, rotated(first, second, angle, 1.0))
        masked_store(lower, at, count, rotated(second, first, angle, -1.0))
    restore_denormals(mode)
