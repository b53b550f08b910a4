"""The pointwise part of a time-dependent or nonlinear equation."""

from mpi_tdse.arrays import Complexes
from mpi_tdse.kernels.compiler import kernel
from mpi_tdse.kernels.memory import (
    flush_denormals,
    load_some,
    restore_denormals,
    store_some,
)
from mpi_tdse.kernels.simd import LANES, partwise, times_i


@kernel("void(c16[::1], c16[::1], f8, c16[::1], c16[::1])")
def update_forcing(
    psi: Complexes, potential: Complexes, interaction: float, forcing: Complexes, change: Complexes
) -> None:
    """forcing = (potential + interaction·|ψ|²) ψ, and `change` is by how much that moved it."""
    mode = flush_denormals()
    for at in range(0, len(psi), LANES):
        count = len(psi) - at
        value = load_some(psi, at, count)
        turned = times_i(value)
        density = partwise(value, value) + partwise(turned, turned)
        new = value * load_some(potential, at, count) + partwise(value, density) * interaction
        store_some(change, at, count, new - load_some(forcing, at, count))
        store_some(forcing, at, count, new)
    restore_denormals(mode)
