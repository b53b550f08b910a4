"""The exact inverse of the separable part of 1 + aH, as the preconditioner on a stiff grid.

Write H = A + s·C + W. A acts along one axis and C along the others, each with a part of the
potential that depends on its own coordinate. The factor s depends on A's coordinate alone: it is
1/r² for θ, and 1/m in a layered material. W is the rest of the potential.

In the eigenvectors of C, P = 1 + a(A + s·C) is a banded matrix on each line along A's axis. On r
and θ those lines are the partial waves. So P⁻¹ is a sweep between two changes of basis, and

    T = P⁻¹(1 + aH) = 1 + P⁻¹aW,

whatever the ratio of the spacings. A magnetic field, a curved wall, or a mass that varies along
several axes adds more than a pointwise W. Then T takes the product with H itself.
"""

from collections.abc import Sequence
from functools import reduce
from math import ceil, log, sqrt
from typing import Any, NamedTuple

import numpy as np

from mpi_tdse import kernels
from mpi_tdse.arrays import Complexes, Mask, Reals, Values, along
from mpi_tdse.bases import Entries
from mpi_tdse.case import Case
from mpi_tdse.linalg.preconditioner import ConvergenceError, Factors, Preconditioner
from mpi_tdse.operators.banded_kinetic import AxisPart, BandedKinetic, mass_axes
from mpi_tdse.operators.gauge import AxisPhase
from mpi_tdse.operators.kinetic import Kinetic
from mpi_tdse.operators.lines import Envelope, LineMatrix, dense, in_groups

_ROUND_OFF = 1e-14
_INFINITE = 1e100  # the height of a wall across all lines
_HIGH = 2.0  # aW/(1 + aK) above which a point counts as a wall
_MOVED = 0.3  # the change of a·V along an axis, for which its eigenvectors are found anew
_STABLE = 0.7  # the largest |aW| for the plain iteration
_LOOSE = 1e-4  # orthogonal eigenvectors surely meet this tolerance
_MOST_KEPT = 32  # sets of factors
_LARGEST_ERROR = 0.01  # of P⁻¹, that refinement can make up for


class _Modes(NamedTuple):
    """The eigenvectors of one axis's matrix, with its part of the potential."""

    profile: Reals
    energies: Values
    to_modes: LineMatrix
    to_points: LineMatrix
    matrix: LineMatrix


def swept_axis(case: Case) -> int:
    """Returns the axis of A: r, or the one along which the mass varies, or else the longest."""
    if "theta" in case.grid:
        return 0
    varying = mass_axes(case)
    return min(varying) if len(varying) == 1 else int(np.argmax(case.shape))


class Separable(Preconditioner):
    suits_any_shift = True

    def __init__(self, kinetic: BandedKinetic, *, layers: bool) -> None:
        super().__init__(kinetic.grid.decomposition, kinetic.work.array)
        self._kinetic, self._grid, self._lines = kinetic, kinetic.grid, kinetic.work
        grid, self._layers, self._phases = kinetic.grid, layers, list[AxisPhase]()
        self._axis = axis = swept_axis(kinetic.case)
        self._others = [other for other in range(len(grid.axes)) if other != axis]
        self._has_true_mass = mass_axes(kinetic.case) <= {axis}
        part = kinetic.part if self._has_true_mass else kinetic.with_one_mass
        self._parts = [part(number, layers=layers) for number in range(len(grid.axes))]
        entries, order = _shared(self._parts[axis]), grid.bases[axis].order
        self._envelope = Envelope(entries.rows, entries.columns, order)
        self._band = self._envelope.packed(entries.values)
        self._along = LineMatrix(self._lines, axis, order, entries)
        self._starts = [batch.starts[order] for batch in self._lines.batches(axis)]
        self._is_free = grid.is_free()[kinetic.component]
        self._modes: dict[int, _Modes] = {}
        self._profile: Values | None = None
        self._factors: dict[complex, Factors] = {}
        self._earlier: dict[complex, Factors] = {}  # those before the last `fit`, if still valid
        self._errors: dict[complex, float] = {}  # by shift: the relative error of one P⁻¹
        self._diagonal = sum(map(self._diagonal_of, range(len(grid.axes))), np.zeros(()))

    def _spread(self, axis: int, values: Values) -> Values:
        """Returns this rank's part of values along an axis, shaped like that axis's `mesh`."""
        return values[self._grid.slices[axis]].reshape(self._grid.mesh[axis].shape)

    def _scale(self, axis: int) -> Reals | float:
        scale = self._parts[axis].scale
        return 1.0 if scale is None else scale

    def _diagonal_of(self, axis: int) -> Reals:
        rows, columns, values, _ = _shared(self._parts[axis])
        diagonal = np.bincount(
            rows, np.abs(values) * (rows == columns), self._grid.bases[axis].size
        )
        return self._spread(axis, diagonal) * self._scale(axis)

    def set_gauge(self, phases: Sequence[AxisPhase]) -> None:
        # Where each phase depends on its own axis alone, their product removes A altogether.
        self._phases, self.gauge = list(phases), None
        if self._kinetic.gauge and self._kinetic.gauge.is_separable:
            self._phases, product = [], reduce(np.multiply, [phase.factor for phase in phases])
            self.gauge = None if "theta" in self._grid.case.grid else product

    def fit(
        self,
        kinetic: Kinetic,
        potential: Values,
        shift: float,
        psi: Complexes | None = None,
        t: float = 0.0,
    ) -> float:
        grid, comm, self._potential = self._grid, self._grid.comm, potential
        profile, is_closed, parts = self._separate(potential, shift)
        is_same = self._profile is not None and np.allclose(
            profile, self._profile, _ROUND_OFF, _ROUND_OFF / shift
        )
        self._earlier, self._factors = self._factors if is_same else {}, {}
        if not is_same:
            self._set_profile(profile, is_closed)
        assert self._profile is not None
        own = self._spread(self._axis, self._profile)
        remainder = (potential - own - parts) * self._is_free
        self._remainder: Values = remainder.reshape(-1)
        noise = _ROUND_OFF * (np.abs(own) + np.abs(parts) + 2 / shift)
        heights = shift * remainder.real / (1 + shift * self._diagonal)
        is_curved = (
            kinetic.walls is not None
            and (kinetic.walls & ~self._spread(self._axis, is_closed)).any()
        )
        found = [
            (np.abs(remainder) * (np.abs(remainder) > 4 * noise)).max(initial=0),
            heights.max(initial=0),
            is_curved,
        ]
        self._largest, highest, is_curved = comm.max(np.array(found, float)).tolist()
        self._open: Reals | None = None  # 1 away from walls, and 0 in an infinite one
        if is_curved or highest > _HIGH:
            self._open = (self._is_free / (1 + heights.clip(0))).reshape(-1)
        self.has_walls = self._open is not None
        self._is_pointwise = self._has_true_mass and not (self._phases or self.has_walls)
        self.is_exact = self._is_pointwise and not self._largest
        if psi is None:
            return 0.0
        image = kinetic.apply(psi, kinetic.phases(t), potential.real)
        energy, norm = grid.integral(
            np.array([grid.local_inner(psi, x).real for x in (image, psi)])
        )
        return float(energy / (norm or 1))

    def _separate(self, potential: Values, shift: float) -> tuple[Values, Mask, Values]:
        """Fits the potential by a sum over the axes, in the least squares.

        It returns A's part, the points of that axis where all lines are held at zero, and the sum
        of the other parts. Points where V is far above its minimum count for little.
        """
        grid, comm = self._grid, self._grid.comm
        weights: Values = self._is_free * (1.0 if grid.scale is None else grid.scale**2)
        if self._others and "theta" not in grid.case.grid:
            lowest = comm.min(float(potential.real.min(initial=np.inf, where=self._is_free)))
            weights = weights / (1 + shift * (potential.real - lowest).clip(0, 1e50)) ** 2

        none = {axis: np.zeros(grid.bases[axis].size) for axis in self._others}
        fitted = [axis for axis in self._others if grid.axes[axis].name != "theta"]
        profiles = none | {n: self._profile_along(n, potential.real, weights) for n in fitted}

        def fit_with(others: dict[int, Reals]) -> tuple[Values, Mask, Values]:
            parts = sum(
                (self._spread(axis, others[axis]) * self._scale(axis) for axis in fitted),
                np.zeros(()),
            )
            sums = np.zeros((2, grid.bases[self._axis].size), complex)
            mine = along(weights * (potential - parts), self._axis), along(weights, self._axis)
            sums[:, grid.slices[self._axis]] = mine
            total, weight = comm.sum(sums)
            return total / np.where(weight == 0, 1, weight), weight == 0, parts

        def misfit(others: dict[int, Reals]) -> float:
            own, _, parts = fit_with(others)
            rest = np.abs(potential - parts - self._spread(self._axis, own))
            return comm.sum(float(np.sum(weights * rest)))

        if fitted:  # a high curved wall would dominate the profiles
            profiles = min(profiles, none, key=misfit)
        for axis, profile in profiles.items():
            if axis not in self._modes or self._has_moved(axis, profile, shift):
                self._modes[axis] = self._diagonalise(axis, profile)
                self._profile, self._errors = None, {}
        return fit_with({axis: modes.profile for axis, modes in self._modes.items()})

    def _profile_along(self, axis: int, potential: Reals, weights: Reals) -> Reals:
        """Returns C's part of V along an axis: the mean over each plane, less the lowest mean.

        All planes have the same weights, so that a separable V is fitted exactly. The result is
        divided by the mean of s, which multiplies it in H.
        """
        grid, shape = self._grid, self._grid.case.shape
        plane = np.zeros([1 if number == axis else size for number, size in enumerate(shape)])
        mine = tuple(slice(None) if n == axis else own for n, own in enumerate(grid.slices))
        plane[mine] = weights.sum(axis, keepdims=True)
        plane = grid.comm.sum(plane)
        profile = np.zeros(shape[axis])
        profile[grid.slices[axis]] = along(potential * (plane[mine] / (plane.sum() or 1)), axis)
        profile, is_pinned = grid.comm.sum(profile), grid.bases[axis].pinned
        # A far higher profile would spoil the eigenvectors by round-off.
        profile = (profile - profile[~is_pinned].min()).clip(0, 100 * self._kinetic.highest)
        total, scaled = grid.comm.sum(
            np.array([weights.sum(), np.sum(weights * self._scale(axis))])
        )
        return np.asarray(profile * (total / scaled))

    def _has_moved(self, axis: int, profile: Reals, shift: float) -> bool:
        if self._layers and self._grid.axes[axis].layer:  # its eigenvectors cost too much
            return False
        earlier = self._modes[axis].profile
        return bool((shift * np.abs(profile - earlier) > _MOVED * (1 + shift * earlier)).any())

    def _diagonalise(self, axis: int, profile: Reals) -> _Modes:
        basis, entries = self._grid.bases[axis], _shared(self._parts[axis])
        matrix, free = dense(entries, basis.size) + np.diag(profile), np.ix_(*[~basis.pinned] * 2)
        energies = np.zeros(basis.size, complex)
        vectors, inverse = np.zeros((2, *matrix.shape), complex)
        found: Any = None
        if self._grid.comm.rank == 0:  # for all, since another processor may order them otherwise
            found = _eigenvectors(matrix[free])
        energies[~basis.pinned], vectors[free], inverse[free] = self._grid.comm.broadcast(found)
        to_modes, to_points = (
            LineMatrix.of_dense(self._lines, axis, m) for m in (inverse, vectors)
        )
        return _Modes(
            profile,
            energies,
            to_modes,
            to_points,
            LineMatrix(self._lines, axis, basis.order, entries),
        )

    def _set_profile(self, profile: Values, is_closed: Mask) -> None:
        """Sets each line's diagonal: A's part of the potential, and s times an eigenvalue of C."""
        self._profile, lines, axis = profile, self._lines, self._axis
        self._own = self._spread(axis, np.where(is_closed, _INFINITE, profile))
        lines.values[...] = self._own
        for other, modes in self._modes.items():
            lines.values += self._spread(other, modes.energies) * self._scale(other)
        order = self._envelope.order
        self._diagonals = [in_groups(batch.values()[:, order]) for batch in lines.lines(axis)]

    def factorise(self, shift: complex) -> Factors:
        factors = self._earlier.pop(shift, None) or self._factors.get(shift)
        if factors is None:
            envelope, batches = self._envelope, []
            for diagonals in self._diagonals:
                lu = np.empty((len(diagonals), len(self._band), diagonals.shape[2]), complex)
                arguments = envelope.first, envelope.offsets, lu, self._band, diagonals
                kernels.lines.factorise(*arguments, complex(shift), self._lines.tile)
                batches.append(lu)
            factors = Factors(1 + 0j, complex(shift), [batches])
        if len(self._factors) > _MOST_KEPT:
            self._factors.clear()
        self._factors[shift] = factors
        is_critical = self.tolerance < _LOOSE or (self._layers and self._kinetic.absorbs)
        if self._modes and is_critical and shift not in self._errors:
            if not (error := self._error_of(factors)) < _LARGEST_ERROR:
                raise ConvergenceError
            self._errors[shift] = error
        return factors

    def _error_of(self, factors: Factors) -> float:
        """Measures the round-off of P⁻¹. A layer's eigenvectors are far from orthogonal."""
        grid, values = self._grid, self._lines.values
        probe = self._is_free * (1.0 if grid.scale is None else grid.scale) + 0j
        values[...] = probe
        self._sweep(factors)
        solution = values.copy()
        self._correct(factors, probe, solution)
        return sqrt(grid.norm(values) / (grid.norm(solution) or 1))

    def _sweep(self, factors: Factors) -> None:
        """Sets work = P⁻¹·work, with the round-off of the eigenvectors."""
        envelope, lines = self._envelope, self._lines
        for modes in self._modes.values():
            modes.to_modes()
        for batch in lines.lines(self._axis):
            own = factors.axes[0][batch.number], batch.buffer, self._starts[batch.number]
            layout = batch.lines, batch.planes, batch.plane_size
            kernels.lines.solve(envelope.first, envelope.offsets, *own, *layout, lines.tile)
        for modes in self._modes.values():
            modes.to_points()

    def _correct(self, factors: Factors, right_side: Complexes, solution: Complexes) -> None:
        """Sets work = P⁻¹(right_side − P·solution)."""
        image = self._own * solution + self._along(solution)
        for axis, modes in self._modes.items():
            image += (
                modes.matrix(solution) + self._spread(axis, modes.profile) * solution
            ) * self._scale(axis)
        self._lines.values[...] = right_side - solution - factors.shift * image
        self._sweep(factors)

    def _invert(self, factors: Factors) -> None:
        """Sets work = P⁻¹·work, refined until its error is under the tolerance."""
        error, values = self._errors.get(factors.shift, 0.0), self._lines.values
        if error <= max(self.tolerance, _ROUND_OFF):
            self._sweep(factors)
            return
        right_side = values.copy()
        self._sweep(factors)
        for _ in range(ceil(log(self.tolerance) / log(error)) - 1):
            solution = values.copy()
            self._correct(factors, right_side, solution)
            values += solution

    def load(self, factors: Factors, right_side: Complexes) -> None:
        work = self.work
        if right_side is not work:
            np.copyto(work, right_side.reshape(-1))
        with self._clock("sweeps"):
            if self._open is None:
                self._invert(factors)
                if self._kinetic.walls is not None:
                    self._lines.values[self._kinetic.walls] = 0
                return
            # Within a high wall the diagonal dominates, and takes the place of P.
            diagonal = 1 + factors.shift * (self._diagonal + self._potential)
            inside = work * (1 - self._open**2) * (self._is_free / diagonal).reshape(-1)
            work *= self._open
            self._invert(factors)
            work *= self._open
            work += inside

    def apply(self, factors: Factors, basis: Complexes, weights: Complexes, slot: int) -> float:
        work = self.work
        vector, following = basis[slot, : len(work)], basis[slot + 1, : len(work)]
        squares: float = kernels.krylov.combine(work, 1, basis, weights, vector)
        if self._is_pointwise:
            following[:] = vector
            np.multiply(vector, self._remainder, out=work)
            work *= factors.shift
        else:
            following[:], work[:] = 0, vector + factors.shift * self.product(vector)
        self.load(factors, work)
        return squares

    def product(self, vector: Complexes) -> Complexes:
        """Returns H times a flat array, in the gauge of the solve."""
        given = vector.reshape(self._grid.local_shape)
        return self._kinetic.apply(
            given, self._phases, self._potential, layers=self._layers
        ).ravel()

    def are_stable(self, factors: Sequence[Factors]) -> list[bool]:
        is_worthwhile = self._is_pointwise and not self.is_exact
        return [is_worthwhile and abs(each.shift) * self._largest < _STABLE for each in factors]

    def sweep_last(
        self,
        factors: Factors,
        basis: Complexes,
        weights: Complexes,
        target: Complexes,
        *,
        beta: complex = 0j,
        vector: Complexes | None = None,
        product: Complexes | None = None,
    ) -> float:
        work, size = self.work, len(self.work)
        if vector is None:
            return float(kernels.krylov.combine(target[:size], beta, basis, weights, target))
        squares: float = kernels.krylov.combine(work, 1, basis, weights, work)
        vector[:size] = target[:size] = work
        product = work if product is None else product[:size]
        np.multiply(work, self._remainder, out=product)
        product *= factors.shift
        return squares


def _shared(part: AxisPart) -> Entries:
    assert isinstance(part.matrices, Entries)
    return part.matrices


def _eigenvectors(matrix: Complexes) -> tuple[Values, Values, Values]:
    """Returns the eigenvalues, the eigenvectors as columns, and the inverse of that matrix."""
    if not matrix.imag.any():
        # Those of the inverse are accurate for the low modes, however fine the grid is in places.
        offset = np.abs(matrix.diagonal()).min()
        inverses, vectors = np.linalg.eigh(
            np.linalg.inv(matrix.real + offset * np.eye(len(matrix)))
        )
        return 1 / inverses.clip(1e-17 / offset) - offset, vectors, vectors.T
    # With a wide layer the eigenvectors are nearly dependent. Noise of relative size δ brings their
    # condition number down to about 1/δ, and `_invert` makes up for the error.
    noise = np.random.default_rng(0).normal(size=matrix.shape) * np.median(abs(matrix.diagonal()))
    for size in (0, 1e-10):
        energies, vectors = np.linalg.eig(matrix + size * noise)
        if np.abs(inverse := np.linalg.inv(vectors)).max() < 1e7:
            break
    return energies, vectors, inverse
