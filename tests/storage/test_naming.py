import errno
import fcntl
import os
import socket
from pathlib import Path

import pytest
from runs import files_in, small_case

from launch import finish, kill, start_python
from mpi_tdse.errors import InputError
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.simulation.loop import Simulation, run
from mpi_tdse.storage import naming
from mpi_tdse.storage.lock import Lock
from mpi_tdse.storage.naming import check_output, next_output

HOLDER = """
import pathlib, time
from mpi_tdse.storage import naming
from mpi_tdse.storage.lock import Lock
lock = Lock(pathlib.Path("small-1.h5"))
print(flush=True)
time.sleep(100)
"""


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(naming, "_PATIENCE", 0.05)


def test_the_next_name_follows_the_highest_and_is_reserved():
    comm = Communicator()
    assert next_output("small", comm, resume=True) == Path("small-1.h5")
    for name in ("small-2.h5", "small-10.h5", "small-x-99.h5", "smaller-50.h5"):
        Path(name).touch()
    assert next_output("small", comm, resume=True) == Path("small-10.h5")
    first, second = next_output("small", comm), next_output("small", comm)
    assert (first.name, second.name) == ("small-11.h5", "small-12.h5")
    for path in (first, second):
        check_output(path, comm, overwrite=False)
        run(small_case(), path)
    assert not list(Path().glob("*.lock"))


def test_another_process_holds_a_file_until_it_is_killed(tmp_path):
    holder = start_python("-c", HOLDER, cwd=tmp_path)
    try:
        holder.stdout.readline()
        with pytest.raises(InputError, match=f"Another run .process {holder.pid} on"):
            run(small_case(), "small-1.h5", overwrite=True)
        assert next_output("small", Communicator()) == Path("small-2.h5")
    finally:
        kill(holder)
        finish(holder)
    assert run(small_case(), "small-1.h5").finished


def test_a_link_is_followed_and_shares_its_targets_lock():
    Path("link.h5").symlink_to("r.h5")
    for state in Simulation(small_case(), "link.h5"):
        if state.step == 1:
            with pytest.raises(InputError, match="Another run"):
                run(small_case(), "r.h5", resume=True)
    assert Path("link.h5").is_symlink() and Path("r.h5").is_file()


def test_a_file_system_without_locks(monkeypatch):
    def no_locks(descriptor, operation):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    lock = Lock(Path("r.h5"))
    with pytest.raises(InputError, match="Another run"):
        run(small_case(), "r.h5")
    lock.release()
    Path("r.h5.lock").write_text(f"{2**22 + 1} on {socket.gethostname()}")  # no such process
    (warning,) = run(small_case(), "r.h5").warnings
    assert "no locks" in warning


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("nowhere/r.h5", "no folder nowhere"),
        ("text/r.h5", "Not a directory"),
        (".", "is a folder"),
        ("pipe", "not an ordinary file"),
        ("r" * 250, "Shorten"),
    ],
)
def test_a_path_that_cannot_be_a_result(name, words, tmp_path):
    Path("text").write_text("mine")
    os.mkfifo("pipe")
    with pytest.raises(InputError, match=words):
        run(small_case(), name, overwrite=True)
    assert files_in(tmp_path) == {"text": b"mine"}


def test_a_file_is_replaced_only_on_request_and_by_a_good_run(tmp_path):
    run(small_case(), "r.h5", wall_time=0)
    before = files_in(tmp_path)
    with pytest.raises(InputError, match="exists already"):
        run(small_case(), "r.h5")
    for key in ("equation.potential", "equation.initial", "observables.right", "equation.exact"):
        with pytest.raises(InputError, match="x = 0"):
            run(small_case({key: "1/x"}), "r.h5", overwrite=True)
    assert files_in(tmp_path) == before
    run(small_case({"define.coupling": 0}), "r.h5", overwrite=True)
    assert files_in(tmp_path).keys() == {"r.h5"} and Path("r.h5").read_bytes() != before["r.h5"]
