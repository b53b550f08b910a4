"""The sampler gives every form of field alike, on any rows."""

import re
from functools import partial

import numpy as np
import pytest

from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import sampler

GRID = {"x": {"min": -3, "max": 3, "points": 7}, "y": {"min": 0, "max": 2, "points": 5}}
X, Y = np.meshgrid(np.arange(-3.0, 4), np.arange(5) / 2, indexing="ij")


def sample(field, rows=slice(None), t=0.0):
    return sampler(Case(grid=GRID, equation={"potential": field}), "potential", rows)(t)


FORMS = {
    "number": (3, 3 + 0 * X),
    "one variable": ("y", Y),
    "moving expression": ("x + 1j*t*y", X + 2j * Y),
    "real in value": ("(x + 1j*y) * (x - 1j*y)", X * X + Y * Y),
    "array": (np.asfortranarray(X * Y, dtype=">f4"), X * Y),
    "nested lists": ((X + 1j).tolist(), X + 1j),
    "function": (lambda x, y: x > y, X > Y),
    "constant function": (lambda x, y: 2, 2 + 0 * X),
    "function with a default": (lambda x, y, k=5: k * x, 5 * X),
    "moving function": (lambda a, b, c: a * c + b, 2 * X + Y),
    "t with a default": (lambda x, y, t=0: x * t, 2 * X),
    "t after a default": (lambda x, y, k=5, t=0: k * t, 10 + 0 * X),
    "partial": (partial(lambda k, x, y, t: k * t * y, 3), 6 * Y),
    "vectorised": (np.vectorize(lambda x, y, t: max(x, y) * t), 2 * np.maximum(X, Y)),
    "ufunc": (np.hypot, np.hypot(X, Y)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_on_any_rows(form):
    field, expected = FORMS[form]
    parts = [sample(field, rows, t=2.0) for rows in (slice(0, 3), slice(3, 3), slice(3, 7))]
    np.testing.assert_array_equal(np.concatenate(parts), expected)
    assert parts[0].dtype == (np.complex128 if np.iscomplexobj(expected) else np.float64)
    assert all(part.flags.c_contiguous and part.flags.writeable for part in parts)


def test_a_moving_complex_field_keeps_its_type_where_it_passes_through_real_values():
    assert sample("exp(1j*t)*x", t=0.0).dtype == np.complex128


def test_the_callers_array_can_change_afterwards():
    array = X.copy()
    case = Case(grid=GRID, equation={"potential": array})
    array *= 2
    assert (sampler(case, "potential", slice(None))(0) == X).all()


def test_a_function_may_overwrite_its_arguments_and_its_last_result():
    buffer = np.empty(X.shape)

    def potential(x, y, t):
        x += t
        return np.add(x, y, out=buffer)

    field = sampler(Case(grid=GRID, equation={"potential": potential}), "potential", slice(None))
    first, second = field(1.0), field(2.0)
    assert (first == X + Y + 1).all()
    assert (second == X + Y + 2).all()


@pytest.mark.parametrize(
    ("field", "message"),
    [
        ("1/hypot(x - 1, y - t)", "it is infinite at x = 1, y = 0.5, t = 0.5"),
        (lambda x, y: np.sqrt(1 - x), "it is NaN at x = 2, y = 0."),
        (np.where((X == 2) & (Y == 1), np.nan, 0), "the array is NaN at x = 2, y = 1."),
        (lambda x, y: np.ma.log(x + y), "NaN at x = -1, y = 0."),
        (lambda x, y: X, "returned shape (7, 5) for points of shape (5, 5)"),
        (lambda x, y: x.ravel(), "returned shape (5,)"),
        (lambda x, y: None, "returned None"),
        (lambda x, y: 1 if x > 0 else 0, "raised ValueError"),
    ],
)
def test_refusals(field, message):
    with pytest.raises(InputError, match=f"^equation.potential: .*{re.escape(message)}"):
        sample(field, slice(2, 7), t=0.5)


def test_observables_and_missing_fields():
    case = Case(grid=GRID, observables={"beyond": "x > 0"})
    assert (sampler(case, "observables.beyond", slice(None), at_points=True)(0) == (X > 0)).all()
    with pytest.raises(InputError, match=r"equation\.initial: missing"):
        sampler(case, "initial", slice(None))
