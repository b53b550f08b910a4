"""Faults under a real launcher: the exit status, one message, and nothing lost."""

import errno
import json
import os
import signal
import time

import h5py
import numpy as np
import pytest
from runs import assert_same_results, contents, files_in, small_case

from launch import finish, kill, run_cli, run_python, start_cli
from mpi_tdse.errors import InputError, StorageError
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.simulation.loop import run
from mpi_tdse.storage.lock import Lock

ARGUMENTS = ("case.toml", "-o", "r.h5")

# The command line, with a fault that strikes one rank after the fourth step.
FAULTY = """
import resource, sys
from mpi_tdse.cli.main import main
from mpi_tdse.simulation.stepper import Stepper
from mpi_tdse.storage import transfers

def advance(stepper, advance=Stepper.advance):
    if stepper.progress.step == 4 and stepper.problem.comm.rank == {rank}:
        {fault}
    advance(stepper)

Stepper.advance = advance
sys.exit(main())
"""
FULL_DISK = "resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
LOST_WRITE = (
    "transfers._write_block = lambda d, _, i, real=transfers._write_block: real(d, None, i)"
)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "case.toml").write_text(small_case().to_toml())
    return tmp_path


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    path = tmp_path_factory.mktemp("reference") / "r.h5"
    run(small_case(), path)
    return path


def assert_one_message(result, status, words):
    messages = [line for line in result.stderr.splitlines() if line.startswith("error:")]
    assert result.returncode == status, result.stderr
    assert len(messages) == 1 and words in messages[0], result.stderr
    assert "Traceback" not in result.stderr and "Exception ignored" not in result.stderr


@pytest.mark.parametrize(
    ("rank", "fault", "words"),
    [
        (1, "1 / 0", "ZeroDivisionError"),
        pytest.param(0, FULL_DISK, "File too large", marks=pytest.mark.long),
        pytest.param(1, LOST_WRITE, "did not store the data", marks=pytest.mark.long),
    ],
    ids=["exception", "full disk", "lost write"],
)
def test_a_fault_on_one_rank_ends_all(rank, fault, words, folder, reference):
    if fault == LOST_WRITE and not h5py.get_config().mpi:
        pytest.skip("needs a parallel h5py")
    script = FAULTY.format(rank=rank, fault=fault)
    result = run_python("-c", script, *ARGUMENTS, ranks=2, cwd=folder)
    assert_one_message(result, 1, words)
    assert len(contents(folder / "r.h5")["t"]) == 2
    assert run(small_case(), folder / "r.h5", resume=True).finished
    assert_same_results(folder / "r.h5", reference)


@pytest.mark.mpi
@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("failing", [1, 45, 100, 130])
def test_the_disk_fills_at_any_write(failing, compress, mpi_tmp_path, monkeypatch):
    path, comm = mpi_tmp_path / "r.h5", Communicator()
    case = small_case({"time.steps": 2, "output.checkpoint_every": 0, "output.compress": compress})
    writes, pwrite = iter(range(failing)), os.pwrite

    def limited(*arguments):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        return pwrite(*arguments)

    with monkeypatch.context() as patch, pytest.raises(StorageError, match="No space left"):
        patch.setattr(os, "pwrite", limited)
        run(case, path)
    comm.barrier()
    assert not list(mpi_tmp_path.glob("*.partial")) + list(mpi_tmp_path.glob("*.staged"))
    assert run(case, path, resume=True).finished
    assert len(contents(path)["t"]) == len(contents(path)["observables/norm"]) == 3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (ARGUMENTS, "exists already"),
        (("case.toml", "-o", "nowhere/r.h5"), "no folder"),
        (("case.toml", "-o", "busy.h5"), "Another run"),
        ((*ARGUMENTS, "--resume", "--set", "equation.mass=2"), "the problem has changed"),
        ((*ARGUMENTS, "--overwrite", "--set", "output.snapshots=1e6", "--set", "time.steps=1e6",
          "--set", "grid.x.points=3000", "--set", "grid.y.points=3000"), "of disk"),
    ],
)  # fmt: skip
def test_a_refusal_on_two_ranks(arguments, words, folder):
    run(small_case(), folder / "r.h5", wall_time=0)
    lock = Lock(folder / "busy.h5")
    before = files_in(folder)
    at_once = {"OMPI_MCA_odls_base_sigkill_timeout": 0}  # or the launcher lingers for seconds
    assert_one_message(run_cli(*arguments, ranks=2, cwd=folder, env=at_once), 2, words)
    assert files_in(folder) == before
    lock.release()


@pytest.mark.mpi
def test_a_file_that_one_rank_lacks(mpi_tmp_path):
    comm = Communicator()
    own = mpi_tmp_path / f"v-{comm.rank}.npy"
    if comm.rank < comm.size - 1:
        np.save(own, np.zeros((31, 26)))
    with pytest.raises(InputError, match=f"no file .*v-{comm.size - 1}.npy"):
        run(small_case({"equation.potential": {"file": own}}), mpi_tmp_path / "r.h5")
    comm.barrier()
    assert not list(mpi_tmp_path.glob("r.h5*"))


@pytest.mark.long
def test_more_ranks_than_rows(tmp_path):
    case = small_case({"grid.x.points": 3, "output.stride": [2, 1], "time.steps": 2})
    (tmp_path / "case.toml").write_text(case.to_toml())
    run(case, tmp_path / "whole.h5")
    run(case, tmp_path / "r.h5", wall_time=0)
    assert run_cli(*ARGUMENTS, "--resume", ranks=4, cwd=tmp_path).returncode == 0
    assert_same_results(tmp_path / "r.h5", tmp_path / "whole.h5", 1e-11)


def test_a_copy_that_believes_it_is_alone_writes_nothing(folder):
    result = run_cli(*ARGUMENTS, cwd=folder, env={"PMI_SIZE": 2, "PMI_RANK": 0})
    assert_one_message(result, 2, "rank 0 of 1")
    assert files_in(folder).keys() == {"case.toml"}


def test_a_run_without_an_mpi_library(folder, reference):
    script = "import sys; sys.modules['mpi4py.MPI'] = None; from mpi_tdse.cli.main import main"
    result = run_python("-c", f"{script}; sys.exit(main())", *ARGUMENTS, cwd=folder)
    assert result.returncode == 0 and "no MPI" in result.stderr + result.stdout, result.stderr
    assert_same_results(folder / "r.h5", reference)


def test_a_signal_to_the_launcher_ends_in_a_checkpoint(folder):
    endless = (
        "--set",
        "time.steps=6e6",
        "--set",
        "time.end=6e5",
        "--set",
        "output.observe_every=99",
    )
    process = start_cli(*ARGUMENTS, *endless, "--json", ranks=2, cwd=folder)
    try:
        deadline = time.monotonic() + 100
        while not (folder / "r.h5").exists():
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.02)
        process.send_signal(signal.SIGUSR1)
        result = finish(process)
    finally:
        if process.poll() is None:
            kill(process)
    assert result.returncode == 75, result.stderr
    with h5py.File(folder / "r.h5.checkpoint") as checkpoint:
        assert checkpoint.attrs["step"] == json.loads(result.stdout)["steps"]
