"""How much of a wave an absorbing layer sends back, from a model of one line through it.

The line is solved twice at each energy: with the layer, and with the case's own fields continued
far beyond the box. With g and g₀ the two Green's functions at the line's first point, the
difference of the reflected amplitudes is |g − g₀|/|g − g₀†|. Nothing here communicates.
"""

from collections.abc import Sequence
from math import ceil, pi

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.bases import StencilBasis
from mpi_tdse.case import Axis, Case
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import probe_times, sampler, values_at
from mpi_tdse.operators.hamiltonian import Hamiltonian

_WAVELENGTHS, _FEWEST, _MOST = 6, 64, 1024  # of the absorber beyond the box, and its points
_POLE = 2.62206  # of Manolopoulos's absorbing potential (J. Chem. Phys. 117, 9552 (2002))


class LayerModel:
    """The line along axis `number` through the point `through`, into the layer at `side` = ±1."""

    def __init__(
        self, hamiltonian: Hamiltonian, number: int, side: int, through: Sequence[int]
    ) -> None:
        self._hamiltonian, self._number, self._side = hamiltonian, number, side
        self._grid, self._through = hamiltonian.grid, through
        basis, method = self._grid.bases[number], self._grid.case.method
        axis, end = basis.axis, (basis.axis.min, basis.axis.max)[side > 0]
        # Finite elements are modelled by a stencil with their mean spacing in the layer.
        cells = abs(float(np.diff(basis.index_of(np.array([end, axis.interior[side > 0]])))[0]))
        cells = max(cells, 4.5)  # a thinner layer would amplify waves
        self._radius, self._h = method.stencil_radius, axis.layer / cells
        self._points = self._radius * (ceil(cells / self._radius) + 1)
        self._start = end - side * self._h * (self._points - 1)
        length, ends = self._h * (self._points - 1), ("zero", "absorbing")
        line = Axis(min=0, max=length, points=max(3, self._points), boundary=ends, layer=axis.layer)
        self._basis = StencilBasis(line, self._radius)

    def reflectivity(self, energies: Reals, damping: Reals, wavelength: float) -> Reals:
        """Returns the wrongly reflected amplitude at these energies above V at the edge.

        `damping` is the energy's imaginary part, which discounts what would come back too late.
        `wavelength` is the longest of the waves.
        """
        radius, own, kinetics = self._radius, self._points, self._hamiltonian.kinetic
        extra = radius * ceil(np.clip(_WAVELENGTHS * wavelength / self._h, _FEWEST, _MOST) / radius)
        positions = self._start + self._side * self._h * np.arange(own + extra)
        pointwise = self._pointwise(positions)
        edge = self._grid.axes[self._number].interior[self._side > 0]
        floor = pointwise[np.abs(positions - edge).argmin()].diagonal().real
        levels = energies + floor.min() + 1j * damping
        with_layer = self._green(self._basis.rows(1), pointwise[:own], levels)
        depths = _POLE * np.arange(extra) / extra
        shape = 4 / (_POLE - depths) ** 2 + 4 / (_POLE + depths) ** 2 - 8 / _POLE**2
        masses = np.diag([each.coefficients[self._number] for each in kinetics])
        pointwise[own:] -= 1j * (2 * pi / (extra * self._h)) ** 2 * shape[:, None, None] * masses
        free = self._green(np.tile(self._basis.stencil, (own + extra, 1)), pointwise, levels)
        gaps = with_layer - free, with_layer - free.conj().swapaxes(1, 2)
        return np.asarray(np.divide(*(np.linalg.norm(gap, axis=(1, 2)) for gap in gaps)))

    def _pointwise(self, positions: Reals) -> Complexes:
        """Returns the matrix V, indexed [point, row, column]."""
        grid, count = self._grid, len(self._grid.names)
        matrix = np.zeros((len(positions), count, count), complex)
        for number, case in enumerate(grid.components):
            matrix[:, number, number] = self._field(case, "potential", positions)
        for each in self._hamiltonian.couplings:
            key = f"couplings.{grid.names[each.row]}.{grid.names[each.column]}"
            matrix[:, each.row, each.column] = values = self._field(grid.case, key, positions)
            matrix[:, each.column, each.row] = values.conj()
        return matrix

    def _field(self, case: Case, key: str, positions: Reals) -> Values:
        """Returns a field on the line. If it depends on t, it is taken when it is flattest."""
        region = [slice(index, index + 1) for index in self._through]
        region[self._number] = slice(None)
        lines = [
            basis.coordinates[own] for basis, own in zip(self._grid.bases, region, strict=True)
        ]
        x, lines[self._number] = lines[self._number], positions
        varies, time, found = case._all_fields[key].depends_on_time, case.time, []
        for t in probe_times(time.start, time.end) if varies else [time.start]:
            try:
                values = values_at(case, key, lines, t).ravel() + 0 * positions
            except InputError:  # a file ends with the box
                on_grid = sampler(case, key, tuple(region), at_points=True)(t).ravel()
                values = np.interp(positions, x, on_grid)
            found.append(np.nan_to_num(values, posinf=1e30, neginf=-1e30))
        return min(found, key=lambda values: float(np.ptp(values.real)))

    def _green(self, rows: Values, pointwise: Complexes, energies: Complexes) -> Complexes:
        """Returns (E − H)⁻¹ at the first point, by eliminating blocks of points from the far end.

        `rows` has each point's weights in −∂². The result is indexed [energy, row, column].
        """
        radius, count = self._radius, pointwise.shape[1]
        size, points = radius * count, np.arange(radius)
        blocks = np.zeros((len(rows) // radius, radius, count, 3 * radius, count), complex)
        offsets = np.arange(-radius, radius + 1)
        for number, kinetic in enumerate(self._hamiltonian.kinetic):
            phases = np.exp(-1j * self._wave_number(kinetic.case) * self._h * offsets)
            weights = kinetic.coefficients[self._number] * rows * phases
            columns = points[:, None] + radius + offsets
            blocks[:, points[:, None], number, columns, number] = weights.reshape(
                -1, *columns.shape
            )
        for point in points:
            blocks[:, point, :, radius + point] += pointwise[point::radius]
        below, diagonal, above = np.split(blocks.reshape(-1, size, 3 * size), 3, 2)
        shift = energies[:, None, None] * np.eye(size)
        green = np.linalg.inv(shift - diagonal[-1])
        for n in reversed(range(len(blocks) - 1)):
            green = np.linalg.inv(shift - diagonal[n] - above[n] @ green @ below[n + 1])
        return np.asarray(green[:, :count, :count])

    def _wave_number(self, case: Case) -> float:
        """Returns qA/ħ along the line, outward."""
        if not case.equation.vector_potential or "theta" in case.grid:
            return 0.0
        field = self._field(case, f"vector_potential.{self._number}", np.array([self._start]))
        return float(self._side * case.equation.charge * field[0].real / case.equation.hbar)
