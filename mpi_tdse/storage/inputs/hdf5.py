"""Fields from HDF5: any dataset, or a state of an earlier result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_tdse.case import Axis
from mpi_tdse.case.fields import FileField
from mpi_tdse.case.refusals import BadValueError
from mpi_tdse.storage.hdf5 import library, open_to_read
from mpi_tdse.storage.inputs.selection import check_array, choose_dataset, choose_index
from mpi_tdse.storage.reader import Result, open_result


def read_hdf5(
    field: FileField, axes: Sequence[Axis], rows: slice, is_potential: bool
) -> NDArray[Any]:
    with open_to_read(field.path) as file:
        is_result = "format_version" in file.attrs and "kind" in file.attrs and "psi" in file
        default = ("potential" if is_potential else "psi") if is_result else None
        name = choose_dataset(field.dataset or default, _dataset_names(file))
        if not is_result or name not in ("psi", "potential"):
            dataset, shape = file[name], tuple(axis.points for axis in axes)
            _check_labels(dataset, axes)
            stack = check_array(dataset.dtype, dataset.shape or (), shape, field.index)
            return np.asarray(dataset[*stack, rows])
    with open_result(field.path) as result:
        _check_grid(result.axes, axes)
        if name == "potential":
            return np.asarray(result.potential[rows])
        return np.asarray(result.psi[_snapshot(result, field.index), rows])


def _dataset_names(file: Any) -> list[str]:
    names: list[str] = []
    file.visit(names.append)
    return [n for n in names if isinstance(file[n], library().Dataset) and not file[n].is_scale]


def _check_labels(dataset: Any, axes: Sequence[Axis]) -> None:
    """On a square grid, only named dimensions (xarray writes them) can show a transposition."""
    labels = [
        dimension.label or (dimension[0].name.rpartition("/")[2] if len(dimension) else "")
        for dimension in (dataset.dims if dataset.shape else ())
    ][-len(axes) :]
    names = [axis.name for axis in axes]
    if sorted(labels) == names and labels != names:
        raise BadValueError(
            f"is indexed [{', '.join(labels)}], but a field is indexed [{', '.join(names)}]. "
            "Transpose it."
        )


def _check_grid(stored: Mapping[str, NDArray[np.float64]], axes: Sequence[Axis]) -> None:
    if list(stored) != [axis.name for axis in axes]:
        raise BadValueError(f"is on a grid of {', '.join(stored)}. Use the same axes here.")
    for axis in axes:
        there, here = stored[axis.name], axis.coordinates()
        if there.shape != here.shape or np.abs(there - here).max() > 1e-6 * axis.spacing:
            raise BadValueError(
                f"has {there.size} points in {axis.name} from {there[0]:g} to {there[-1]:g}, but "
                f"this grid has {here.size} from {here[0]:g} to {here[-1]:g}. Use the same grid "
                "in both cases, and do not subsample the earlier one with output.stride."
            )


def _snapshot(result: Result, index: int | None) -> int:
    count = len(result.t)
    if index is None and not result.complete:
        raise BadValueError(
            "is unfinished. Finish it with --resume"
            + (f", or take its state at t = {result.t[-1]:g} with index = -1." if count else ".")
        )
    if index is None:
        return 0 if result.kind == "ground" else count - 1
    return choose_index(index, count)
