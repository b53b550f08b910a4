"""Estimate a case's error, split by its causes, and find cheap settings for a wanted error."""

from __future__ import annotations

import argparse
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

from mpi_tdse.cli import console, status
from mpi_tdse.cli.arguments import (
    add_case,
    add_json,
    add_output,
    add_process_grid,
    case_from,
    count,
)
from mpi_tdse.errors import InputError

if TYPE_CHECKING:
    from mpi_tdse.case import Case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument(
        "--target",
        metavar="ERROR",
        type=float,
        help="find cheap settings that reach this L2 error at the end time, such as 1e-8",
    )
    parser.add_argument(
        "--states",
        metavar="K",
        type=count,
        help="study the K lowest energies, as `ground` finds them (default without [time]: 1)",
    )
    parser.add_argument(
        "--from-initial",
        action="store_true",
        help="study the energy of the local minimum that `ground --from-initial` finds",
    )
    add_output(parser, "BETTER.toml", "write the case with those settings")
    add_process_grid(parser)
    add_json(parser)


def execute(arguments: argparse.Namespace) -> int:
    from mpi_tdse.analysis.convergence.study import converge

    case, comm = case_from(arguments)
    path = arguments.output
    with comm.collective_errors():
        if path is not None and comm.rank == 0:
            _check_output(path, arguments)
    result = converge(
        case,
        arguments.target,
        notify=console.note,
        states=arguments.states,
        from_initial=arguments.from_initial,
        process_grid=arguments.process_grid,
    )
    written = path if result.better is not None else None
    try:
        with comm.collective_errors():
            if written and result.better is not None and comm.rank == 0:
                heading = f"# {case.name}, with settings for an error of {result.target:g}\n\n"
                _write(path, heading + _portable_text(result.better, path), arguments.overwrite)
    except BaseException:
        console.note(str(result))  # the study may have taken hours
        raise
    if arguments.json:
        console.print_json(result.as_dict() | {"path": written})
    else:
        console.say(f"\n{result}")
        if written:
            command = [] if case.has_time and not arguments.states else ["ground"]
            command = ["ground", "--from-initial"] if arguments.from_initial else command
            console.say(f"\nWrote {written}. To run it: {console.command_line(*command, written)}")
    return status.FAILED if result.obstacle else status.FINISHED


def _check_output(path: Path, arguments: argparse.Namespace) -> None:
    """Refuses an unusable -o before the study starts, as that may take hours."""
    if arguments.target is None:
        raise InputError("-o writes the case for a wanted error. Name one, as in --target 1e-8.")
    if path.is_dir() or path.suffix in (".h5", ".hdf5"):
        raise InputError(f"-o needs the name of a case file, such as better.toml, not {path}.")
    if os.path.lexists(path) and not arguments.overwrite:
        raise InputError(f"{path} exists. Choose another name, or add --overwrite.")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{path} cannot be written: {path.parent} is not a writable folder.")


def _portable_text(case: Case, path: Path) -> str:
    """The case as TOML, with field files named relative to `path`, so that they move with it."""
    from mpi_tdse.analysis.convergence.variants import fields
    from mpi_tdse.case.fields import FileField

    text = case.to_toml()
    used = [data for field in fields(case).values() for data in field.data]
    for field in (*case.define.values(), *used):
        if isinstance(field, FileField):
            real = field.path.parent.resolve() / field.path.name
            names = (str(field.path), os.path.relpath(real, path.parent.resolve()))
            old, new = (f"file = {json.dumps(name, ensure_ascii=False)}" for name in names)
            text = text.replace(old, new)
    return text


def _write(path: Path, text: str, overwrite: bool) -> None:
    """Replaces by renaming: `path` may be the input case, which a full disk must not truncate."""
    draft = path.with_name(f"{path.name}.{os.getpid()}.partial") if overwrite else path
    with draft.open("x", encoding="utf-8") as file:
        try:
            file.write(text)
            file.flush()
        except OSError:
            draft.unlink()
            raise
    draft.replace(path)
