"""Imitations of cluster file systems: locks that stay on one node, and errors that come late."""

import errno
import fcntl
import os
import shutil
from pathlib import Path

import h5py
import pytest
from runs import assert_same_results, files_in, small_case

from launch import finish, kill, start_python
from mpi_tdse.errors import InputError, StorageError
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.simulation.loop import Simulation, run
from mpi_tdse.storage import lock, naming, transfers

# A job on another node, whose locks of the named kinds do not reach this one.
OTHER_NODE = """
import fcntl, pathlib, socket, sys, time
from mpi_tdse.storage import lock
socket.gethostname = lambda: "elsewhere"
lock._HEARTBEAT_SECONDS = float(sys.argv[1])
for name in sys.argv[2:]:
    setattr(fcntl, name, lambda *arguments: None)
held = lock.Lock(pathlib.Path("r.h5"))
print(flush=True)
time.sleep(100)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(naming, "_PATIENCE", 0.0)
    return tmp_path


@pytest.mark.parametrize(
    "job",
    [(1000, "flock"), (0.02, "flock", "fcntl"), (1000, "fcntl")],
    ids=["GPFS", "Lustre with localflock", "an earlier version"],
)
def test_a_job_on_another_node_keeps_its_file_until_it_dies(job, folder, monkeypatch):
    other = start_python("-c", OTHER_NODE, *job, cwd=folder)
    try:
        assert other.stdout.readline()
        with pytest.raises(InputError, match=f"Another run .process {other.pid} on elsewhere"):
            run(small_case(), "r.h5", overwrite=True)
        assert files_in(folder).keys() == {"r.h5.lock"}
    finally:
        kill(other)
        finish(other)
    monkeypatch.setattr(lock, "_SILENCE_SECONDS", 0.2)
    assert run(small_case(), "r.h5").finished
    assert files_in(folder).keys() == {"r.h5"}


def test_a_flock_that_is_a_record_lock_does_not_block_its_own_holder(folder, monkeypatch):
    def as_record_lock(descriptor, operation):
        fcntl.lockf(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", as_record_lock)
    assert not run(small_case(), "r.h5").warnings


@pytest.mark.parametrize("output", [{}, {"checkpoint_every": 0}, {"compress": True}])
@pytest.mark.parametrize("takeover", ["lock", "file"])
def test_a_run_whose_file_was_taken_over_writes_nothing_more(takeover, output, folder):
    case = small_case({"output": {"snapshots": 3, **output}})
    run(case.replace({"define.coupling": 0}), "other.h5")
    with pytest.raises(StorageError, match="has taken over"):
        for state in Simulation(case, "r.h5"):
            if state.step != 1:
                continue
            if takeover == "lock":
                Path("r.h5.lock").write_text("7 on elsewhere")
                Path("r.h5.staged").write_text("the other run's")
            else:
                shutil.copy("other.h5", "r.h5")
            before = files_in(folder)
    if takeover == "file":
        del before["r.h5.lock"]
    assert files_in(folder) == before


def test_an_error_that_only_close_reports_stops_the_checkpoint(folder, monkeypatch):
    def close(descriptor, close=os.close):
        name = Path(f"/proc/self/fd/{descriptor}").readlink().name
        written = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_RDWR
        close(descriptor)
        if written and name.endswith(".staged"):
            raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    with monkeypatch.context() as patch, pytest.raises(StorageError, match="quota exceeded"):
        patch.setattr(os, "close", close)
        run(small_case(), "r.h5", wall_time=0)
    assert files_in(folder).keys() == {"r.h5"}
    run(small_case(), "r.h5", resume=True)
    run(small_case(), "whole.h5")
    assert_same_results("r.h5", "whole.h5")


@pytest.mark.mpi
@pytest.mark.skipif(not h5py.get_config().mpi, reason="needs a parallel h5py")
@pytest.mark.parametrize(
    ("name", "words"), [("12:30.h5", "colon"), ("r" * 200, "200 bytes"), ("own.h5", "ranks share")]
)
def test_forced_mpio_never_falls_back(name, words, mpi_tmp_path, monkeypatch):
    comm, case = Communicator(), small_case({"time.steps": 1})
    if name == "own.h5" and comm.rank == comm.size - 1:
        monkeypatch.setattr(transfers, "_stamp", lambda path: None)
    monkeypatch.setenv("MPI_TDSE_IO", "mpio")
    with pytest.raises(InputError, match=f"MPI_TDSE_IO=mpio needs .*{words}"):
        run(case, mpi_tmp_path / name)
    monkeypatch.delenv("MPI_TDSE_IO")
    assert run(case, mpi_tmp_path / name).finished


@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_the_lock_holds_in_a_python_without_the_name_of_its_call(platform, folder, monkeypatch):
    monkeypatch.delattr(fcntl, "F_OFD_SETLK", raising=False)
    monkeypatch.setattr(lock.sys, "platform", platform)
    # Each system must do with the one kind of lock that is left to it.
    monkeypatch.setattr(fcntl, *(("flock", lambda *_: 0) if platform == "linux" else ("fcntl", 0)))
    held = lock.Lock(folder / "r.h5")
    with pytest.raises(lock.BusyError):
        lock.Lock(folder / "r.h5")
    held.release()
    assert held.enforced and not files_in(folder)
