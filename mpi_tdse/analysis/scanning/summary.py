"""What a scan reports when it ends, and `info` of its file."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tdse.analysis.selection import main_observables
from mpi_tdse.case import Case
from mpi_tdse.case.scan import point_of
from mpi_tdse.storage.scans import Summaries, describe, mean_and_error, number_of

_MOST_ROWS, _MOST_COLUMNS, _MOST_MESSAGES = 24, 4, 8


@dataclass(frozen=True, repr=False)
class ScanSummary:
    """How a scan went. `runs` has each run's summary and `parameters`, or its `error`."""

    case: Case
    runs: Summaries
    path: Path | None
    stopped_by: str | None = None  # "the wall time", or a signal's name
    ranks: int = 1
    ranks_per_run: int = 1

    @property
    def failed(self) -> int:
        return sum("error" in run for run in self.runs)

    @property
    def finished(self) -> bool:
        """Whether every run has ended, though some may have failed."""
        return all(run["finished"] or "error" in run for run in self.runs)

    @property
    def averages(self) -> list[dict[str, Any]]:
        """For each point of the other keys, the means over the averaged ones. It may be empty."""
        return self._means() if any(each.average for each in self.case.scan) else []

    @property
    def warnings(self) -> list[str]:
        """The runs' warnings. Those that differ only in their numbers stand once."""
        pairs = [(text, run) for run in self.runs for text in run.get("warnings", ())]
        return _grouped(pairs)

    @property
    def errors(self) -> list[str]:
        """Why runs failed, in the same way."""
        return _grouped([(run["error"], run) for run in self.runs if "error" in run])

    def _means(self) -> list[dict[str, Any]]:
        scan = self.case.scan
        free, shape = [p for p in scan if not p.average], [len(p.values) for p in scan]
        axes = tuple(n for n, each in enumerate(scan) if each.average)
        finals = [run.get("observables", {}) for run in self.runs]
        counts = np.reshape([run["finished"] for run in self.runs], shape).sum(axes).ravel()
        points: list[dict[str, Any]] = [
            {"parameters": point_of(free, n), "mean": {}, "standard_error": {}, "runs": int(count)}
            for n, count in enumerate(counts)
        ]
        for name in dict.fromkeys(name for final in finals for name in final):
            values = np.reshape([number_of(final.get(name, np.nan)) for final in finals], shape)
            means, errors = (np.ravel(each).tolist() for each in mean_and_error(values, axes))
            for point, mean, error in zip(points, means, errors, strict=True):
                point["mean"][name] = [mean.real, mean.imag] if isinstance(mean, complex) else mean
                point["standard_error"][name] = error
        return points

    def as_dict(self) -> dict[str, Any]:
        """Returns the summary in JSON's types."""
        keys = ("finished", "stopped_by", "ranks", "ranks_per_run", "failed", "warnings", "runs")
        found = {"path": self.path and str(self.path), **{key: getattr(self, key) for key in keys}}
        return found | ({"averages": averages} if (averages := self.averages) else {})

    def table(self) -> str:
        """Returns a few of the observables at the end, for at most a few dozen points."""
        points = self._means()
        names = main_observables(self.case, list(points[0]["mean"]))[:_MOST_COLUMNS]
        rows = [[*points[0]["parameters"], *names]]
        for point in points[:: -(-len(points) // _MOST_ROWS)]:
            values = (describe({"": value})[3:] for value in point["parameters"].values())
            rows.append([*values, *(_cell(point, name) for name in names)])
        widths = [max(map(len, column)) + 3 for column in zip(*rows, strict=True)]
        return "\n".join("  " + "".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def lines(self) -> Iterator[str]:
        """Yields the keys with their ranges."""
        for key, values, average in self.case.scan:
            first, last = (describe({"": values[n]})[3:] for n in (0, -1))
            yield f"{key}: {len(values)} values from {first} to {last}" + ", averaged" * average

    def __repr__(self) -> str:
        done, total = sum(run["finished"] for run in self.runs), len(self.runs)
        failed = f", and {self.failed} failed" * bool(self.failed)
        heading = f"{self.case.name}: {done} of {total} runs are finished{failed}."
        keys = [f"  {line}" for line in self.lines()]
        return "\n".join([heading, *keys, *(["", self.table()] if done else [])])


def _cell(point: dict[str, Any], name: str) -> str:
    mean, error = number_of(point["mean"][name]), point["standard_error"][name]
    return f"{mean:.5g} ± {error:.2g}" if np.isfinite(error) else f"{mean:.8g}"


def _grouped(pairs: Sequence[tuple[str, dict[str, Any]]]) -> list[str]:
    kinds = defaultdict[str, list[tuple[str, dict[str, Any]]]](list)
    for text, run in pairs:
        pattern = re.sub(r"-?\d[\d.]*(e[-+]?\d+)?", "#", text)
        kinds[re.sub("the initial state|the state at t = #", "", pattern)].append((text, run))
    messages = []
    for (text, run), *others in kinds.values():
        more = f" and in {len(others)} more" * bool(others)
        messages.append(f"at {describe(run['parameters'])}{more}: {text}")
    rest = [f"{len(messages) - _MOST_MESSAGES} more kinds are in the runs' own summaries."]
    return messages[:_MOST_MESSAGES] + rest * (len(messages) > _MOST_MESSAGES)
