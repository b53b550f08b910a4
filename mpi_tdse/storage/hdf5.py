"""The HDF5 library, imported late, and the format's version."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from mpi_tdse.case import Case
from mpi_tdse.case.fields import GroundField, NoiseField
from mpi_tdse.errors import InputError, StorageError

FORMAT_VERSION = 3  # the newest

Shape = tuple[int, ...]


def format_version(case: Case) -> int:
    """Returns the lowest format that will do, so that older releases can read what they know.

    Version 2 adds the component axis. Version 3 adds the grids that are not uniform, the mass that
    varies, and the case's tables and fields for experiments.
    """
    data = [each for field in case._all_fields.values() for each in field.data]
    is_computed = any(isinstance(each, GroundField | NoiseField) for each in data)
    is_new = is_computed or case.overlaps or case.integrals or case.events or case.scan
    return 3 if is_new or case.traits.irregular else 2 if case.components else 1


def library() -> Any:
    """Imports and returns the module h5py."""
    try:
        import h5py
    except (ImportError, RuntimeError) as error:
        raise StorageError(
            f"h5py cannot be loaded ({error}). If it was built for MPI, load that MPI's module; "
            "or take the serial h5py: pip install --force-reinstall --only-binary h5py h5py"
        ) from error
    return h5py


def open_to_read(path: Path) -> Any:
    h5py = library()
    try:
        return h5py.File(path, "r")
    except OSError:
        return h5py.File(path, "r", locking=False)  # Lustre and NFS may have no locks


def require_known_format(file: Any, path: Path) -> None:
    version = file.attrs.get("format_version")
    if version is None:
        raise InputError(f"{path} was not written by mpi_tdse: it has no format_version.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this mpi_tdse reads up to "
            f"{FORMAT_VERSION}. Upgrade mpi_tdse to open it."
        )


def create_unfilled(
    group: Any, name: str, shape: Shape, dtype: DTypeLike, chunks: Shape | None = None
) -> Any:
    """Creates a dataset whose elements have fixed places in the file, which filling never moves.

    With `chunks` it starts empty, and can grow along its first axis up to `shape`.
    """
    h5py = library()
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    properties.set_obj_track_times(False)
    if chunks:
        properties.set_chunk(chunks)
    space = h5py.h5s.create_simple((0, *shape[1:]) if chunks else shape, shape)
    kind = h5py.h5t.py_create(np.dtype(dtype))
    return h5py.Dataset(h5py.h5d.create(group.id, name.encode(), kind, space, dcpl=properties))
