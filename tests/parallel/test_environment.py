import os
import signal
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mpi_tdse.errors import InputError
from mpi_tdse.parallel import launcher, threads
from mpi_tdse.parallel.signals import catch_signals

LAUNCHERS = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"]


@pytest.fixture
def environment(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    return os.environ


def library_of_one_rank():
    world = SimpleNamespace(Get_size=lambda: 1)
    return SimpleNamespace(COMM_WORLD=world, get_vendor=lambda: ("Some MPI", (1, 0)))


@pytest.mark.parametrize("variable", LAUNCHERS)
@pytest.mark.parametrize(
    ("library", "words"), [(library_of_one_rank, "rank 0 of 1"), (lambda: None, "no MPI library")]
)
def test_copies_that_cannot_see_each_other(variable, library, words, environment, monkeypatch):
    monkeypatch.setattr(launcher, "mpi", library)
    environment[variable] = "4"
    with pytest.raises(InputError, match=f"4 processes .* {words}"):
        launcher.world()


def test_plain_python_in_a_batch_script_is_let_through(environment, monkeypatch):
    monkeypatch.setattr(launcher, "mpi", library_of_one_rank)
    environment.update(SLURM_NTASKS="64", SLURM_PROCID="0")
    assert launcher.world().Get_size() == 1


def test_threads_are_limited_unless_the_user_has_chosen(environment):
    environment["OMP_NUM_THREADS"] = "4"
    threads.limit_threads()
    assert environment["OMP_NUM_THREADS"] == "4" and "OPENBLAS_NUM_THREADS" not in environment
    environment.clear()
    threads.limit_threads()
    assert environment["OPENBLAS_NUM_THREADS"] == environment["MKL_NUM_THREADS"] == "1"


def test_a_loaded_blas_is_limited_on_several_ranks_and_then_let_go(environment):
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    np.ones(2) @ np.ones(2)
    with threadpool_limits(2, "blas"):
        with threads.single_threaded(ranks=1):
            assert counts() == {2}
        with threads.single_threaded(ranks=2):
            assert counts() == {1}
        assert counts() == {2}


def test_signals_are_noted_and_the_handlers_put_back():
    numbers = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT, signal.SIGCONT)
    before = [signal.getsignal(number) for number in numbers]
    with catch_signals() as outer:
        signal.raise_signal(signal.SIGCONT)
        assert (outer.stop, outer.checkpoint) == (0, True)
        signal.raise_signal(signal.SIGINT)
        with catch_signals() as inner:
            assert inner.stop == signal.SIGINT
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    assert [signal.getsignal(number) for number in numbers] == before
