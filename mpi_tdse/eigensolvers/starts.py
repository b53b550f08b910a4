"""Where to start descents of an energy that may have several minima. All functions are collective.

Each start is a change of the first rough minimum, which has the size of the cloud and its gauge.
"""

from collections.abc import Callable, Iterator
from itertools import combinations
from math import ceil, pi, sqrt

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values, density_of, total
from mpi_tdse.eigensolvers.minimiser import Point
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.hamiltonian import Hamiltonian

_RANDOM_STARTS, _WAVES = 4, 4  # and the plane waves that shape each
_WELLS = 6
_SKETCH_POINTS = 2**16  # of the potential, among which the wells are looked for
_MOST_WINDINGS = 30
_LATTICE_FILLINGS = (0.5, 0.7, 0.9, 1.1)  # of the flux quanta through the cloud
_NO_FLUX = 1e-9


def try_all(hamiltonian: Hamiltonian, cloud: Point, explore: Callable[[Values], Point]) -> None:
    """Calls `explore` with each start. It descends from there, and returns what it reached."""
    grid, random = hamiltonian.grid, np.random.default_rng(0)
    psi = cloud.psi.reshape(grid.state_shape)
    density = total(density_of(psi))
    places = grid.centre_and_width(density)
    # A component that the first descent has emptied gets another chance.
    filled = psi + 0.3 * np.sqrt(density) * (grid.norms(psi) < 1e-3 * grid.norm(psi)).reshape(
        -1, *[1] * density.ndim
    )
    for start in _in_wells(hamiltonian):
        explore(start.astype(psi.dtype))
    for _ in range(_RANDOM_STARTS):
        explore(filled * [_smooth_noise(grid, places, random, psi.dtype) for _ in psi])
    for number in range(len(grid.axes)) if len(psi) > 1 else ():  # components side by side
        side = np.tanh((grid.mesh[number] - places[0, number]) / places[1, number])
        explore(filled * [1 + (-1) ** n * side + 0 * density for n in range(len(psi))])
    if not np.iscomplexobj(psi):
        return
    gauges = [kinetic.gauge for kinetic in hamiltonian.kinetic if kinetic.gauge]
    for number, axis in enumerate(grid.axes):
        if gauges and grid.bases[number].is_ring:
            turn = np.exp(2j * pi * grid.mesh[number] / (axis.max - axis.min))
            _walk(cloud, explore, turn)
    for pair in combinations(range(len(grid.axes)), 2):
        fluxes = [gauge.cell_fluxes(*pair, hamiltonian.start_time) for gauge in gauges]
        if grid.comm.max(any((np.abs(flux) > _NO_FLUX).any() for flux in fluxes)):
            lattices = _lattices(grid, pair, places, density, fluxes[0])
            best = min([cloud, *(explore(psi * each) for each in lattices)], key=lambda p: p.energy)
            offset = 0.05 * places[1, pair[0]] * (1 + 0.6j)  # so that two vortices can part
            _walk(best, explore, _vortex(grid, pair, complex(*places[0, pair]) + offset))


def _walk(start: Point, explore: Callable[[Values], Point], turn: Complexes) -> None:
    """Adds one winding after another, in each sense, for as long as that lowers the energy."""
    shape = start.operator.grid.state_shape
    for factor in (turn, turn.conj()):
        point = start
        for _ in range(_MOST_WINDINGS):
            following = explore(point.psi.reshape(shape) * factor)
            if following.energy > point.energy - point.slack:
                break
            point = following


def _vortex(grid: Grid, pair: tuple[int, int], centre: complex) -> Complexes:
    """Returns a phase that winds once about a point of a plane."""
    offsets = grid.mesh[pair[0]] + 1j * grid.mesh[pair[1]] - centre
    return np.asarray(np.exp(1j * np.angle(offsets)))


def _lattices(
    grid: Grid, pair: tuple[int, int], places: Reals, density: Reals, fluxes: Reals
) -> Iterator[Complexes]:
    """Yields the phases of triangular lattices that have one vortex for each flux quantum."""
    cell = np.prod([np.ptp(grid.bases[n].coordinates) / (grid.bases[n].size - 1) for n in pair])
    weighted, norm = grid.integral(np.array([np.sum(density * fluxes), density.sum()]))
    quanta, (width, height) = weighted / norm / cell / (2 * pi), places[1, pair]  # in unit area
    counts = {round(f * abs(quanta) * 6 * pi * width * height) for f in _LATTICE_FILLINGS}
    for count in sorted(count for count in counts if count > 1):
        steps = np.arange(-count, count + 1)
        sites = np.add.outer(steps, steps * np.exp(1j * pi / 3)).ravel()
        for shift in (0, (1 + np.exp(1j * pi / 3)) / 3):  # about a vortex, or about a triangle
            moved = (sites - shift) * sqrt(2 / sqrt(3) / abs(quanta))
            distances = np.hypot(moved.real / width, moved.imag / height).round(6)
            phase = np.ones((), complex)
            for site in moved[np.argsort(distances, kind="stable")[:count]]:
                phase = phase * _vortex(grid, pair, site + complex(*places[0, pair]))
            yield phase if quanta > 0 else phase.conj()


def _smooth_noise(
    grid: Grid, places: Reals, random: np.random.Generator, dtype: np.dtype[np.generic]
) -> Values:
    """Returns a random factor that varies over the width of the cloud."""
    exponent = np.zeros(grid.local_shape, dtype)
    for _ in range(_WAVES):
        angle = random.uniform(0, 2 * pi)
        for basis, x, centre, width in zip(grid.bases, grid.mesh, *places, strict=True):
            k, turn = random.normal() * 1.5 / width, 2 * pi / (basis.axis.max - basis.axis.min)
            angle = angle + (turn * round(k / turn) if basis.is_ring else k) * (x - centre)
        real, imaginary = random.normal(size=2)
        exponent += (0.6 * real + 1j * imaginary if dtype.kind == "c" else real) * np.cos(angle)
    return np.asarray(np.exp(exponent))


def _in_wells(hamiltonian: Hamiltonian) -> Iterator[Reals]:
    """Yields a narrow state in each of the potential's deepest wells."""
    from scipy.ndimage import label, minimum_filter, minimum_position

    grid = hamiltonian.grid
    potential = hamiltonian.potential(hamiltonian.start_time).real
    potential = np.where(grid.is_free(), potential, np.inf).min(0)
    most = _SKETCH_POINTS ** (1 / len(grid.axes))
    kept = [np.arange(0, basis.size, ceil(basis.size / most)) for basis in grid.bases]
    sketch = grid.on_all_ranks(potential, kept)
    modes = ["wrap" if basis.is_ring else "nearest" for basis in grid.bases]
    is_lowest = (sketch == minimum_filter(sketch, 3, mode=modes)) & np.isfinite(sketch)
    labels, count = label(is_lowest, np.ones((3,) * sketch.ndim))
    wells = minimum_position(sketch, labels, range(1, count + 1))
    for well in sorted(wells, key=lambda index: float(f"{sketch[index]:.9e}"))[:_WELLS]:
        members = np.argwhere(labels == labels[well])  # a flat well has many
        middle = members[np.abs(members - members.mean(0)).sum(1).argmin()]
        exponent = np.zeros(grid.local_shape)
        for basis, x, points, index in zip(grid.bases, grid.mesh, kept, middle, strict=True):
            exponent += ((basis.index_of(x) - points[index]) / max(2, basis.size / 30)) ** 2
        yield np.broadcast_to(grid.scaled(np.exp(-exponent / 2)), grid.state_shape)
