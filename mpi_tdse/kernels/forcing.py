"""The pointwise part of a time-dependent or nonlinear equation."""

from mpi_tdse.arrays import Complexes
from mpi_tdse.kernels.compiler import kernel
from mpi_tdse.kernels.memory import flush_denormals, masked_load, masked_store, restore_denormals
from mpi_tdse.kernels.simd import LANES, times_i, times_parts


@kernel("void(c16[::1], c16[::1], f8, c16[::1], c16[::1])")
def update_forcing(
    psi: Complexes, potential: Complexes, interaction: float, forcing: Complexes, change: Complexes
) -> None:
    """Evaluate the forcing anew, and keep its change.

    In NumPy::

        new = (potential + interaction * abs(psi) ** 2) * psi
        change[:], forcing[:] = new - forcing, new
    """
    mode = flush_denormals()
    for at in range(0, len(psi), LANES):
        count = len(psi) - at
        value = masked_load(psi, at, count)
        rotated = times_i(value)
        density = times_parts(value, value) + times_parts(rotated, rotated)
        new = value * masked_load(potential, at, count) + times_parts(value, density) * interaction
        masked_store(change, at, count, new - masked_load(forcing, at, count))
        masked_store(forcing, at, count, new)
    restore_denormals(mode)
