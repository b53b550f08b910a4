"""Hard walls that do not hold ψ back, or that cut into the initial state.

A stencil of radius r couples the two sides of a wall that is w < r points thick, however high it
is. The amplitude that passes is about the ratio of the weights at distances w + 1 and 1.
"""

import numpy as np

from mpi_tdse.arrays import Integers, Mask
from mpi_tdse.bases.polynomials import second_derivative
from mpi_tdse.diagnostics.checks.sample import Component, Findings, percent
from mpi_tdse.grid.sampling import wall_ends

_HIGH = 10  # times ħ²/2mh² above the state's energy: ψ then falls tenfold at each point
_LEAK = 1e-6  # of the amplitude
_CUT = 1e-3  # of the initial state's probability


def thin(part: Component) -> Findings:
    case, grid = part.case, part.grid
    if part.kinetic.spectral or not part.kinetic.stencils:
        return
    radius = case.method.stencil_radius
    weights = np.abs(second_derivative(radius)[radius + 1 :])
    leaks = weights / weights[0]  # by the wall's thickness in points
    thickest = int((leaks > _LEAK).sum()) - 1
    potential = part.potential
    span = grid.comm.max(np.array([potential.max(initial=-np.inf), -potential.min(initial=np.inf)]))
    height = _HIGH * min(part.hopping(axis) for axis in part.kinetic.stencils)
    if not thickest or (span.sum() < height and part.kinetic.walls is None) or not part.energies:
        return
    if (sampled := part.potential_with_halo(2 * radius + 1)) is None:
        return
    region, values = sampled
    own = tuple(
        slice(mine.start - wide.start, mine.stop - wide.start)
        for mine, wide in zip(grid.slices, region, strict=True)
    )
    for axis, kinetic in part.kinetic.stencils.items():
        name = kinetic.axis.name
        height = _HIGH * part.hopping(axis)
        is_wall = values > part.energies.mean + height
        widths = _thin_sheets(is_wall | wall_ends(case, region), axis, thickest)
        # A ridge among high values holds nothing back, as ψ does not get there.
        is_reached = _near(values < part.energies.mean + height / 3, axis, radius)
        widths = (widths * is_reached)[own]
        points = np.nonzero(widths)
        found = zip(widths[points], grid.coordinates[axis][points[axis]], strict=True)
        width, place = min(grid.comm.allgather(min(found, default=(radius, 0.0))))
        if width < radius:
            text = (
                f"the wall near {name} = {place:.4g} is {width} point{'s' * int(width > 1)} thick, "
                f"and the stencil reaches {radius}: about {leaks[width]:.0e} of the amplitude "
                f"passes through it, however high it is. Set method.stencil_radius = {width}, "
                f"or make the wall {radius} points thick, or raise grid.{name}.points."
            )
            yield "thin wall", text


def _thin_sheets(is_wall: Mask, axis: int, thickest: int) -> Integers:
    """Returns a thin wall's thickness along the axis, at the point before it, and otherwise 0.

    A line that grazes a thick, curved wall crosses few points too. So the lines on either side
    must cross a thin wall nearby.
    """
    widths = np.zeros(is_wall.shape, np.int64)
    wall, lines = np.moveaxis(is_wall, axis, 0), np.moveaxis(widths, axis, 0)
    entered = ~wall[:-1]
    for width in range(1, min(thickest, len(wall) - 2) + 1):
        entered = entered[:-1] & wall[width:-1]
        lines[: len(entered)][entered & ~wall[width + 1 :]] = width
    if not lines.any():
        return widths
    nearby = _near(lines > 0, 0, thickest)
    for other in range(1, wall.ndim):
        beside, counted = np.moveaxis(nearby, other, 0), np.moveaxis(lines, other, 0)
        counted[1:-1] *= beside[2:] & beside[:-2]
        counted[:1] = counted[-1:] = 0
    return widths


def _near(marked: Mask, axis: int, distance: int) -> Mask:
    """Returns the points within that distance of a marked one, along the axis."""
    lines = np.moveaxis(marked, axis, 0).copy()
    for _ in range(distance):
        lines[1:] |= lines[:-1]
        lines[:-1] |= lines[1:]
    return np.moveaxis(lines, 0, axis)


def cut_state(part: Component) -> Findings:
    if (walls := part.kinetic.walls) is not None:
        given = part.grid.scaled(part.grid.field("initial", part.number)(part.t))
        inside, whole = part.grid.norm(given * walls), part.grid.norm(given)
        if inside > _CUT * whole:
            text = (
                f"{percent(inside / whole)} of the initial state lies where the potential is inf, "
                "and is set to zero. Move the state away from the wall, or make it narrower."
            )
            yield "cut state", text
