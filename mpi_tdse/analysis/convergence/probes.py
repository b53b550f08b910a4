"""What the fields alone tell, without a run: their range, and where they are not smooth."""

from dataclasses import dataclass
from math import ceil, inf, pi, prod

import numpy as np

from mpi_tdse.analysis.convergence import variants
from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.parallel.decomposition import Decomposition
from mpi_tdse.parallel.communicator import Communicator
from mpi_tdse.grid.sampling import sampler

_ORDER = 8
_SMOOTH = 6.0  # halving the spacing divides the differences by 1 at a jump, and by 2 at a kink
_CHUNK = 2**18


@dataclass(frozen=True)
class Spectrum:
    width: float
    is_real: bool


def spectrum(case: Case, comm: Communicator) -> Spectrum:
    """A bound on the spread of the grid's energies at t = 0. InputError if V is not finite."""
    with comm.collective_errors():
        potential = sampler(case, "potential", Decomposition(comm, case.shape).rows)(0.0)
    high = comm.max(float(potential.real.max(initial=-inf)))
    low = comm.min(float(potential.real.min(initial=inf)))
    pairs = zip(case.axes, case.masses, strict=True)
    kinetic = sum((pi * case.equation.hbar / axis.spacing) ** 2 / (2 * m) for axis, m in pairs)
    return Spectrum(high - low + kinetic, not comm.max(int(np.iscomplexobj(potential))))


def chebyshev_terms(case: Case, comm: Communicator) -> int | None:
    """About how many the whole run takes, or None where the expansion does not apply."""
    energies = spectrum(case, comm)
    if not (case.is_autonomous_linear and energies.is_real) or any(a.layer for a in case.axes):
        return None
    return ceil(energies.width * case.time.end / (2 * case.equation.hbar)) + 20


def is_tame(variant: Case, case: Case, comm: Communicator, growth: float) -> bool:
    """Whether the variant's new points avoid singularities and far steeper walls."""
    try:
        width = spectrum(variant, comm).width
        with comm.collective_errors():
            sampler(variant, "initial", Decomposition(comm, variant.shape).rows)
    except InputError:
        return False
    return width <= growth * spectrum(case, comm).width


def roughness(case: Case, comm: Communicator) -> str | None:
    """Names a field with a jump, a kink or a feature that half the spacing would still miss."""
    for key in ("potential", "initial", "source"):
        field = getattr(case.equation, key)
        if field is None:
            continue
        t = 0.382 * case.time.end if field.depends_on_time and key != "initial" else 0.0
        for index in range(len(case.axes)):
            try:
                place = _rough_place(case, comm, key, index, t)
            except InputError:
                return f"equation.{key} is singular between the grid's points"
            if place:
                return f"equation.{key} has a jump, a kink or a very sharp feature near {place}"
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
            values = sampler(fine, key, slice(start, stop))(t)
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
