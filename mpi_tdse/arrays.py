"""Names for the kinds of array that the numerical layers pass around."""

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
