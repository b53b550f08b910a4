"""Solve a case, and write its snapshots and observables to an HDF5 file."""

from __future__ import annotations

import argparse
import time
from contextlib import closing
from typing import TYPE_CHECKING

from mpi_tdse.cli import console, status, wording
from mpi_tdse.cli.arguments import (
    add_case,
    add_json,
    add_process_grid,
    add_result,
    case_from,
    output_path,
)
from mpi_tdse.cli.progress import Progress, progress_for

if TYPE_CHECKING:
    from mpi_tdse.parallel.communicator import Communicator
    from mpi_tdse.simulation.loop import Simulation
    from mpi_tdse.simulation.summary import Summary

DEFAULT_EXAMPLE = "single-slit"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser, DEFAULT_EXAMPLE)
    add_result(parser)
    parser.add_argument(
        "--resume",
        action="store_true",
        help="continue from FILE's checkpoint, or start if there is nothing to continue",
    )
    parser.add_argument(
        "--wall-time", metavar="TIME", help="stop with a checkpoint after this long, as in 1h30m"
    )
    add_process_grid(parser)
    add_json(parser)
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def execute(arguments: argparse.Namespace) -> int:
    started = time.monotonic()
    from mpi_tdse.cli.summary import describe
    from mpi_tdse.simulation.loop import Simulation

    case, comm = case_from(arguments)
    with closing(progress_for(case.time.steps, arguments.quiet)) as progress:
        simulation = Simulation(
            case,
            output_path(arguments, case.name, comm, arguments.resume),
            overwrite=arguments.overwrite,
            resume=arguments.resume,
            wall_time=arguments.wall_time,
            notify=progress.tell,
            process_grid=arguments.process_grid,
        )
        _follow(simulation, comm, progress, arguments.quiet)
    summary = simulation.summary
    if arguments.json:
        console.print_json(summary.as_dict())
        if not summary.finished:
            console.note(_what_next(summary, arguments))
    else:
        console.say(describe(summary, case, time.monotonic() - started))
        console.say(_what_next(summary, arguments))
    return status.FINISHED if summary.finished else status.STOPPED_EARLY


def _follow(simulation: Simulation, comm: Communicator, progress: Progress, quiet: bool) -> None:
    from mpi_tdse.parallel import process_grid

    case = simulation.case
    for state in simulation:
        # Wait for the first state, so that a refused case prints nothing but its error.
        if state.step == simulation.first_step < case.time.steps:
            wording.note_limitations(comm, progress.tell)
            if not quiet:
                ranks = process_grid.describe(simulation.process_grid)
                progress.tell(f"{case.name}: {wording.grid(case)}, {wording.steps(case)}, {ranks}")
        progress.show(state.step, state.t)


def _what_next(summary: Summary, arguments: argparse.Namespace) -> str:
    if summary.finished:
        return wording.how_to_draw(summary.path)
    changes = [word for change in arguments.overrides for word in ("--set", change)]
    command = console.command_line("run", arguments.case, *changes, "-o", summary.path, "--resume")
    return f"Stopped by {summary.stopped_by}, with a checkpoint. To continue:\n  {command}"
