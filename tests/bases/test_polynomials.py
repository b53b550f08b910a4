from fractions import Fraction

import numpy as np
import pytest

from mpi_tdse.bases.polynomials import first_derivative, second_derivative


def test_fourth_order_weights_are_the_textbook_ones():
    assert second_derivative(2).tolist() == [-1 / 12, 4 / 3, -5 / 2, 4 / 3, -1 / 12]
    assert first_derivative(2).tolist() == [1 / 12, -2 / 3, 0, 2 / 3, -1 / 12]


@pytest.mark.parametrize("radius", [1, 3, 12, 30, 40])
@pytest.mark.parametrize(("stencil", "degree"), [(first_derivative, 1), (second_derivative, 2)])
def test_polynomials_up_to_the_order_are_differentiated_exactly(radius, stencil, degree):
    for power in range(2 * radius + 1):
        terms = [Fraction(w) * (k - radius) ** power for k, w in enumerate(stencil(radius))]
        expected = degree if power == degree else 0
        assert abs(sum(terms) - expected) <= np.finfo(float).eps * sum(map(abs, terms))
