"""What runs that share memory leave behind, when they end well and when they do not."""

from pathlib import Path

import pytest
from runs import small_case

import mpi_tdse
from launch import finish, kill, members, run_python, start_python

SCRIPT = """
import time
import mpi_tdse
case = mpi_tdse.load_case("single-slit").replace({"grid.x.points": 20, "grid.y.points": 20})
for state in mpi_tdse.Simulation(case):
    if state.rows.start > 0:
        %s
"""
SHARED = {"MPI_TDSE_TRANSPOSE": "shared"}


@pytest.mark.mpi
def test_a_sweep_of_runs_gathers_no_open_files():
    case, counts = small_case({"time.steps": 1, "grid.x.points": 8, "grid.y.points": 8}), []
    for _ in range(4):
        mpi_tdse.run(case)
        counts.append(len(list(Path("/proc/self/fd").iterdir())))
    assert counts[-1] <= counts[0]


def test_an_error_on_one_rank_ends_those_that_wait_in_a_transpose(tmp_path):
    script = SCRIPT % "raise ValueError('only here')"
    done = run_python("-c", script, ranks=2, cwd=tmp_path, env=SHARED)
    assert done.returncode != 0
    assert done.stderr.count("ValueError: only here") == 1


def test_the_shared_array_has_no_file_that_could_outlive_a_kill(tmp_path):
    script = SCRIPT % "print('running', flush=True); time.sleep(600)"
    job = start_python("-c", script, ranks=2, cwd=tmp_path, env=SHARED)
    try:
        assert job.stdout.readline() == "running\n"
        maps = [Path(f"/proc/{pid}/maps").read_text() for pid in members(job)]
    finally:
        kill(job)
        finish(job)
    shared = {
        line.split(None, 5)[5] for text in maps for line in text.splitlines() if " rw-s " in line
    }
    assert "/memfd:mpi_tdse (deleted)" in shared
    named = {
        Path(name) for name in shared if name.startswith("/dev/shm") and "(deleted)" not in name
    }
    for path in named:  # the MPI library's own, which its launcher had no time to remove
        path.unlink(missing_ok=True)
    assert all("_segment" in path.name for path in named)
