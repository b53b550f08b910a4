"""A vector potential that is singular on the grid: a flux line, or a sheet of flux at a seam.

The flux Φ through each cell is gauge invariant, and in a resolved field it changes smoothly. A
stray phase Φ on a link costs about δE = (ħ²/2mh²)Φ²|ψ|² there.
"""

from itertools import combinations

import numpy as np

from mpi_tdse.arrays import Reals, density_of
from mpi_tdse.diagnostics.checks.sample import Component, Findings, worst_place

_ROUND_OFF = 1e-8  # radians


def singular_flux(part: Component) -> Findings:
    gauge, grid = part.kinetic.gauge, part.grid
    if gauge is None or gauge.is_separable or len(grid.axes) < 2 or "x" not in part.case.grid:
        part.retire(singular_flux)
        return
    if "flux costs" not in part.memory or not gauge.is_constant:
        part.memory["flux costs"] = _costs(part)
    if (costs := part.memory["flux costs"]) is None:
        if gauge.is_constant:
            part.retire(singular_flux)
        return
    errors = costs * density_of(part.psi) / part.sample.peak
    if size := part.size_of("flux", grid.integral(float(errors.sum()))):
        place, indices = worst_place(grid, errors)
        pairs = zip(grid.bases, indices, strict=True)
        seams = [b.name for b, index in pairs if b.is_ring and not 2 < index < b.size - 3]
        text = (
            f"the vector potential is singular on the grid near {place}, where {part.subject} is "
            f"not zero. {size} Spread the flux over a few cells, or keep ψ out with a wall."
        )
        if seams:
            text = (
                f"the vector potential or the rotation does not repeat along the periodic axis "
                f"{seams[0]}. That puts a sheet of flux at its seam, which {part.subject} reaches. "
                f'{size} Widen the box, or use "zero" boundaries. On a torus, a uniform field '
                "needs a whole number of flux quanta. A trap that turns faster than its own "
                "frequency has no ground state."
            )
        yield "flux", text


def _costs(part: Component) -> Reals | None:
    """Returns δE/|ψ|² at each point, or None if the field is uniform."""
    grid, gauge, costs = part.grid, part.kinetic.gauge, np.zeros(part.grid.local_shape)
    assert gauge is not None
    widths = [
        np.diff(basis.position_of(np.arange(own.start, own.stop + 1))).reshape(x.shape)
        for basis, own, x in zip(grid.bases, grid.slices, grid.mesh, strict=True)
    ]
    largest = 0.0
    for pair in combinations(range(len(grid.axes)), 2):
        area = widths[pair[0]] * widths[pair[1]]
        field = gauge.cell_fluxes(*pair, part.t) / area
        for axis, other in (pair, pair[::-1]):
            before = grid.shifted(field, axis, -1)
            stray = area * (grid.shifted(field, axis, 1) - 2 * field + before) / 4
            for n in (n for n in pair if not grid.bases[n].is_ring):  # the last has no cell
                x = grid.bases[n].coordinates
                stray *= (x[0] < grid.mesh[n]) & (grid.mesh[n] < x[-2])
            cost = part.kinetic.coefficients[other] * (stray / widths[other]) ** 2
            for n in pair:  # each cell gives a part to the points at its corners
                cost = (cost + grid.shifted(cost, n, -1)) / 2
            costs, largest = costs + cost, max(largest, np.abs(stray).max(initial=0))
    return costs if grid.comm.max(float(largest)) > _ROUND_OFF else None
