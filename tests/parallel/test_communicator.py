import time
from unittest.mock import Mock, call

import numpy as np
import pytest
from runs import small_case

import mpi_tdse
from mpi_tdse.errors import InputError, TdseError
from mpi_tdse.parallel import communicator, launcher
from mpi_tdse.parallel import decomposition as decompositions
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition, blocks, split
from mpi_tdse.parallel.waiting import wait


@pytest.mark.mpi
def test_reductions_keep_the_kind_of_their_argument():
    comm = Communicator()
    ranks = np.arange(comm.size)
    assert comm.sum(comm.rank + 0.5j) == ranks.sum() + 0.5j * comm.size
    assert (comm.max(comm.rank), comm.min(-1.5 * comm.rank)) == (ranks[-1], -1.5 * ranks[-1])
    own = np.full((2, 3), comm.rank + 1.0).T
    np.testing.assert_array_equal(comm.sum(own), np.full((3, 2), (ranks + 1).sum()))
    assert (own == comm.rank + 1).all()


@pytest.mark.mpi
def test_a_scripts_pending_receive_takes_none_of_a_runs_messages():
    world = launcher.world()
    pending = world.irecv()
    assert mpi_tdse.run(small_case({"time.steps": 1})).finished
    world.Barrier()
    world.send("mine", world.rank)
    assert pending.wait() == "mine"


@pytest.mark.mpi
def test_a_communicator_is_duplicated_once_and_freed_with_the_callers():
    given = launcher.world().Dup()
    duplicate = Communicator(given).mpi
    assert Communicator(given).mpi is duplicate
    assert (duplicate != given) == (given.size > 1)
    given.Free()
    assert duplicate == launcher.mpi().COMM_NULL


@pytest.mark.mpi
def test_one_rank_alone_may_ask_for_its_number():
    given = launcher.world().Dup()
    if given.rank == 0:
        assert Communicator(given).rank == 0
    assert Communicator(given).sum(1) == given.size
    given.Free()


@pytest.mark.mpi
def test_all_ranks_raise_the_lowest_failing_ranks_error():
    comm = Communicator()
    first = comm.size // 2
    with pytest.raises(InputError, match=f"^rank {first}$"), comm.collective_errors():
        if comm.rank >= first:
            raise InputError(f"rank {comm.rank}")


@pytest.mark.mpi
def test_an_error_that_cannot_be_pickled_is_shared_in_words():
    class LocalError(Exception):
        pass

    comm = Communicator()
    with pytest.raises((LocalError, TdseError), match="odd"), comm.collective_errors():
        if comm.rank == 0:
            raise LocalError("odd")


@pytest.mark.mpi
@pytest.mark.parametrize("shape", [(1,), (2, 3), (7, 5), (8, 3, 4)])
def test_gathering_in_many_small_transfers(shape, monkeypatch):
    monkeypatch.setattr(decompositions, "TRANSFER_BYTES", 48)
    decomposition = Decomposition(Communicator(), shape)
    whole = np.arange(np.prod(shape)).reshape(shape) * (1 + 2j)
    root = decomposition.comm.size - 1
    gathered = decomposition.gather(whole[decomposition.rows], root)
    if decomposition.comm.rank == root:
        np.testing.assert_array_equal(gathered, whole)
        assert not np.shares_memory(gathered, whole)
    else:
        assert gathered is None


@pytest.mark.mpi
@pytest.mark.parametrize("rows", [2, 4, 11])
@pytest.mark.parametrize("count", [1, 3, 20])
def test_following_rows_reach_across_thin_slabs(rows, count):
    decomposition = Decomposition(Communicator(), (rows, 2))
    whole = np.arange(2.0 * rows).reshape(rows, 2)
    following = decomposition.following(whole[decomposition.rows], count)
    np.testing.assert_array_equal(following, whole[decomposition.rows.stop :][:count])


def test_split_is_even_and_complete():
    assert split(7, 3) == (0, 3, 5, 7)
    assert split(2, 4) == (0, 1, 2, 2, 2)


@pytest.mark.parametrize("shape", [(2**24,), (40000, 40000), (3, 2**14, 2**14), (0, 5)])
def test_no_block_comes_near_2_gib(shape):
    sizes = [np.prod([part.stop - part.start for part in block]) for block in blocks(shape, 16)]
    assert sum(sizes) == np.prod(shape)
    assert 16 * max(sizes, default=0) < 2**30


def test_the_clock_books_a_section_inside_another_once(monkeypatch):
    monkeypatch.setattr(communicator, "perf_counter", iter([10.0, 11.0, 15.0, 17.0]).__next__)
    watch = communicator.Clock()
    with watch("outer"), watch("inner"):
        pass
    assert watch.seconds == {"outer": 3.0, "inner": 4.0}


@pytest.mark.mpi
def test_an_exchange_posts_its_sends_first():
    comm, calls = Communicator(), Mock()
    comm.mpi = calls
    comm.start_exchange([(0, "a"), (1, "b")], [(1, "c")], 5)
    assert calls.mock_calls == [call.Isend("a", 0, 5), call.Isend("b", 1, 5), call.Irecv("c", 1, 5)]


@pytest.mark.mpi
def test_progress_delivers_a_message_while_another_lies_unread():
    comm = Communicator()
    after, before = (comm.rank + 1) % comm.size, (comm.rank - 1) % comm.size
    unread = comm.mpi.Isend(b"x", after, 1)
    comm.mpi.Probe(before, 1)
    inbox = np.zeros(2**18)
    requests = comm.start_exchange([(after, np.ones(2**18))], [(before, inbox)], 2)
    deadline = time.monotonic() + 20
    while not (has_come := inbox.all()) and time.monotonic() < deadline:
        comm.progress()
    wait(unread, comm.mpi.Irecv(bytearray(1), before, 1), *requests)
    assert has_come
