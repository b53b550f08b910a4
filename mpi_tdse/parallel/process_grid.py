"""How many ranks share each axis: slabs along x, or in three dimensions pencils along x and y."""

import re
from collections.abc import Sequence
from math import prod
from numbers import Integral
from typing import Any

from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.parallel.communicator import Communicator

ProcessGrid = Sequence[int] | str | None

_GHOST_COST = 1 / 8  # of copying a ghost point, in units of the work on a point of the grid


def communicator_for(case: Case, comm: Any, request: ProcessGrid) -> Communicator:
    """Returns an mpi4py communicator's ranks, or the world's, on the process grid asked for."""
    arranged = Communicator(comm)
    arranged.process_grid = resolve(request, case, arranged.size)
    return arranged


def resolve(request: ProcessGrid, case: Case, ranks: int) -> tuple[int, int]:
    """Returns the ranks along x and y. The request is None for slabs, "auto", "4x2" or (4, 2)."""
    if request is None:
        return ranks, 1
    if isinstance(request, str) and request == "auto":
        return choose(case, ranks)
    counts = _counts(request)
    text = "x".join(map(str, counts))
    along_x, along_y, *others = (*counts, 1)
    if prod(counts) != ranks:
        raise InputError(
            f"The process grid {text} is for {prod(counts)} ranks, not {ranks}. Start that many, "
            "or use {}x{}.".format(*choose(case, ranks))
        )
    if prod(others) > 1 or (along_y > 1 and len(case.axes) < 3):
        raise InputError(
            f"The process grid {text} does not suit {len(case.axes)}D: only x can be split, and "
            "in 3D also y. Use {}x{}.".format(*choose(case, ranks))
        )
    return along_x, along_y


def choose(case: Case, ranks: int) -> tuple[int, int]:
    """Slabs, unless they are thinner than their halos: then the pencils with the least work."""
    radius = case.method.stencil_radius
    if len(case.axes) < 3 or case.shape[0] >= ranks * max(radius, 2):
        return ranks, 1

    def work(grid: tuple[int, int]) -> float:
        rows, columns = largest_block(case.shape, grid)[:2]
        ghosts = 2 * radius * (columns * (grid[0] > 1) + rows * (grid[1] > 1))
        return rows * columns + _GHOST_COST * ghosts

    return min(((ranks // n, n) for n in range(1, ranks + 1) if ranks % n == 0), key=work)


def largest_block(shape: Sequence[int], grid: Sequence[int]) -> tuple[int, ...]:
    """Returns the shape of the points on the rank that has the most."""
    return tuple(-(-points // parts) for points, parts in zip(shape, (*grid, 1), strict=False))


def describe(grid: tuple[int, int]) -> str:
    ranks = f"{prod(grid)} rank" + "s" * (prod(grid) > 1)
    return ranks + f" in {grid[0]} × {grid[1]} pencils" * (grid[1] > 1)


def _counts(request: object) -> list[int]:
    counts = list(request) if isinstance(request, tuple | list) else []
    if isinstance(request, str) and re.fullmatch(r"\d{1,9}(\s*[xX×,]\s*\d{1,9})*", request.strip()):
        counts = [int(word) for word in re.findall(r"\d+", request)]
    if not counts or not all(isinstance(n, Integral) and int(n) > 0 for n in counts):
        raise InputError(
            f'The process grid must be the ranks along x and y, such as "4x2", or "auto", not '
            f"{request!r}."
        )
    return [int(n) for n in counts]
