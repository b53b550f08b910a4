"""Starting MPI, and what the launcher says about this process."""

import os
from functools import cache
from typing import Any

from mpi_tdse.errors import InputError

# Not SLURM_NTASKS: a plain `python` in a batch script has that too.
_SIZE_AND_RANK = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def launched() -> tuple[int, int]:
    """This process's (rank, size) according to its launcher; (0, 1) without one."""
    for size_name, rank_name in _SIZE_AND_RANK:
        size, rank = os.environ.get(size_name, ""), os.environ.get(rank_name, "")
        if size.isdecimal():
            return (int(rank) if rank.isdecimal() else 0), int(size)
    return 0, 1


@cache
def mpi() -> Any:
    """The module `mpi4py.MPI`, started; None if there is no MPI library."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    return MPI


def world() -> Any:
    """The world communicator, or None without MPI. Refuses copies that cannot see each other."""
    library = mpi()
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
            "or with `srun --mpi=pmix` (see `srun --mpi=list`)."
        )
    return comm
