"""The folder in which a scan's groups of ranks claim runs, and leave each finished one as a file.

Making a file is atomic on every file system, so no rank has to serve the others. A run's file
appears whole or not at all, so a scan that is killed loses only the runs that were under way.
"""

import json
import shutil
import zipfile
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tdse.arrays import Values
from mpi_tdse.storage import disk


@dataclass
class Record:
    """What a scan keeps of one run. A run that failed has only a summary, with an "error"."""

    summary: dict[str, Any]
    observables: dict[str, Values] = field(default_factory=dict)  # with their times as "t"
    arrays: dict[str, Values] = field(default_factory=dict)  # by their paths in a result file


class Journal:
    """The folder beside a scan's result. Nothing here communicates."""

    def __init__(self, result: Path) -> None:
        self.folder, self._result = disk.beside(result, "runs"), result
        self._claims = self.folder / "claims"

    def open(self, *, anew: bool) -> None:
        """Makes the folder, without any claims, and with no runs either if `anew`."""
        with disk.writing(self._result):
            shutil.rmtree(self.folder if anew else self._claims, ignore_errors=True)
            self._claims.mkdir(parents=True)

    def is_visible(self) -> bool:
        return self._claims.is_dir()

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def claim_in_turn(self, count: int) -> Iterator[int]:
        """Yields numbers under `count`, each of which only one caller gets."""
        number = 0
        while (number := self.first_unclaimed(number, count)) < count:
            with disk.writing(self._result), suppress(FileExistsError):
                (self._claims / str(number)).touch(exist_ok=False)
                yield number
            number += 1

    def first_unclaimed(self, start: int, count: int) -> int:
        """Returns the first free number. They are claimed in order, so bisection finds it."""

        def is_free(number: int) -> bool:
            return not (self._claims / str(number)).exists()

        width = 1
        while start + width < count and not is_free(start + width - 1):
            width *= 2
        return bisect_left(range(count), True, start, min(start + width, count), key=is_free)

    def path(self, index: int) -> Path:
        return self.folder / f"{index}.npz"

    def write(self, index: int, record: Record) -> None:
        columns = {name: np.iscomplexobj(values) for name, values in record.observables.items()}
        header = json.dumps({"summary": record.summary, "is_complex": columns}).encode()
        arrays: dict[str, Any] = {
            "header": np.frombuffer(header, np.uint8),
            "table": np.array([*record.observables.values()]),
            **record.arrays,
        }
        draft = disk.beside(self.path(index), "partial")
        with disk.writing(self._result):
            with draft.open("wb") as file:
                np.savez(file, **arrays)
            draft.replace(self.path(index))

    def read(self, index: int) -> Record | None:
        """Returns a run's record, or None if it is missing or fails its checksums."""
        try:
            with self.path(index).open("rb") as file, np.load(file) as stored:
                arrays = dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None
        header, table = json.loads(arrays.pop("header").tobytes()), arrays.pop("table")
        columns = zip(header["is_complex"].items(), table, strict=True)
        observables = {name: row if is_complex else row.real for (name, is_complex), row in columns}
        return Record(header["summary"], observables, arrays)
