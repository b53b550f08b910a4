"""A result file as an xarray Dataset, whose ψ and potential are read as they are indexed."""

from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

from mpi_tdse.errors import InputError


class _LazyArray(BackendArray):
    def __init__(self, result: Any, name: str) -> None:
        self._result, self._name = result, name
        self.shape, self.dtype = getattr(result, name).shape, getattr(result, name).dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER_1VECTOR  # what h5py can do
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        return getattr(self._result, self._name)[key]

    def __deepcopy__(self, memo: object) -> "_LazyArray":
        return self  # read-only, and an open file cannot be copied


def to_dataset(result: Any) -> xarray.Dataset:
    """Returns an open Result as a dataset. Closing the dataset closes the result."""
    first = "t" if result.kind == "run" else "state"
    # A run's observables are recorded more often than its snapshots.
    observed = "t_observed" if result.kind == "run" else first
    series = dict(result.observables)
    coordinates: dict[str, Any] = {first: result.t, observed: series.pop("t")}
    if result.kind != "run":
        coordinates[first] = result.t.astype(int)
    component = {"component": list(result.components)} if result.components else {}
    coordinates |= {**component, **result.axes}
    coordinates |= {f"{name}_weight": (name, values) for name, values in result.weights.items()}
    dimensions = {"psi": [first, *component, *result.axes], "potential": [*component, *result.axes]}
    variables = {
        name: xarray.Variable(dims, indexing.LazilyIndexedArray(_LazyArray(result, name)))
        for name, dims in dimensions.items()
    }
    stored_as = {name: name for name in (*dimensions, *result.axes)} | {first: "t"}
    stored_as[observed] = "observables/t"
    for name, values in series.items():
        # The observables x and potential share their names with a coordinate and a field.
        key = f"mean_{name}" if name in stored_as or name in coordinates else name
        variables[key], stored_as[key] = xarray.Variable(observed, values), f"observables/{name}"
    dataset = xarray.Dataset(variables, coordinates, result.attributes)
    for key, path in stored_as.items():
        if unit := result._file[path].attrs.get("units"):
            dataset[key].attrs["units"] = unit.decode() if isinstance(unit, bytes) else unit
    dataset.set_close(result.close)
    return dataset


def scan_to_dataset(scan: Any) -> xarray.Dataset:
    """Returns an open ScanResult as a dataset in memory."""
    keys, series = list(scan.parameters), dict(scan.observables)
    free = [key for key in keys if key not in scan.averaged]
    coordinates: dict[str, Any] = dict(scan.parameters)
    variables: dict[str, Any] = {}
    record = "state" if scan.of_ground else "t_observed"
    if (times := series.pop("t", np.zeros(0))).size:
        rows = times.reshape(len(scan.runs), -1)
        rows = rows[np.isfinite(rows[:, 0])]
        if (rows == rows[0]).all():
            coordinates[record] = rows[0].astype(int) if scan.of_ground else rows[0]
        else:
            coordinates[record], record = ([*keys, "record"], times), "record"
    taken = {*scan.case.grid, "potential", "density"}
    for prefix, tables, last in (("", series, [record]), ("final_", scan.final, [])):
        for name, values in tables.items():
            key, unit = prefix + name, {"units": unit} if (unit := scan.case.unit(name)) else {}
            key = f"mean_{key}" if key in taken else key
            variables[key] = [*keys, *last], values, unit
            if scan.averaged:
                mean, error = scan.average(values)
                variables[f"{key}_mean"] = [*free, *last], mean, unit
                variables[f"{key}_standard_error"] = [*free, *last], error, unit
    density, grid = _final_densities(scan, [len(scan.parameters[key]) for key in free])
    if grid:
        variables["density"] = [*free, *grid], density
    attributes = {k: v for k, v in scan.attributes.items() if k != "identity"}
    return xarray.Dataset(variables, coordinates | grid, attributes)


def _final_densities(scan: Any, shape: list[int]) -> tuple[Any, dict[str, Any]]:
    """Returns the last |ψ|² or its mean at each point, and their grid, or {} if grids differ."""
    found, grid = None, dict[str, Any]()
    for index, place in enumerate(np.ndindex(*shape)):
        try:
            result = scan.mean(index) if scan.averaged else scan.run(index)
        except InputError:
            continue
        with result:
            own = (
                {"component": np.array(result.components)} if result.components else {}
            ) | result.axes
            if grid and not all(np.array_equal(own.get(name, ()), grid[name]) for name in grid):
                return None, {}
            density, grid = np.abs(result.psi[0 if scan.of_ground else -1]) ** 2, own
        found = np.full([*shape, *density.shape], np.nan) if found is None else found
        found[place] = density
    return found, grid
