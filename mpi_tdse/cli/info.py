"""Say what a result file holds, how it was made, and whether it is complete."""

from argparse import ArgumentParser, Namespace

from mpi_tdse.cli import console, status
from mpi_tdse.cli.arguments import add_json


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a result of `run` or `ground`")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--case", action="store_true", help="print only the case that made it")
    add_json(form)


def execute(arguments: Namespace) -> int:
    from mpi_tdse.analysis.info import info

    report = info(arguments.file)
    if arguments.json:
        console.print_json(report.as_dict())
    else:
        console.say(report.case.rstrip("\n") if arguments.case else str(report))
    return status.FINISHED
