"""The stencil on a node's shared arrays, on pretended nodes, against dense matrices."""

import os

import numpy as np
import pytest
from statements import dense

import mpi_tdse
from mpi_tdse.operators.axis_kinetic import axis_kinetics
from mpi_tdse.operators.recurrence import NodeStencil, with_two_arrays
from mpi_tdse.operators.stencil import Stencil
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition, Partition, led_by_first, node_block


def test_a_node_has_a_block_only_if_its_ranks_fill_a_rectangle():
    own = Partition((10, 7, 5), (4, 3), 10)
    assert node_block(own, [0] * 6 + [1] * 6) == ((4, 7, 5), (2, 3, 0))
    assert node_block(own, [0, 1, 2] * 4) == ((10, 2, 5), (8, 0, 0))
    assert node_block(own, [0] * 8 + [1] * 4) is None
    assert led_by_first(own, [0] * 6 + [1] * 6, 0).offsets[0] == (0, 6, 6, 10, 10)


def stencil_on(comm, shape, boundary):
    axis = {"min": 0, "max": 4, "boundary": boundary}
    grid = {name: axis | {"points": n} for name, n in zip("xyz", shape, strict=False)}
    kinetics = axis_kinetics(mpi_tdse.Case(grid=grid, method={"stencil_radius": 4}))
    return Stencil(Decomposition(comm, shape), kinetics)


def kinetic_energy(values, kinetics):
    image = np.zeros_like(values)
    for axis, kinetic in enumerate(kinetics):
        back = np.argsort(kinetic.basis.order)
        matrix = dense(kinetic.band)[np.ix_(back, back)]
        image += np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
    return image


@pytest.mark.mpi
@pytest.mark.parametrize("boundary", ["zero", "wall", "periodic"])
@pytest.mark.parametrize("shape", [(23,), (3, 9), (17, 6), (3, 3, 4), (11, 13, 6)])
def test_the_shared_stencil_is_the_kinetic_energy(shape, boundary, monkeypatch):
    monkeypatch.delenv("MPI_TDSE_TRANSPOSE", raising=False)
    comm, start = Communicator(), np.random.default_rng(3).normal(size=(*shape, 2)) @ [1, 1j]
    if boundary == "wall":
        start = np.pad(start[(slice(1, -1),) * len(shape)], 1)
    ranks = np.arange(comm.size)
    for width in (
        n for n in range(1, comm.size + 1 if len(shape) == 3 else 2) if comm.size % n == 0
    ):
        for nodes in (0 * ranks, ranks // 2, ranks // 3, ranks % 2, ranks.clip(max=1), ranks):
            comm.process_grid, comm.nodes = (comm.size // width, width), tuple(nodes.tolist())
            stencil, (given, image) = with_two_arrays(stencil_on(comm, shape, boundary))
            assert isinstance(stencil, NodeStencil) or nodes.any() or comm.size == 1
            own, expected = stencil.decomposition.slices, start
            given.inside[...] = start[own]
            for _ in range(3):
                centre = np.full(given.inside.shape, stencil.centre)
                stencil.apply(given, stencil.weights, centre, image)
                given, image, expected = image, given, kinetic_energy(expected, stencil.kinetics)
            limit = 1e-13 * abs(expected).max()
            np.testing.assert_allclose(given.inside, expected[own], rtol=0, atol=limit)


@pytest.mark.mpi
def test_short_memory_on_one_rank_means_halos_on_all(monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    plain = stencil_on(comm := Communicator(), (9, 8), "zero")
    monkeypatch.delenv("MPI_TDSE_TRANSPOSE", raising=False)
    if comm.rank == comm.size - 1:
        monkeypatch.setattr(os, "posix_fallocate", full)
    assert with_two_arrays(plain)[0] is plain
