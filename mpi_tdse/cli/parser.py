"""The commands with their flags, and finding the one that a command line asks for."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from mpi_tdse.analysis.plots.request import KINDS
from mpi_tdse.cli import commands, console
from mpi_tdse.errors import InputError, closest
from mpi_tdse.version import __version__

DEFAULT_EXAMPLE = "single-slit"


class Command(NamedTuple):
    """One command, whose work is the function NAME_command in commands.py."""

    summary: str
    parallel: bool  # if not, rank 0 works alone and MPI is not started
    flags: list["_Flag"]


class _Flag:
    """The arguments of `add_argument`. A flag without a `metavar` or an action is a switch."""

    def __init__(self, names: str, meaning: str, metavar: str = "", **options: Any) -> None:
        self.names, self.options = names.split(), {"help": meaning, **options}
        self.options |= {"metavar": metavar} if metavar else {"action": "store_true", **options}


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"needs a whole number of at least 1, not {text!r}")
    return int(text)


def _output(metavar: str, meaning: str) -> list[_Flag]:
    overwrite = _Flag("--overwrite", f"replace {metavar} if it exists")
    return [_Flag("-o --output", meaning, metavar, type=Path), overwrite]


_A_CASE = "a TOML file or an example's name"
_REPEATED: dict[str, Any] = {"action": "append", "default": []}
_CASE = _Flag("case", _A_CASE, "CASE")
_FILE = _Flag("file", "a result of `run`, `ground` or `scan`", "FILE")
_JSON = _Flag("--json", "print one JSON object, not a report")
_RESULT = _output("FILE", "the result file (default: the case's name and the next number)")
_SOLVING = [
    _Flag(
        "--set",
        "change one key of the case, as in time.steps=50; may be repeated",
        "KEY=VALUE",
        dest="overrides",
        **_REPEATED,
    ),
    _Flag(
        "--process-grid",
        "the ranks along x and y of a 3D grid, as in 4x2 (default: x alone, if slabs are thick)",
        "AxB",
        default="auto",
    ),
    _JSON,
]
_RUN = [
    _Flag("case", f"{_A_CASE} (default: %(default)s)", "CASE", nargs="?", default=DEFAULT_EXAMPLE),
    *_RESULT,
    _Flag("--resume", "continue from FILE's checkpoint, or start if there is nothing to continue"),
    _Flag("--wall-time", "stop with a checkpoint after this long, as in 1h30m", "TIME"),
    _Flag("-q --quiet", "show no progress"),
    *_SOLVING,
]
_EXAMPLES = [_Flag("name", "the example to print", "NAME", nargs="?")]
_CHECK = [
    _CASE,
    _Flag("--ranks", "plan for N ranks, on any machine (default: a run here)", "N", type=_count),
    *_SOLVING,
]
_CONVERGE = [
    _CASE,
    _Flag("--target", "find cheap settings for this L2 error, such as 1e-8", "ERROR", type=float),
    _Flag("--states", "study the K lowest energies (default without [time]: 1)", "K", type=_count),
    _Flag("--from-initial", "study the local minimum that `ground --from-initial` finds"),
    *_output("BETTER.toml", "write the case with those settings"),
    *_SOLVING,
]
_SEARCH = [
    _Flag("--states", "how many states (default: 1)", "K", type=_count, default=1),
    _Flag("--excitations", "also find the N lowest Bogoliubov modes", "N", type=_count, default=0),
    _Flag("--from-initial", "find the local minimum near the initial state, such as a vortex"),
]
_GROUND = [
    _CASE,
    *_SEARCH,
    _Flag("--component", "solve this component alone, without couplings", "NAME"),
    *_RESULT,
    *_SOLVING,
]
_SCAN = [
    _CASE,
    *_RESULT,
    _Flag("--resume", "keep the runs that have finished, or start if there is nothing to continue"),
    _Flag("--wall-time", "stop after this long, as in 1h30m", "TIME"),
    _Flag("--ranks-per-run", "the size of a group (default: by the cost model)", "N", type=_count),
    _Flag("--ground", "find stationary states, with the next three options"),
    *_SEARCH,
    _Flag("-q --quiet", "show no progress"),
    _SOLVING[0],
    _JSON,
]
_INFO = [_FILE, _Flag("--case", "print only the case that made it"), _JSON]
_PLOT = [
    _FILE,
    *_output("PICTURE", "a .png, .pdf, .svg, .jpg, .gif or .mp4 file (default: the next free PNG)"),
    _Flag(
        "--kind",
        "what to draw (default: density; of a scan, curves or a map)",
        "|".join(KINDS),
        choices=KINDS,
        default="density",
    ),
    _Flag("--time", "the snapshot nearest to T (default: the last)", "T", type=float),
    _Flag("--snapshot", "the snapshot or state K, counted from 0", "K", type=int),
    _Flag(
        "--at",
        "hold a coordinate or limit an axis, as in --at z=0,x=-2:2; also t, px, E and scanned keys",
        "NAME=VALUE|FROM:TO",
        **_REPEATED,
    ),
    _Flag("--log", "use a logarithmic scale"),
    _Flag("--peak", "fix the top of the scale, for all frames", "VALUE", type=float),
    _Flag("--observables", "the ones to draw", "NAME", action="extend", nargs="+", default=[]),
    _Flag("--component", "draw this component alone", "NAME"),
    _Flag("--vortices", "mark the vortices in a plane"),
    _Flag("--level", "the density on an isosurface", "VALUE", type=float),
    _Flag("--title", "replace the title; '' leaves it out", "TEXT"),
    _Flag("--cmap", "a colour map of matplotlib, such as viridis", "NAME"),
]
_SPECTRUM = [
    _Flag("file", "a result of `run` or `scan`", "FILE"),
    _Flag("--of", "an observable (default: the first detector, or the autocorrelation)", "NAME"),
    _Flag("-o --output", "write a .csv table or a picture; may be repeated", "NAME", **_REPEATED),
    _Flag("--log", "the picture's scale (default: by kind)", action=argparse.BooleanOptionalAction),
    _Flag("--component", "take this component's part", "NAME"),
    _Flag("--at", "limit E or order, or hold a scan's key", "NAME=VALUE|FROM:TO", **_REPEATED),
    _Flag("--harmonics", "show the order E/ħω, for a number or a name such as omega", "OMEGA"),
    _Flag("--title", "replace the picture's title; '' leaves it out", "TEXT"),
    _Flag("--overwrite", "replace the files named with -o"),
    _JSON,
]
_EXPORT = [
    _FILE,
    *_output("NAME", "a .vtkhdf file or a .csv table (default: the next free name)"),
    _Flag("--at", "choose one run of a scan", "KEY=VALUE", **_REPEATED),
]

COMMANDS = {
    "run": Command("solve a case and write its result file (the default)", True, _RUN),
    "examples": Command("list the examples, or print one to start from", False, _EXAMPLES),
    "check": Command("validate a case; show its memory, output and warnings", True, _CHECK),
    "converge": Command("estimate a case's error, or find settings for a target", True, _CONVERGE),
    "ground": Command("find the lowest stationary states", True, _GROUND),
    "scan": Command("run a case at all the values in its [scan]", True, _SCAN),
    "info": Command("describe a result file", False, _INFO),
    "plot": Command("draw a result file as a picture or a movie", False, _PLOT),
    "spectrum": Command("give the spectrum of a detector or an observable", False, _SPECTRUM),
    "export": Command("write a result file for ParaView, or as a table", False, _EXPORT),
}
_HELP = ("-h", "--help")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}\nSee: {self.prog} --help")


def parse(argv: list[str]) -> argparse.Namespace | None:
    """Returns the parsed arguments, or None if it has only printed the help or the version."""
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
    # Without abbreviations, or a new option could break a script that shortens an old one.
    summary = COMMANDS[name].summary
    description = f"{summary[0].upper()}{summary[1:]}."
    parser = _Parser(console.command_line(name), description=description, allow_abbrev=False)
    forms = parser.add_mutually_exclusive_group() if name == "info" else parser
    for flag in COMMANDS[name].flags:
        (forms if flag.names[0] in ("--case", "--json") else parser).add_argument(
            *flag.names, **flag.options
        )
    parser.set_defaults(command=name, execute=getattr(commands, f"{name}_command"))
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
        close = closest(option, list(parser._option_string_actions))
        return f"there is no option {option}." + (f" Did you mean {close}?" if close else "")
    if "=" in word and hasattr(arguments, "overrides"):
        return f"each change to the case needs its own --set: --set {word}"
    return f"{word!r} is one argument too many."


def _refuse_mistyped_command(word: str) -> None:
    if word.startswith("-") or Path(word).suffix or Path(word).is_file():
        return
    close = closest(word.lower(), list(COMMANDS))
    if close is None:
        return
    from mpi_tdse.case.reader import example_names

    if closest(word.lower(), [close, *example_names()]) == close:
        raise InputError(
            f"{word!r} is not a command, an example or a file. Did you mean the command {close}?"
        )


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
