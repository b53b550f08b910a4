"""A scan's result file, whose arrays have the parameters as their first dimensions."""

import io
import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mpi_tdse.arrays import Values, density_of
from mpi_tdse.case import Case
from mpi_tdse.case.overrides import as_override
from mpi_tdse.case.reader import parse_case
from mpi_tdse.case.scan import Parameter, point_of
from mpi_tdse.errors import InputError, require_package
from mpi_tdse.storage import disk
from mpi_tdse.storage.hdf5 import FORMAT_VERSION, library
from mpi_tdse.storage.reader import Result, opened_as
from mpi_tdse.storage.scan_journal import Record
from mpi_tdse.version import __version__

if TYPE_CHECKING:
    import xarray

Summaries = list[dict[str, Any]]


def case_at(case: Case, index: int) -> Case:
    """Returns the case of one run of a scan."""
    point = {key: as_override(value) for key, value in point_of(case.scan, index).items()}
    return case.replace({"scan": None, **point})


def coordinates_of(parameter: Parameter) -> Any:
    """Returns a parameter's values as an array of numbers, or else of text."""
    if all(type(value) in (int, float) for value in parameter.values):
        return np.array(parameter.values)
    return np.array([v if isinstance(v, str) else json.dumps(v) for v in parameter.values], object)


def write_scan(
    path: Path, case: Case, attributes: Mapping[str, str], read: Callable[[int], Record | None]
) -> Summaries:
    """Replaces the file by one with the runs that `read` finds, and returns their summaries.

    One run's ψ is in memory at a time.
    """
    shape, draft = [len(each.values) for each in case.scan], disk.beside(path, "partial")
    places = np.arange(prod(shape)).reshape(shape)
    averaged = [n for n, each in enumerate(case.scan) if each.average]
    groups = np.moveaxis(places, averaged, range(-len(averaged), 0))
    summaries: Summaries = [{}] * places.size
    series: dict[int, dict[str, Values]] = {}
    with disk.writing(path):
        with library().File(draft, "w", locking=False) as file:
            for number, indices in enumerate(groups.reshape(-1, prod(shape[n] for n in averaged))):
                densities = _MeanDensity()
                for index in indices.tolist():
                    record = read(index) or Record({"finished": False})
                    summaries[index] = {"parameters": point_of(case.scan, index), **record.summary}
                    series[index], arrays = record.observables, record.arrays
                    if averaged and arrays:
                        densities.add(arrays)
                        if record.summary.get("steps"):  # each keeps only its last snapshot
                            arrays |= {name: arrays[name][-1:] for name in ("t", "psi")}
                    for name, values in arrays.items():
                        file[f"runs/{index}/{name}"] = values
                for name, values in densities.arrays().items():
                    file[f"averages/{number}/{name}"] = values
            _write_tables(file, case, series, summaries)
            file.attrs.update(format_version=FORMAT_VERSION, version=__version__, kind="scan")
            file.attrs.update(name=case.name, case=case.to_toml(), **attributes)
        disk.rename(draft, path)
    return summaries


class _MeanDensity:
    """The mean of |ψ|² and of V over some runs. It has none if their grids or times differ."""

    def __init__(self) -> None:
        self._sums: dict[str, Values] = {}
        self._count, self._is_usable = 0, True

    def add(self, arrays: Mapping[str, Values]) -> None:
        own = {"density": density_of(arrays["psi"]), "potential": arrays["potential"]}
        first = self._sums or {"t": arrays["t"], **own}
        self._is_usable &= first["density"].shape == own["density"].shape
        self._is_usable &= np.array_equal(first["t"], arrays["t"])
        if self._is_usable and self._count:
            first |= {name: first[name] + values for name, values in own.items()}
        self._sums, self._count = first, self._count + 1

    def arrays(self) -> dict[str, Values]:
        if not (self._count and self._is_usable):
            return {}
        with np.errstate(invalid="ignore"):  # a complex potential may be inf
            return {n: v if n == "t" else v / self._count for n, v in self._sums.items()}


def _write_tables(
    file: Any, case: Case, series: Mapping[int, Mapping[str, Values]], summaries: Summaries
) -> None:
    text, shape, scales = library().string_dtype(), [len(p.values) for p in case.scan], []
    file.create_dataset("summaries", data=list(map(json.dumps, summaries)), dtype=text)
    for parameter in case.scan:
        values = coordinates_of(parameter)
        dtype = text if values.dtype == object else values.dtype
        scales.append(file.create_dataset(f"parameters/{parameter.key}", data=values, dtype=dtype))
        scales[-1].make_scale(parameter.key)
    finals = {
        index: {name: np.atleast_1d(number_of(v)) for name, v in run.get("observables", {}).items()}
        for index, run in enumerate(summaries)
    }
    for group, runs in (("observables", series), ("final", finals)):
        file.create_group(group, track_order=True)
        length = max((len(values) for run in runs.values() for values in run.values()), default=0)
        for name in dict.fromkeys(name for run in runs.values() for name in run):
            rows = {index: run[name] for index, run in runs.items() if name in run}
            table = np.full(
                (len(runs), length), np.nan, np.result_type(*{r.dtype for r in rows.values()}, 0.0)
            )
            for index, row in rows.items():
                table[index, : len(row)] = row
            file[group][name] = table.reshape(shape if group == "final" else [*shape, length])
            for dimension, scale in zip(file[group][name].dims, scales, strict=False):
                dimension.attach_scale(scale)


def number_of(value: float | Sequence[float]) -> complex:
    """Returns an observable from a summary, which has a complex number as a pair."""
    return complex(*value) if isinstance(value, Sequence) else value


def mean_and_error(values: Values, axes: tuple[int, ...]) -> tuple[Values, Values]:
    """Returns the mean and its standard error along these axes, without the runs that are NaN."""
    counts = np.isfinite(values).sum(axes)
    with np.errstate(all="ignore"):
        mean = np.nansum(values, axes) / counts
        squares = np.nansum(np.abs(values - np.expand_dims(mean, axes)) ** 2, axes)
        return mean, np.sqrt(squares / np.where(counts > 1, counts * (counts - 1), np.nan))


class ScanResult:
    """An open scan. Its arrays are NaN where a run has failed, is not done, or was shorter."""

    kind = "scan"
    _result_class: type[Result] = Result

    @classmethod
    def open_any(cls, path: str | os.PathLike[str]) -> Any:
        """Opens the file of a scan, or else of one run."""

        def by_kind(path: Path, file: Any) -> Any:
            return (cls if file.attrs["kind"] == "scan" else cls._result_class)(path, file)

        return opened_as(by_kind, path)

    def __init__(self, path: Path, file: Any) -> None:
        self.path, self._file = path, file
        self.attributes: dict[str, Any] = dict(
            file.attrs, format_version=int(file.attrs["format_version"])
        )
        self.case_text: str = self.attributes["case"]
        self.runs: Summaries = list(map(json.loads, file["summaries"].asstr()[:]))
        self.complete = all(run["finished"] or "error" in run for run in self.runs)
        self.case = parse_case(self.case_text)
        self.parameters = {each.key: coordinates_of(each) for each in self.case.scan}
        self.averaged = tuple(each.key for each in self.case.scan if each.average)
        self.of_ground = self.attributes["of"] == "ground"

    def _group(self, name: str) -> dict[str, Values]:
        if not self._file:
            raise InputError(f"The result {self.path} is closed. Open it again with open_result.")
        return {
            key: data[()] for key, data in self._file.get(name, {}).items() if key != "detectors"
        }

    @cached_property
    def observables(self) -> dict[str, Values]:
        """Each observable's records, and their times as "t", indexed [parameters…, record]."""
        return self._group("observables")

    @cached_property
    def final(self) -> dict[str, Values]:
        """Each observable at the end of each run, indexed by the parameters."""
        return self._group("final")

    def average(self, values: Values) -> tuple[Values, Values]:
        """Returns the mean and standard error of such an array over the averaged parameters."""
        return mean_and_error(values, tuple(map(list(self.parameters).index, self.averaged)))

    def run(self, index: int) -> Result:
        """Returns one run as a result of its own. They count through the product of the values."""
        if not 0 <= index < len(self.runs):
            raise InputError(f"There is no run {index}. Choose from 0 to {len(self.runs) - 1}.")
        if not (run := self.runs[index])["finished"]:
            reason = f"failed: {run['error']}" if "error" in run else "is not done. Use --resume."
            raise InputError(f"The run at {describe(run['parameters'])} {reason}")
        series = {
            name: v.reshape(len(self.runs), -1)[index] for name, v in self.observables.items()
        }
        arrays = self._group(f"runs/{index}")
        planes = self._group(f"runs/{index}/detectors").items()
        return self._as_result(index, series, arrays | {f"detectors/{n}": v for n, v in planes})

    def mean(self, index: int = 0) -> Result:
        """Returns the mean at one point of the keys that are not averaged. Its ψ is √density."""
        if not (arrays := self._group(f"averages/{index}")):
            raise InputError(
                f"{self.path} has no mean density there. That needs average = true in [scan], and "
                "finished runs with one grid and the same times."
            )
        count = prod(len(v) for key, v in self.parameters.items() if key not in self.averaged)
        series = {
            n: self.average(v)[0].reshape(count, -1)[index] for n, v in self.observables.items()
        }
        run = next(n for n in self.runs_at(index) if self.runs[n]["finished"])
        arrays["psi"] = np.sqrt(arrays.pop("density")).astype(complex)
        return self._as_result(run, series, arrays)

    def runs_at(self, index: int) -> list[int]:
        """Returns the runs that are averaged at one point of the other keys."""
        numbers = np.arange(len(self.runs)).reshape([*map(len, self.parameters.values())])
        free = [n for n, key in enumerate(self.parameters) if key not in self.averaged]
        numbers = np.moveaxis(numbers, free, range(len(free)))
        return list(numbers.reshape(prod(numbers.shape[: len(free)]), -1)[index].tolist())

    def _as_result(
        self, index: int, series: Mapping[str, Values], arrays: Mapping[str, Values]
    ) -> Result:
        """Returns a result file in memory, with the case of that run and these values."""
        case, summary, file = (
            case_at(self.case, index),
            self.runs[index],
            library().File(io.BytesIO(), "w"),
        )
        file.attrs.update(self.attributes, kind=self.attributes["of"], case=case.to_toml())
        is_recorded = np.isfinite(series["t"])
        recorded = {
            f"observables/{n}": v[is_recorded] for n, v in series.items() if np.isfinite(v).any()
        }
        strides = (1,) * len(case.axes) if self.of_ground else case.strides
        axes = {a.name: a.coordinates()[::n] for a, n in zip(case.axes, strides, strict=True)}
        file.update({**arrays, **recorded, **axes})
        if not self.of_ground:
            file.attrs.update(steps=summary["steps"], propagator=summary["propagator"])
            counts = {"step": summary["steps"], "checksum": 0}
            for name, count in (
                counts | {k: summary[k] for k in ("iterations", "subdivided")}
            ).items():
                file[f"restart/{name}"] = np.full(len(arrays["t"]), count)
        return self._result_class(self.path, file)

    def to_xarray(self) -> "xarray.Dataset":
        """Returns the observables and densities as a dataset with a dimension for each key."""
        require_package("xarray", "to_xarray needs")
        from mpi_tdse.storage.dataset import scan_to_dataset

        return scan_to_dataset(self)

    def close(self) -> None:
        self._file.close()

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        sizes = " × ".join(f"{len(values)} {key}" for key, values in self.parameters.items())
        return f"<Result {self.path}: a scan of {self.case.name} over {sizes}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def describe(point: Mapping[str, object]) -> str:
    shown = {key: f"{v:.6g}" if isinstance(v, float) else str(v) for key, v in point.items()}
    return ", ".join(f"{key} = {value}" for key, value in shown.items())


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[Result | ScanResult]:
    """Opens a file for the block. One run of a scan has no file, and is taken as it is."""
    if isinstance(path, Result) and "of" in path.attributes:
        yield path
        return
    with ScanResult.open_any(path) as result:
        yield result
