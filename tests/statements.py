"""Runs a kernel beside the NumPy statement in its docstring."""

import inspect
import sys
import textwrap

import numpy as np
import scipy.linalg

from mpi_tdse.kernels import compiler
from mpi_tdse.kernels.simd import LANES

MARK = "In NumPy::"
SCRATCH = ("tile", "tiles", "parts", "scratch")  # what they hold afterwards means nothing


def dense(band):
    rows, radius = len(band), band.shape[1] // 2
    wide = np.zeros((rows, rows + 2 * radius), band.dtype)
    for row in range(rows):
        wide[row, row : row + 2 * radius + 1] = band[row]
    return wide[:, radius : radius + rows]


def banded(matrix, radius):
    wide = np.pad(matrix, [(0, 0), (radius, radius)])
    return np.array([wide[row, row : row + 2 * radius + 1] for row in range(len(matrix))])


def unfactorised(factors):
    lu, one = dense(factors), np.eye(len(factors))
    return (one - np.tril(lu, -1)) @ ((one - np.triu(lu, 1)) / lu.diagonal()[:, None])


def line_matrix(factors, group, lane):
    lu, _, band, shift, kinds, walls, _ = factors
    kind = kinds[group] if len(kinds) else 0
    if kind >= 0:
        return unfactorised(lu[kind])
    return np.eye(len(band)) + dense(band) / (1 + shift * walls[~kind, lane::LANES, None])


def unpacked(first, offsets, values):
    matrix = np.zeros((len(first),) * 2, values.dtype)
    for row, (column, own) in enumerate(zip(first, np.split(values, offsets[1:-1]), strict=True)):
        matrix[row, column : column + len(own)] = own
    return matrix


def each_line(starts, lines, planes, plane_size):
    for plane, line in np.ndindex(planes, lines):
        group = plane * -(-lines // LANES) + line // LANES
        yield plane * plane_size + starts + line, group, line % LANES


def statement(kernel):
    """The statement as a function. It sees the kernel's module, NumPy, SciPy and the above."""
    function = kernel.py_func
    body = textwrap.dedent(function.__doc__.split(MARK)[1])
    names = vars(sys.modules[function.__module__]) | {"np": np, "scipy": scipy}
    names |= {"dense": dense, "banded": banded, "line_matrix": line_matrix}
    names |= {"unpacked": unpacked, "each_line": each_line}
    parameters = ", ".join(inspect.signature(function).parameters)
    exec(f"def statement({parameters}):{textwrap.indent(body, '    ')}", names)
    return names["statement"]


def check_statement(kernel, atol=1e-12, **arguments):
    """Both must return the same, and leave the same in every array."""
    compiler.load_kernels()
    copies = {k: v.copy() if isinstance(v, np.ndarray) else v for k, v in arguments.items()}
    expected, returned = statement(kernel)(**copies), kernel(**arguments)
    if expected is not None or returned is not None:
        np.testing.assert_allclose(returned, expected, rtol=1e-12, atol=atol)
    for name in arguments.keys() - set(SCRATCH):
        if isinstance(arguments[name], np.ndarray):
            np.testing.assert_allclose(arguments[name], copies[name], 1e-12, atol, err_msg=name)


def noise(random, *shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j]


def dominant_band(random, points, radius):
    """A random band that needs no pivoting."""
    return banded(noise(random, points, points) + (6 * radius + 6) * np.eye(points), radius)


def shared_factors(lu):
    """The kernels' argument `factors`, where all lines have these."""
    strides, none = np.ones((1, len(lu)), int), np.zeros(0, int)
    return lu[None], strides, lu[:0], 0.02 + 0.1j, none, np.zeros((0, 0)), np.zeros(0, complex)
