"""Write a result file as a time series that ParaView opens."""

from argparse import ArgumentParser, Namespace

from mpi_tdse.cli import console, status
from mpi_tdse.cli.arguments import add_output


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a result of `run` or `ground`")
    add_output(parser, "NAME.vtkhdf", "the new file (default: the next free name)")


def execute(arguments: Namespace) -> int:
    from mpi_tdse.analysis.export import export

    console.say(str(export(arguments.file, arguments.output, overwrite=arguments.overwrite)))
    return status.FINISHED
