"""Names for the kinds of array that the numerical layers pass around."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

Complexes = NDArray[np.complex128]
Reals = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Values = NDArray[Any]  # real or complex


def aligned_zeros(size: int) -> Complexes:
    """Zeros that start on a cache line. Memory is taken only as it is first written."""
    raw = np.zeros(16 * size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + 16 * size].view(np.complex128)


def along(values: Reals, axis: int) -> Reals:
    """Summed over all other axes."""
    summed: Reals = values.sum(tuple(other for other in range(values.ndim) if other != axis))
    return summed


def density_of(psi: Complexes) -> Reals:
    """|ψ|², without the square root of `abs`."""
    density = psi.real**2
    density += psi.imag**2
    return density


def diff(values: Values, order: int, axis: int) -> Values:
    """As np.diff, but on the flat array, which is several times as fast if the lines are short."""
    shape, values = list(values.shape), np.ascontiguousarray(values)
    shape[axis] = max(0, shape[axis] - order)
    if 0 in shape:
        return np.empty(shape, values.dtype)
    flat, step = values.reshape(-1), prod(values.shape[axis + 1 :])
    for _ in range(order):
        flat = flat[step:] - flat[:-step]
    return np.ndarray(shape, flat.dtype, flat, strides=values.strides)
