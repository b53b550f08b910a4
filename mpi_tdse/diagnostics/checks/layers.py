"""Absorbing layers that take what they should not, or send back what they should take.

The waves that enter each layer are recorded at its inner edge. reflectivity.py tells how much of
them it reflects. To see whether a force would bring them back, they are followed as classical
particles, along the axis through the box's middle.
"""

from functools import cached_property
from math import ceil, pi, sqrt

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, density_of
from mpi_tdse.bases.base import absorption
from mpi_tdse.diagnostics.checks.reflectivity import LayerModel
from mpi_tdse.diagnostics.checks.sample import (
    LARGE_ERROR,
    Component,
    Findings,
    Sample,
    Tally,
    likely,
    percent,
)
from mpi_tdse.diagnostics.detectors import Plane
from mpi_tdse.grid.sampling import sampler
from mpi_tdse.operators.kinetic import Kinetic

_BROUGHT_BACK = 5e-4  # of the probability
_NEGLIGIBLE = 1e-6  # of the probability, between two looks
_LOOKS, _STEPS = 100, 256  # in a run: at the edges, and of the particles
_ENERGIES = 8  # at which the reflectivity is computed


def initial_state(part: Component) -> Findings:
    """Warns if ψ starts in a layer. The first third counts less, as it hardly differs from free."""
    grid = part.grid
    for basis, x in zip(grid.bases, grid.mesh, strict=True):
        if basis.axis.layer:
            depths, name = np.abs(basis.depths(x)), basis.name
            parts = np.array([part.psi * (depths > 0), part.psi * np.minimum(1, 3 * depths)])
            inside, weighted = grid.norms(parts) / part.sample.peak
            if weighted > LARGE_ERROR**2:
                low, high = basis.axis.interior
                text = (
                    f"{percent(inside)} of the probability starts inside the absorbing layers of "
                    f"{name}, which leave only {low:.4g} < {name} < {high:.4g} free. It will be "
                    f"absorbed, even if it is bound. Widen grid.{name}, or give each end its own "
                    'boundary, as in ["wall", "absorbing"].'
                )
                yield f"start in {name}", text


def entering_waves(sample: Sample) -> Findings:
    grid, memory = sample.problem.grid, sample.memory
    if "layers" not in memory:
        memory["layers"] = {
            axis.name: [
                _Layer(sample, number, side)
                for side, end in zip((-1, 1), axis.ends, strict=True)
                if end == "absorbing"
            ]
            for number, axis in enumerate(grid.axes)
            if axis.layer
        }
    if not memory["layers"]:
        sample.retire(entering_waves)
    sample.pause(entering_waves, sample.progress + 0.99 / _LOOKS)
    for name, layers in memory["layers"].items():
        tally = memory.setdefault(f"force in {name}", Tally(_BROUGHT_BACK))
        if lost := tally.add(sum(layer.look(sample) for layer in layers), sample):
            text = (
                f"a force still acts on ψ in the absorbing layers of {name}: by t = {sample.t:.4g} "
                f"they have taken about {percent(lost)} of the probability that it would bring "
                f"back. Widen grid.{name}, so that ψ turns round before it reaches them."
            )
            yield f"layers in {name}", text
        if sample.is_last and (error := sqrt(sum(a.sent_back() for a in layers))) > LARGE_ERROR:
            text = (
                f"the absorbing layers of {name} send back about {percent(error**2)} of the "
                f"probability. {likely(error)} They need a few wavelengths, with several points in "
                f"each: raise grid.{name}.layer. If a lattice, a barrier or a coupling goes on "
                f"into them, widen grid.{name} until ψ does not reach them."
            )
            yield f"layers in {name}", text


class _Layer:
    """The layer at the low (`side` = −1) or high end of an axis. Its methods are collective."""

    def __init__(self, sample: Sample, number: int, side: int) -> None:
        self._hamiltonian, self._grid = sample.problem.hamiltonian, sample.problem.grid
        self._number, self._side, self._t = number, side, sample.t
        basis, own = self._grid.bases[number], self._grid.slices[number]
        self._edge = basis.axis.interior[side > 0]
        nearest = round(float(basis.index_of(self._edge)))
        self._near = slice(*np.clip([nearest - 1, nearest + 2], own.start, own.stop) - own.start)
        self._crossings: list[tuple[float, float, float, float]] = []
        self._profile: Reals = np.zeros(())  # ∫|ψ|² dt on the edge
        self._particles: list[_Particles] = []

    @cached_property
    def _planes(self) -> list[Plane]:
        return [Plane(kinetic, self._number, self._edge) for kinetic in self._hamiltonian.kinetic]

    def look(self, sample: Sample) -> float:
        """Records what enters. It returns the bound probability lost since the last call."""
        start, self._t, grid = self._t, sample.t, self._grid
        lost = sum(each.move(start, sample.t) for each in self._particles)
        near = sample.psi.swapaxes(1, 1 + self._number)[:, self._near]
        if start == sample.t or grid.norm(near) < 1e-2 * _NEGLIGIBLE * sample.peak:
            return lost
        kinetics, dt = self._hamiltonian.kinetic, (sample.t - start) / sample.peak
        self._particles = self._particles or [
            _Particles(kinetic, self._number, self._side) for kinetic in kinetics
        ]
        sums = np.zeros((len(kinetics), 2))  # ∫|ψ|² and ∫|vψ|² on the edge
        for n, (plane, psi) in enumerate(zip(self._planes, sample.psi, strict=True)):
            values = plane.values(psi, sample.t)
            sums[n] = plane.density(values), plane.density(values[1:])
            self._profile = self._profile + density_of(values[0])
            if (fraction := self._side * (flux := plane.flux(values)) * dt) > _NEGLIGIBLE:
                self._particles[n].add(abs(flux) / sums[n, 0], fraction)
        # The net flux would miss a wave that is wholly reflected.
        if (fraction := np.sqrt(sums.prod(1)).sum() * abs(dt)) > _NEGLIGIBLE:
            masses = [kinetic.masses[self._number] for kinetic in kinetics]
            kinetic = float(sums[:, 1] @ masses / 2 / sums[:, 0].sum())
            left = sample.duration * max(1 - sample.progress, 0.5 / _LOOKS)
            energy = kinetic + self._potential_energy(sample, near)
            self._crossings.append((fraction, kinetic, energy, left))
        return lost

    def _potential_energy(self, sample: Sample, near: Complexes) -> float:
        """Returns ⟨V⟩ at the edge with the couplings, above the lowest component's potential."""
        if len(near) == 1:
            return 0.0
        hamiltonian, grid, t = self._hamiltonian, self._grid, sample.t
        potential = hamiltonian.potential(t).real.swapaxes(1, 1 + self._number)[:, self._near]
        total = grid.local_inner(near, near * (potential - potential.min(0)))
        for each in hamiltonian.couplings:
            values = each.values(t).swapaxes(0, self._number)[self._near]
            total += 2 * grid.local_inner(near[each.row], values * near[each.column])
        return grid.integral(total.real) / grid.norm(near)

    def sent_back(self) -> float:
        """Returns ‖δψ‖², the probability that has been reflected wrongly."""
        crossings, hbar = np.reshape(self._crossings, (-1, 4)), self._hamiltonian.hbar
        if crossings[:, 0].sum() < LARGE_ERROR**2:
            return 0.0
        speeds = np.log(crossings[:, 1])
        bins = ((speeds - speeds.min()) / (np.ptp(speeds) + 1e-9) * _ENERGIES).astype(int)
        groups = [crossings[bins == number] for number in np.unique(bins)]
        fractions = np.array([group[:, 0].sum() for group in groups])
        kinetic, energy, left = np.array([g[:, 0] @ g[:, 1:] for g in groups]).T / fractions
        through = [*map(int, np.unravel_index(self._profile.argmax(), self._profile.shape))]
        through.insert(self._number, 0)
        coefficient = max(each.coefficients[self._number] for each in self._hamiltonian.kinetic)
        wavelength = 2 * pi * sqrt(coefficient / kinetic.min())
        with self._grid.comm.collective_errors(), np.errstate(all="ignore"):
            model = LayerModel(self._hamiltonian, self._number, self._side, through)
            amplitudes = model.reflectivity(energy, hbar / left, wavelength)
        return self._grid.comm.max(float(fractions @ np.nan_to_num(amplitudes).clip(0, 1) ** 2))


class _Particles:
    """What has entered a layer, as classical particles. Depths and velocities point outward."""

    def __init__(self, kinetic: Kinetic, number: int, side: int) -> None:
        case, basis = kinetic.case, kinetic.grid.bases[number]
        self._case, self._axis, self._side = case, basis.axis, side
        self._mass, edge = kinetic.masses[number], basis.axis.interior[side > 0]
        line = [slice(points // 2, points // 2 + 1) for points in case.shape]
        count = 1 + ceil(abs(float(basis.index_of(edge)) - (basis.size - 1) * (side > 0)) - 1e-9)
        line[number] = slice(basis.size - count, basis.size) if side > 0 else slice(0, count)
        self._potential = sampler(case, "potential", tuple(line))
        self._depths = side * (basis.coordinates[line[number]][::side] - edge)
        fields = case.equation.vector_potential
        is_electric = bool(fields and "theta" not in case.grid and fields[number].depends_on_time)
        key = f"vector_potential.{number}"
        self._vector_potential = sampler(case, key, tuple(line)) if is_electric else None
        varies = is_electric or case.equation.potential.depends_on_time
        self._has_force = varies or self._forces(case.start_time).min() < 0
        self._particles = np.zeros((4, 0))  # depth, velocity, probability, −ln(amplitude)

    def add(self, speed: float, probability: float) -> None:
        if self._has_force:
            self._particles = np.c_[self._particles, [0.0, speed, probability, 0.0]]

    def move(self, start: float, end: float) -> float:
        """Returns the probability that has come back, less what the layer has left of it."""
        steps = ceil(_STEPS * abs(end - start) / self._case.time.duration)
        times = (start + (end - start) * (n + 0.5) / steps for n in range(steps))
        return sum(self._step(t, (end - start) / steps) for t in times if self._particles.size)

    def _forces(self, t: float) -> Reals:
        values = np.nan_to_num(self._potential(t).real.ravel()[:: self._side], posinf=0)
        return np.asarray(-np.gradient(values, self._depths))

    def _impulses(self, t: float, dt: float) -> Reals:
        """Returns the outward impulse of the force −∇V − q∂A/∂t at each depth, over dt about t.

        In a backward run dt is negative.
        """
        impulses = self._forces(t) * abs(dt)
        if self._vector_potential is not None:
            before, after = (self._vector_potential(t + s * dt / 2).real.ravel() for s in (-1, 1))
            outward = self._side * np.sign(dt) * (after - before)[:: self._side]
            impulses -= self._case.equation.charge * outward
        return impulses

    def _step(self, t: float, dt: float) -> float:
        depth, velocity, fraction, decay = self._particles
        impulses, dt = self._impulses(t, dt), abs(dt)
        change = np.interp(depth + velocity * dt / 2, self._depths, impulses) / self._mass
        before = absorption(self._axis, depth)
        depth += (velocity + change / 2) * dt
        wavenumber = self._mass * np.abs(velocity + change / 2) / self._case.equation.hbar
        decay += wavenumber * np.abs(absorption(self._axis, depth) - before)
        velocity += change
        is_back = depth < 0
        self._particles = self._particles[:, ~is_back]
        return float(fraction[is_back] @ -np.expm1(-2 * decay[is_back]))
