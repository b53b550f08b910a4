"""Launchers and sites that differ from a workstation's mpirun, imitated where they are not here."""

import json
import os
import shlex
import subprocess
import sys

import numpy as np
import pytest
from runs import small_case
from threadpoolctl import threadpool_info, threadpool_limits

from launch import ROOT, environment, run_cli, run_python
from mpi_tdse.diagnostics import resources
from mpi_tdse.errors import InputError
from mpi_tdse.parallel import launcher, threads
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.launcher import Process
from mpi_tdse.simulation.loop import run

PROGRAM = f"{shlex.quote(sys.executable)} -m mpi_tdse"
SECOND_TASK = {"SLURM_STEP_NUM_TASKS": 3, "SLURM_PROCID": 1}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "case.toml").write_text(small_case({"time.steps": 1}).to_toml())
    return tmp_path


def in_shells(ranks, command, cwd):
    """One shell a rank, in which $RANK is set."""
    shell = ["bash", "-c", f"RANK=${{OMPI_COMM_WORLD_RANK:-$PMI_RANK}}; {command}"]
    words = [ROOT / "tools/mpiexec", "-n", str(ranks), *shell]
    options = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True, "timeout": 200}
    return subprocess.run(words, cwd=cwd, env=environment(), **options)


def test_every_task_of_a_farm_does_its_own_work(folder):
    command = f"names=(sech-well stadium); {PROGRAM} examples ${{names[RANK]}} >$RANK.toml"
    assert in_shells(2, command, folder).returncode == 0
    first, second = ((folder / f"{rank}.toml").read_text() for rank in (0, 1))
    assert "[grid]" in first and "[grid]" in second and first != second


def test_tasks_with_one_command_line_in_different_folders_all_work(folder):
    command = f"mkdir $RANK && cd $RANK && exec >list && {PROGRAM} examples"
    assert in_shells(2, command, folder).returncode == 0
    assert all("sech-well" in (folder / f"{rank}/list").read_text() for rank in (0, 1))


def test_a_task_of_srun_reports_its_own_error(folder):
    done = run_cli("info", "missing.h5", cwd=folder, env=SECOND_TASK)
    assert done.returncode == 2 and "missing.h5" in done.stderr


@pytest.mark.parametrize("variable", ["PMI_ID", "PALS_RANKID"])
def test_a_copy_is_spare_only_if_the_launcher_was_given_its_command(variable, monkeypatch):
    monkeypatch.setattr(os, "environ", {variable: "1"})
    monkeypatch.setattr(launcher, "running_world", lambda: None)
    monkeypatch.setattr(sys, "orig_argv", ["/bin/python", "/bin/mpi-tdse", "plot", "a.h5"])
    for command, spare in {
        "-n 2 mpi-tdse plot a.h5": True,
        "-n 2 farm.sh plot a.h5": False,
        "mpi-tdse plot b.h5 : mpi-tdse plot a.h5": False,
    }.items():
        above = [Process(None, "mpiexec.hydra", command.split())]
        monkeypatch.setattr(launcher, "ancestors", lambda above=above: above)
        assert launcher.is_spare_copy() == spare


def test_ranks_without_launcher_variables_print_once_and_ask_for_no_threads(folder):
    script = (
        "import os, sys\n"
        "del os.environ['OMPI_COMM_WORLD_SIZE' if 'OMPI_COMMAND' in os.environ else 'PMI_SIZE']\n"
        "from mpi_tdse.cli.main import main\n"
        "assert main() == 0\n"
        "from mpi4py import MPI\n"
        "assert MPI.Query_thread() < MPI.THREAD_MULTIPLE"
    )
    done = run_python("-c", script, "check", "case.toml", "--json", ranks=2, cwd=folder)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["ranks"] == 2


@pytest.mark.parametrize(
    ("above", "alone"),
    [
        (["bash", "slurmstepd"], True),
        (["bash job.sh", "bash -l", "slurmstepd"], True),
        (["slurmstepd"], False),  # an srun that was typed in that shell
        (["bash bind.sh", "slurmstepd"], False),
        (["hydra_pmi_proxy", "mpiexec.hydra", "bash", "slurmstepd"], False),
    ],
)
def test_a_command_typed_in_an_interactive_job_works_alone(above, alone, monkeypatch):
    monkeypatch.setattr(os, "environ", {"SLURM_PTY_PORT": "1", "SLURM_STEP_NUM_TASKS": "4"})
    processes = [Process(None, words[0], words[1:]) for words in map(str.split, above)]
    monkeypatch.setattr(launcher, "ancestors", lambda: processes)
    assert launcher.launched() == ((0, 1) if alone else (0, 4))


@pytest.mark.parametrize("has_terminal", [False, True])
@pytest.mark.parametrize("visible", [[], [Process(None, "bash", ["bind.sh"])]])
def test_a_launcher_that_proc_hides_does_not_make_ranks_work_alone(
    visible, has_terminal, monkeypatch
):
    monkeypatch.setattr(os, "environ", {"SLURM_PTY_PORT": "1", "SLURM_STEP_NUM_TASKS": "3"})
    monkeypatch.setattr(os, "isatty", lambda descriptor: has_terminal)
    monkeypatch.setattr(launcher, "ancestors", lambda: visible)
    assert launcher.launched() == ((0, 1) if has_terminal else (0, 3))


def test_check_in_the_shell_of_one_task_does_not_wait_for_the_others(folder):
    """As under `srun --pty bash`: MPI's start would wait for a task that never calls it."""
    typed = shlex.quote(f"{PROGRAM} check case.toml --json; touch done")
    command = f"""if ((RANK)); then until [[ -e done ]]; do sleep 0.1; done; else
        unset OMPI_COMM_WORLD_SIZE; SLURM_STEP_NUM_TASKS=2 SLURM_PTY_PORT=1 bash <<<{typed}; fi"""
    done = in_shells(2, command, folder)
    assert json.loads(done.stdout)["ranks"] == 1


@pytest.mark.slow
def test_different_cases_are_refused_unless_each_process_is_to_work_alone(folder):
    command = f"{PROGRAM} case.toml --set define.coupling=0.$RANK -o $RANK.h5"
    done = in_shells(2, command, folder)
    assert done.returncode == 2 and done.stderr.count("error: define.coupling: the ranks") == 1
    assert not list(folder.glob("*.h5"))
    done = in_shells(2, f"MPI_TDSE_ALONE=1 {command}", folder)
    assert done.returncode == 0 and "no MPI" not in done.stderr
    assert sorted(path.name for path in folder.glob("*.h5")) == ["0.h5", "1.h5"]


@pytest.mark.mpi
def test_each_ranks_copy_of_a_case_and_its_files_is_compared(mpi_tmp_path):
    comm = Communicator()
    own, last = mpi_tmp_path / f"v-{comm.rank}.npy", comm.rank == comm.size - 1
    np.save(own, np.zeros((31, 26)))
    case = small_case({"equation.potential": {"file": own}, "name": own.stem, "time.steps": 1})
    assert run(case).finished
    if comm.size == 1:
        return
    with pytest.raises(InputError, match=rf"time\.steps: .* has 1, and rank {comm.size - 1} .* 2"):
        run(case.replace({"time.steps": 1 + last}))
    np.save(own, np.full((31, 26), float(last)))
    with pytest.raises(InputError, match=r"equation\.potential\.file: .* SHA-256"):
        run(case)


EXITING = """
import sys, time
import mpi_tdse.parallel.failure
from mpi4py import MPI
mpi_tdse.parallel.failure._EXIT_SECONDS = {seconds}
world = MPI.COMM_WORLD

def main():
    {body}

sys.exit(main())
"""


@pytest.mark.parametrize(
    ("body", "status", "aborted"),
    [
        ("return 3 if world.rank else world.allreduce(1)", 3, True),
        ("exit(3) if world.rank else world.allreduce(1)", 3, True),
        ("return 3 * world.rank", 3, True),
        ("return 75", 75, False),
        (
            "try: sys.exit(3)\n    except SystemExit as e: time.sleep(e.code * world.rank / 3)",
            0,
            False,
        ),
    ],
    ids=["others wait", "built-in exit", "others end well", "all fail", "caught"],
)
def test_a_scripts_exit_on_one_rank_ends_the_others(body, status, aborted, tmp_path):
    script = EXITING.format(body=body, seconds=60 if status == 75 else 0.2)
    done = run_python("-c", script, ranks=2, cwd=tmp_path, timeout=40)
    assert done.returncode == status, done.stderr
    assert done.stderr.count("error: rank 1 exited with status 3") == aborted


def test_a_rank_that_is_signalled_after_its_checkpoint_still_exits_with_75(folder):
    (folder / "case.toml").write_text(small_case().to_toml())
    script = (
        "import os, signal, sys; from mpi_tdse.cli.main import main\n"
        "status = main(); os.kill(os.getpid(), signal.SIGTERM); sys.exit(status)"
    )
    assert run_python("-c", script, "case.toml", "--wall-time=0:00", cwd=folder).returncode == 75


@pytest.mark.parametrize(("chosen", "count"), [("MKL", 1), ("OPENBLAS", 2), ("OMP", 2)])
def test_only_a_variable_that_openblas_reads_lifts_its_limit(chosen, count, monkeypatch):
    monkeypatch.setattr(os, "environ", {f"{chosen}_NUM_THREADS": "2"})
    with threadpool_limits(2, "blas"), threads.single_threaded(ranks=2):
        pools = [pool for pool in threadpool_info() if pool["internal_api"] == "openblas"]
        assert {pool["num_threads"] for pool in pools} == {count}
    threads.limit_threads()
    assert int(os.environ.get("OPENBLAS_NUM_THREADS") or os.environ["OMP_NUM_THREADS"]) == count
    assert os.environ[f"{chosen}_NUM_THREADS"] == "2"


def test_the_memory_guard_counts_the_program_on_every_rank(monkeypatch):
    comm, case = Communicator(), small_case()
    monkeypatch.setattr(comm, "allgather", lambda value: [value] * 64)
    monkeypatch.setattr(comm, "size", 64)
    monkeypatch.setattr(resources, "node_memory", lambda: 10e9)  # 64 × 160 MB is 10.24 GB
    assert "which allows 10 GB" in resources.memory_shortage(case, comm)
    monkeypatch.setattr(resources, "node_memory", lambda: 20e9)
    assert resources.memory_shortage(case, comm) is None


@pytest.mark.parametrize(
    ("typed", "program", "arguments", "is_spare"),
    [
        (["/a/python", "/a/mpi-tdse", "info"], "mpi-tdse", "info", True),
        (["/a/python", "/a/mpi-tdse", "info"], "/a/mpi-tdse", "info", True),
        (["/a b/python", "-m", "mpi_tdse"], "/a", "b/python -m mpi_tdse", True),
        (["python", "-m", "mpi_tdse"], "bash", "-c cd $RANK; python -m mpi_tdse", False),
    ],
)
def test_open_mpi_4_and_5_name_the_command_differently(
    typed, program, arguments, is_spare, monkeypatch
):
    variables = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "1"}
    monkeypatch.setattr(
        os, "environ", variables | {"OMPI_COMMAND": program, "OMPI_ARGV": arguments}
    )
    monkeypatch.setattr(launcher, "running_world", lambda: None)
    monkeypatch.setattr(launcher.sys, "orig_argv", typed)
    assert launcher.is_spare_copy() == is_spare
