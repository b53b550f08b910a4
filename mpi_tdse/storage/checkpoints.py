"""Checkpoints: the whole state in a file of its own, put in place by renaming."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes, aligned_zeros
from mpi_tdse.errors import InputError
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.storage import disk, hdf5
from mpi_tdse.storage.checksums import checksum
from mpi_tdse.storage.lock import require_ownership
from mpi_tdse.storage.transactions import transaction
from mpi_tdse.storage.transfers import Rows, read_rows, write_rows

# h5py raises any of these on a file of garbage.
DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError)


class Control(NamedTuple):
    """What the adaptive step controller has learnt. The names are those of datasets."""

    substeps: int = 0  # kept so far
    order: int = 0
    verified: int = 0  # the steps before this one need no estimate of their error
    substep: float = 0.0  # the length to try next
    ceiling: float = 1e300  # a longer one is not expected to converge
    spent: float = 0.0  # the estimated error so far


@dataclass(frozen=True)
class Progress:
    """How far a run has come."""

    step: int = 0
    iterations: int = 0
    subdivided: int = 0
    control: Control | None = None  # only if the substeps are adaptive

    def numbers(self) -> dict[str, float]:
        """Returns the numbers that a file keeps of the progress, by name."""
        counts = {"step": self.step, "iterations": self.iterations, "subdivided": self.subdivided}
        return counts | (self.control._asdict() if self.control else {})

    @classmethod
    def from_numbers(cls, numbers: Mapping[str, float]) -> "Progress":
        control = None
        if "substeps" in numbers:
            control = Control(*(type(v)(numbers[key]) for key, v in Control()._asdict().items()))
        step, iterations, subdivided = (int(numbers[key]) for key in cls().numbers())
        return cls(step, iterations, subdivided, control)


@dataclass(frozen=True)
class SavedState:
    """Where a state lies: in a checkpoint, or as snapshot `index` of a result."""

    path: Path
    progress: Progress
    checksum: int
    index: int | None = None

    def load(self, decomposition: Decomposition, components: int = 0) -> Complexes | None:
        """Returns this rank's rows, or None on all ranks if the state is damaged. Collective."""
        comm, shape = (
            decomposition.comm,
            (components,) * (components > 0) + decomposition.local_shape,
        )
        with comm.collective_errors():
            require_visible(self.path, comm.rank)
            rows = Rows.of(decomposition, aligned_zeros(prod(shape)).reshape(shape))
            try:
                with hdf5.open_to_read(self.path) as file:
                    read_rows(file["psi"], rows, self.index)
            except DAMAGE:
                rows.values.fill(np.nan)
        return rows.values if checksum(comm, rows) == self.checksum else None


def require_visible(path: Path, rank: int) -> None:
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(
            f"Rank {rank} cannot read {path}: {error.strerror}. To resume, the file must be on "
            "a file system that all ranks share."
        ) from error


def checkpoint_paths(result: Path) -> tuple[Path, Path]:
    """Returns the latest checkpoint of a result, and the one before it."""
    return disk.beside(result, "checkpoint"), disk.beside(result, "checkpoint.old")


def discard_checkpoints(result: Path, *, keep_latest: bool = False) -> None:
    disk.discard(*checkpoint_paths(result)[keep_latest:])


def write_checkpoint(
    result: Path, decomposition: Decomposition, psi: Complexes, progress: Progress, run: str
) -> None:
    """Writes ψ with its result's id `run`, and keeps the previous checkpoint. Collective."""
    comm, rows = decomposition.comm, Rows.of(decomposition, psi)
    latest, spare = checkpoint_paths(result)
    partial = disk.beside(result, "staged")
    total = checksum(comm, rows)
    with comm.collective_errors(), disk.writing(latest):
        if comm.rank == 0:
            require_ownership(result, run)
            with transaction(partial, new=True) as file:
                hdf5.create_unfilled(file, "psi", rows.shape, np.complex128)
                # Strings of fixed length lie in the header, under HDF5's own checksum.
                file.attrs.update(
                    progress.numbers(),
                    format_version=1 + (psi.ndim > len(decomposition.shape)),
                    kind=np.bytes_("checkpoint"),
                    run=np.bytes_(run),
                    checksum=np.uint64(total),
                )
    write_rows(comm, partial, "psi", rows)
    with comm.collective_errors(), disk.writing(latest):
        if comm.rank == 0:
            require_ownership(result)
            disk.sync(result)
            disk.rename(partial, latest, spare)


def read_checkpoint(path: Path, run: str) -> SavedState | None:
    """Reads a checkpoint's attributes; None if it is unreadable or another run's. Local."""
    try:
        with hdf5.open_to_read(path) as file:
            if file.attrs["run"].decode() != run:
                return None
            hdf5.require_known_format(file, path)
            return SavedState(path, Progress.from_numbers(file.attrs), int(file.attrs["checksum"]))
    except DAMAGE:
        return None
