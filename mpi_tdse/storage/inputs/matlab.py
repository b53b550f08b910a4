"""MATLAB's files. V(i, j) is the value at the i-th x and the j-th y, in every version."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tdse.case.refusals import BadValueError
from mpi_tdse.storage.hdf5 import open_to_read
from mpi_tdse.storage.inputs.hdf5 import dataset_names
from mpi_tdse.storage.inputs.stored import Request, Stored, choose_array, text_of

_NUMBERS = ("double", "single", "logical", "int", "uint")


def open_matlab(path: Path, request: Request, files: ExitStack) -> Stored:
    """Up to version 7. SciPy can only load a whole variable, which the format limits to 2 GB."""
    from scipy.io import loadmat, whosmat

    kinds = {name: kind for name, _, kind in whosmat(str(path), appendmat=False)}

    def load(name: str) -> Stored:
        _require_numbers(name, kinds[name])
        return Stored.in_memory(loadmat(str(path), appendmat=False, variable_names=[name])[name])

    return choose_array(_candidates(kinds, request), load, request)


def open_matlab_hdf5(path: Path, request: Request, files: ExitStack) -> Stored:
    """Version 7.3: HDF5 with the axes reversed, and complex numbers as (real, imag)."""
    file = files.enter_context(open_to_read(path))
    names = [name for name in dataset_names(file) if not name.startswith("#")]
    kinds = {name: _class_of(file[name]) for name in names}

    def load(name: str) -> Stored:
        _require_numbers(name, kinds[name])
        dataset = file[name]
        if dataset.dtype.names != ("real", "imag"):
            return Stored.of(dataset.shape, dataset.dtype, dataset.__getitem__).transposed()
        stored = Stored.of(dataset.shape, np.dtype(complex), lambda at: _complex(dataset[at]))
        return stored.transposed()

    return choose_array(_candidates(kinds, request), load, request)


def _class_of(dataset: Any) -> str:
    if "MATLAB_sparse" in dataset.parent.attrs:
        return "sparse"
    return text_of(dataset.attrs.get("MATLAB_class", "double"))


def _complex(pairs: Any) -> Any:
    return pairs["real"] + 1j * pairs["imag"]


def _candidates(kinds: dict[str, str], request: Request) -> list[str]:
    numeric = [name for name, kind in kinds.items() if kind.startswith(_NUMBERS)]
    return numeric if numeric and request.reading.dataset is None else list(kinds)


def _require_numbers(name: str, kind: str) -> None:
    if not kind.startswith(_NUMBERS):
        raise BadValueError(
            f"holds {name} as MATLAB's class {kind}. Save a full numeric matrix as a variable of "
            "its own, as in V = full(V); save('v.mat', 'V')."
        )
