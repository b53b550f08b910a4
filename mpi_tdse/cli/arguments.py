"""The arguments that several commands share."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi_tdse.case import Case
    from mpi_tdse.parallel.communicator import Communicator


def add_case(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    parser.add_argument(
        "case",
        metavar="CASE",
        nargs="?" if default else None,
        default=default,
        help="a TOML file or an example's name" + (f" (default: {default})" if default else ""),
    )
    parser.add_argument(
        "--set",
        dest="overrides",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="change one key of the case, as in time.steps=50; may be repeated",
    )


def add_output(parser: argparse.ArgumentParser, metavar: str, meaning: str) -> None:
    parser.add_argument("-o", "--output", metavar=metavar, type=Path, help=meaning)
    parser.add_argument("--overwrite", action="store_true", help=f"replace {metavar} if it exists")


def add_result(parser: argparse.ArgumentParser) -> None:
    add_output(parser, "FILE", "the result file (default: the case's name and the next number)")


def add_process_grid(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--process-grid",
        metavar="AxB",
        default="auto",
        help="the ranks along x and y of a 3D grid, as in 4x2 (default: x alone, unless its slabs "
        "would be too thin)",
    )


def add_json(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object, not a report")


def count(text: str) -> int:
    """The type of an option that takes a whole number of at least 1."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"needs a whole number of at least 1, not {text!r}")
    return int(text)


def case_from(arguments: argparse.Namespace) -> tuple[Case, Communicator]:
    """The case that CASE and --set describe, and the world communicator. Collective."""
    from mpi_tdse.case import load_case
    from mpi_tdse.case.reader import parse_override
    from mpi_tdse.parallel.agreement import require_same_case
    from mpi_tdse.parallel.communicator import Communicator

    comm = Communicator()
    with comm.collective_errors():
        case = load_case(arguments.case, dict(map(parse_override, arguments.overrides)))
    require_same_case(case, comm)
    return case, comm


def output_path(
    arguments: argparse.Namespace, name: str, comm: Communicator, resume: bool = False
) -> Path:
    """The file given with -o, or else `name` with the next free number. Collective."""
    from mpi_tdse.storage.naming import next_output

    given: Path | None = arguments.output
    return next_output(name, comm, resume) if given is None else given
