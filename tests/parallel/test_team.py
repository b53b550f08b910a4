import numpy as np
import pytest

from mpi_tdse.errors import InputError, TdseError
from mpi_tdse.parallel import clock, slabs
from mpi_tdse.parallel.slabs import Slab, blocks, split
from mpi_tdse.parallel.team import Team


@pytest.mark.mpi
def test_reductions_keep_the_kind_of_their_argument():
    team = Team()
    ranks = np.arange(team.size)
    assert team.sum(team.rank + 0.5j) == ranks.sum() + 0.5j * team.size
    assert (team.max(team.rank), team.min(-1.5 * team.rank)) == (ranks[-1], -1.5 * ranks[-1])
    own = np.full((2, 3), team.rank + 1.0).T
    np.testing.assert_array_equal(team.sum(own), np.full((3, 2), (ranks + 1).sum()))
    assert (own == team.rank + 1).all()


@pytest.mark.mpi
def test_all_ranks_raise_the_lowest_failing_ranks_error():
    team = Team()
    first = team.size // 2
    with pytest.raises(InputError, match=f"^rank {first}$"), team.together():
        if team.rank >= first:
            raise InputError(f"rank {team.rank}")


@pytest.mark.mpi
def test_an_error_that_cannot_be_pickled_is_shared_in_words():
    class LocalError(Exception):
        pass

    team = Team()
    with pytest.raises((LocalError, TdseError), match="odd"), team.together():
        if team.rank == 0:
            raise LocalError("odd")


@pytest.mark.mpi
@pytest.mark.parametrize("shape", [(1,), (2, 3), (7, 5), (8, 3, 4)])
def test_gathering_in_many_small_transfers(shape, monkeypatch):
    monkeypatch.setattr(slabs, "TRANSFER_BYTES", 48)
    slab = Slab(Team(), shape)
    whole = np.arange(np.prod(shape)).reshape(shape) * (1 + 2j)
    root = slab.team.size - 1
    gathered = slab.gather(whole[slab.rows], root)
    if slab.team.rank == root:
        np.testing.assert_array_equal(gathered, whole)
        assert not np.shares_memory(gathered, whole)
    else:
        assert gathered is None


@pytest.mark.mpi
@pytest.mark.parametrize("rows", [2, 4, 11])
@pytest.mark.parametrize("count", [1, 3, 20])
def test_following_rows_reach_across_thin_slabs(rows, count):
    slab = Slab(Team(), (rows, 2))
    whole = np.arange(2.0 * rows).reshape(rows, 2)
    following = slab.following(whole[slab.rows], count)
    np.testing.assert_array_equal(following, whole[slab.rows.stop :][:count])


def test_split_is_even_and_complete():
    assert split(7, 3) == (0, 3, 5, 7)
    assert split(2, 4) == (0, 1, 2, 2, 2)


@pytest.mark.parametrize("shape", [(2**24,), (40000, 40000), (3, 2**14, 2**14), (0, 5)])
def test_no_block_comes_near_2_gib(shape):
    sizes = [np.prod([part.stop - part.start for part in block]) for block in blocks(shape, 16)]
    assert sum(sizes) == np.prod(shape)
    assert 16 * max(sizes, default=0) < 2**30


def test_the_clock_books_a_section_inside_another_once(monkeypatch):
    monkeypatch.setattr(clock, "perf_counter", iter([10.0, 11.0, 15.0, 17.0]).__next__)
    watch = clock.Clock()
    with watch("outer"), watch("inner"):
        pass
    assert watch.seconds == {"outer": 3.0, "inner": 4.0}
