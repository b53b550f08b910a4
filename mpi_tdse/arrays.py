"""Names for the kinds of array that the numerical layers pass around."""

from collections.abc import Sequence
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
    """Returns zeros that start on a cache line. Memory is taken only as it is first written."""
    raw = np.zeros(16 * size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + 16 * size].view(np.complex128)


def stack(parts: Sequence[Values]) -> Values:
    """Returns the arrays along a new first axis. A single one is not copied."""
    return parts[0][None] if len(parts) == 1 else np.array(parts)


def total(parts: Values) -> Values:
    """Returns the sum over the first axis. A single part is not copied."""
    return parts[0] if len(parts) == 1 else np.asarray(parts.sum(0))


def along(values: Reals, axis: int) -> Reals:
    """Returns the sum over all axes but that one."""
    summed: Reals = values.sum(tuple(other for other in range(values.ndim) if other != axis))
    return summed


def density_of(psi: Complexes) -> Reals:
    """Returns |ψ|², without the square root of `abs`."""
    density = psi.real**2
    density += psi.imag**2
    return density


def diff(values: Values, order: int, axis: int) -> Values:
    """Does what np.diff does, but on the flat array, which is much faster for short lines."""
    shape, values = list(values.shape), np.ascontiguousarray(values)
    shape[axis] = max(0, shape[axis] - order)
    if 0 in shape:
        return np.empty(shape, values.dtype)
    flat, step = values.reshape(-1), prod(values.shape[axis + 1 :])
    for _ in range(order):
        flat = flat[step:] - flat[:-step]
    return np.ndarray(shape, flat.dtype, flat, strides=values.strides)
