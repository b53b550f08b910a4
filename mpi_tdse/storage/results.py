"""Writing a result file."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.case import Case
from mpi_tdse.errors import StorageError
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.decomposition import blocks as transfer_blocks
from mpi_tdse.storage import disk
from mpi_tdse.storage.checkpoints import DAMAGE, Progress, discard_checkpoints, require_visible
from mpi_tdse.storage.hdf5 import library
from mpi_tdse.storage.layout import Layout
from mpi_tdse.storage.lock import require_ownership, run_id
from mpi_tdse.storage.naming import claim
from mpi_tdse.storage.reader import open_result
from mpi_tdse.storage.transactions import Appender, transaction
from mpi_tdse.storage.transfers import Rows, can_gather, read_rows, write_rows

Columns = Mapping[str, Sequence[complex] | Values]
Labels = Mapping[str, float]


def run_labels(t: float, progress: Progress, checksum: int) -> Labels:
    """Returns the time, the progress and the checksum that are kept with a run's snapshot."""
    counts = {f"restart/{name}": count for name, count in progress.numbers().items()}
    return {"t": t, "restart/checksum": checksum, **counts}


class ResultWriter:
    """Appends to a claimed file, which is closed and valid between calls. All are collective."""

    def __init__(self, decomposition: Decomposition, path: Path, layout: Layout) -> None:
        self._decomposition, self._comm = decomposition, decomposition.comm
        self._layout = layout
        self._path = self._destination = path
        self._snapshots = self._observations = 0
        self._appender = Appender()

    def continue_after(self, snapshots: int, observations: int) -> None:
        """Appends to the existing file, after this many snapshots and observations."""
        self._snapshots, self._observations = snapshots, observations

    def create(self, potential: Values) -> None:
        """Starts a new file as FILE.partial. An existing FILE stays until `publish`."""
        comm = self._comm
        self._path = disk.beside(self._destination, "partial")
        dtype = np.complex128 if comm.max(int(np.iscomplexobj(potential))) else np.float64
        with comm.collective_errors(), disk.writing(self._destination):
            if comm.rank == 0:
                self._require_ownership()
                with transaction(self._path, new=True) as file:
                    self._layout.build(file, dtype)
        self.fill("potential", potential.astype(dtype, copy=False))

    def fill(self, name: str, local: Values) -> None:
        """Writes a dataset of fixed size, whose last axes are the grid's."""
        write_rows(self._comm, self._path, name, self._stored(local))

    def _stored(self, local: Values) -> Rows:
        return Rows.of(self._decomposition, local, self._layout.strides)

    def copy_earlier(self) -> None:
        """Copies the existing file's records into the new file, which then replaces it."""
        comm = self._comm
        rows = self._stored(
            np.empty(self._layout.leading + self._decomposition.local_shape, complex)
        )
        with ExitStack() as stack:
            with comm.collective_errors():
                require_visible(self._destination, comm.rank)
                earlier = stack.enter_context(open_result(self._destination))
                observations = earlier.observables
                planes = {f"detectors/{n}": earlier.detector(n) for n in self._layout.planes}
            record_bytes = sum(16 * prod(shape) for shape in self._layout.planes.values())
            for (part,) in transfer_blocks(observations["t"].shape, 8 + record_bytes):
                columns = observations | (planes if comm.rank == 0 else {})
                self.append({name: column[part] for name, column in columns.items()})
            for index, saved in enumerate(earlier.saved_states):
                with comm.collective_errors(), disk.writing(self._destination):
                    read_rows(earlier.psi, rows, index)
                self.append({}, rows, run_labels(earlier.t[index], saved.progress, saved.checksum))
        self.publish(keep_checkpoints=True)

    def publish(self, *, keep_checkpoints: bool = False) -> None:
        if self._path == self._destination:
            return
        with self._comm.collective_errors(), disk.writing(self._destination):
            if self._comm.rank == 0:
                self._require_ownership()
                disk.rename(self._path, self._destination)
                if not keep_checkpoints:
                    discard_checkpoints(self._destination)
        self._path = self._destination

    def append(
        self, observations: Columns, psi: Rows | None = None, labels: Labels | None = None
    ) -> None:
        """Adds columns of observables, and a snapshot with its `labels`: all, or none."""
        comm, compress = self._comm, self._layout.case.output.compress
        staged = disk.beside(self._destination, "staged")
        with comm.collective_errors(), disk.writing(self._destination):
            if comm.rank == 0:
                self._require_ownership()
        blocks = []
        if psi is not None and compress:
            self._stage(psi, staged)
        elif psi is not None and can_gather(comm, self._path, psi):
            blocks = list(comm.relay(psi.blocks()))
        elif psi is not None:
            write_rows(comm, self._path, "psi", psi, self._snapshots)
        with comm.collective_errors(), disk.writing(self._destination):
            if comm.rank == 0:
                with self._appender.transaction(self._path):
                    self._add_observations(observations)
                    for corner, block in blocks:
                        self._appender.write("psi", (self._snapshots, *corner), block[None])
                    if psi is not None and not blocks:
                        self._appender.file["psi"].resize(self._snapshots + 1, axis=0)
                    if psi is not None:
                        self._add_snapshot(labels or {}, staged if compress else None)
        self._observations += len(observations.get("t", ()))
        self._snapshots += psi is not None

    def finish(self, *, keep_checkpoint: bool) -> None:
        with self._comm.collective_errors(), disk.writing(self._path):
            if self._comm.rank == 0:
                self._require_ownership()
                disk.sync(self._path)
                discard_checkpoints(self._path, keep_latest=keep_checkpoint)

    def salvage(self, observations: Columns) -> None:
        """Appends the last observables when a run is abandoned.

        It is not collective, and ignores errors.
        """
        if self._comm.rank == 0:
            with suppress(StorageError, *DAMAGE):
                self._require_ownership()
                with self._appender.transaction(self._path):
                    self._add_observations(observations)

    def close(self) -> None:
        """Frees HDF5's memory. It is not collective, and writes nothing."""
        self._appender.close()

    def _require_ownership(self) -> None:
        in_doubt = self._path == self._destination and self._appender.has_changed(self._path)
        require_ownership(self._destination, run_id(self._layout.problem) if in_doubt else None)

    def _add_observations(self, observations: Columns) -> None:
        for name, column in observations.items():
            corner = (self._observations,) + (0,) * np.ndim(column[0] if len(column) else 0)
            self._appender.write(name if "/" in name else f"observables/{name}", corner, column)

    def _stage(self, psi: Rows, staged: Path) -> None:
        """Compresses into a file of its own, as a collective write would reorder the index."""
        with self._comm.collective_errors(), disk.writing(self._destination):
            if self._comm.rank == 0:
                with transaction(staged, new=True, room=self._layout.room_to_compress) as file:
                    self._layout.create_compressed(file, series=False)
        write_rows(self._comm, staged, "psi", psi)

    def _add_snapshot(self, labels: Labels, staged: Path | None) -> None:
        for name, label in labels.items():
            self._appender.write(name, (self._snapshots,), [label])
        if staged is None:
            return
        with staged.open("rb") as stream, library().File(stream) as source:
            packed, series = source["psi"], self._appender.file["psi"]
            for region in packed.iter_chunks():
                corner = tuple(part.start for part in region)
                skipped_filters, data = packed.id.read_direct_chunk(corner)
                series.id.write_direct_chunk((self._snapshots, *corner), data, skipped_filters)
        disk.discard(staged)


class Excitations(NamedTuple):
    energies: Reals
    growth_rates: Reals
    amplitudes: Values  # on this rank's points, indexed [mode, u or v, any component, x, …]


_NONE = Excitations(np.zeros(0), np.zeros(0), np.zeros(0))


def write_states(
    path: str | os.PathLike[str],
    case: Case,
    decomposition: Decomposition,
    states: Sequence[Complexes],
    potential: Values,
    values: Mapping[str, Values],
    overwrite: bool,
    excitations: Excitations = _NONE,
    warnings: Sequence[str] = (),
) -> None:
    """Writes stationary states on the full grid; `values` has one entry a state. Collective."""
    count = len(states)
    columns = {name: np.broadcast_to(column, count) for name, column in values.items()}
    dtypes = {name: column.dtype for name, column in columns.items()}
    table = {"energy": excitations.energies, "growth_rate": excitations.growth_rates}
    attributes = {"warnings": "\n".join(warnings)} if warnings else {}
    layout = Layout(case, "ground", count, count, dtypes, attributes, excitations=table)
    with claim(Path(path), decomposition.comm, may_exist=overwrite) as claimed:
        writer = ResultWriter(decomposition, claimed.path, layout)
        writer.create(potential)
        for number, name in enumerate("uv" if len(excitations.energies) else ""):
            writer.fill(
                f"excitations/{name}", np.ascontiguousarray(excitations.amplitudes[:, number])
            )
        writer.append({"t": np.arange(count), **columns})
        for number, state in enumerate(states):
            writer.append({}, Rows.of(decomposition, np.asarray(state, complex)), {"t": number})
        writer.close()
        writer.publish()
