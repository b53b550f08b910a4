"""Gaussian cube files, in which quantum chemistry codes write potentials and orbitals.

Two lines of comments are followed by the number of atoms and the origin, by each axis's number of
points and step, by the atoms, and by the values with the last axis running fastest.
"""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np

from mpi_tdse.arrays import Reals
from mpi_tdse.case.text import encoding_of
from mpi_tdse.case.units import parse_units
from mpi_tdse.errors import BadValueError
from mpi_tdse.storage.inputs import headings
from mpi_tdse.storage.inputs.cells import Line
from mpi_tdse.storage.inputs.stated_units import as_expression, scale_of_values
from mpi_tdse.storage.inputs.stored import Dimension, Region, Request, Stored

SUFFIXES = (".cube", ".cub")
_ZERO, _STEP = rb"[ \t]+-?0\.0*(?:[eE][-+]0+)?", rb"[ \t]+-?(?:0*[1-9]|0?\.0*[1-9])\S*"
# Under another name it is known by its three steps, which lie along x, y and z.
MARK = rb"(?:[^\n]*\n){3}" + b"".join(
    rb"[ \t]*-?\d+" + b"".join(_STEP if m == n else _ZERO for m in range(3)) + rb"\s*\n"
    for n in range(3)
)


def open_cube(path: Path, request: Request, files: ExitStack) -> Stored:
    with _open(path) as file:
        comments = [file.readline(10**4), file.readline(10**4)]
        lines = _lines(file)
        first, *axes = [np.real(line.values()) for line in islice(lines, 4)] or [np.zeros(0)]
        if len(first) not in (4, 5) or [*map(len, axes)] != [4] * 3:
            raise BadValueError(
                "is not a Gaussian cube file: lines 3 to 6 must each have a count and a vector."
            )
        atoms, fields = int(first[0]), int(first[4]) if len(first) > 4 else 1
        skipped = 4 + sum(1 for _ in islice(lines, abs(atoms)))
        if atoms < 0:  # the number of orbitals follows, and then the number of each
            fields = int(next(lines).cells[0])
    counts, steps = [abs(int(axis[0])) for axis in axes], np.array([axis[1:] for axis in axes])
    along = np.abs(steps).argmax(axis=1)
    if len({*along}) < 3 or np.sort(np.abs(steps))[:, 1].max() > 1e-6 * np.abs(steps).max():
        raise BadValueError(
            "has a cell whose edges do not lie along x, y and z. Write it for a rectangular cell."
        )

    # A negative count says that lengths are in ångström. A case without [units] is in atomic ones.
    units = request.reading.units or parse_units({"system": "atomic"}, has_time=True)
    assert units is not None
    length = units.size_of("angstrom" if axes[0][0] < 0 else "bohr")
    scale = scale_of_values(_unit_of_values(comments, request), units, request.role)
    dimensions = [
        Dimension(count, "xyz"[axis], length * (first[1 + axis] + step[axis] * np.arange(count)))
        for count, step, axis in zip(counts, steps, along, strict=True)
    ]
    shape, labels = (*counts, fields), (1 + fields) * (atoms < 0)

    def read(region: Region) -> Reals:
        wanted, values = range(counts[0])[region[0]], []
        with _open(path) as file:
            file.readline(10**4), file.readline(10**4)
            rest = chain.from_iterable(map(_numbers, islice(_lines(file), skipped, None)))
            numbers, size = islice(rest, labels, None), math.prod(shape[1:])
            for index in range(counts[0]):
                if (plane := np.fromiter(islice(numbers, size), float)).size < size:
                    raise _wrong_count("fewer", shape)
                if index in wanted:
                    values.append(plane.reshape(shape[1:])[region[1:]] * scale)
            if next(numbers, None) is not None:
                raise _wrong_count("more", shape)
        return np.array(values)

    stored = Stored([*dimensions, Dimension(fields)], read, tolerance=0.01)  # steps have 6 digits
    return stored.entry(3, 0) if fields == 1 else stored


def _open(path: Path) -> IO[str]:
    with path.open("rb") as file:
        return path.open(encoding=encoding_of(file.read(4096)), errors="replace")


def _lines(file: IO[str]) -> Iterator[Line]:
    """Yields the lines after the comments. In Fortran's columns, a minus may touch a number."""
    for number, text in enumerate(file, start=3):
        if cells := re.sub(r"(?<=\d)-(?=\d*\.)", " -", text.strip("\x1a")).split():
            yield Line(number, cells)


def _numbers(line: Line) -> list[float]:
    try:
        return [*map(float, line.cells)]
    except ValueError:
        return [value.real for value in line.values()]


def _unit_of_values(comments: list[str], request: Request) -> str:
    """Returns the unit that the comments name, or else the one that the writer is known to use."""
    if request.role.endswith(("initial", "exact")):
        return "bohr^-1.5"
    named = {as_expression(u, "energy"): u for u in headings.mentioned(comments, "energy")}
    if len(named) > 1 and request.role:
        raise BadValueError(
            f"names both {' and '.join(named.values())} in its comments. Name it in [define], as "
            "in V = { file = … }, and multiply it by its unit there."
        )
    is_quantum_espresso = "pwscf" in comments[0].lower()
    return next(iter(named.values()), "rydberg" if is_quantum_espresso else "a.u.")


def _wrong_count(than: str, shape: tuple[int, ...]) -> BadValueError:
    return BadValueError(
        f"has {than} values than the {math.prod(shape)} that its header announces. Write it again."
    )
