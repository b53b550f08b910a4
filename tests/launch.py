"""Starting the command line, or a script, in new processes."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_PARENT_MPI = ("OMPI_", "PMIX_", "PMI_", "ORTE_", "OPAL_", "PRTE_", "HYDRA_", "HYDI_", "SLURM_")


def environment(extra=None):
    """This process's environment without what a running MPI has put into it."""
    clean = {key: value for key, value in os.environ.items() if not key.startswith(_PARENT_MPI)}
    clean.update(
        OMPI_ALLOW_RUN_AS_ROOT="1",
        OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
        OMPI_MCA_rmaps_base_oversubscribe="1",
        PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe",
        OMPI_MCA_hwloc_base_binding_policy="none",
        OMPI_MCA_btl="self,vader",
        OMPI_MCA_pml="ob1",  # probing for a fast network takes a quarter of a second
        OMPI_MCA_mpi_yield_when_idle="1",
        PYTHONPATH=str(ROOT),
    )
    return clean | {key: str(value) for key, value in (extra or {}).items()}


def start_python(*args, ranks=None, cwd, env=None):
    """Python, under the MPI launcher if `ranks` is given, as the leader of a new session."""
    command = [sys.executable, *map(str, args)]
    if ranks is not None:
        beside_python = shutil.which("mpiexec", path=str(Path(sys.executable).parent))
        command = [beside_python or "mpiexec", "-n", str(ranks), *command]
    return subprocess.Popen(
        command,
        cwd=cwd,
        env=environment(env),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def start_cli(*args, ranks=None, cwd, env=None):
    return start_python("-m", "mpi_tdse", *args, ranks=ranks, cwd=cwd, env=env)


def members(process):
    """The ids of the processes in the session that `process` leads, its own among them."""
    found = []
    for entry in Path("/proc").glob("[0-9]*"):
        try:
            if os.getsid(int(entry.name)) == process.pid:
                found.append(int(entry.name))
        except OSError:
            continue
    return found or [process.pid]


def kill(process):
    """SIGKILL for the launcher and all its ranks, which have process groups of their own."""
    for pid in sorted(members(process), reverse=True):
        try:
            os.kill(pid, signal.SIGKILL)
        except ProcessLookupError:
            continue


def finish(process, timeout=120):
    """Waits for a started process. One that hangs is killed, and fails the test."""
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        kill(process)
        out, err = process.communicate()
        raise AssertionError(f"{process.args} hung for {timeout} s:\n{out}\n{err}") from None
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def run_python(*args, ranks=None, cwd, env=None, timeout=120):
    return finish(start_python(*args, ranks=ranks, cwd=cwd, env=env), timeout)


def run_cli(*args, ranks=None, cwd, env=None, timeout=120):
    return finish(start_cli(*args, ranks=ranks, cwd=cwd, env=env), timeout)
