"""The list of commands, and finding the one that a command line asks for."""

import argparse
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path
from typing import NamedTuple, NoReturn

from mpi_tdse.cli import console
from mpi_tdse.errors import InputError
from mpi_tdse.version import __version__


class Command(NamedTuple):
    """A module of this package with `add_arguments(parser)` and `execute(arguments) -> int`."""

    summary: str
    parallel: bool  # if not, rank 0 works alone and MPI is not started


COMMANDS = {
    "run": Command("solve a case and write its result file (the default)", parallel=True),
    "examples": Command("list the examples, or print one to start from", parallel=False),
    "check": Command("validate a case; show its memory, output and warnings", parallel=True),
    "converge": Command("estimate a case's error, or find settings for a target", parallel=True),
    "ground": Command("find the lowest stationary states", parallel=True),
    "info": Command("describe a result file", parallel=False),
    "plot": Command("draw a result file as a picture or a movie", parallel=False),
    "spectrum": Command("give the spectrum of a detector or an observable", parallel=False),
    "export": Command("write a result file for ParaView", parallel=False),
}
_HELP = ("-h", "--help")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}\nSee: {self.prog} --help")


def parse(argv: list[str]) -> argparse.Namespace | None:
    """The arguments, with `command` among them; None if printing help or the version was all."""
    if argv[:1] == ["help"]:
        argv = [*argv[1:2], "--help"]
    if "--version" in argv:
        console.say(f"mpi_tdse {__version__}")
        return None
    if argv and argv[0] in _HELP:
        console.say(_overview())
        return None
    if argv and argv[0] not in COMMANDS:
        _refuse_mistyped_command(argv[0])
    name, *words = argv if argv and argv[0] in COMMANDS else ["run", *argv]
    parser = command_parser(name)
    if any(word in _HELP for word in words):
        console.say(parser.format_help().rstrip())
        return None
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        parser.error(_explain_unknown(unknown[0], parser, arguments))
    return arguments


def command_parser(name: str) -> argparse.ArgumentParser:
    module = import_module(f"mpi_tdse.cli.{name}")
    parser = _Parser(
        prog=console.command_line(name),
        description=(module.__doc__ or COMMANDS[name].summary).splitlines()[0],
        allow_abbrev=False,  # or a new option could break a script that shortens an old one
    )
    module.add_arguments(parser)
    parser.set_defaults(command=name, execute=module.execute)
    return parser


def _explain_unknown(
    word: str, parser: argparse.ArgumentParser, arguments: argparse.Namespace
) -> str:
    case = getattr(arguments, "case", None)
    if word in ("-n", "-np"):
        return f"{word} belongs to the launcher: mpirun -n 4 python -m mpi_tdse, or tools/run -n 4."
    if case in COMMANDS:
        return f"the command comes first: {console.command_line(case)} CASE [options]."
    if word.startswith("-"):
        option = word.partition("=")[0]
        close = _closest(option, list(parser._option_string_actions))
        return f"there is no option {option}." + (f" Did you mean {close}?" if close else "")
    if "=" in word and hasattr(arguments, "overrides"):
        return f"each change to the case needs its own --set: --set {word}"
    return f"{word!r} is one argument too many."


def _refuse_mistyped_command(word: str) -> None:
    if word.startswith("-") or Path(word).suffix or Path(word).is_file():
        return
    close = _closest(word.lower(), list(COMMANDS))
    if close is None:
        return
    from mpi_tdse.case.catalog import example_names

    if _closest(word.lower(), [close, *example_names()]) == close:
        raise InputError(
            f"{word!r} is not a command, an example or a file. Did you mean the command {close}?"
        )


def _closest(word: str, choices: list[str]) -> str | None:
    return next(iter(get_close_matches(word, choices, n=1, cutoff=0.65)), None)


def _overview() -> str:
    program = console.command_line()
    commands = "\n".join(f"  {name:10}{command.summary}" for name, command in COMMANDS.items())
    return f"""\
usage: {program} [COMMAND] [CASE | FILE] [options]

Solves the time-dependent Schrödinger equation, on one process or many MPI ranks.
CASE is a TOML file or an example's name. With no arguments, runs the example single-slit.

commands:
{commands}

options:
  -h, --help  show this, or after a command its options
  --version   show the version

to start a case of your own:
  {program} examples free-packet > mine.toml
  {program} mine.toml --set time.steps=50

exit status: 0 finished, 2 bad input, 75 stopped early and can be resumed, 1 anything else"""
