"""The part of a scan that --at chooses, for pictures and spectra."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpi_tdse.arrays import Values
from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.storage.reader import Result
from mpi_tdse.storage.scans import ScanResult, describe, mean_and_error

_TAKEN = ("t", "E", "order", "px", "py", "pz")  # names that --at has for other things


class Selection:
    """Each key of a scan is held at a value, averaged over, or `free`. `rest` is the rest of --at.

    A key may be named by its last part, as k for define.k. Text values are chosen by their number.
    """

    def __init__(self, scan: ScanResult, at: Mapping[str, Any]) -> None:
        self.scan = scan
        keys = {self.name_of(key): key for key in scan.parameters}
        places = {keys.get(name, name): place for name, place in at.items()}
        self.held = {
            key: self._index(key, place)
            for key, place in places.items()
            if key in scan.parameters and not isinstance(place, tuple)
        }
        self.rest = {name: place for name, place in places.items() if name not in self.held}
        self.averaged = [key for key in scan.averaged if key not in self.held]
        others = (*self.held, *self.averaged)
        self.free = {key: values for key, values in scan.parameters.items() if key not in others}

    def name_of(self, key: str) -> str:
        name = key.rpartition(".")[2]
        endings = [other.rpartition(".")[2] for other in self.scan.parameters]
        return key if endings.count(name) > 1 or name in (*_TAKEN, *self.scan.case.grid) else name

    def _index(self, key: str, place: float) -> int:
        values = self.scan.parameters[key]
        numbers = np.arange(len(values)) if values.dtype == object else values
        index = int(np.abs(numbers - place).argmin())
        if abs(numbers[index] - place) > 5e-3 * abs(place):
            raise InputError(
                f"The scan has no run at {key} = {place:g}. The nearest is {numbers[index]:.6g}."
            )
        return index

    def example(self, key: str) -> str:
        values = self.scan.parameters[key]
        return f"{self.name_of(key)}={0 if values.dtype == object else values[0]:.6g}"

    def labels(self, key: str) -> list[str]:
        return [value if isinstance(value, str) else f"{value:.4g}" for value in self.free[key]]

    def describe_held(self) -> str:
        return describe({self.name_of(k): self.scan.parameters[k][n] for k, n in self.held.items()})

    def describe_mean(self) -> str:
        count = np.prod([len(self.scan.parameters[key]) for key in self.averaged])
        return f"the mean of {count} runs" if self.averaged else ""

    def reduced(self, values: Values) -> tuple[Values, Values]:
        """Returns the mean and standard error of an array of the scan, by the free keys."""
        kept = [key for key in self.scan.parameters if key not in self.held]
        own = values[tuple(self.held.get(key, slice(None)) for key in self.scan.parameters)]
        return mean_and_error(np.asarray(own), tuple(map(kept.index, self.averaged)))

    def runs(self) -> Any:
        """Returns the numbers of the runs, indexed [point of the free keys, averaged run]."""
        keys, kept = (
            list(self.scan.parameters),
            [k for k in self.scan.parameters if k not in self.held],
        )
        numbers = np.arange(len(self.scan.runs)).reshape([*map(len, self.scan.parameters.values())])
        own = np.asarray(numbers[tuple(self.held.get(key, slice(None)) for key in keys)])
        own = own.transpose([kept.index(key) for key in (*self.free, *self.averaged)])
        return own.reshape(int(np.prod([*map(len, self.free.values())])), -1)

    def result(self) -> Result:
        """Returns the one run that is chosen, or the mean of the averaged ones."""
        if self.free or 0 < len(self.averaged) < len(self.scan.averaged):
            example = ",".join(map(self.example, self.free or self.averaged))
            raise InputError(f"This needs one run of the scan. Choose it, as in --at {example}.")
        if not self.averaged:
            return self.scan.run(int(self.runs()[0, 0]))
        others = [key for key in self.scan.parameters if key not in self.averaged]
        shape = [len(self.scan.parameters[key]) for key in others]
        return self.scan.mean(
            int(np.ravel_multi_index([self.held[k] for k in others], shape)) if others else 0
        )


def main_observables(case: Case, names: Sequence[str]) -> list[str]:
    """Returns those of these names that the case itself asks for, or else some usual ones."""
    own = [*case.overlaps, *case.detectors, *case.integrals, *case.observables]
    levels = [name for name in names if re.fullmatch(r"(excitation|energy)_\d+", name)]
    populations = [f"{component}.norm" for component in case.components]
    usual = ["energy", "chemical_potential", "norm", f"{case.axes[0].name}_spread"]
    return [name for name in [*levels, *own, *populations] or usual if name in names]
