"""Starting MPI, and what the launcher says about this process."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from mpi_tdse.errors import InputError

_LAUNCHERS = ("mpirun", "mpiexec", "orte", "prte", "hydra", "slurmstepd", "pals")
_SHELLS = ("sh", "bash", "dash", "ksh", "zsh", "csh", "tcsh", "fish")
# Not SLURM_NTASKS: a plain `python` in a batch script has that too.
_SIZE_AND_RANK = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


class Process(NamedTuple):
    folder: Path  # in /proc
    name: str
    arguments: list[str]

    @property
    def is_launcher(self) -> bool:
        return self.name.startswith(_LAUNCHERS)

    @property
    def is_interactive_shell(self) -> bool:
        """Whether this process is a shell that was given neither a script nor a command."""
        return self.name in _SHELLS and all(word.startswith("-") for word in self.arguments)


def ancestors() -> Iterator[Process]:
    """Yields the parent, its parent and so on, as far as /proc shows them."""
    pid = os.getppid()
    with suppress(OSError):
        while pid:
            folder = Path(f"/proc/{pid}")
            name, _, status = os.fsdecode((folder / "stat").read_bytes()).rpartition(")")
            words = os.fsdecode((folder / "cmdline").read_bytes()).split("\0")
            yield Process(folder, name.partition("(")[2], words[1:-1])
            pid = int(status.split()[1])


def works_alone() -> bool:
    """Returns whether the launcher's variables are only inherited, so that MPI would wait for ever.

    That is so in the shell of `srun --pty bash`, and where the user says it, as in a task farm.
    """
    if os.environ.get("MPI_TDSE_ALONE", "") not in ("", "0"):
        return True
    if "SLURM_PTY_PORT" not in os.environ or "OMPI_COMM_WORLD_SIZE" in os.environ:
        return False
    starter = next((p for p in ancestors() if p.is_launcher or p.is_interactive_shell), None)
    if starter is None:  # /proc hides it. Of an srun's tasks, only that shell has a terminal.
        return os.isatty(0)
    return not starter.is_launcher


def launched() -> tuple[int, int]:
    """Returns this process's (rank, size) according to its launcher; (0, 1) without one."""
    for size_name, rank_name in _SIZE_AND_RANK:
        size, rank = os.environ.get(size_name, ""), os.environ.get(rank_name, "")
        if size.isdecimal() and not works_alone():
            return (int(rank) if rank.isdecimal() else 0), int(size)
    return 0, 1


def rank() -> int:
    """Returns the MPI rank, or before MPI has started, the rank that the launcher gives."""
    comm = running_world()
    return launched()[0] if comm is None else int(comm.Get_rank())


def is_spare_copy() -> bool:
    """Returns whether rank 0 is known to run this same command line, unlike in a task farm."""
    if running_world() is not None:
        return rank() > 0
    if not rank() and os.environ.get("PMI_ID", os.environ.get("PALS_RANKID", "0")) == "0":
        return False
    # The command without Python's path: "-m mpi_tdse WORDS…" or "mpi-tdse WORDS…".
    own = _short(sys.orig_argv[1:])
    if "OMPI_ARGV" in os.environ:  # Open MPI tells every host what it was asked to start
        program, arguments = os.environ.get("OMPI_COMMAND"), os.environ["OMPI_ARGV"]
        one_command = os.environ.get("OMPI_NUM_APP_CTX", "1") == "1"
        # Version 5 gives the program's whole path, and cuts it at a space.
        spellings = map(" ".join, (own, sys.orig_argv, sys.orig_argv[1:]))
        typed = {arguments, f"{program} {arguments}", f"{_short([str(program)])[0]} {arguments}"}
        return one_command and not typed.isdisjoint(spellings)
    commands = (process.arguments for process in ancestors() if process.is_launcher)
    return any(_short(words[-len(own) :]) == own and ":" not in words for words in commands)


def _short(command: list[str]) -> list[str]:
    return [word.rpartition("/")[2] for word in command[:1]] + command[1:]


def running_world() -> Any:
    """Returns the world communicator if MPI is running, or else None. It does not start MPI."""
    library = sys.modules.get("mpi4py.MPI")
    if library is None or not library.Is_initialized() or library.Is_finalized() or works_alone():
        return None
    return library.COMM_WORLD


@cache
def mpi() -> Any:
    """Starts MPI and returns the module `mpi4py.MPI`, or None if there is no MPI library."""
    try:
        import mpi4py

        # For mpi4py's default, "multiple", Open MPI drops a UCX that was built without threads.
        vars(mpi4py.rc).setdefault("thread_level", "serialized")
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    return MPI


def world() -> Any:
    """Returns the world communicator, or None without MPI.

    Refuses copies that cannot see each other.
    """
    library: Any = None if works_alone() else mpi()
    comm: Any = None if library is None else library.COMM_WORLD
    copies = launched()[1]
    if copies > 1 and comm is None:
        raise InputError(
            f"{copies} processes were started, but mpi4py finds no MPI library, so each would "
            "run alone. Load your cluster's MPI module, or `pip install 'mpi_tdse[mpi]'`."
        )
    if copies > 1 and comm.Get_size() == 1:
        vendor = library.get_vendor()[0]
        raise InputError(
            f"{copies} processes were started, but each is rank 0 of 1: the launcher does not "
            f"match the MPI library in use ({vendor}). Start with that library's own mpirun, "
            "or with `srun --mpi=pmix` (see `srun --mpi=list`). If each is meant to work alone, "
            "set MPI_TDSE_ALONE=1."
        )
    return comm
