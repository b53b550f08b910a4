import numpy as np
import pytest
from statements import check_statement

from mpi_tdse.kernels import densities
from mpi_tdse.kernels.simd import LANES


@pytest.mark.parametrize(("components", "size"), [(1, 5), (2, 2 * LANES), (3, 3 * LANES + 7)])
def test_the_mean_field_kernels(components, size):
    random = np.random.default_rng(size)
    psi, target = random.normal(size=(2, components, size, 2)) @ [1, 1j]
    shared = {"matrix": random.normal(size=(components, components))}
    shared |= {"psi": psi, "scratch": np.zeros(components * LANES, complex)}
    check_statement(densities.add_mean_field, target=target, **shared)
    potential = random.normal(size=psi.shape)
    check_statement(densities.mean_field_flow, potential=potential, factor=-0.3j, **shared)
