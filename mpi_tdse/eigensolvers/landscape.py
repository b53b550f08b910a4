"""What the normal form tells of a nonlinear energy: if it has just one minimum, or none at all."""

from math import log, pi, prod

import numpy as np

from mpi_tdse.arrays import Reals
from mpi_tdse.operators.hamiltonian import Hamiltonian

# The attraction −g·n^(2/d) collapses a state of norm N above these values of g·N^(2/d)·m/ħ², for
# d = 1, 2 and 3. They are the sharp constants of the Gagliardo–Nirenberg inequality.
_CRITICAL = {1: 3 * pi**2 / 8, 2: 5.85045, 3: 7.982}
_DENSE = 1e12  # times the mean density in the box: only the highest power of n counts there


def is_convex(hamiltonian: Hamiltonian) -> bool:
    """Returns whether the energy is a convex function of the densities, and so has one minimum."""
    matrices = [each.density_matrix for each in hamiltonian.mean_fields]
    traits, known = hamiltonian.traits, [g for g in matrices if g is not None]
    if traits.has_gauge or traits.coupled_pairs or len(known) < len(matrices):
        return False
    return not known or bool(np.linalg.eigvalsh(np.sum(known, 0)).min() >= 0)


def why_unbounded(hamiltonian: Hamiltonian, norms: Reals, most: Reals) -> str:
    """Returns why the energy falls without bound as the state shrinks, or "". Collective.

    The kinetic energy grows as n^(2/d) with the density n, so a local attraction that grows faster
    wins. It tries all components with their `norms`, and each alone with its `most`.
    """
    case, dimensions = hamiltonian.grid.case, hamiltonian.grid.case.dimensions
    has_range = not all(each.is_local for each in hamiltonian.mean_fields)
    for own in (norms, *np.diag(most)):
        if not own.any() or not hamiltonian.traits.nonlinear:
            continue
        volume = prod(axis.max - axis.min for axis in case.axes) ** (dimensions / len(case.axes))
        density = _DENSE * own.sum() / volume
        first, second = (
            _least_potential(hamiltonian, own * n / own.sum()) for n in (density, 4 * density)
        )
        if not second < first < 0:
            continue
        # A dipolar interaction grows as n too, and could make up for the attraction.
        if (power := log(second / first, 4)) < 1.01 and has_range:
            continue
        if power > 2 / dimensions + 0.01:
            return (
                f"the attraction grows as n^{power:.2g} with the density n, and the kinetic energy "
                f"in {dimensions}D only as n^{2 / dimensions:.2g}"
            )
        masses = [prod(k.masses) ** (1 / len(k.masses)) for k in hamiltonian.kinetic]
        limit = _CRITICAL[dimensions] * hamiltonian.hbar**2 * (own / masses).sum() / own.sum()
        strength = -first * (own.sum() / density) ** power
        is_plain = not case.equation.angular_momentum and "mass" not in case._all_fields
        if abs(power - 2 / dimensions) <= 0.01 and strength > limit and is_plain:
            name = ["one dimension", "two dimensions", "three dimensions"][dimensions - 1]
            product = "interaction·norm" if dimensions == 2 else f"g·norm^{2 / dimensions:.2g}"
            return f"in {name} there is no ground state for {product} < {-limit:.5g}"
    return ""


def _least_potential(hamiltonian: Hamiltonian, densities: Reals) -> float:
    """Returns the particles' mean of the local terms' N at these densities, where it is lowest."""
    grid, t = hamiltonian.grid, hamiltonian.start_time
    amplitudes = np.sqrt(densities).reshape(-1, *[1] * len(grid.axes))
    psi, energies = grid.scaled(amplitudes + grid.zeros(len(densities))), np.zeros(grid.local_shape)
    with np.errstate(all="ignore"):
        for each in (each for each in hamiltonian.mean_fields if each.is_local):
            energies += np.sum(amplitudes**2 * each.potential(psi, t).real, 0) / densities.sum()
    return grid.comm.min(float(np.nan_to_num(energies).min(initial=np.inf)))
