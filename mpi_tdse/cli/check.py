"""Validate a case without running it, and show its memory, its output and any warnings."""

import argparse
from dataclasses import asdict

from mpi_tdse.cli import console, status, wording
from mpi_tdse.cli.arguments import add_case, add_json, case_from, count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument(
        "--ranks",
        metavar="N",
        type=count,
        help="plan for N ranks, perhaps on a larger machine (default: a run here and now)",
    )
    add_json(parser)


def execute(arguments: argparse.Namespace) -> int:
    from mpi_tdse.analysis.checks import check
    from mpi_tdse.diagnostics.resources import in_units

    case, _ = case_from(arguments)
    report = check(case, arguments.ranks)
    if arguments.json:
        console.print_json(asdict(report))
        return status.FINISHED
    spacings = " × ".join(f"{axis.spacing:.4g}" for axis in case.axes)
    ranks = wording.counted(report.ranks, "rank")
    rows = [("grid", f"{wording.grid(case)}, spacing {spacings}")]
    if case.has_time:
        output = in_units(report.output_bytes) + " before compression" * case.output.compress
        rows += [
            ("time", f"{wording.steps(case)}, each {case.time.step:.4g}"),
            ("output", f"{output}, and {in_units(report.checkpoint_bytes)} a checkpoint"),
        ]
    rows.append(("memory", f"{in_units(report.memory_per_rank)} a rank on {ranks}"))
    verdict = wording.counted(len(report.warnings), "warning") if report.warnings else "no warnings"
    console.say(f"{case.name} is valid, with {verdict}.\n{wording.table(rows)}")
    for warning in report.warnings:
        console.say(f"warning: {warning}")
    return status.FINISHED
