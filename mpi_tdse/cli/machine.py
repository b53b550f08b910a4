"""Telling the user what this installation lacks."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi_tdse.parallel.communicator import Communicator


def note_limitations(comm: Communicator, tell: Callable[[str], None]) -> None:
    from mpi_tdse.storage.hdf5 import library

    if not comm.has_mpi:
        tell(
            "note: no MPI library was found, so this runs as one process. For more ranks, load "
            "an MPI module or `pip install mpich`."
        )
    elif comm.size > 1 and not library().get_config().mpi:
        tell("note: h5py is serial, so rank 0 writes for all ranks. The file is the same.")
