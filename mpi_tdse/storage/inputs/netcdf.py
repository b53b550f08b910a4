"""netCDF's classic format, which is not HDF5. xarray writes it when it has only SciPy."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpi_tdse.storage.inputs.stored import Dimension, Request, Stored, choose_array, unpacked


def open_netcdf(path: Path, request: Request, files: ExitStack) -> Stored:
    from scipy.io import netcdf_file

    # The file cannot be closed while a variable is held, so each is looked up as it is used.
    file = files.enter_context(netcdf_file(path, mmap=True))

    def values(name: str) -> Stored:
        shape, dtype = file.variables[name].shape, file.variables[name].data.dtype
        stored = Stored.of(shape, dtype, lambda at: np.array(file.variables[name].data[at]))
        return unpacked(stored, dict(vars(file.variables[name])["_attributes"]))

    def dimension(size: int, name: str) -> Dimension:
        if name not in file.variables:
            return Dimension(size, name)
        return Dimension(size, name, values(name).whole(), values(name).unit)

    def labelled(name: str) -> Stored:
        stored, names = values(name), file.variables[name].dimensions
        return replace(stored, dimensions=list(map(dimension, stored.shape, names)))

    return choose_array([n for n in file.variables if n not in file.dimensions], labelled, request)
