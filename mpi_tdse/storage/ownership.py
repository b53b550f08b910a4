"""The last defence against a second writer: a check before each write to a result."""

import json
from pathlib import Path

from mpi_tdse.errors import StorageError
from mpi_tdse.storage.hdf5 import open_to_read
from mpi_tdse.storage.lock import other_holder


def run_id(identity: str) -> str | None:
    """The random name of a run, from its identity as JSON. Stationary states have neither."""
    return str(json.loads(identity)["run"]) if identity else None


def require_ownership(result: Path, run: str | None = None) -> None:
    """Refuses a result whose lock another process has taken, or that is no longer `run`'s."""
    if holder := other_holder(result):
        raise _taken_over(result, f"Another run (process {holder})")
    if run is not None:
        with open_to_read(result) as file:
            identity = file["restart"].attrs["problem"] if "restart" in file else ""
        if run_id(identity) != run:
            raise _taken_over(result, "Another run")


def _taken_over(result: Path, who: str) -> StorageError:
    return StorageError(
        f"{who} has taken over {result}, so this one stops without writing to it. Give each job "
        "a file of its own."
    )
