"""Readers of files that hold named datasets: HDF5, earlier results, netCDF and MATLAB."""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.bases.resampling import resampled
from mpi_tdse.case.axes import AXIS_NAMES
from mpi_tdse.case.reader import parse_case
from mpi_tdse.case.text import text_of, unit_in
from mpi_tdse.errors import BadValueError
from mpi_tdse.storage.hdf5 import library, open_to_read
from mpi_tdse.storage.inputs.stated_units import scale_of_values
from mpi_tdse.storage.inputs.stored import (
    Dimension,
    Request,
    Stored,
    choose_array,
    unpacked,
)
from mpi_tdse.storage.reader import open_result

_NO_COORDINATES = "This is a netCDF dimension but not a netCDF variable"
_NUMBERS = ("double", "single", "logical", "int", "uint")


def open_hdf5(path: Path, request: Request, files: ExitStack) -> Stored:
    file = files.enter_context(open_to_read(path))
    is_result = "format_version" in file.attrs and "kind" in file.attrs and "psi" in file
    default = "potential" if request.role.endswith("potential") else "psi"
    name = (request.reading.dataset or default).strip("/")
    if not is_result or name not in ("psi", "potential"):
        return choose_array(dataset_names(file), lambda name: _labelled(file[name]), request)
    stored = replace(_labelled(file[name]), tolerance=1e-6)
    if (axes := [axis for axis in AXIS_NAMES if axis in file]) != request.names:
        raise BadValueError(
            f"is on a grid of {', '.join(axes)}. Use the same axes here, or add interpolate = true."
        )
    if "components" in file.attrs and len(stored.shape) > len(axes) + (name == "psi"):
        stored = stored.entry(int(name == "psi"), _component(file, request.reading.component))
    if name == "psi" and request.reading.index is None:
        return replace(stored, default_index=_snapshot(path))
    return stored


def resampled_result(path: Path, request: Request, lines: Sequence[Reals]) -> Values | None:
    """Returns ψ of a result whose grid is not uniform, at any points, and else None."""
    is_psi = (request.reading.dataset or "psi").strip("/") == "psi"
    if not (is_psi and path.is_file() and library().is_hdf5(path)) or request.role.endswith(
        "potential"
    ):
        return None
    with open_to_read(path) as file:
        if file.attrs.get("format_version", 0) < 3 or "case" not in file.attrs:
            return None
        case, reading, psi = parse_case(file.attrs["case"]), request.reading, file["psi"]
        if all(axis.is_uniform for axis in case.axes) or psi.shape[-len(case.axes) :] != case.shape:
            return None
        snapshot = _snapshot(path) if reading.index is None else reading.index
        if not -len(psi) <= snapshot < len(psi):
            raise BadValueError(
                f"holds {len(psi)} states. Choose an index from 0 to {len(psi) - 1}."
            )
        index = (snapshot, _component(file, reading.component)) if case.components else (snapshot,)
        if not all(map(len, lines)):
            return np.zeros(list(map(len, lines)))
        scale_of_values(unit_in(psi.attrs), reading.units, request.role)  # refuses another unit
        factor = reading.units.size_of(case.units.length) if reading.units and case.units else 1
        onto = {name: line / factor for name, line in zip(request.names, lines, strict=True)}
        momentum = case.equation.angular_momentum
        return resampled(case.axes, momentum, lambda region: psi[(*index, *region)], onto)


def dataset_names(file: Any) -> list[str]:
    names: list[str] = []
    file.visit(names.append)
    return [n for n in names if isinstance(file[n], library().Dataset) and not file[n].is_scale]


def _values(dataset: Any) -> Stored:
    stored = Stored.of(dataset.shape or (), dataset.dtype, dataset.__getitem__)
    is_netcdf = "_NCProperties" in dataset.file.attrs or "_Netcdf4Coordinates" in dataset.attrs
    return unpacked(stored, dataset.attrs, is_netcdf)


def _labelled(dataset: Any) -> Stored:
    """Returns a dataset with its dimensions' names and coordinates, as xarray and netCDF write."""
    stored, dimensions = _values(dataset), []
    for size, dimension in zip(stored.shape, dataset.dims if stored.shape else (), strict=False):
        scale = dimension[0] if len(dimension) else None
        name = dimension.label or (scale.name.rpartition("/")[2] if scale else "")
        is_bare = not scale or text_of(scale.attrs.get("NAME")).startswith(_NO_COORDINATES)
        if is_bare or scale is None or scale.shape != (size,) or scale.dtype.kind not in "iuf":
            dimensions.append(Dimension(size, name))
        else:
            points = _values(scale)
            dimensions.append(Dimension(size, name, points.whole(), points.unit))
    return replace(stored, dimensions=dimensions)


def _component(file: Any, wanted: str | None) -> int:
    names: list[str] = json.loads(file.attrs["components"])
    if wanted not in names:
        raise BadValueError(
            f'has the components {", ".join(names)}. Choose one with component = "{names[0]}".'
        )
    return names.index(wanted)


def _snapshot(path: Path) -> int:
    with open_result(path) as result:
        if not result.complete:
            last = [f", or take its state at t = {t:g} with index = -1" for t in result.t[-1:]]
            raise BadValueError(f"is unfinished. Finish it with --resume{''.join(last)}.")
        return 0 if result.kind == "ground" else -1


def open_netcdf(path: Path, request: Request, files: ExitStack) -> Stored:
    from scipy.io import netcdf_file

    # The file cannot be closed while a variable is held, so each is looked up as it is used.
    file = files.enter_context(netcdf_file(path, mmap=True))

    def values(name: str) -> Stored:
        shape, dtype = file.variables[name].shape, file.variables[name].data.dtype
        stored = Stored.of(shape, dtype, lambda at: np.array(file.variables[name].data[at]))
        return unpacked(stored, dict(vars(file.variables[name])["_attributes"]), is_netcdf=True)

    def dimension(size: int, name: str) -> Dimension:
        if name not in file.variables:
            return Dimension(size, name)
        return Dimension(size, name, values(name).whole(), values(name).unit)

    def labelled(name: str) -> Stored:
        stored, names = values(name), file.variables[name].dimensions
        return replace(stored, dimensions=list(map(dimension, stored.shape, names)))

    return choose_array([n for n in file.variables if n not in file.dimensions], labelled, request)


def open_matlab(path: Path, request: Request, files: ExitStack) -> Stored:
    """Opens a MATLAB file up to version 7.

    SciPy loads a variable whole, and the format limits it to 2 GB.
    """
    from scipy.io import loadmat, whosmat

    kinds = {name: kind for name, _, kind in whosmat(str(path), appendmat=False)}

    def load(name: str) -> Stored:
        _require_numbers(name, kinds[name])
        return Stored.in_memory(loadmat(str(path), appendmat=False, variable_names=[name])[name])

    return choose_array(_candidates(kinds, request), load, request)


def open_matlab_hdf5(path: Path, request: Request, files: ExitStack) -> Stored:
    """Opens a MATLAB 7.3 file.

    It is HDF5 with the axes reversed, and complex numbers as (real, imag).
    """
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
