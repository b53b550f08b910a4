"""Every route, on one node and on pretended ones, against cumulative sums of the whole array."""

import errno
import gc
import os
import resource
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mpi_tdse
from mpi_tdse.errors import InputError
from mpi_tdse.linalg.adi import Adi
from mpi_tdse.linalg.shifted import RESTART
from mpi_tdse.operators.axis_kinetic import axis_kinetics
from mpi_tdse.parallel import shared_memory, transpose_plan
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition, redistribute, split
from mpi_tdse.parallel.shared_memory import ROUTES
from mpi_tdse.parallel.transpose_plan import TransposePlan
from mpi_tdse.parallel.work_array import WorkArray

pytestmark = pytest.mark.mpi

NODES = {
    "one": lambda rank: 0,
    "pairs": lambda rank: rank // 2,
    "in turn": lambda rank: rank % 2,
    "uneven": lambda rank: min(rank, 1),
    "each": lambda rank: rank,
}


def process_grids(shape, ranks):
    counts = range(1, ranks + 1 if len(shape) == 3 else 2)
    return [(ranks // n, n) for n in counts if ranks % n == 0]


def assert_sums_lines(decomposition):
    shape, work = decomposition.shape, WorkArray(decomposition)
    whole = np.random.default_rng(1).integers(-9, 9, shape) * (1 + 2j)
    work.local[:] = whole[decomposition.slices].ravel()
    for axis in (*range(len(shape)), 0):
        seen = []
        for batch in work.lines(axis):
            places = replace(batch, buffer=np.arange(len(batch.buffer))).values()
            batch.buffer[places] = batch.values().cumsum(1)
            seen.append(batch)
        whole = whole.cumsum(axis)
        np.testing.assert_array_equal(work.local, whole[decomposition.slices].ravel())
        assert seen == work.batches(axis)
        assert [batch.number for batch in seen] == list(range(len(seen)))
    return work


@pytest.mark.parametrize("nodes", NODES)
@pytest.mark.parametrize("route", ROUTES)
def test_lines_arrive_whole_and_return(route, nodes, monkeypatch):
    monkeypatch.setenv("MPI_TDSE_TRANSPOSE", route)
    monkeypatch.setattr(transpose_plan, "_STAGE_BYTES", 128)
    monkeypatch.setattr(transpose_plan, "_MESSAGE_BYTES", 1)
    monkeypatch.setattr(transpose_plan, "_BATCH_POINTS", 1)
    comm = Communicator()
    comm.nodes = tuple(map(NODES[nodes], range(comm.size)))
    for shape in [(7,), (2, 5), (13, 131), (4, 419), (1, 2, 3), (5, 7, 37)]:
        for grid in process_grids(shape, comm.size):
            comm.process_grid = grid
            work = assert_sums_lines(Decomposition(comm, shape))
            assert work.route == (route if comm.size > 1 else "alltoall")


@pytest.mark.parametrize("nodes", ["one", "pairs"])
def test_sums_in_quick_succession_do_not_mix(nodes):
    comm = Communicator()
    comm.nodes = tuple(map(NODES[nodes], range(comm.size)))
    case = mpi_tdse.load_case("single-slit")
    adi = Adi(Decomposition(comm, case.shape), axis_kinetics(case))
    for length in [*range(1, RESTART + 3)] * 8:
        values = length + 1j * np.arange(length)
        assert (adi.sum(values * (comm.rank + 1)) == values * sum(range(comm.size + 1))).all()


def test_a_batch_says_where_its_lines_are():
    comm, shape = Communicator(), (5, 7, 11)
    for grid in process_grids(shape, comm.size):
        comm.process_grid = grid
        decomposition = Decomposition(comm, shape)
        whole = np.arange(np.prod(shape)).reshape(shape)
        work = WorkArray(decomposition)
        work.local[:] = whole[decomposition.slices].ravel()
        mine = whole[decomposition.rows]
        for b in work.lines(1):
            expected = mine[b.plane : b.plane + b.planes, :, b.first : b.first + b.lines]
            np.testing.assert_array_equal(b.values(), expected)


def test_short_memory_on_one_rank_means_the_all_to_all_on_all(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    decomposition = Decomposition(comm := Communicator(), (9, 40))
    monkeypatch.delenv("MPI_TDSE_TRANSPOSE", raising=False)
    if comm.rank == comm.size - 1:
        monkeypatch.setattr(os, "posix_fallocate", full)
    assert assert_sums_lines(decomposition).route == "alltoall"
    if comm.size > 1:
        monkeypatch.setenv("MPI_TDSE_TRANSPOSE", "shared")
        with pytest.raises(InputError, match="cannot share the work array"):
            WorkArray(decomposition)


def test_a_tight_limit_on_the_address_space_means_the_all_to_all(monkeypatch):
    monkeypatch.delenv("MPI_TDSE_TRANSPOSE", raising=False)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (2**15, 2**15))
    assert assert_sums_lines(Decomposition(Communicator(), (9, 40))).route == "alltoall"


def test_an_unknown_route_is_refused(monkeypatch):
    monkeypatch.setenv("MPI_TDSE_TRANSPOSE", "fast")
    with pytest.raises(InputError, match='"shared", "alltoall" or unset, not "fast"'):
        WorkArray(Decomposition(Communicator(), (4, 4)))


@pytest.mark.parametrize("has_memfd", [True, False])
def test_shared_memory_has_no_name_and_each_rank_drops_it_alone(has_memfd, monkeypatch):
    monkeypatch.delattr(os, "memfd_create", raising=False)  # as in some of conda's Pythons
    if not has_memfd:
        monkeypatch.setattr(shared_memory.ctypes, "CDLL", lambda name: None)
    comm, maps = Communicator(), Path("/proc/self/maps")
    array, starts = shared_memory.shared_zeros(comm, 10)
    array[starts[comm.rank]] = comm.rank + 1
    comm.barrier()
    assert array[starts].tolist() == list(range(1, comm.size + 1))
    start = f"{array.ctypes.data:x}-"
    [mapping] = [line for line in maps.read_text().splitlines() if line.startswith(start)]
    assert mapping.endswith("(deleted)") and ("/dev/shm" not in mapping) == has_memfd
    if comm.rank == 0:
        del array
        gc.collect()
        assert mapping not in maps.read_text()


def test_a_rank_gets_one_message_from_each_other_node():
    plan = TransposePlan(split(2048, 256), 1, 4096, [rank // 64 for rank in range(256)], True)
    assert plan.senders(70) == plan.receivers(70) == [6, 134, 198]
    assert plan.received(70) == 16 * 1536


def test_mpi_is_called_between_short_batches_while_messages_travel(monkeypatch):
    monkeypatch.setenv("MPI_TDSE_TRANSPOSE", "shared")
    comm, events = Communicator(), []
    comm.nodes = tuple(range(comm.size))
    work = WorkArray(Decomposition(comm, (1024, 1024)))
    monkeypatch.setattr(Communicator, "progress", lambda _: events.append("MPI"))
    events.extend(batch.lines for batch in work.lines(0))
    if comm.size == 1:
        assert events == [1024]
    else:
        assert max(events[::2]) == 32
        assert events[1::2] == ["MPI"] * len(work.batches(0))


def test_nearly_every_rank_has_lines_of_a_small_grid():
    plan = TransposePlan(split(201, 64), 1, 201, [0] * 64, True)
    assert [plan.lines(rank) for rank in range(64)] == [4] * 50 + [1] + [0] * 13
    assert not any(plan.senders(rank) for rank in range(64))


@pytest.mark.parametrize(
    ("shape", "cut", "join"), [((7, 5), 1, 0), ((2, 3, 4), 0, 2), ((1, 2), 1, 0)]
)
def test_an_array_is_redistributed_as_a_buffer(shape, cut, join):
    comm, whole = Communicator(), np.arange(np.prod(shape)).reshape(shape) * (1 + 2j)
    before, after = (np.array_split(whole, comm.size, axis)[comm.rank] for axis in (join, cut))
    np.testing.assert_array_equal(redistribute(comm, before, cut, join, shape[join]), after)
