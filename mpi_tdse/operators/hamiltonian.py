"""The Hamiltonian, in the one normal form that every propagator, eigensolver and check reads:

    iħ ∂ψᵢ/∂t = Kᵢψᵢ + Σⱼ Vᵢⱼ(x, t)ψⱼ + Nᵢ(ψ, x, t)ψᵢ + Σⱼ Cᵢⱼ(ψ, x, t)ψⱼ + Sᵢ(x, t),

where i and j count the components. K is `kinetic`. The pointwise matrix V has `potentials` on its
diagonal and `couplings` off it. N is `mean_fields`, C is `state_couplings`, and S is `sources`.
ψ is held at zero in `grid.walls`. The functions in terms.py fill this form from a case.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from math import sqrt

import numpy as np

from mpi_tdse.arrays import Complexes, Reals, Values, density_of, stack
from mpi_tdse.case.fields import Field
from mpi_tdse.grid.grid import FieldValues, Grid
from mpi_tdse.grid.separation import Separated, constant, separated
from mpi_tdse.operators.banded_kinetic import BandedKinetic
from mpi_tdse.operators.kinetic import Kinetic
from mpi_tdse.operators.stencil_kinetic import StencilKinetic


@dataclass(frozen=True)
class Element:
    """One summand of V[row, column](x, t). Off the diagonal, it implies its complex conjugate."""

    term: str  # the name of the observable that holds its energy
    row: int
    column: int
    values: FieldValues
    field: Field | None = None  # what the values come from; it may be None if they are constant

    @property
    def is_constant(self) -> bool:
        return self.field is None or not self.field.depends_on_time


@dataclass(frozen=True)
class StateCoupling:
    """C[row, column](ψ, x, t), which implies its complex conjugate.

    `mean` is ∫₀¹ C(√s·ψ) ds, which takes the place of C in the energy.
    """

    row: int
    column: int
    values: Callable[[Complexes, float], Values]
    mean: Callable[[Complexes, float], Values]
    is_constant: bool


class MeanField(ABC):
    """A potential N that depends on ψ. Its methods are collective, and are given a state.

    On a grid that is not uniform, `Grid.physical` turns that state into the values of ψ.
    """

    term: str  # its key in [equation], which also names the observable that holds its energy
    is_constant = True  # False if it depends on t other than through ψ
    is_real = True
    feels_phase = True  # False if it depends on ψ through the densities |ψⱼ|² alone
    is_local = True  # False if its value at a point depends on ψ at other points
    density_matrix: Reals | None = None  # g, if Nᵢ = Σ gᵢⱼ|ψⱼ|², which the kernels can compute

    @abstractmethod
    def potential(self, psi: Complexes, t: float) -> Values:
        """Returns N, as an array that broadcasts against ψ. Do not modify it."""

    def energy(self, psi: Complexes, density: Reals, t: float) -> float:
        """Returns its energy density, summed over this rank's points. `density` is |ψ|².

        This default, ½N|ψ|², holds if N is linear in the densities.
        """
        return float(np.sum(density * self.potential(psi, t).real)) / 2


@dataclass(frozen=True)
class EnergyScales:
    """The sizes of the energies in a state, per particle."""

    kinetic: float  # ⟨K⟩, with the energy of any couplings
    mean: float  # ⟨H⟩
    spread: float  # the standard deviation of H, but at most 2|⟨K⟩|
    components: tuple["EnergyScales", ...] = ()  # those of each component, without the couplings

    @property
    def typical(self) -> float:
        return abs(self.mean) + self.spread


class Hamiltonian:
    """The normal form on a rank's points, at first with K alone. All methods are collective.

    `traits` describes it. To describe a Hamiltonian without making one, use `Case.traits`.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, self.hbar, self.traits = grid, grid.case.equation.hbar, grid.case.traits
        self.start_time = grid.case.start_time
        kind = BandedKinetic if self.traits.irregular else StencilKinetic
        self.kinetic: list[Kinetic] = [kind(grid, number) for number in range(len(grid.components))]
        self.potentials: list[Element] = []
        self.couplings: list[Element] = []
        self.mean_fields: list[MeanField] = []
        self.state_couplings: list[StateCoupling] = []
        self.sources: dict[int, FieldValues] = {}  # by component
        self.lossy: set[int] = set()  # the components whose potential is complex
        self._latest: dict[float, Values] = {}

    # What terms call to add themselves. Couplings and sources are simply put into their lists.

    def add_potential(self, element: Element, *, is_complex: bool = False) -> None:
        self.potentials.append(element)
        if not element.is_constant:
            self._note("time_dependent", f"equation.{element.term}, which depends on t")
        if is_complex:
            self.lossy.add(element.row)
            self._note("non_hermitian", "a complex potential")

    def add_mean_field(self, mean_field: MeanField) -> None:
        self.mean_fields.append(mean_field)
        self._note("nonlinear", f"equation.{mean_field.term}, which depends on ψ")
        if not mean_field.is_constant:
            self._note("time_dependent", f"equation.{mean_field.term}, which depends on t")
        if not mean_field.is_real:
            self._note("non_hermitian", "a complex nonlinear term")

    def _note(self, trait: str, cause: str) -> None:
        if not getattr(self.traits, trait):
            self.traits = replace(self.traits, **{trait: cause})  # type: ignore[arg-type]

    # The parts

    @property
    def has_constant_potential(self) -> bool:
        return all(element.is_constant for element in self.potentials)

    @property
    def interactions(self) -> Reals:
        """The sum g of the mean fields' density matrices, where the kernels can apply them."""
        matrices = (each.density_matrix for each in self.mean_fields if self.grid.scale is None)
        return sum((g for g in matrices if g is not None), np.zeros((len(self.kinetic),) * 2))

    @property
    def other_mean_fields(self) -> list[MeanField]:
        """The mean fields that are not part of `interactions`."""
        is_scaled = self.grid.scale is not None
        return [each for each in self.mean_fields if is_scaled or each.density_matrix is None]

    @property
    def nonlinear_keys(self) -> list[str]:
        """The keys in the case that make the equation nonlinear, for messages."""
        keys = [f"equation.{each.term}" for each in self.mean_fields]
        return keys + ["couplings"] * bool(self.state_couplings)

    def potential(self, t: float) -> Values:
        """Returns the diagonal of V in the shape of a state, finite in walls. Do not modify it."""
        t = 0.0 if self.has_constant_potential else t
        if t not in self._latest:
            self._latest.clear()
            own = ([e for e in self.potentials if e.row == n] for n in range(len(self.kinetic)))
            sums = [reduce(np.add, (element.values(t) for element in each)) for each in own]
            self._latest[t] = stack(sums)
        return self._latest[t]

    def effective_potential(self, psi: Complexes, t: float) -> Values:
        """Returns the diagonal of V plus N(ψ). Do not modify it."""
        return sum((each.potential(psi, t) for each in self.mean_fields), self.potential(t))

    def separated(self) -> dict[tuple[int, int], Separated] | None:
        """Returns each V[row, column] as Σ fⱼ(t)·Fⱼ(x), or None if one has no such form."""
        found, elements = dict[tuple[int, int], Separated](), self.couplings
        if self.has_constant_potential:
            found = {(n, n): constant(self.grid, v) for n, v in enumerate(self.potential(0.0))}
        else:
            elements = [*elements, *self.potentials]
        for element in elements:
            place, part = (element.row, element.column), None
            if element.field is None or element.is_constant:
                part = constant(self.grid, element.values(0.0))
            elif (part := separated(self.grid, element.field, element.values)) is None:
                return None
            found[place] = found[place].plus(part) if place in found else part
        return found

    # Products with a state. They leave out the absorbing layers.

    def apply(self, psi: Complexes, t: float, *, linear: bool = False) -> Complexes:
        """Returns Hψ without the sources and Im V. With `linear`, N and C are left out too."""
        image = self._diagonal(psi, t, self.potential(t) if linear else None)
        self.add_couplings(image, psi, t, self.couplings, [] if linear else self.state_couplings)
        return self.grid.state(image)

    def _diagonal(self, psi: Complexes, t: float, potential: Values | None) -> Complexes:
        potential = self.effective_potential(psi, t) if potential is None else potential
        parts = zip(self.kinetic, psi, potential.real, strict=True)
        return stack([kinetic.apply(own, kinetic.phases(t), v) for kinetic, own, v in parts])

    def add_couplings(
        self,
        image: Complexes,
        psi: Complexes,
        t: float,
        linear: list[Element],
        of_state: list[StateCoupling],
    ) -> None:
        """Adds to `image` the product of ψ with these couplings and their conjugates."""
        entries = [(each.row, each.column, each.values(t)) for each in linear]
        entries += [(each.row, each.column, each.values(psi, t)) for each in of_state]
        for row, column, values in entries:
            image[row] += values * psi[column]
            image[column] += values.conj() * psi[row]

    def nonlinear_part(self, psi: Complexes, t: float) -> Complexes:
        """Returns Nψ + Cψ, with any imaginary part of N."""
        image = np.zeros(psi.shape, complex)
        for mean_field in self.mean_fields:
            image += mean_field.potential(psi, t) * psi
        self.add_couplings(image, psi, t, [], self.state_couplings)
        return image

    def nonlinear_change(self, psi: Complexes, direction: Complexes, t: float) -> Complexes:
        """Returns the derivative of `nonlinear_part` at ψ along a direction, to about 1e-10."""
        step = 1e-5 * sqrt(self.grid.norm(psi) / (self.grid.norm(direction) or 1))
        after, before = (self.nonlinear_part(psi + s * direction, t) for s in (step, -step))
        return np.asarray((after - before) / (2 * step))

    def source(self, t: float) -> Complexes:
        """Returns S(t) as a state."""
        values = np.zeros(self.grid.state_shape, complex)
        for component, source in self.sources.items():
            values[component] = source(t)
        return self.grid.state(self.grid.scaled(values))

    def drive(self, psi: Complexes, t: float) -> Complexes:
        """Returns the part of Hψ + S whose terms depend on t explicitly."""
        image = self.source(t)
        for kinetic, own, target in zip(self.kinetic, psi, image, strict=True):
            if kinetic.gauge and not kinetic.gauge.is_constant:
                target += kinetic.apply(own, kinetic.phases(t))
        for element in (each for each in self.potentials if not each.is_constant):
            image[element.row] += element.values(t) * psi[element.row]
        for mean_field in (each for each in self.mean_fields if not each.is_constant):
            image += mean_field.potential(psi, t) * psi
        linear = [each for each in self.couplings if not each.is_constant]
        of_state = [each for each in self.state_couplings if not each.is_constant]
        self.add_couplings(image, psi, t, linear, of_state)
        return image

    # Energies. Sums are over this rank's points, and `density` is |ψ|².

    def potential_energies(self, component: int, density: Reals, t: float) -> dict[str, float]:
        """Returns Σ V|ψ|² by term, from the density of that component alone."""
        own, sums = (each for each in self.potentials if each.row == component), dict[str, float]()
        for element in own:
            energy = self.grid.local_inner(density, element.values(t).real).real
            sums[element.term] = sums.get(element.term, 0.0) + energy
        return sums

    def joint_energies(
        self, psi: Complexes, density: Reals, t: float, *, linear: bool = True
    ) -> dict[str, float]:
        """Returns by term the energies of N, of C and, if `linear`, of the couplings in V."""
        sums = {each.term: each.energy(psi, density, t) for each in self.mean_fields}
        entries = [(each.row, each.column, each.mean(psi, t)) for each in self.state_couplings]
        entries += [(each.row, each.column, each.values(t)) for each in self.couplings if linear]
        for row, column, values in entries:
            overlap = self.grid.local_inner(psi[row], values * psi[column])
            sums["couplings"] = sums.get("couplings", 0.0) + 2 * overlap.real
        return sums

    def energy_scales(self, psi: Complexes, t: float) -> EnergyScales:
        potential = self.effective_potential(psi, t).real
        image = self._diagonal(psi, t, potential)
        own = total = np.array(list(self._energy_sums(psi, image, potential)))
        if self.couplings or self.state_couplings:
            self.add_couplings(image, psi, t, self.couplings, self.state_couplings)
            total = np.array(list(self._energy_sums(psi, image, potential)))
        *parts, whole = map(_scales, self.grid.integral(np.vstack([own, total.sum(0)])).tolist())
        return replace(whole, components=tuple(parts))

    def _energy_sums(
        self, psi: Complexes, image: Complexes, potential: Reals
    ) -> Iterator[list[float]]:
        """Yields Σ|ψ|², Σ Re ψ̄·image, Σ|image|² and Σ potential·|ψ|² for each component."""
        dot = "{0},{0}".format("xyz"[: psi.ndim - 1])  # einsum needs no copy of a padded image
        for own, product, v in zip(psi, image, potential, strict=True):
            pairs, density = [(own.real, product.real), (own.imag, product.imag)], density_of(own)
            mean = sum(np.einsum(dot, left, right) for left, right in pairs)
            square = sum(np.einsum(dot, right, right) for _, right in pairs)
            yield [density.sum(), mean, square, self.grid.local_inner(density, v).real]


def _scales(integrals: list[float]) -> EnergyScales:
    mean, square, potential = (total / (integrals[0] or 1) for total in integrals[1:])
    # A faint tail in a high wall widens the spread, but takes little of the probability.
    spread = min(sqrt(max(0.0, square - mean**2)), 2 * abs(mean - potential))
    return EnergyScales(mean - potential, mean, spread)
