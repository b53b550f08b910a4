"""Writing CSV tables: a result's observables, and a scan's values at the end of each run."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tdse.storage.reader import Result
from mpi_tdse.storage.scans import ScanResult


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    """Writes one heading and rows. A complex column becomes NAME_real and NAME_imag."""
    plain: dict[str, Any] = {}
    for name, column in columns.items():
        if np.iscomplexobj(column):
            plain |= {f"{name}_real": column.real, f"{name}_imag": column.imag}
        else:
            plain[name] = column
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = zip(*(np.asarray(column).tolist() for column in plain.values()), strict=True)
        csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in (plain, *rows))


def _cell(value: object) -> object:
    """Returns text with an apostrophe before it if a spreadsheet would take it for a formula."""
    is_formula = isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@")
    return f"'{value}" if is_formula else value


def table_of(result: Result | ScanResult) -> dict[str, Any]:
    """Returns the columns of `export`'s CSV file. An averaged scan has a row for each mean."""
    if isinstance(result, Result):
        series = dict(result.observables)
        times = series.pop("t")
        return ({"t": times} if result.kind == "run" else {"state": times.astype(int)}) | series
    free = {key: values for key, values in result.parameters.items() if key not in result.averaged}
    mesh = np.meshgrid(*free.values(), indexing="ij")
    columns = {key: values.ravel() for key, values in zip(free, mesh, strict=True)}
    for name, values in result.final.items():
        mean, error = map(np.ravel, result.average(values))
        columns |= (
            {name: mean, f"{name}_standard_error": error} if result.averaged else {name: mean}
        )
    if not result.averaged and any("error" in run for run in result.runs):
        columns["error"] = np.array([run.get("error", "") for run in result.runs], object)
    return columns
