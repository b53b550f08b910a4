"""Properties of the fields that need no run: the spectral range, and jumps and kinks."""

from math import prod

import numpy as np

from mpi_tdse import registry
from mpi_tdse.analysis.convergence import variants
from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import all_fields, find_field, has_ground, sampler
from mpi_tdse.grid.timeline import Timeline
from mpi_tdse.operators.combination import at_time
from mpi_tdse.operators.terms import hamiltonian_of
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.propagators.base import propagator_class
from mpi_tdse.propagators.choice import objection

_ORDER = 8
_SMOOTH = 6.0  # halving the spacing divides the differences by 1 at a jump, and by 2 at a kink
_CHUNK = 2**18


def _spectral_width(case: Case, comm: Communicator) -> float:
    """Returns Emax − Emin of the grid's H at the start. Raises InputError if V is not finite."""
    low, high = at_time(hamiltonian_of(Grid(case, comm)), case.time.start).bounds
    return high - low


def exact_in_time(case: Case, comm: Communicator) -> tuple[str, int] | None:
    """Returns a propagator that is exact in time, and its iterations for one step, or None."""
    hamiltonian = hamiltonian_of(Grid(case, comm))
    for name in registry.PROPAGATORS:
        kind = propagator_class(name)
        if kind.order(case) is None and not objection(name, hamiltonian, 0.0):
            low, high = at_time(hamiltonian, 0.0).bounds
            phase_range = (high - low) * case.time.duration / hamiltonian.hbar
            return name, kind.cost(case, phase_range).iterations
    return None


def is_usable(variant: Case, case: Case, comm: Communicator, growth: float) -> bool:
    """Returns whether its fields are finite, and its spectrum at most `growth` times the case's."""
    try:
        width = _spectral_width(variant, comm)
        if not any(map(has_ground, all_fields(case).values())):  # each run computes its own
            Grid(variant, comm).of_all_components("initial", case.time.start)
    except InputError:
        return False
    return width <= growth * _spectral_width(case, comm)


def missed_pulse(case: Case, comm: Communicator) -> str | None:
    """Names a field that changes too fast for the case's steps, however little it matters."""
    order, time = propagator_class(case.method.propagator).order(case), case.time
    for step, key, _ in Timeline(Grid(case, comm)).rough_steps(order or 0, 1e-11):
        span = f"between t = {time.at(step):.6g} and {time.at(step + 1):.6g}"
        return f"{find_field(case, key)[0]} changes too fast for the time step {span}"
    return None


def roughness(case: Case, comm: Communicator) -> str | None:
    """Names a field with a jump, a kink or a feature that half the spacing would still miss."""
    for key, field in all_fields(case).items():
        is_measured = key.startswith(("observables.", "overlaps.", "integrals."))
        if is_measured or key.endswith("exact") or has_ground(field):
            continue
        label = find_field(case, key)[0]
        is_later = field.depends_on_time and not key.endswith("initial")
        t = case.time.at(0.382 * case.time.steps) if is_later else case.time.start
        for index in (index for index, axis in enumerate(case.axes) if axis.is_uniform):
            try:
                place = _rough_place(case, comm, key, index, t)
            except InputError:
                return f"{label} is singular between the grid's points"
            if place:
                return f"{label} has a jump, a kink or a very sharp feature near {place}"
    return None


def _rough_place(case: Case, comm: Communicator, key: str, index: int, t: float) -> str | None:
    """Compares high differences along one axis at a half and at a quarter of its spacing."""
    counts = [variants.cells(axis) * (4 if axis is case.axes[index] else 1) for axis in case.axes]
    fine = variants.with_cells(case, counts)
    mine = Decomposition(comm, fine.shape).rows
    overlap = 2 * _ORDER if index == 0 else 0
    chunk = max(2 * overlap, 1, _CHUNK // prod(fine.shape[1:]))
    size, coarse, worst = 0.0, 0.0, (0.0, [0])
    with comm.collective_errors():
        for start in range(mine.start, mine.stop, chunk):
            stop = min(min(start + chunk, mine.stop) + overlap, fine.shape[0])
            values = np.nan_to_num(sampler(fine, key, slice(start, stop))(t), posinf=1e200)
            lines = np.moveaxis(values, index, 0)
            size = max(size, float(np.abs(values).max()))
            for halved in (lines[::2], lines[1::2]):
                coarse = max(coarse, float(np.abs(np.diff(halved, _ORDER, 0)).max(initial=0)))
            differences = np.abs(np.diff(values, _ORDER, index))
            if differences.size:
                point = list(map(int, np.unravel_index(differences.argmax(), differences.shape)))
                point[0] += start
                point[index] += _ORDER // 2
                worst = max(worst, (float(differences.max()), point))
    largest, point = max(comm.allgather(worst))
    if largest <= max(1e-9 * comm.max(size), comm.max(coarse) / _SMOOTH):
        return None
    pairs = zip(fine.axes, point, strict=True)
    return ", ".join(f"{axis.name} = {axis.coordinates()[i]:.3g}" for axis, i in pairs)
