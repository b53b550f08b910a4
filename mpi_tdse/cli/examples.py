"""List the examples, or print one to start a case of your own from."""

import argparse

from mpi_tdse.cli import console, status


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="the example to print")


def execute(arguments: argparse.Namespace) -> int:
    from mpi_tdse.case.catalog import example_names, example_summary, example_text

    if arguments.name is not None:
        console.say(example_text(arguments.name).rstrip("\n"))
        return status.FINISHED
    names = example_names()
    width = max(map(len, names))
    console.say("\n".join(f"{name:{width}}  {example_summary(name)}" for name in names))
    console.note(
        f"\nRun one:         {console.command_line('NAME')}"
        f"\nStart from one:  {console.command_line('examples', 'NAME')} > mine.toml"
    )
    return status.FINISHED
