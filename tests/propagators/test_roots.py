from fractions import Fraction
from math import factorial

import numpy as np
import pytest

from mpi_tdse.propagators.pade import pade_roots


@pytest.mark.parametrize("order", range(1, 25))
def test_the_product_over_the_roots_is_the_pade_numerator(order):
    roots = np.array(pade_roots(order))
    assert len(set(roots)) == order
    for z in (1, 7, 40):
        exact = sum(
            Fraction(factorial(2 * order - k) * factorial(order) * z**k)
            / (factorial(2 * order) * factorial(k) * factorial(order - k))
            for k in range(order + 1)
        )
        assert np.prod(1 - z / roots) == pytest.approx(float(exact), rel=1e-14)
