"""Evaluation is right across blocks, does steady work once, and keeps little in memory."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from mpi_tdse.case import Case
from mpi_tdse.case.expressions.operations import FUNCTIONS
from mpi_tdse.grid import evaluation
from mpi_tdse.grid.sampling import sampler


def case_on(shape, potential):
    grid = {a: {"min": -1, "max": 2, "points": n} for a, n in zip("xyz", shape, strict=False)}
    return Case(grid=grid, equation={"potential": potential})


@pytest.mark.parametrize("shape", [(70001,), (301, 257), (37, 41, 53)])
def test_many_blocks_agree_with_numpy(shape):
    b, c = "xyz"[len(shape) // 2], "xyz"[len(shape) - 1]
    text = f"sin(t)*x - cos(x*{b}) + exp(1j*t*{c}*x)/(2 + {b}*{c}**2 + x**2) - t + tanh({c})"
    lines = np.meshgrid(*(np.linspace(-1, 2, n) for n in shape), indexing="ij")
    sample = sampler(case_on(shape, text), "potential", slice(3, -2))
    for t in (0.0, 0.4):
        expected = eval(text, {**vars(np), **dict(zip("xyz", lines, strict=False)), "t": t})
        np.testing.assert_allclose(sample(t), expected[3:-2], atol=1e-13)


def counting(monkeypatch, name):
    points, operation = [], FUNCTIONS[name]

    def apply(argument):
        points.append(argument.size)
        return operation.apply(argument)

    monkeypatch.setitem(FUNCTIONS, name, replace(operation, apply=apply))
    return points


def test_steady_parts_are_evaluated_once_and_separable_ones_on_a_line(monkeypatch):
    on_grid, on_lines = counting(monkeypatch, "cos"), counting(monkeypatch, "tanh")
    case = case_on((300, 200), "sin(t)*cos(x*y) + cos(x*y)^2 + t*tanh(x)*tanh(y)")
    sample = sampler(case, "potential", slice(None))
    assert not np.array_equal(sample(0.1), sample(0.2))
    assert sum(on_grid) == 300 * 200
    assert sum(on_lines) == 300 + 200


def peak_bytes_per_point(case):
    tracemalloc.start()
    try:
        values = sampler(case, "potential", slice(None))(0.3)
        return tracemalloc.get_traced_memory()[1] / values.size, values
    finally:
        tracemalloc.stop()


def test_temporaries_are_not_of_the_size_of_the_grid():
    peak, _ = peak_bytes_per_point(case_on((1024, 1024), "(x + y)*(x - y)/(9 + x*y) + (x*y)^2"))
    assert peak < 8 + 2


def test_a_sum_keeps_one_array_for_all_its_steady_terms():
    text = "t*x + " + " + ".join(f"(x + {n})*y" for n in range(12))
    peak, _ = peak_bytes_per_point(case_on((1024, 1024), text))
    assert peak < 2 * 8 + 5


def test_steady_parts_beyond_the_memory_set_aside_are_recomputed(monkeypatch):
    monkeypatch.setattr(evaluation, "_KEPT_BYTES_ANYWAY", 0)
    case = case_on((700, 700), " + ".join(f"t^{n}*(x + {n}*y)" for n in range(1, 21)))
    peak, values = peak_bytes_per_point(case)
    x, y = np.meshgrid(*[np.linspace(-1, 2, 700)] * 2, indexing="ij", sparse=True)
    np.testing.assert_allclose(values, sum(0.3**n * (x + n * y) for n in range(1, 21)), atol=1e-13)
    assert peak < 64 + 8 + 12
