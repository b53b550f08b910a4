"""A result file as an xarray Dataset, whose ψ and potential are read as they are indexed."""

from typing import Any

import xarray
from xarray.backends import BackendArray
from xarray.core import indexing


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
