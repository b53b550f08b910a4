"""The nonlocal potential strength·(U ∗ |ψ|²), by zero-padded FFTs that add no periodic images.

On an open axis of n points, the kernel U is needed at the distances −n < j < n:

    U(jh) = (1/2π) ∫ Û(k) exp(ikjh) dk over |k| < π/h.

Coulomb's kernel is cut off beyond the box's diagonal R, which makes Û smooth and the trapezoidal
rule exact (Vico, Greengard and Ferrando, J. Comput. Phys. 323, 191 (2016); for periodic axes,
Rozzi et al., Phys. Rev. B 73, 205119 (2006)). Any other Û is integrated with Gauss–Legendre panels
that shrink toward k = 0, where it may be singular. On a periodic axis, k takes the FFT's values.
A formula that has no value at k = 0 takes its limit there, and one that grows as 1/k² along one or
two open axes is cut off as Coulomb's is.
"""

from collections.abc import Callable, Sequence
from math import ceil, hypot, log, pi, prod

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import fft, special

from mpi_tdse.arrays import Complexes, Reals, Values, density_of, total
from mpi_tdse.bases import AxisBasis
from mpi_tdse.case import Axis
from mpi_tdse.case.fields import Expression
from mpi_tdse.errors import InputError
from mpi_tdse.grid.evaluation import Evaluator
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.hamiltonian import Hamiltonian, MeanField
from mpi_tdse.parallel.decomposition import redistribute, split

_Transform = Callable[[Sequence[Reals]], Values]
_BLOCK = 2**21  # values of Û at a time
_LEVELS, _LEVEL_NODES = 14, 10  # of panels toward k = 0, each a quarter of the last
_SMALL = 1e-3  # k times the longest side of the box, from which the limit at k = 0 is found
_WAVES, _PANEL_NODES = 8, 26  # of exp(ikL) in each of the other panels


class Convolution(MeanField):
    """Computes the convolution by FFTs along one axis after another.

    An open axis is padded with zeros to twice its length. Before an axis is transformed, its ranks
    exchange their split of it for a split of the next axis.
    """

    term, feels_phase, is_local = "convolution", False, False

    def __init__(self, grid: Grid) -> None:
        settings, axes = grid.case.equation.convolution, grid.axes
        assert settings is not None
        self._grid, self._last = grid, len(axes) - 1
        self._lines = [grid.decomposition.along(axis) for axis in range(len(axes))]
        self._lengths = [
            a.points if a.boundary == "periodic" else fft.next_fast_len(2 * a.points - 1, True)
            for a in axes
        ]
        self._sizes = [*self._lengths[:-1], self._lengths[-1] // 2 + 1]
        bins = [slice(0, self._sizes[0])] + [
            slice(*split(size, line.size)[line.rank : line.rank + 2])
            for size, line in zip(self._sizes[1:], self._lines, strict=False)
        ]
        with grid.comm.collective_errors():
            self._multiplier = _multiplier(settings.kernel, grid.bases, self._lengths, bins)
        self._multiplier *= settings.strength

    def potential(self, psi: Complexes, t: float) -> Values:
        with self._grid.comm.clock("convolution"):
            return self._convolve(total(density_of(psi)))

    def _convolve(self, density: Reals) -> Reals:
        last, lengths, shape, lines = self._last, self._lengths, self._grid.case.shape, self._lines
        if not last:  # a single line is small enough for every rank to transform it whole
            density = np.concatenate(lines[0].allgather(density))
        spectrum = fft.rfft(density, lengths[last])
        for axis in reversed(range(last)):
            spectrum = redistribute(lines[axis], spectrum, axis + 1, axis, shape[axis])
            spectrum = fft.fft(spectrum, lengths[axis], axis)
        spectrum *= self._multiplier
        for axis in range(last):
            spectrum = fft.ifft(spectrum, None, axis, overwrite_x=True)
            spectrum = spectrum[(*[slice(None)] * axis, slice(shape[axis]))]
            spectrum = redistribute(lines[axis], spectrum, axis, axis + 1, self._sizes[axis + 1])
        return np.ascontiguousarray(
            fft.irfft(spectrum, lengths[last])[..., self._grid.slices[last]]
        )


def add_convolution(hamiltonian: Hamiltonian) -> None:
    hamiltonian.add_mean_field(Convolution(hamiltonian.grid))


def _multiplier(
    kernel: str | Expression,
    bases: Sequence[AxisBasis],
    lengths: Sequence[int],
    bins: Sequence[slice],
) -> Reals:
    """Returns the factor that turns the density's FFT into the potential's.

    The FFTs have these `lengths`, and this rank holds those `bins` of them.
    """
    diagonal = hypot(*(basis.weights.sum() for basis in bases if not basis.is_ring))
    if isinstance(kernel, Expression):
        transform, cutoff = _from_formula(kernel, [basis.axis for basis in bases], diagonal)
        is_smooth = False
    else:
        transform, is_smooth = _from_name(kernel, [basis.axis for basis in bases], diagonal)
        cutoff = diagonal * is_smooth
    rules = [
        _rule(basis, length, part, cutoff, is_smooth)
        for basis, length, part in zip(bases, lengths, bins, strict=True)
    ]
    (first, to_first), *others = rules
    shape = [len(range(length)[part]) for length, part in zip(lengths, bins, strict=True)]
    result = np.zeros(shape)
    rows = max(1, _BLOCK // max(1, prod(len(nodes) for nodes, _ in others)))
    for start in range(0, len(first) if result.size else 0, rows):
        block = slice(start, start + rows)
        k = np.meshgrid(first[block], *(nodes for nodes, _ in others), indexing="ij", sparse=True)
        values = _checked(transform, k)
        for axis, (_, matrix) in reversed(list(enumerate(others, start=1))):
            if matrix is not None:
                values = np.moveaxis(np.tensordot(values, matrix, (axis, 1)), -1, axis)
        if to_first is None:
            result[block] = values
        else:
            result += np.tensordot(to_first[:, block], values, 1)
    return result


def _checked(transform: _Transform, k: Sequence[Reals]) -> Reals:
    with np.errstate(all="ignore"):
        values = np.broadcast_to(transform(k), np.broadcast_shapes(*(each.shape for each in k)))
    if not np.isfinite(values).all():  # Coulomb's at k = 0, where there is a uniform background
        values = np.where(sum(each**2 for each in k) == 0, 0, values)
    if not np.isfinite(values).all() or values.imag.any():
        raise InputError(
            "equation.convolution.kernel: it must be real, and finite except at k = 0. Give the "
            "Fourier transform of a real, even kernel."
        )
    return values.real


def _rule(
    basis: AxisBasis, length: int, bins: slice, cutoff: float, is_smooth: bool
) -> tuple[Reals, Reals | None]:
    """Returns the wave numbers at which Û is needed, and the matrix from those to the bins.

    `cutoff` is the distance at which the kernel is cut off, or 0.
    """
    h, n = basis.resolution, basis.size
    if basis.is_ring:
        return 2 * pi * np.fft.fftfreq(n, h)[bins], None
    if is_smooth:
        count = ceil(n + cutoff / h) | 1
        nodes, weights = 2 * pi * np.fft.fftfreq(count, h), np.full(count, 2 * pi / (count * h))
    else:
        edges = np.linspace(0, pi / h, ceil((n + cutoff / h) / (2 * _WAVES)) + 2)
        graded = np.r_[0, edges[1] * 0.25 ** np.arange(_LEVELS, 0, -1)]
        rules = _panels(graded, _LEVEL_NODES), _panels(np.r_[graded[-1], edges[1:]], _PANEL_NODES)
        half, half_weights = np.concatenate(rules, axis=1)
        nodes, weights = np.r_[half, -half], np.r_[half_weights, half_weights]
    # Σ over |j| < n of exp(i(k − k_bin)jh)
    angles = h * nodes - 2 * pi * np.fft.fftfreq(length)[bins, None]
    return nodes, (2 * n - 1) * special.diric(angles, 2 * n - 1) * (h * weights / (2 * pi))


def _panels(edges: Reals, count: int) -> Reals:
    nodes, weights = leggauss(count)
    halves = np.diff(edges)[:, None] / 2
    return np.reshape([edges[:-1, None] + halves * (nodes + 1), halves * weights], (2, -1))


def _from_formula(
    kernel: Expression, axes: Sequence[Axis], diagonal: float
) -> tuple[_Transform, float]:
    """Returns Û as a function of k, and the distance at which the kernel is cut off, or 0."""
    names, is_open = [f"k{a.name}" for a in axes], [a.boundary != "periodic" for a in axes]

    def at(k: Sequence[Reals]) -> Values:
        values = Evaluator(kernel.root, dict(zip(names, k, strict=True)))(0.0)
        if np.isnan(values).any():  # such as sin(kx)/kx, which is 0/0 on a whole line
            hair = _SMALL**2 / max(axis.max - axis.min for axis in axes)
            beside = dict(zip(names, (np.where(each == 0, hair, each) for each in k), strict=True))
            is_on_a_line = np.isnan(values) & (sum(each**2 for each in k) > 0)
            values = np.where(is_on_a_line, Evaluator(kernel.root, beside)(0.0), values)
        return values

    def formula(k: Sequence[Reals]) -> Values:
        values, mirrored = at(k), at([-part for part in k])
        is_odd = np.abs(values - mirrored) > 1e-10 * np.abs(values)
        return np.where(is_odd, np.nan, values)

    limit, power = _near_zero(formula, axes)
    open_axes = sum(is_open)
    is_poisson = abs(power - 2) < 0.01 and open_axes in (1, 2)
    if open_axes and power > open_axes + 0.01 and not is_poisson:
        raise InputError(
            f"equation.convolution.kernel: it grows as 1/k^{power:.2g} toward k = 0, so it has no "
            f"inverse transform on {open_axes} open ax{'ei'[open_axes == 1]}s. Screen it, or make "
            'the axes periodic, or use "coulomb".'
        )
    cutoff = 2 * diagonal * is_poisson

    def transform(k: Sequence[Reals]) -> Values:
        values, (across, along) = formula(k), _lengths(k, is_open)
        if is_poisson:
            factor = _coulomb_in_space(across, np.zeros(()), cutoff, open_axes) * across**2
            values = values * np.where(along == 0, factor / (4 * pi), 1)
        return np.where((across + along == 0) & ~np.isfinite(values), limit, values)

    return transform, cutoff


def _near_zero(transform: _Transform, axes: Sequence[Axis]) -> tuple[complex, float]:
    """Returns the limit of Û at k = 0, and the power p if it grows as 1/kᵖ along the open axes.

    A limit that depends on the direction is averaged. An infinite one is taken as 0, which on
    periodic axes is a uniform background.
    """
    smallest = _SMALL / max(axis.max - axis.min for axis in axes)

    def towards_zero(numbers: list[int]) -> Values:
        """Returns the mean of Û along these axes, at k = `smallest` times 1, 2 and 4."""
        line, zero = smallest * np.array([1.0, 2.0, 4.0]), np.zeros(1)
        meshes = (
            np.ix_(*(line if n == own else zero for n in range(len(axes)))) for own in numbers
        )
        with np.errstate(all="ignore"):
            return np.asarray(np.mean([transform(k).ravel() + 0 * line for k in meshes], 0))

    is_open = [n for n, axis in enumerate(axes) if axis.boundary != "periodic"]
    first, second, third = towards_zero(is_open or list(range(len(axes))))
    with np.errstate(all="ignore"):
        power = float(np.log2(abs(first / second)))
    if abs(second - first) > 0.75 * abs(third - second) + 1e-6 * abs(first):
        return 0.0, power
    return (8 * first - 6 * second + third) / 3, 0.0  # the parabola through the three values


def _lengths(k: Sequence[Reals], is_open: Sequence[bool]) -> list[Reals]:
    """Returns |k| over the open axes, and over the periodic ones."""
    return [
        np.sqrt(sum(each**2 for each, side in zip(k, is_open, strict=True) if side is wanted))
        for wanted in (True, False)
    ]


def _from_name(kernel: str, axes: Sequence[Axis], cutoff: float) -> tuple[_Transform, bool]:
    """Returns Û as a function of k, and whether the kernel ends at `cutoff` along the open axes."""
    is_open = [axis.boundary != "periodic" for axis in axes]

    def coulomb(k: Sequence[Reals]) -> Reals:
        across, along = _lengths(k, is_open)
        if len(axes) == 3:
            return _coulomb_in_space(across, along, cutoff, sum(is_open))
        if all(is_open):
            integral = special.itj0y0(across * cutoff)[0]
            return 2 * pi * np.where(across > 0, integral / across, cutoff)
        return np.asarray(2 * pi / np.hypot(across, along))

    def dipolar(k: Sequence[Reals]) -> Reals:
        """Transforms (3/4π)(1 − 3cos²θ)/r³ = −δ − (3/4π) ∂z²(1/r); 0 at a periodic k = 0."""
        is_mean = sum(each**2 for each in k) == 0 if not any(is_open) else False
        return np.where(is_mean, 0, 3 / (4 * pi) * k[2] ** 2 * coulomb(k) - 1)

    return coulomb if kernel == "coulomb" else dipolar, len(axes) == 3 or all(is_open)


def _coulomb_in_space(across: Reals, along: Reals, cutoff: float, open_axes: int) -> Reals:
    """Returns Û of 1/r in 3D, cut off along the open axes.

    `across` is |k| over the open axes, and `along` is |k| over the periodic ones.
    """
    a, b, square = across * cutoff, along * cutoff, across**2 + along**2
    if open_axes == 3:
        factor, at_zero = 2 * np.sin(a / 2) ** 2, 2 * pi * cutoff**2
    elif open_axes == 2:  # the mean along the axis is −2 ln ρ
        j0, j1 = special.j0(a), special.j1(a)
        cylinder = 1 + a * j1 * special.k0(b) - b * j0 * special.k1(b)
        factor = np.where(b > 0, cylinder, 1 - j0 - a * j1 * log(cutoff))
        at_zero = pi * cutoff**2 * (1 - 2 * log(cutoff))
    elif open_axes == 1:  # the mean over the plane is −2π|z|
        slab = 1 - np.exp(-b) * (np.cos(a) - a / b * np.sin(a))
        factor = np.where(b > 0, slab, 1 - np.cos(a) - a * np.sin(a))
        at_zero = -2 * pi * cutoff**2
    else:
        factor, at_zero = np.ones(()), 0.0
    return np.where(square > 0, 4 * pi * factor / square, at_zero)
