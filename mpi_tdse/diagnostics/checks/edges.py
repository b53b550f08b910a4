"""A box that is too small: ψ reaches an open end, or a seam that should not be there.

The seam of a periodic axis is where its two ends meet. It is taken for an edge if the potential
does not repeat there, or if the state began far from it.
"""

from contextlib import suppress
from math import ceil, sqrt

import numpy as np

from mpi_tdse.arrays import density_of
from mpi_tdse.diagnostics.checks.sample import (
    LARGE_ERROR,
    PAUSE,
    Component,
    Findings,
    Tally,
    energy_size,
    least_energy_error,
    percent,
)
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import values_at_times

_AT_THE_EDGE = 4e-5  # of the probability
_FAINT = 1e-8  # less than this there is not added up
_FAR = 1e-3  # a state that has less of its probability at a seam began far from it
_GROWTH = 10  # of that probability, which tells an arrival from the state's own tail
_TRACE = 1e-12  # with less of the probability at all edges, the check pauses


def reached(part: Component) -> Findings:
    """Warns if ψ reaches the outer fiftieth of an axis, in a run."""
    if "edges" not in part.memory:
        found = {number: _edge(part, number) for number in range(len(part.grid.axes))}
        part.memory["edges"] = {number: edge for number, edge in found.items() if edge}
    if not part.memory["edges"]:
        part.retire(reached)
    fractions = {number: _near_the_ends(part, number) for number in part.memory["edges"]}
    if max(fractions.values(), default=0) < _TRACE:
        part.pause(reached, part.sample.progress + PAUSE)
    for number, (limit, text) in part.memory["edges"].items():
        if (fraction := fractions[number]) <= limit:
            fraction = _reflected(part, number, fraction) if limit == _AT_THE_EDGE else 0.0
        if fraction:
            size = f"The error in ψ is about {percent(fraction**0.5)} already."
            yield f"edge in {part.grid.axes[number].name}", f"{part.subject} {text.format(size)}"


def _reflected(part: Component, number: int, fraction: float) -> float:
    """Returns the probability that has met the ends so far, if that is to be reported.

    A faint tail that lasts can carry much. If the `fraction` P is within w of the ends, and has the
    state's typical speed v, then about Pv/w meets them in unit time.
    """
    if "kinetic energy" not in part.memory and fraction > _FAINT:
        part.memory["kinetic energy"] = abs(part.energies.kinetic) if part.energies else 0.0
    basis, kinetic = part.grid.bases[number], part.memory.get("kinetic energy", 0.0)
    speed = 2 * sqrt(kinetic * part.kinetic.coefficients[number]) / part.case.equation.hbar
    width = max((basis.axis.max - basis.axis.min) / 50, 2 * basis.resolution)
    tally = part.memory.setdefault(("reflected", number), Tally(LARGE_ERROR**2))
    return float(tally.add_rate(fraction * speed / width, part.sample))


def _edge(part: Component, number: int) -> tuple[float, str] | None:
    """Returns the probability that may reach this axis's ends, and the warning for more."""
    axis = part.grid.axes[number]
    name = axis.name
    if "zero" in axis.ends:
        return _AT_THE_EDGE, (
            f"touches the edge in {name}, where it is reflected. {{}} Widen grid.{name}, or set "
            'its boundary to "absorbing", or to "wall" if that is meant.'
        )
    if axis.boundary != "periodic":
        return None
    if mismatch(part, number) * part.sample.duration > LARGE_ERROR * part.case.equation.hbar:
        return _AT_THE_EDGE, _broken_seam(name)
    if (tail := _near_the_ends(part, number)) < _FAR * part.grid.norm(part.psi) / part.sample.peak:
        return max(_AT_THE_EDGE, _GROWTH * tail), (
            f"reaches the seam of the periodic axis {name}, and comes in again at the other "
            "end. On a ring that is right. If the axis stands for open space, widen "
            f'grid.{name}, or set its boundary to "absorbing".'
        )
    return None


def _broken_seam(name: str) -> str:
    return (
        f"reaches the seam of the periodic axis {name}, where the potential does not repeat, and "
        f"so has a jump or a kink. {{}} Widen grid.{name}, or make the potential periodic. On a "
        "ring, a uniform force is a vector potential that grows with t."
    )


def _near_the_ends(part: Component, number: int) -> float:
    """Returns the probability in the outer fiftieth at the axis's "zero" or periodic ends."""
    grid, axis, lines = part.grid, part.grid.axes[number], part.psi.swapaxes(number, 0)
    low = high = max(2, round(axis.points / 50))
    if not axis.is_uniform:
        places = np.array([axis.min, axis.max]) @ [[0.98, 0.02], [0.02, 0.98]]
        inner = grid.bases[number].index_of(places)
        low, high = max(3, ceil(inner[0])), max(3, axis.points - ceil(inner[1]))
    start = grid.slices[number].start
    both = lines[: max(0, low - start)], lines[max(0, axis.points - high - start) :]
    ends = [end for end, kind in zip(both, axis.ends, strict=True) if kind in ("zero", "periodic")]
    return grid.integral(sum(grid.local_inner(end, end).real for end in ends)) / part.sample.peak


def mismatch(part: Component, number: int) -> float:
    """Returns by how much V differs from its value a period away, beside a seam.

    Where V is flat on both sides, the seam is a step like any other, and jumps.py judges it.
    """
    if (key := ("mismatch", number)) in part.memory:
        return float(part.memory[key])
    grid, case, lines = part.grid, part.case, [*part.grid.coordinates]
    basis, times = grid.bases[number], part.times(case.equation.potential.depends_on_time)
    offsets = basis.resolution * np.array([-1.5, -0.5, 0.5, 1.5])
    lines[number] = np.concatenate([basis.axis.min + offsets, basis.axis.max + offsets])
    part.memory[key] = 0.0
    with suppress(InputError):  # a file has no values beyond the box
        with grid.comm.collective_errors():
            values = values_at_times(case, "potential", lines, times).real.swapaxes(0, 1 + number)
        with np.errstate(invalid="ignore"):
            is_sloped = (values[2] != values[3]) | (values[4] != values[5])
            gaps = np.abs(values[:4] - values[4:])
        worst = gaps.max(initial=0, where=is_sloped & np.isfinite(gaps))
        part.memory[key] = grid.comm.max(float(worst))
    return float(part.memory[key])


def pressed(part: Component) -> Findings:
    """Warns if a stationary state presses on an edge.

    δE is the pressure (ħ²/2m)|∂ψ|² on the edge, times the depth 1/2κ that ψ would reach beyond it.
    At a seam, where ψ is not held at zero, κψ takes the place of ∂ψ.
    """
    grid, psi, sample, least = part.grid, part.psi, part.sample, least_energy_error(part)
    potential = sample.problem.hamiltonian.effective_potential(sample.psi, part.t)[part.number].real
    energy = part.energies.mean if part.energies else 0.0
    for number, (basis, own) in enumerate(zip(grid.bases, grid.slices, strict=True)):
        axis, coefficient, sums = basis.axis, part.kinetic.coefficients[number], np.zeros(2)
        is_broken = basis.is_ring and mismatch(part, number) > least
        for kind, end, inward in zip(axis.ends, (0, basis.size - 1), (1, -1), strict=True):
            last = end + inward * int(basis.pinned[end])  # the point next to ψ = 0
            if not (is_broken or kind in ("zero", "absorbing")) or not own.start <= last < own.stop:
                continue
            x, row = basis.coordinates[last], last - own.start
            heights = potential.take(row, number) - energy
            kappa = np.sqrt(heights.clip(0) / coefficient).clip(4 / (axis.max - axis.min))
            slope = kappa if is_broken else 1 / abs(x - float(basis.position_of(last - inward)))
            density = density_of(psi.take(row, number)) * basis.jacobian(x) / basis.weights[last]
            errors = coefficient * density * slope**2 / (2 * kappa)
            sums += np.sum(errors), np.sum(errors * (heights < 0))
        error, where_allowed = grid.integral(sums) / sample.norm
        if error > least:
            text = _broken_seam(axis.name) if is_broken else _small_box(axis.name)
            text += (
                " If the energy keeps falling as the box grows, no such state is bound."
            ) * bool(where_allowed > error / 2)
            yield f"edge in {axis.name}", f"{part.subject} {text.format(energy_size(error))}"


def _small_box(name: str) -> str:
    return (
        f"touches the edge in {name}, so the box is too small. {{}} Widen grid.{name}, or set its "
        'boundary to "wall" if that is meant.'
    )
