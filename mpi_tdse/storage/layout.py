"""The structure of a result file. All of it is made at the start; later, only lengths change."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from mpi_tdse.arrays import Reals
from mpi_tdse.bases import points_of
from mpi_tdse.case import Case
from mpi_tdse.storage.checkpoints import Control
from mpi_tdse.storage.hdf5 import Shape, create_unfilled, format_version
from mpi_tdse.version import __version__

_CHUNK_BYTES = 2**20
_LARGEST_CHUNK_BYTES = 2**28
_MOST_CHUNKS = 8000  # keeps each block of a compressed series' index within a page
_TABLE_CHUNK = 1024
_STRUCTURE_BYTES = 2**16

# What is kept with each snapshot of a run, so that the run can resume from it.
_RESTART = {"step": "i8", "iterations": "i8", "subdivided": "i8", "checksum": "u8"}


@dataclass(frozen=True)
class Layout:
    """What a file has room for."""

    case: Case
    kind: str  # "run" or "ground"
    snapshots: int
    observations: int
    observables: Mapping[str, DTypeLike]
    attributes: Mapping[str, str | float] = field(default_factory=dict)
    problem: str = ""  # a run's identity
    excitations: Mapping[str, Reals] = field(default_factory=dict)  # a column for each mode

    @property
    def strides(self) -> Shape:
        return tuple(self.case.strides) if self.kind == "run" else (1,) * len(self.case.shape)

    @property
    def shape(self) -> Shape:
        """The shape of a snapshot, with any components first."""
        points = (-(-n // step) for n, step in zip(self.case.shape, self.strides, strict=True))
        return (*self.leading, *points)

    @property
    def leading(self) -> Shape:
        return (len(self.case.components),) if self.case.components else ()

    @property
    def planes(self) -> dict[str, Shape]:
        """The shape of each detector's record: ψ and vψ, any components, and the other axes."""
        detectors, shape = self.case.detectors if self.kind == "run" else {}, self.case.shape
        return {
            name: (2, *self.leading, *shape[:axis], *shape[axis + 1 :])
            for name, (axis, _) in detectors.items()
        }

    @property
    def chunks(self) -> Shape:
        """The shape of a chunk.

        Chunks are nearly equal blocks of rows, whatever the number of ranks.
        """
        total = 16 * self.snapshots * prod(self.shape)
        points = min(max(_CHUNK_BYTES, total // _MOST_CHUNKS), _LARGEST_CHUNK_BYTES) // 16
        chunks = list(self.shape)
        for axis, length in enumerate(self.shape):
            parts = -(-length // max(1, points // prod(self.shape[axis + 1 :])))
            chunks[axis] = -(-length // parts)
        return tuple(chunks)

    @property
    def _snapshot_bytes(self) -> int:
        return 16 * prod(-(-n // c) * c for n, c in zip(self.shape, self.chunks, strict=True))

    @property
    def room_to_compress(self) -> int:
        """The bytes for a snapshot that does not shrink at all, and for its index."""
        return _STRUCTURE_BYTES + self._snapshot_bytes * 21 // 20

    @property
    def file_bytes(self) -> int:
        """The file's size when it is full, without compression and with a real potential."""
        row = 8 + sum(np.dtype(dtype).itemsize for dtype in self.observables.values())
        row += sum(16 * prod(shape) for shape in self.planes.values())
        grids = self.snapshots * self._snapshot_bytes + 8 * prod(self.shape) + 16 * sum(self.shape)
        return _STRUCTURE_BYTES + grids + row * self.observations

    def create_compressed(self, file: Any, *, series: bool) -> Any:
        """Creates an empty series of compressed snapshots, or one with the same chunks."""
        return file.create_dataset(
            "psi",
            (0, *self.shape) if series else self.shape,
            np.complex128,
            maxshape=(None, *self.shape) if series else self.shape,
            chunks=(1, *self.chunks) if series else self.chunks,
            shuffle=True,
            compression="gzip",
            compression_opts=1,  # higher levels gain little on floating-point numbers
            track_times=False,
        )

    def build(self, file: Any, potential: DTypeLike) -> None:
        # These headers come first, to share a page: one write then lengthens them all.
        times = _series(file, "t", self.snapshots, "f8")
        psi = self._create_psi(file)
        restart = self._create_restart(file) if self.kind == "run" else []
        group = file.create_group("observables")
        own_times, *observables = (
            _series(group, name, self.observations, dtype)
            for name, dtype in {"t": "f8", **self.observables}.items()
        )
        planes = [self._create_plane(file, name, shape) for name, shape in self.planes.items()]
        for scale, users in ((times, [psi, *restart]), (own_times, observables)):
            scale.make_scale("t")
            scale.attrs["long_name"] = "time" if self.kind == "run" else "state"
            for dataset in users:
                dataset.dims[0].attach_scale(scale)
        self._add_grid(file, psi, create_unfilled(file, "potential", self.shape, potential))
        self._add_units(file)
        self._add_excitations(file)
        file.attrs.update(
            format_version=format_version(self.case),
            version=__version__,
            kind=self.kind,
        )
        file.attrs.update(name=self.case.name, case=self.case.to_toml(), **self.attributes)
        fixed = [] if self.case.output.compress else [psi]
        for series in (times, *restart, own_times, *observables, *planes, *fixed):
            # HDF5 allocates a series' whole capacity when it first grows, and never frees it.
            series.resize(1, axis=0)
            series.resize(0, axis=0)

    def _add_excitations(self, file: Any) -> None:
        if count := len(self.excitations.get("energy", ())):
            for name, column in self.excitations.items():
                file.create_dataset(f"excitations/{name}", data=column, track_times=False)
            for name in "uv":
                create_unfilled(file["excitations"], name, (count, *self.shape), np.complex128)

    def _add_units(self, file: Any) -> None:
        if self.case.units is None:
            return
        file.attrs.update({f"{base}_unit": name for base, name in asdict(self.case.units).items()})
        for group in (file, file["observables"]):
            for name, dataset in group.items():
                is_state = name == "t" and self.kind != "run"
                if (unit := self.case.unit(name)) and not is_state:
                    dataset.attrs["units"] = unit

    def _create_psi(self, file: Any) -> Any:
        if self.case.output.compress:
            return self.create_compressed(file, series=True)
        shape = (self.snapshots, *self.shape)
        return create_unfilled(file, "psi", shape, np.complex128, (1, *self.chunks))

    def _create_plane(self, file: Any, name: str, shape: Shape) -> Any:
        records = min(self.observations, max(1, _CHUNK_BYTES // 16 // (16 * prod(shape))))
        group, whole = file.require_group("detectors"), (self.observations, *shape)
        return create_unfilled(group, name, whole, np.complex128, (records, *shape))

    def _create_restart(self, file: Any) -> list[Any]:
        group = file.create_group("restart")
        control = Control()._asdict() if "time_error" in self.attributes else {}
        dtypes = _RESTART | {name: np.dtype(type(value)).str for name, value in control.items()}
        series = [_series(group, name, self.snapshots, dtype) for name, dtype in dtypes.items()]
        group.attrs["problem"] = self.problem
        return series

    def _add_grid(self, file: Any, psi: Any, potential: Any) -> None:
        pairs = zip(self.case.axes, self.strides, strict=True)
        scales: dict[str, Any] = {axis.name: axis.coordinates()[::stride] for axis, stride in pairs}
        for name, weights in stored_weights(self.case, self.strides).items():
            file.create_dataset(f"weights/{name}", data=weights, track_times=False)
        if names := list(self.case.components):
            file.attrs["components"] = json.dumps(names)
            scales = {"component": np.array(names, "S")} | scales
        for number, (name, points) in enumerate(scales.items()):
            scale = file.create_dataset(name, data=points, track_times=False)
            scale.make_scale(name)
            psi.dims[number + 1].attach_scale(scale)
            potential.dims[number].attach_scale(scale)


def stored_weights(case: Case, strides: Shape) -> dict[str, Reals]:
    """Returns each axis's quadrature weights at the points that a file keeps."""
    pairs = zip(case.axes, strides, strict=True)
    return {axis.name: stride * points_of(axis).weights[::stride] for axis, stride in pairs}


def _series(group: Any, name: str, capacity: int, dtype: DTypeLike) -> Any:
    return create_unfilled(group, name, (capacity,), dtype, (min(capacity, _TABLE_CHUNK),))
