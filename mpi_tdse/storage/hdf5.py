"""The HDF5 library, imported late, and the format's version."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from mpi_tdse.errors import InputError, StorageError

FORMAT_VERSION = 3  # the newest

Shape = tuple[int, ...]


def format_version(has_components: bool, is_irregular: bool = False) -> int:
    """Returns the lowest format that will do.

    Version 2 adds the component axis, and version 3 the grids that are not uniform and the mass
    that varies. A file without these stays readable by older releases.
    """
    return 3 if is_irregular else 2 if has_components else 1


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
