"""The Bogoliubov excitations of a stationary state, without a matrix of the grid's size.

A small change δ of ψ obeys iħ ∂δ/∂t = Aδ + B·conj(δ), where the right side is the energy's Hessian.
With δ = u·exp(−iωt) + conj(v·exp(−iωt)),

    ħω u = A u + B v,    −ħω v = conj(A) v + conj(B) u.

This is Davidson's method. Both u and conj(v) are expanded in one orthonormal basis, which keeps the
symmetry between ω and −conj(ω). The basis grows by the preconditioned residuals. Modes that grow or
have a negative energy exist only if the Hessian has negative eigenvalues, so it follows those too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.eigensolvers.lobpcg import orthonormal
from mpi_tdse.eigensolvers.search import Levels, random_vector
from mpi_tdse.eigensolvers.stationary import Stationary
from mpi_tdse.errors import SolverError
from mpi_tdse.problem import Problem

_RESIDUAL = 1e-6  # of the state's energy scale; the error of ω is about its square
_ZERO = 3e-4  # of that scale: round-off splits a zero mode by about so much
_MOST_ITERATIONS = 500
_BASIS = 10  # vectors for each mode, beyond which the basis is restarted


class Modes(NamedTuple):
    energies: Reals  # Re ħω
    growth_rates: Reals  # Im ω
    amplitudes: Values  # [mode, u or v, component, x, …], with ∫|u|² − |v|² = 1 unless it grows


def arrays_for(count: int) -> int:
    """Returns the peak number of arrays of a state's size."""
    return count and 4 * (_BASIS + 4) * _with_spares(count)


def _with_spares(count: int) -> int:
    return count + 2 + count // 4


def find_modes(
    problem: Problem, levels: Levels, count: int, report: Callable[[int, float], None]
) -> Modes:
    """Returns the `count` lowest modes of the first state, growing ones first. Collective."""
    grid, hbar = problem.grid, problem.hamiltonian.hbar
    if not count:
        return Modes(np.zeros(0), np.zeros(0), grid.zeros(0, 2, len(grid.names)))
    operator = Stationary(problem.hamiltonian, problem.case.method.tolerance, report)
    hessian, size = _Hessian(operator, levels), _with_spares(count)
    start = np.array([random_vector(grid, seed, is_real=False) for seed in range(size)])
    space = _Subspace(hessian, hessian.improve(hessian.improve(operator.damped(start))))
    earlier = np.zeros((0, 0), complex)
    for _ in range(_MOST_ITERATIONS):
        a, b = space.matrices()
        energies, x, y = grid.comm.broadcast(_small_modes(a, b, _ZERO * hessian.scale))
        curvatures, directions = grid.comm.broadcast(_lowest_curvatures(a, b, hessian.scale))
        wanted = max(count, int(np.count_nonzero(energies.imag)))  # all that grow, to rank them
        energies, x, y = (each[: wanted + size - count] for each in (energies, x, y))
        # Each row of `vectors` has its row of `partners` in the term with B, and an eigenvalue.
        vectors, partners = (
            np.vstack([x, y.conj(), directions]),
            np.vstack([y, x.conj(), directions.conj()]),
        )
        errors = space.errors(vectors, partners, np.r_[energies, -energies.conj(), curvatures])
        residuals = operator.residuals(errors, np.full(len(errors), hessian.level)) / hessian.scale
        goals = np.r_[
            np.full(2 * len(x), _RESIDUAL), np.maximum(0.1 * abs(curvatures) / hessian.scale, _ZERO)
        ]
        is_spare = np.r_[np.tile(np.arange(len(x)) >= wanted, 2), np.zeros(len(curvatures), bool)]
        operator.report(worst := float(residuals[~is_spare].max()))
        if len(x) >= count and (residuals <= goals)[~is_spare].all():
            break
        if len(a) > _BASIS * len(x):
            earlier = np.pad(earlier, ((0, 0), (0, len(a) - earlier.shape[1])))
            vectors = space.restart(np.vstack([vectors, earlier]))[: len(vectors)]
        earlier = vectors
        space.extend(hessian.improve(errors[residuals > goals]))
    else:
        raise SolverError(
            f"the search for the excitations stalled at a residual of {worst:.1e} "
            "of the energy. Ask for fewer, or lower method.tolerance for a better ground state."
        )
    energies, (x, y) = energies[:count], _normalised(energies[:count], x[:count], y[:count])
    pairs = hessian.with_phases(x @ space.basis, y.conj() @ space.basis, energies)
    return Modes(energies.real, energies.imag / hbar, pairs.reshape(count, 2, *grid.state_shape))


class _Hessian:
    """A and B, among the changes that keep every conserved norm and phase."""

    def __init__(self, operator: Stationary, levels: Levels) -> None:
        self.operator, self.grid, self._psi = operator, operator.grid, levels.states[0]
        grid, search, flat = self.grid, levels.search, self._psi.ravel()
        own = search.chemical_potentials if search else np.full(len(self._psi), levels.energies[0])
        self._potentials = np.repeat(own, self._psi[0].size)
        self.level, self.scale = float(own.max()), operator.scale(flat)
        self._effective = operator.effective_potential(flat)
        # A component that is empty and coupled to nothing has no chemical potential, and no modes.
        norms, groups = grid.norms(self._psi), search.groups if search else [0] * len(own)
        self._is_used = np.repeat(np.equal.outer(groups, groups) @ norms > 0, self._psi[0].size)
        # A phase is conserved if turning the components by some angles leaves the gradient zero.
        units = np.eye(len(own))[norms > 1e-12 * norms.sum()] / np.sqrt(norms + 1e-300)
        turns = 1j * np.repeat(units, self._psi[0].size, axis=1) * flat
        self.fixed = turns[:0]
        curvatures, angles = np.linalg.eigh(grid.gram(turns, np.add(*self.images(turns))).real)
        self.fixed = grid.comm.broadcast(angles[:, abs(curvatures) < 1e-6 * self.scale]).T @ turns

    def images(self, block: Values) -> tuple[Values, Values]:
        """Returns Aδ and B·conj(δ) for each vector δ, without their parts along the phases."""
        linear, conjugate = self._whole_images(block)
        return linear - self._along_phases(linear), conjugate - self._along_phases(conjugate)

    def _whole_images(self, block: Values) -> tuple[Values, Values]:
        linear, conjugate = self.operator.apply(block) - self._potentials * block, 0 * block
        for n, vector in enumerate(block if self.operator.hamiltonian.traits.nonlinear else ()):
            along, across = (
                self.operator.nonlinear_change(self._psi.ravel(), turn * vector) for turn in (1, 1j)
            )
            linear[n] += (along - 1j * across) / 2
            conjugate[n] = (along + 1j * across) / 2
        return linear, conjugate

    def _along_phases(self, block: Values) -> Values:
        return np.asarray(self.grid.gram(self.fixed, block).T @ self.fixed)

    def with_phases(self, u: Values, v_conjugate: Values, energies: Complexes) -> Values:
        """Returns [mode, u or v], with the motion of the conserved phases put back."""
        (au, bu), (av, bv) = self._whole_images(u), self._whole_images(v_conjugate)
        divisors = np.where(abs(energies) < _ZERO * self.scale, np.inf, energies)[:, None]
        v = v_conjugate.conj() - self._along_phases(av + bu).conj() / divisors
        return np.stack([u + self._along_phases(au + bv) / divisors, v], 1)

    def improve(self, errors: Values) -> Values:
        level = self.level + self.scale
        return self._is_used * self.operator.precondition(errors, self._effective, level, self._psi)


class _Subspace:
    """An orthonormal basis, with the images of its vectors under A and B."""

    def __init__(self, hessian: _Hessian, start: Values) -> None:
        self._hessian, self._grid = hessian, hessian.grid
        self.basis = self._linear = self._conjugate = start[:0]
        self.extend(start)

    def extend(self, block: Values) -> None:
        new = orthonormal(self._grid, block, np.vstack([self._hessian.fixed, self.basis]))
        pairs = zip(
            (self.basis, self._linear, self._conjugate),
            (new, *self._hessian.images(new)),
            strict=True,
        )
        self.basis, self._linear, self._conjugate = map(np.vstack, pairs)

    def matrices(self) -> tuple[Values, Values]:
        a, b = (self._grid.gram(self.basis, each) for each in (self._linear, self._conjugate))
        return (a + a.conj().T) / 2, (b + b.T) / 2

    def errors(self, vectors: Values, partners: Values, eigenvalues: Values) -> Values:
        """Returns Ax + By − λx on the grid, for the coefficients x and y in each row."""
        images = vectors @ self._linear + partners @ self._conjugate
        return np.asarray(images - (eigenvalues[:, None] * vectors) @ self.basis)

    def restart(self, kept: Values) -> Values:
        """Shrinks the basis to the span of these rows, and returns their new coefficients."""
        q, r = self._grid.comm.broadcast(tuple(np.linalg.qr(kept.T)))
        self.basis, self._linear = q.T @ self.basis, q.T @ self._linear
        self._conjugate = q.conj().T @ self._conjugate
        return np.asarray(r.T)


def _small_modes(a: Values, b: Values, zero: float) -> tuple[Complexes, Values, Values]:
    """Returns ħω and the rows x and y of one mode of each pair or quartet, lowest first."""
    energies, vectors = np.linalg.eig(np.block([[a, b], [-b.conj(), -a.conj()]]))
    x, y = np.split(vectors.T, 2, axis=1)
    norms = (abs(x) ** 2 - abs(y) ** 2).sum(1)
    is_zero = abs(energies) < zero
    grows = ~is_zero & (abs(energies.imag) > 1e-3 * zero)
    is_kept = np.where(grows, (energies.imag > 0) & (energies.real > -1e-3 * zero), norms > 0)
    # Round-off moves a pair of zero modes along the real or the imaginary axis.
    zeros = np.flatnonzero(is_zero)
    is_kept[zeros] = False
    is_kept[zeros[np.argsort(-(energies.real + energies.imag)[zeros])][: len(zeros) // 2]] = True
    real = np.where(is_zero, abs(energies.real), energies.real)
    real = np.where(grows & (abs(real) < 1e-3 * zero), 0, real)
    energies = real + 1j * energies.imag * grows
    order = [n for n in np.lexsort((energies.real, -energies.imag)) if is_kept[n]]
    return energies[order], x[order], y[order]


def _lowest_curvatures(a: Values, b: Values, scale: float) -> tuple[Reals, Values]:
    """Returns the Hessian's negative eigenvalues and the next one, with their directions."""
    real = np.block([[(a + b).real, (b - a).imag], [(a + b).imag, (a - b).real]])
    values, vectors = np.linalg.eigh(real)
    count = 1 + np.count_nonzero(values < -(_ZERO**2) * scale)
    return values[:count], (vectors[: len(a)] + 1j * vectors[len(a) :]).T[:count]


def _normalised(energies: Complexes, x: Values, y: Values) -> tuple[Values, Values]:
    """Makes the stable modes orthonormal in ⟨u|u′⟩ − ⟨v|v′⟩, as degenerate ones need not be."""
    modes, signs = np.hstack([x, y]), np.repeat([1, -1], x.shape[1])
    done: list[Values] = []
    for mode in (mode for mode, energy in zip(modes, energies, strict=True) if not energy.imag):
        for other in done:
            mode -= (other.conj() * signs) @ mode * other
        if (norm := (abs(mode) ** 2) @ signs) > 1e-3:
            mode /= np.sqrt(norm)
            done.append(mode)
    return modes[:, : x.shape[1]], modes[:, x.shape[1] :]
