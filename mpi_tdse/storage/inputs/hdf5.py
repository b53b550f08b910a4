"""HDF5: any dataset, a netCDF-4 variable, or a state of an earlier result."""

import json
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi_tdse.case.refusals import BadValueError
from mpi_tdse.storage.hdf5 import library, open_to_read
from mpi_tdse.storage.inputs.stored import (
    Dimension,
    Request,
    Stored,
    choose_array,
    text_of,
    unpacked,
)
from mpi_tdse.storage.reader import open_result

_NO_COORDINATES = "This is a netCDF dimension but not a netCDF variable"


def open_hdf5(path: Path, request: Request, files: ExitStack) -> Stored:
    file = files.enter_context(open_to_read(path))
    is_result = "format_version" in file.attrs and "kind" in file.attrs and "psi" in file
    default = "potential" if request.role.endswith("potential") else "psi"
    name = (request.reading.dataset or default).strip("/")
    if not is_result or name not in ("psi", "potential"):
        return choose_array(dataset_names(file), lambda name: _labelled(file[name]), request)
    stored = replace(_labelled(file[name]), tolerance=1e-6)
    if (axes := [axis for axis in "xyz" if axis in file]) != request.names:
        raise BadValueError(f"is on a grid of {', '.join(axes)}. Use the same axes here.")
    if "components" in file.attrs and len(stored.shape) > len(axes) + (name == "psi"):
        stored = stored.entry(int(name == "psi"), _component(file, request.reading.component))
    if name == "psi" and request.reading.index is None:
        return replace(stored, default_index=_snapshot(path))
    return stored


def dataset_names(file: Any) -> list[str]:
    names: list[str] = []
    file.visit(names.append)
    return [n for n in names if isinstance(file[n], library().Dataset) and not file[n].is_scale]


def _values(dataset: Any) -> Stored:
    stored = Stored.of(dataset.shape or (), dataset.dtype, dataset.__getitem__)
    return unpacked(stored, dataset.attrs)


def _labelled(dataset: Any) -> Stored:
    """With the names and coordinates of its dimensions, which xarray and netCDF write."""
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
