"""tools/run, tools/test and the job scripts. tools/test-jobs tries the jobs on a real SLURM."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from launch import ROOT, environment, finish


def start(*command, cwd, env=None):
    return subprocess.Popen(
        list(map(str, command)),
        cwd=cwd,
        env=environment(env),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def script(path, text):
    path.unlink(missing_ok=True)
    path.write_text(f"#!/bin/bash\n{text}\n")
    path.chmod(0o755)


@pytest.fixture
def clone(tmp_path):
    """A copy of the tools, whose set-up is done: its .venv is the one that runs this test."""
    clone = tmp_path / "a clone"
    shutil.copytree(ROOT / "tools", clone / "tools")
    (clone / ".venv").symlink_to(sys.prefix)
    script(clone / "tools" / "setup", "")
    return clone


@pytest.mark.parametrize("words", [["-n"], ["-n", "0"], ["-n", "sech-well"]])
def test_run_refuses_a_bad_rank_count(clone, words):
    done = finish(start(clone / "tools/run", *words, cwd=clone))
    assert (done.returncode, done.stdout) == (2, "")
    assert "number of ranks" in done.stderr


def test_run_passes_on_the_status_and_names_itself(clone, tmp_path):
    done = finish(start("a clone/tools/run", "-n", "3", "--nonsense", cwd=tmp_path))
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count("error: there is no option --nonsense.") == 1
    assert r"See: a\ clone/tools/run run --help" in done.stderr


def test_run_does_without_a_setpriv_that_is_too_old(clone, tmp_path):
    script(tmp_path / "setpriv", "echo \"setpriv: unrecognized option '$1'\" >&2; exit 1")
    path = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    done = finish(start(clone / "tools/run", "-n", "2", "--version", cwd=clone, env=path))
    assert (done.returncode, done.stdout.count("mpi_tdse"), done.stderr) == (0, 1, "")


@pytest.mark.parametrize(
    ("options", "variables", "local"),
    [
        ("-n 2", "", True),
        ("-H a,b", "", False),
        ("-n 2 --hostfile hosts", "", False),
        ("--machinefile=hosts", "", False),
        ("-n 2", "OMPI_MCA_orte_default_hostfile=hosts", False),
        ("-n 2", "SLURM_JOB_ID=7", False),
    ],
)
def test_mpiexec_rules_out_the_network_only_on_one_machine(options, variables, local, tmp_path):
    shutil.copytree(ROOT / "tools", tmp_path / "tools")
    script(tmp_path / "mpiexec", 'echo "${OMPI_MCA_btl:-any}"')
    command = ["env", "-u", "OMPI_MCA_btl", *variables.split(), "tools/mpiexec", *options.split()]
    done = finish(start(*command, cwd=tmp_path, env={"PATH": f"{tmp_path}:{os.environ['PATH']}"}))
    assert done.stdout == ("self,vader\n" if local else "any\n")


# Stands in for Python: it notes calls of pip, and with $BROKEN mpi4py cannot load its library.
FAKE_PYTHON = """
[[ $2 != pip ]] || echo "$*" >>"${0%/*}/pip-calls"
[[ $1 != - || -z $BROKEN ]]
"""


@pytest.mark.parametrize("node", ["same", "moved", "copy", "broken", "other", "wheel"])
def test_setup_on_another_node_never_changes_a_shared_environment(node, tmp_path):
    clone = tmp_path / "clone"
    shutil.copytree(ROOT / "tools", clone / "tools")
    shutil.copy(ROOT / "pyproject.toml", clone)
    for folder in (clone / ".venv/bin", tmp_path / "login", tmp_path / "compute"):
        folder.mkdir(parents=True)
    script(clone / ".venv/bin/python", FAKE_PYTHON)
    script(tmp_path / "login/mpiexec", "# one MPI")
    script(tmp_path / "compute/mpiexec", "# another MPI" if node == "other" else "# one MPI")
    calls = clone / ".venv/bin/pip-calls"

    def setup(where, broken=""):
        variables = {"PATH": f"{tmp_path / where}:{os.environ['PATH']}", "BROKEN": broken}
        return finish(start(clone / "tools/setup", cwd=tmp_path, env=variables))

    assert setup("login").returncode == 0 and "install" in calls.read_text()
    calls.write_text("")
    if node in ("moved", "broken"):
        (tmp_path / "login/mpiexec").unlink()
    if node == "wheel":
        (clone / ".venv/built-for").write_text("\n")
    done = setup("login" if node == "same" else "compute", "1" * (node == "broken"))
    refused = node in ("broken", "other")
    assert (done.returncode, "Load the same modules" in done.stderr) == (refused, refused)
    assert "install" not in calls.read_text()


# Stands in for conda's Python, and for that of the environment which is made from it.
CONDA_PYTHON = """
case "$*" in
*"-m venv"*) mkdir -p "${!#}/bin" && cp "$0" "${!#}/bin/python" ;;
*base_prefix*) echo "$PREFIX" ;;
esac
echo "$*" >>"$CALLS"
"""


@pytest.mark.parametrize("route", ["active", "made"])
def test_setup_takes_a_parallel_h5py_from_conda_and_compiles_nothing(route, tmp_path):
    clone, ready, path = tmp_path / "clone", tmp_path / "ready", tmp_path / "bin"
    shutil.copytree(ROOT / "tools", clone / "tools")
    shutil.copy(ROOT / "pyproject.toml", clone)
    for folder in (ready / "bin", ready / "conda-meta", path):
        folder.mkdir(parents=True)
    script(ready / "bin/python", CONDA_PYTHON)
    script(ready / "bin/mpiexec", 'echo "conda\'s $*"')
    script(path / "micromamba", f'cp -r {ready} "$4"')
    script(path / "python3", CONDA_PYTHON if route == "active" else "[[ $2 != *h5py* ]]")
    prefix = ready if route == "active" else clone / ".venv/conda"
    variables = {"PATH": f"{path}:/usr/bin:/bin", "CALLS": tmp_path / "calls", "PREFIX": prefix}
    done = finish(
        start(clone / "tools/setup", "notebook", cwd=clone, env=variables | {"PYTHON": ""})
    )
    calls = (tmp_path / "calls").read_text()
    assert done.returncode == 0 and "--system-site-packages" in calls, done.stderr
    assert "--editable .[notebook]\n" in calls and "--no-binary" not in calls
    assert (clone / ".venv/conda").exists() == (route == "made")
    assert finish(start(clone / "tools/mpiexec", "-n", 2, cwd=clone)).stdout == "conda's -n 2\n"


@pytest.mark.parametrize("lacking", ["", "setsid nproc setpriv"])
def test_ctrl_c_ends_run_with_a_checkpoint(lacking, clone, tmp_path):
    (path := tmp_path / "bin").mkdir()
    for program in (p for d in os.get_exec_path() for p in Path(d).absolute().glob("*")):
        if program.name not in lacking.split() and not (path / program.name).is_symlink():
            (path / program.name).symlink_to(program)
    endless = ("sech-well", "--set", "time.steps=100000", "--set", "time.end=1000", "--json")
    process = start(clone / "tools/run", *endless, cwd=tmp_path, env={"PATH": path})
    for line in process.stderr:
        if line.startswith("sech-well: "):
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
            break
    done = finish(process)
    assert done.returncode == 75
    assert json.loads(done.stdout)["ranks"] >= 2
    assert (tmp_path / "sech-well-1.h5.checkpoint").is_file()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "options", "failures"),
    [
        ("pass", [], 0),
        ("assert world.rank != 1; world.Barrier()", [], 2),
        ("world.rank == 2 and world.recv(source=0)", ["--timeout=5"], 1),
        ("pytest.skip('no mpio')", ["--strict"], 3),
    ],
)
def test_the_suite_fails_on_any_rank_and_never_hangs(clone, body, options, failures):
    (clone / "tests").mkdir()
    for name in ("pyproject.toml", "tests/conftest.py"):
        shutil.copy(ROOT / name, clone / name)
    (clone / "tests/test_it.py").write_text(
        "import pytest\ndef test_serial(): pass\n@pytest.mark.mpi\ndef test_ranks():\n"
        f"    from mpi4py.MPI import COMM_WORLD as world\n    {body}\n"
    )
    done = finish(start(clone / "tools/test", *options, cwd=clone))
    assert done.stderr.count("FAILED: MPI tests") == failures, done.stdout + done.stderr
    assert done.returncode == (1 if failures else 0)


@pytest.fixture
def slurm(tmp_path):
    """Variables for a job whose srun and scontrol are the scripts in tmp_path."""
    script(tmp_path / "scontrol", 'echo scontrol "$@"')
    script(tmp_path / "srun", 'echo "$*"')
    return {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_JOB_ID": 7, "LAUNCHER": "srun"}


WARNED = "trap 'exit {}' USR1; sleep 0.5; kill -USR1 $PPID; for _ in $(seq 600); do sleep 0.1; done"


@pytest.mark.parametrize(
    ("run", "restarts", "status", "requeued"),
    [
        ("exit 0", 0, 0, False),
        ("exit 75", 0, 75, False),  # cancelled
        (WARNED.format(75), 0, 0, True),
        (WARNED.format(143), 0, 0, True),  # KillOnBadExit, and a rank that was late
        (WARNED.format(137), 0, 0, True),
        ("exit 143", 0, 143, False),
        (WARNED.format(1), 0, 1, False),
        (WARNED.format(75), 100, 75, False),
    ],
)
def test_a_job_requeues_only_when_out_of_time(tmp_path, slurm, run, restarts, status, requeued):
    script(tmp_path / "srun", run)
    job = ("bash", ROOT / "jobs/requeue.sbatch", "a.toml", "a.h5")
    done = finish(start(*job, cwd=tmp_path, env=slurm | {"SLURM_RESTART_COUNT": restarts}))
    assert (done.returncode, done.stdout) == (status, "scontrol requeue 7\n" * requeued)


@pytest.mark.parametrize("job", ["plain", "requeue", "scan", "sweep"])
def test_a_job_passes_over_an_mpirun_that_is_a_script(job, tmp_path, slurm):
    script(tmp_path / "mpirun", 'mpiexec "$@"; exit')  # as Intel's, without exec
    wait_for_signal = (
        "trap 'echo checkpoint; exit 0' USR1; echo; for _ in {1..50}; do sleep 0.1; done"
    )
    script(tmp_path / "mpiexec", f"sleep 0.2; {wait_for_signal}")
    variables = slurm | {"LAUNCHER": "mpirun -v", "SLURM_ARRAY_TASK_ID": 0}
    process = start("bash", ROOT / f"jobs/{job}.sbatch", *"abc", cwd=tmp_path, env=variables)
    process.stdout.readline()
    process.send_signal(signal.SIGUSR1)
    done = finish(process)
    assert (done.returncode, done.stdout) == (0, "checkpoint\n")


def test_a_sweep_takes_its_own_value_and_refuses_a_task_without_one(tmp_path, slurm):
    job = ("bash", ROOT / "jobs/sweep.sbatch", "cases/a.toml", "define.k", "1", "pi/2")
    second, third = (
        finish(start(*job, cwd=tmp_path, env=slurm | {"SLURM_ARRAY_TASK_ID": task}))
        for task in (1, 2)
    )
    assert "cases/a.toml --set define.k=pi/2 -o a-define.k=pi_over_2.h5 --resume" in second.stdout
    assert (third.returncode, third.stdout) == (2, "")
    assert "--array=0-1" in third.stderr


def test_the_scaling_study_doubles_up_to_all_tasks(tmp_path, slurm):
    variables = slurm | {"SLURM_NTASKS": 6, "SLURM_JOB_NUM_NODES": 2}
    job = start("bash", ROOT / "jobs/scaling.sbatch", cwd=ROOT, env=variables)
    steps = [" ".join(line.split()[1:3]) for line in finish(job).stdout.splitlines()]
    assert steps == ["1 --nodes=1", "2 --nodes=1", "4 --nodes=2", "6 --nodes=2"]
