"""Draw a picture or a movie of a result file."""

from argparse import ArgumentParser, Namespace

from mpi_tdse.analysis.plots.request import KINDS, parse_places
from mpi_tdse.cli import console, status
from mpi_tdse.cli.arguments import add_output

_NOT_OPTIONS = ("command", "execute", "file")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a result of `run` or `ground`")
    formats = "a .png, .pdf, .svg or .jpg picture, or a .gif or .mp4 movie"
    add_output(parser, "PICTURE", f"{formats} (default: a PNG with the next free name)")
    add("--kind", choices=KINDS, default="density", help="what to draw (default: density)")
    add("--time", type=float, metavar="T", help="the snapshot nearest to T (default: the last)")
    add("--snapshot", type=int, metavar="K", help="the snapshot or state K, counted from 0")
    add(
        "--at",
        action="append",
        default=[],
        metavar="NAME=VALUE|FROM:TO",
        help="hold a coordinate or limit an axis, as in --at z=0,x=-2:2; also t, px, py, pz and E",
    )
    add("--log", action="store_true", help="use a logarithmic scale")
    add("--peak", type=float, metavar="VALUE", help="fix the top of the scale, for all frames")
    add(
        "--observables",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME",
        help="those that --kind observables draws (default: all)",
    )
    add("--component", metavar="NAME", help="draw this component alone")
    add("--vortices", action="store_true", help="mark the vortices in a plane")
    add("--level", type=float, metavar="VALUE", help="the density on an isosurface")
    add("--title", metavar="TEXT", help="replace the title; '' leaves it out")
    add("--cmap", metavar="NAME", help="a colour map of matplotlib, such as viridis")


def execute(arguments: Namespace) -> int:
    from mpi_tdse.analysis.plots.api import plot

    options = {name: value for name, value in vars(arguments).items() if name not in _NOT_OPTIONS}
    options["at"] = parse_places(arguments.at)
    options["observables"] = " ".join(arguments.observables).replace(",", " ").split()
    console.say(str(plot(arguments.file, **options)))
    return status.FINISHED
