"""ψ from one distributed grid at the points of another."""

from itertools import pairwise
from math import comb
from typing import Any

import numpy as np

from mpi_tdse.arrays import Complexes
from mpi_tdse.case import Axis
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition, split

_NODES = 32


def resample(
    psi: Complexes, decomposition: Decomposition, axes: tuple[Axis, ...], onto: tuple[Axis, ...]
) -> Complexes:
    """This rank's part of the grid `onto`. Shared points are copied exactly. Collective."""
    if axes == onto:
        return psi
    if psi.ndim > len(axes):  # components
        return np.array([resample(part, decomposition, axes, onto) for part in psi])
    for index in reversed(range(len(axes))):
        from_my_points = _interpolation(axes[index], onto[index])[:, decomposition.slices[index]]
        psi = _apply_across(decomposition.along(index), from_my_points, psi, index)
    return psi


def _apply_across(comm: Communicator, matrix: Any, psi: Complexes, axis: int) -> Complexes:
    """The ranks hold a matrix's columns. Each sends its terms of the sums to the rows' owners."""
    if comm.size == 1:
        return _apply(matrix, psi, axis)
    offsets, lines, parcels = split(matrix.shape[0], comm.size), np.moveaxis(psi, axis, 0), []
    for start, stop in pairwise(offsets):
        weights = matrix[start:stop]
        rows = np.flatnonzero(np.diff(weights.indptr))
        parcels.append((rows, _apply(weights[rows], lines, 0)))
    result = np.zeros((offsets[comm.rank + 1] - offsets[comm.rank], *lines.shape[1:]), complex)
    for rows, terms in comm.mpi.alltoall(parcels):
        result[rows] += terms
    return np.moveaxis(result, 0, axis)


def _apply(matrix: Any, psi: Complexes, axis: int) -> Complexes:
    lines = np.moveaxis(psi, axis, 0)
    product = matrix @ lines.reshape(len(lines), int(np.prod(lines.shape[1:])))
    result: Complexes = np.moveaxis(product.reshape(matrix.shape[0], *lines.shape[1:]), 0, axis)
    return result


def _interpolation(axis: Axis, onto: Axis) -> Any:
    """Centred Lagrange weights, as a sparse matrix. ψ is continued by the boundary condition."""
    from scipy.sparse import csr_array

    position = (onto.coordinates() - axis.min) / axis.spacing
    on_node = np.abs(position - np.rint(position)) < 1e-14 * (axis.points + np.abs(position))
    position[on_node] = np.rint(position[on_node])
    nodes = np.floor(position).astype(int)[:, None] + np.arange(1 - _NODES // 2, 1 + _NODES // 2)
    offsets = position[:, None] - nodes
    barycentric = np.array([(-1) ** k * comb(_NODES - 1, k) for k in range(_NODES)], float)
    weights = (offsets == 0).astype(float)
    weights[~on_node] = barycentric / offsets[~on_node]
    weights /= weights.sum(axis=1, keepdims=True)
    if axis.boundary == "periodic":
        nodes %= axis.points
    elif axis.boundary == "wall":
        period = 2 * (axis.points - 1)
        nodes %= period
        weights[nodes >= axis.points] *= -1
        nodes = np.minimum(nodes, period - nodes)
    used = (weights != 0) & (nodes >= 0) & (nodes < axis.points)
    rows = np.nonzero(used)[0]
    return csr_array((weights[used], (rows, nodes[used])), shape=(onto.points, axis.points))
