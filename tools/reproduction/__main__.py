"""Reproduces the tables and figures of arXiv:1701.08137, as report.md and its pictures."""

import argparse
import sys
from pathlib import Path

from mpi_tdse import TdseError
from mpi_tdse.parallel.launcher import launched
from tools.reproduction.report import Report
from tools.reproduction.snapshots import add_snapshots
from tools.reproduction.sweeps import add_sweeps
from tools.reproduction.tables import add_tables


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="tools/paper", description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="a sample of each table and figure, in seconds")
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("paper"),
        metavar="DIRECTORY",
        help="default: paper",
    )
    add("--overwrite", action="store_true", help="write into a directory that is not empty")
    arguments = parser.parse_args(words)
    folder: Path = arguments.output
    if launched()[1] > 1:
        parser.error("this runs as one process. Start it without mpirun.")
    if folder.is_dir() and any(folder.iterdir()) and not arguments.overwrite:
        parser.error(f"{folder} is not empty. Name another directory with -o, or pass --overwrite.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        report = Report(folder)
        for part in (add_tables, add_snapshots, add_sweeps):
            part(report, arguments.quick)
    except (OSError, TdseError) as error:
        sys.exit(f"error: {error}")
    print(report.path)


if __name__ == "__main__":
    main()
