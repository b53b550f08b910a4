"""Validate a case without running it, and show its memory, its output and any warnings."""

import argparse
from dataclasses import asdict

from mpi_tdse.cli import console, status, wording
from mpi_tdse.cli.arguments import add_case, add_json, add_process_grid, case_from, count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument(
        "--ranks",
        metavar="N",
        type=count,
        help="plan for N ranks, perhaps on a larger machine (default: a run here and now)",
    )
    add_process_grid(parser)
    add_json(parser)


def execute(arguments: argparse.Namespace) -> int:
    from mpi_tdse.analysis.checks import check
    from mpi_tdse.diagnostics.resources import in_units
    from mpi_tdse.parallel.process_grid import describe

    case, _ = case_from(arguments)
    report = check(case, arguments.ranks, process_grid=arguments.process_grid)
    if arguments.json:
        console.print_json(asdict(report))
        return status.FINISHED
    spacings = " × ".join(f"{axis.spacing:.4g}" for axis in case.axes)
    ranks = describe(report.process_grid)
    rows = [("grid", f"{wording.grid(case)}, spacing {spacings}")]
    if case.has_time:
        output = in_units(report.output_bytes) + " before compression" * case.output.compress
        rows += [
            ("time", f"{wording.steps(case)}, each {case.time.step:.4g}"),
            ("output", f"{output}, and {in_units(report.checkpoint_bytes)} a checkpoint"),
        ]
    rows.append(("memory", f"{in_units(report.memory_per_rank)} a rank on {ranks}"))
    if report.speed_up and report.useful_ranks and report.ranks > 1:
        gain = f"{report.speed_up:.{1 if report.speed_up < 10 else 0}f} times as fast as one rank"
        useful = wording.counted(report.useful_ranks, "rank")
        rows.append(("scaling", f"a projection: {gain}; it pays to use up to {useful}"))
    verdict = wording.counted(len(report.warnings), "warning") if report.warnings else "no warnings"
    console.say(f"{case.name} is valid, with {verdict}.\n{wording.table(rows)}")
    for warning in report.warnings:
        console.say(f"warning: {warning}")
    for note in report.notes:
        console.say(f"note: {note}")
    return status.FINISHED
