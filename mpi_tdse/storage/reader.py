"""Reading a result file, without MPI, and only as much as is asked for."""

import os
import tomllib
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.case.axes import AXIS_NAMES
from mpi_tdse.case.reader import parse_case
from mpi_tdse.errors import InputError, require_package
from mpi_tdse.storage.checkpoints import DAMAGE, Progress, SavedState
from mpi_tdse.storage.hdf5 import library, open_to_read, require_known_format
from mpi_tdse.storage.layout import stored_weights

if TYPE_CHECKING:
    import xarray

Opened = TypeVar("Opened")


class Result:
    """An open result file. `psi` and `potential` are read as they are sliced."""

    def __init__(self, path: Path, file: Any) -> None:
        self.path = path
        self._handle = file
        self.attributes: dict[str, Any] = {
            name: value.item() if isinstance(value, np.generic) else value
            for name, value in file.attrs.items()
        }
        self.kind: str = self.attributes["kind"]
        self.case_text: str = self.attributes["case"]
        self.t: Reals = file["t"][:]
        self._fields = {name: file[name] for name in ("psi", "potential")}
        self.axes: dict[str, Reals] = {name: file[name][:] for name in AXIS_NAMES if name in file}
        self.complete = True
        if self.kind == "run":
            reached = self.saved_states[-1].progress if len(self.t) else Progress()
            self.complete = reached.step == self.attributes["steps"] and all(
                series.shape == series.maxshape for series in file["observables"].values()
            )
            self.attributes.update(iterations=reached.iterations, subdivided=reached.subdivided)

    def _require_open(self) -> None:
        if not self._handle:
            raise InputError(
                f"The result {self.path} is closed. Read from it inside the `with` block, or open "
                "it again with open_result."
            )

    @property
    def _file(self) -> Any:
        self._require_open()
        return self._handle

    @property
    def psi(self) -> Any:
        """The snapshots, indexed [snapshot, x, …] or [snapshot, component, x, …]."""
        self._require_open()
        return self._fields["psi"]

    @property
    def potential(self) -> Any:
        self._require_open()
        return self._fields["potential"]

    @cached_property
    def weights(self) -> dict[str, Reals]:
        """Each axis's quadrature weights. Their outer product is the volume element."""
        if "weights" in self._file:
            return {name: self._file["weights"][name][:] for name in self.axes}
        case = parse_case(self.case_text)  # the file is from a release that did not store them
        return stored_weights(case, case.strides if self.kind == "run" else (1,) * len(self.axes))

    @cached_property
    def components(self) -> tuple[str, ...]:
        """The components' names, in the order of the file. Empty if ψ has no component axis."""
        return tuple(tomllib.loads(self.case_text).get("components", ()))

    @cached_property
    def observables(self) -> dict[str, Values]:
        """Each observable's values, and their times as "t"."""
        group = self._file["observables"]
        length = min(len(series) for series in group.values())
        return {name: series[:length] for name, series in group.items()}

    @property
    def excitations(self) -> dict[str, Any]:
        """Bogoliubov's modes, if the file has any: "energy", "growth_rate", "u" and "v"."""
        group = self._file.get("excitations", {})
        return {name: data[:] if data.ndim == 1 else data for name, data in group.items()}

    def detector(self, name: str) -> Any:
        """Returns ψ and (p − qA)ψ/m on its plane, indexed [record, 0 or 1, …] and read lazily."""
        if name not in self._file.get("detectors", ()):
            raise InputError(f"{self.path} has no detector named {name!r}.")
        return self._file["detectors"][name]

    @cached_property
    def saved_states(self) -> list[SavedState]:
        """A run's snapshots, as states to resume from."""
        columns = {key: data[: len(self.t)].tolist() for key, data in self._file["restart"].items()}
        rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        return [
            SavedState(self.path, Progress.from_numbers(row), row["checksum"], index)
            for index, row in enumerate(rows)
        ]

    @property
    def problem(self) -> str:
        """A run's identity, which resuming compares."""
        return str(self._file["restart"].attrs["problem"])

    def to_xarray(self) -> "xarray.Dataset":
        """Returns the file as a dataset that reads ψ lazily, and stays open until its `close`."""
        require_package("xarray", "to_xarray needs")
        from mpi_tdse.storage.dataset import to_dataset

        return to_dataset(Result(self.path, library().File(self._file.id.reopen())))

    def close(self) -> None:
        self._handle.close()

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        if not self._handle:
            return f"<Result {self.path}, closed>"
        what = {"run": "a run" if self.complete else "an unfinished run"}.get(self.kind, "states")
        rows = [f"<Result {self.path}: {what} of {self.attributes['name']}>"]
        for name, values in {"t" if self.kind == "run" else "state": self.t, **self.axes}.items():
            span = f" from {values[0]:.6g} to {values[-1]:.6g}" if len(values) else ""
            rows.append(f"  {name:13}{len(values)} values{span}")
        rows += [f"  {'components':13}{', '.join(self.components)}"] * bool(self.components)
        rows.append(f"  {'psi':13}{' × '.join(map(str, self.psi.shape))}, complex")
        rows.append(f"  {'observables':13}{', '.join(n for n in self.observables if n != 't')}")
        return "\n".join(rows)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def open_result(path: str | os.PathLike[str]) -> Result:
    """Opens the file of a run, finished or not, or of `ground`."""

    def single(path: Path, file: Any) -> Result:
        if file.attrs["kind"] == "scan":
            raise InputError(f"{path} holds a scan. Name a result of `run` or `ground`.")
        return Result(path, file)

    return opened_as(single, path)


def opened_as(make: Callable[[Path, Any], Opened], path: str | os.PathLike[str]) -> Opened:
    """Opens a result file of any kind, and returns what `make` makes of it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"A result is named by its file's path, not a {type(path).__name__}. A run writes a "
            'file only if it is given one: run(case, "result.h5").'
        )
    path = Path(path)
    _require_hdf5_file(path)
    try:
        with ExitStack() as on_failure:
            file = on_failure.enter_context(open_to_read(path))
            require_known_format(file, path)
            if file.attrs["kind"] == b"checkpoint":
                raise InputError(f"{path} is a checkpoint. Name the result file beside it.")
            result = make(path, file)
            on_failure.pop_all()
    except DAMAGE as error:
        raise InputError(f"{path} is damaged, or was not copied whole: {error}") from error
    return result


def _require_hdf5_file(path: Path) -> None:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Name a result file, such as result.h5.")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if not library().is_hdf5(path):
        raise InputError(f"{path} is not an HDF5 file. Name a result file, such as result.h5.")
