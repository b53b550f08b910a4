"""Finite elements or partial waves that are too few for the state, the potential or the mass.

The state's error shows in the probability P that the highest polynomials hold. A field's error is
the difference between its values at the points and its exact averages about them.
"""

from collections.abc import Iterator
from contextlib import suppress
from math import sqrt

import numpy as np

from mpi_tdse.arrays import Mask, Reals, density_of
from mpi_tdse.diagnostics.checks.sample import (
    LARGE_ERROR,
    Component,
    Findings,
    energy_size,
    least_energy_error,
    likely,
    too_coarse,
    worst_place,
)
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import all_fields, sampler
from mpi_tdse.operators.banded_kinetic import BandedKinetic

# As measured on oscillators, atoms and free packets, ψ is off by about √P or P⟨K⟩t/ħ, whichever is
# larger. An energy is off by 1 to 25 times P⟨K⟩.
_ENERGY = 5.0


def _highest_modes(part: Component) -> Iterator[tuple[str, float]]:
    """Yields each axis that is not uniform, with its P."""
    kinetic = part.kinetic
    for number, axis in enumerate(part.grid.axes):
        if isinstance(kinetic, BandedKinetic) and not axis.is_uniform:
            # In a layer ψ is meant to die out within a few points.
            x, (low, high) = part.grid.mesh[number], axis.interior
            fading = np.exp(-((3 * (x - x.clip(low, high)) / (axis.layer or 1)) ** 4))
            psi = kinetic.without_phase(part.psi, number, part.t) * fading
            yield axis.name, kinetic.highest_modes(psi, number) / part.sample.peak


def _remedy(name: str) -> str:
    if name == "theta":
        return "Raise grid.theta.points, which is the number of partial waves."
    return f"Raise grid.{name}.points, or grade them toward the finest detail of ψ."


def coarse_in_run(part: Component) -> Findings:
    if part.grid.scale is None:
        part.retire(coarse_in_run)
    for name, weight in _highest_modes(part):
        kinetic = abs(part.energies.kinetic) if part.energies and name != "theta" else 0.0
        phase = weight * kinetic * part.sample.duration / part.case.equation.hbar
        if (error := max(sqrt(weight), phase)) > LARGE_ERROR:
            yield f"spacing in {name}", too_coarse(name, part.subject, likely(error), _remedy(name))


def coarse_stationary(part: Component) -> Findings:
    for name, weight in _highest_modes(part):
        error = _ENERGY * weight * (abs(part.energies.kinetic) if part.energies else 0.0)
        if error > least_energy_error(part):
            size = energy_size(error)
            yield f"spacing in {name}", too_coarse(name, part.subject, size, _remedy(name))


def _misplaced(part: Component) -> Iterator[tuple[str, Reals]]:
    """Yields the potential and the mass, each with what it adds to δE at each point."""
    grid, case, density = part.grid, part.case, density_of(part.psi) / part.sample.peak
    is_filtered = case.method.potential_sampling == "filtered"
    if "averages" not in part.memory:
        part.memory["averages"] = {}
        for key in sorted(all_fields(case).keys() & {"mass", *["potential"] * (not is_filtered)}):
            # A file has no values between the points.
            with suppress(InputError):
                with grid.comm.collective_errors():
                    averages = sampler(case, key, grid.slices, averaged=True)
                    averages(part.t)
                part.memory["averages"][key] = averages
    for key, averages in part.memory["averages"].items():
        values = grid.field(key, part.number)(part.t).real
        with np.errstate(invalid="ignore"):
            errors = np.nan_to_num(averages(part.t).real - values, posinf=0, neginf=0)
        if key == "potential":  # ψ hardly enters a wall that is higher
            errors = errors.clip(-part.kinetic.typical / 30, part.kinetic.typical / 30)
            errors += _wall_pressure(part)
        else:
            errors *= (part.energies.kinetic if part.energies else 0.0) / values
            for x, axis in zip(grid.mesh, grid.axes, strict=True):
                errors *= ~np.isin(x, axis.breaks)  # where the value is a harmonic mean
        yield key, errors * density * ~_around_crossings(part)


def _wall_pressure(part: Component) -> Reals:
    """Returns δE/|ψ|² beside an infinite wall that is at no break, and so is off by half a gap."""
    grid, found = part.grid, np.zeros(part.grid.local_shape)
    if part.kinetic.walls is None or (sampled := part.potential_with_halo(1)) is None:
        return found
    region, values = sampled
    own = tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(grid.slices, region, strict=True)
    )
    for axis, basis in enumerate(grid.bases):
        if not basis.axis.is_uniform and values.size:
            x = basis.coordinates[region[axis]]
            is_wall = np.moveaxis(np.isinf(values), axis, -1) & ~np.isin(x, basis.axis.breaks)
            hopping, pressure = (
                part.kinetic.coefficients[axis] / np.diff(x) ** 2,
                np.zeros(is_wall.shape),
            )
            pressure[..., :-1] += is_wall[..., 1:] * hopping / 2
            pressure[..., 1:] += is_wall[..., :-1] * hopping / 2
            found += np.moveaxis(pressure, -1, axis)[own]
    return found


def _around_crossings(part: Component) -> Mask:
    """Returns the elements around each point where breaks of all axes meet.

    A pole there has its own quadrature, which is better than the averages.
    """
    grid, near = part.grid, np.array(len(part.grid.axes) > 1)
    for basis, x in zip(grid.bases, grid.mesh, strict=True):
        gaps = basis.index_of(x)[..., None] - basis.index_of(np.array(basis.axis.breaks))
        near = near & (np.abs(gaps) < part.case.method.element_order + 0.5).any(-1)
    return near


def sharp_fields(part: Component) -> Findings:
    if part.grid.scale is None:
        part.retire(sharp_fields)
        return
    for key, errors in _misplaced(part):
        topic = f"{key} in elements"
        if size := part.size_of(topic, abs(part.grid.integral(float(errors.sum())))):
            text = (
                f"the {key} changes sharply near {worst_place(part.grid, errors)[0]}, inside a "
                f"finite element. {size} List the place of each jump or cusp in that axis's "
                "`breaks`, or make the grid finer there."
            )
            yield topic, text
