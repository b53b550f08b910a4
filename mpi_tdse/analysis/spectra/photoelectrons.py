"""The spectrum of what crosses a detector in a uniform field that depends on time (t-SURFF).

Beyond the detector, H = (p − qA(t))²/2m + V + c(t) + g(t)·x, which holds the velocity gauge and the
length gauge alike. Its solutions are the Volkov states χ = exp(i[κ(t)·x − Φ(t)]/ħ). The amplitude
of a final momentum p is the time integral of the mixed current of χ and ψ through the detector:

    b(p) = (2πħ)^(−d/2) ∫dt ∮ ½χ*·[vψ + (κ − qA)·n ψ/m].

Tao and Scrinzi, New J. Phys. 14, 013021 (2012). V is taken as the constant that it is on the
detector, which corrects a Coulomb tail to first order: E = p²/2m + V.
"""

from collections.abc import Callable
from functools import partial
from math import ceil, pi
from typing import Any, NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values
from mpi_tdse.bases import bases_of, cross_section
from mpi_tdse.bases.polynomials import gauss_rule
from mpi_tdse.case import Case
from mpi_tdse.case.fields import Expression, Field
from mpi_tdse.case.quadrature import polar_rule
from mpi_tdse.grid.evaluation import function_of_points

_SAMPLES = 8  # of the fields, between two records
_PROBES = 24  # points on and beyond the detector
_NEGLIGIBLE = 1e-6  # a phase, in radians
_FAINT = 1e-13  # of the peak of a power spectrum
_BLOCK = 2**20  # values at a time


class NotUniformError(Exception):
    """Says why the field at a detector has no Volkov states."""


class Drive(NamedTuple):
    """The field's effect at each record. Vectors are indexed [record, Cartesian axis]."""

    canonical: Reals  # κ − p
    mechanical: Reals  # κ − qA − p
    excursion: Reals  # ∫(κ − qA − p) dt/m, less its last value
    action: Reals  # the part of Φ that does not depend on p


class Surface(NamedTuple):
    """A detector's points. On an axial grid, the vectors are (ρ, z)."""

    points: Reals  # [point, axis]
    normals: Reals
    areas: Reals
    from_stored: Reals | None = None  # interpolates the recorded values to these points


def drive_at(case: Case, detector: str, times: Reals, mass: float) -> Drive | None:
    """Returns the field beyond a detector, or None if nothing there depends on time."""
    from scipy.interpolate import CubicSpline

    equation, names = case.equation, list(case.grid)
    fine = np.linspace(times[0], times[-1], _SAMPLES * (len(times) - 1) + 1)
    probes, duration = _probes(case, detector), abs(times[-1] - times[0])
    sample = partial(_sampled, dict(zip(names, probes.T, strict=True)), fine)
    changes, vector = np.zeros((len(fine), _PROBES)), np.zeros((len(fine), len(names), _PROBES))
    if equation.potential.depends_on_time:
        changes = np.nan_to_num((values := sample(equation.potential)) - values[-1])
    fields = equation.vector_potential or ()
    for number, field in enumerate(fields if case.traits.gauge_varies else ()):
        vector[:, 1 if "theta" in names else number] = equation.charge * sample(field)
    least = _NEGLIGIBLE * equation.hbar / duration
    if np.abs(changes).mean(0).max() < least and np.ptp(vector, axis=0).max() ** 2 < mass * least:
        return None
    points = _cartesian(names, probes)
    is_free = np.array([name not in ("r", "rho") for name in names])  # a field may point along it
    design = np.c_[np.ones(_PROBES), (points - points.mean(0)) * is_free]
    fit = np.linalg.lstsq(design, changes.T)[0]
    is_linear = np.abs(design @ fit - changes.T).max() < 1e-6 * np.abs(changes).max() + least
    is_uniform = np.ptp(vector, axis=2).max() <= 1e-9 * np.abs(vector).max()
    is_constant = fields and not case.traits.gauge_varies
    if (
        not (is_linear and is_uniform and is_free.any())
        or vector[:, ~is_free].any()
        or is_constant
        or equation.rotation
    ):
        raise NotUniformError("it is not a uniform electric field there")

    def integral(values: Values) -> Reals:
        """Returns ∫ values dt from the last time."""
        antiderivative = CubicSpline(np.abs(fine - fine[0]), values).antiderivative()
        sums = antiderivative(np.abs(fine - fine[0])) * np.sign(fine[-1] - fine[0])
        return np.asarray(sums - sums[-1])

    gradient, vector = fit[1:].T, vector[..., 0]
    canonical: Reals = vector[-1] - integral(gradient)
    mechanical: Reals = canonical - vector
    energy: Reals = (mechanical**2).sum(1) / (2 * mass) + fit[0] - gradient @ points.mean(0)
    series = canonical, mechanical, integral(mechanical) / mass, integral(energy)
    return Drive(*(values[::_SAMPLES] for values in series))


def _probes(case: Case, detector: str) -> Reals:
    """Returns scattered points on a detector and a little to either side, as [point, axis]."""
    number, position = case.detectors[detector]
    ranges = np.array([axis.interior for axis in case.axes])
    ranges[number] = position + 0.02 * np.ptp(ranges[number]) * np.array([-1, 1])
    fractions = np.random.default_rng(0).random((_PROBES, len(ranges)))
    return np.asarray(ranges[:, 0] + fractions * np.ptp(ranges, axis=1))


def _sampled(coordinates: dict[str, Reals], times: Reals, field: Field) -> Reals:
    """Returns a formula's real part, indexed [time, probe]."""
    if not isinstance(field, Expression):
        raise NotUniformError("the file does not hold a field that was given from Python")
    values = function_of_points(field.root)(coordinates | {"t": times[:, None]})
    return np.broadcast_to(np.real(values), (len(times), _PROBES))


def _cartesian(names: list[str], points: Reals) -> Reals:
    """Turns (r, θ) into (ρ, z), and keeps any other coordinates."""
    if "theta" not in names:
        return points
    r, theta = points.T
    return np.column_stack([r * np.sin(theta), r * np.cos(theta)])


def _surface(case: Case, detector: str, wave_number: float) -> Surface:
    """Returns a detector's points. A sphere gets enough for plane waves up to that wave number."""
    (number, position), bases = case.detectors[detector], bases_of(case)
    if "theta" in case.grid:
        polar, m = bases[1], abs(case.equation.angular_momentum)
        cosines, weights, _ = polar_rule(
            ceil(0.55 * wave_number * position) + polar.size + m + 8, 0
        )
        normals = np.c_[np.sqrt(1 - cosines**2), cosines]
        matrix = polar.interpolation(np.arccos(cosines))[1]
        return Surface(position * normals, normals, 2 * pi * position**2 * weights, matrix)
    lines = [np.array([position]) if n == number else b.coordinates for n, b in enumerate(bases)]
    points = np.reshape(np.meshgrid(*lines, indexing="ij"), (len(bases), -1)).T
    normals = np.broadcast_to(np.eye(len(bases))[number], points.shape)
    return Surface(points, normals, cross_section(bases, number, position).ravel())


class Directions(NamedTuple):
    angles: Reals  # from z on an axial grid, and otherwise from the side to which ψ crosses
    vectors: Reals  # [angle, azimuth, axis]
    weights: Reals  # the solid angle that each angle stands for


def _directions(case: Case, detector: str, side: int, count: int) -> Directions:
    """Returns the directions of what has passed the detector: all, or those to one side."""
    number, dimensions = case.detectors[detector].axis, case.dimensions
    if dimensions == 1:
        return Directions(np.zeros(1), np.full((1, 1, 1), side * 1.0), np.ones(1))
    nodes, weights = gauss_rule(count)
    if "x" not in case.grid:
        low, high = (0, pi) if number == 0 else (0, pi / 2) if side > 0 else (pi / 2, pi)
        angles = low + (high - low) * nodes
        vectors = np.c_[np.sin(angles), np.cos(angles)][:, None]
        return Directions(angles, vectors, 2 * pi * np.sin(angles) * (high - low) * weights)
    angles = pi * (nodes - 0.5) if dimensions == 2 else pi / 2 * nodes
    azimuths = 2 * pi * np.arange(1 if dimensions == 2 else 2 * count) / (2 * count)
    across = np.sin(angles)[:, None, None] * np.c_[np.cos(azimuths), np.sin(azimuths)]
    vectors = np.insert(across[..., : dimensions - 1], number, side * np.cos(angles)[:, None], 2)
    return Directions(
        angles, vectors, pi * weights * (1 if dimensions == 2 else pi * np.sin(angles))
    )


class Photoelectrons(NamedTuple):
    energies: Reals
    density: Reals  # dP/dE
    angles: Reals
    by_angle: Reals  # dP/dE dΩ, indexed [energy, angle]


def project(
    case: Case,
    detector: str,
    times: Reals,
    records: Any,
    window: Reals,
    drive: Drive,
    mass: float,
    potential: float,
    side: int,
) -> Photoelectrons:
    """Projects a detector's `records` of ψ and vψ on the Volkov states.

    `window` weights the records, `potential` is V on the detector, and `side` is the sign of what
    has crossed it.
    """
    hbar, step = case.equation.hbar, abs(times[1] - times[0])
    stored = np.reshape(records[: len(times)], (len(times), 2, -1))
    quiver = float(np.abs(drive.mechanical).max())
    fastest = np.sqrt(2 * mass * pi * hbar / step)  # that the records can tell apart
    surface = _surface(case, detector, (fastest + np.abs(drive.canonical).max()) / hbar)
    if surface.from_stored is not None:
        stored = stored @ surface.from_stored.T
    phases = (drive.action + potential * (times - times[-1]))[:, None]
    phases = phases - drive.canonical @ surface.points.T
    psi, current = stored.swapaxes(0, 1) * np.exp(1j * phases / hbar) * window[:, None]
    highest = min(np.sqrt(2 * mass * hbar * _highest_frequency(psi, step)) + quiver, fastest)
    kinetic = (
        np.arange(0.5, highest**2 / (2 * mass) / (gap := pi * hbar / (4 * step * len(times))) + 1)
        * gap
    )
    weights = np.r_[0.5, np.ones(len(times) - 2), 0.5][:, None] * step * surface.areas / 2
    current = (current + drive.mechanical @ surface.normals.T * psi / mass) * weights
    psi = psi * weights / mass

    density = np.sum(np.abs(psi) ** 2, 0)
    mean = density @ surface.points / density.sum()
    size = np.sqrt(density @ ((surface.points - mean) ** 2).sum(1) / density.sum())
    size = 0 if "theta" in case.grid else size
    detail = highest * (2 * size + np.abs(drive.excursion).max()) / hbar
    fewest, most = (48, 256) if len(case.axes) < 3 else (12, 20)
    count = int(np.clip(detail + 2 * case.shape[-1] * ("theta" in case.grid), fewest, most))
    directions = _directions(case, detector, side, count)
    waves = (
        _plane_waves if "x" in case.grid else partial(_bessel_waves, case.equation.angular_momentum)
    )
    parts = np.array_split(kinetic, 1 + len(kinetic) * max(psi.shape) // _BLOCK)
    amplitudes = partial(_amplitudes, surface, waves, psi, current, drive, mass, hbar)
    squares = np.vstack([amplitudes(part, times - times[-1], directions.vectors) for part in parts])
    momenta, dimensions = np.sqrt(2 * mass * kinetic)[:, None], case.dimensions
    by_angle = squares * mass * momenta ** (dimensions - 2) / (2 * pi * hbar) ** dimensions
    return Photoelectrons(
        kinetic + potential, by_angle @ directions.weights, directions.angles, by_angle
    )


def _highest_frequency(psi: Complexes, step: float) -> float:
    """Returns the highest ω at which records that are indexed [time, point] have exp(−iωt)."""
    power = (np.abs(np.fft.ifft(psi * np.blackman(len(psi))[:, None], axis=0)) ** 2).sum(1)
    frequencies = 2 * pi * np.fft.fftfreq(len(psi), step)
    return float(np.abs(frequencies[power >= _FAINT * power.max()]).max())


Waves = Callable[[Surface, Reals], tuple[Values, Values]]


def _amplitudes(
    surface: Surface,
    waves: Waves,
    psi: Complexes,
    current: Complexes,
    drive: Drive,
    mass: float,
    hbar: float,
    kinetic: Reals,
    times: Reals,
    vectors: Reals,
) -> Reals:
    """Returns |b|² without its constant, indexed [energy, angle], as a mean over the azimuths."""
    wave_numbers = np.sqrt(2 * mass * kinetic)[:, None] / hbar
    free = np.exp(1j * np.outer(kinetic, times) / hbar)
    # Once the field is off, all directions have the same phases.
    is_on = np.abs(drive.excursion).max(1) * wave_numbers.max() > 1e-12
    both = np.hstack([current, hbar * psi])
    afterwards, free, both = free[:, ~is_on] @ both[~is_on], free[:, is_on], both[is_on]
    squares = np.zeros((len(kinetic), *vectors.shape[:2]))
    for index in np.ndindex(vectors.shape[:2]):
        shifts = np.exp(1j * wave_numbers * (drive.excursion[is_on] @ vectors[index]))
        transform = afterwards + (free * shifts) @ both
        amplitude = np.sum(np.hstack(waves(surface, wave_numbers * vectors[index])) * transform, 1)
        squares[:, index[0], index[1]] = np.abs(amplitude) ** 2
    return np.asarray(squares.mean(2))


def _plane_waves(surface: Surface, vectors: Reals) -> tuple[Values, Values]:
    """Returns exp(−ik·x), and that times k·n, indexed [wave vector, point]."""
    waves = np.exp(-1j * vectors @ surface.points.T)
    return waves, waves * (vectors @ surface.normals.T)


def _bessel_waves(m: int, surface: Surface, vectors: Reals) -> tuple[Values, Values]:
    """Returns `_plane_waves` times exp(imφ), as means over φ and without their factor (−i)ᵐ."""
    from scipy.special import j0, j1, jv

    (rho, z), (across, along) = surface.points.T, vectors.T[..., None]
    axial, x, m = np.exp(-1j * along * z), across * rho, abs(m)
    bessel, following = (jv(m, x), jv(m + 1, x)) if m else (j0(x), j1(x))  # the latter are faster
    slope = 1j * (m * bessel / rho - across * following) * surface.normals[:, 0]
    return axial * bessel, axial * (slope + along * surface.normals[:, 1] * bessel)
