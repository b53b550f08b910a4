"""Give the spectrum of what crossed a detector, or of an observable, as a table or a picture."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace

from mpi_tdse.cli import console, status
from mpi_tdse.cli.arguments import add_json


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a result of `run`")
    add(
        "--of",
        metavar="NAME",
        help="a detector or an observable (default: the first detector, or the autocorrelation)",
    )
    add(
        "-o",
        "--output",
        action="append",
        default=[],
        metavar="TABLE.csv",
        help="write a .csv table, or a .png, .pdf, .svg or .jpg picture; may be repeated",
    )
    add("--log", action=BooleanOptionalAction, help="the picture's scale (default: by the kind)")
    add("--overwrite", action="store_true", help="replace the files named with -o")
    add_json(parser)


def execute(arguments: Namespace) -> int:
    from mpi_tdse.analysis.spectra.api import spectrum

    options = {"of": arguments.of, "log": arguments.log, "overwrite": arguments.overwrite}
    found = spectrum(arguments.file, arguments.output, **options)
    if arguments.json:
        console.print_json(found.as_dict())
    else:
        written = " and ".join(arguments.output)
        hint = "For the whole table and a picture, add -o spectrum.csv -o spectrum.png."
        console.say(f"{found}\n\n{f'Wrote {written}.' if written else hint}")
    return status.FINISHED
