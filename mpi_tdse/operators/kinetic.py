"""The kinetic energy of one component, K = Σ (p − qA)·(1/2m)(p − qA) over the axes.

With a vector potential or a rotation, each axis's part stands between the phases U and U* of
gauge.py. stencil_kinetic.py applies K on a uniform grid, and banded_kinetic.py on any other.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from mpi_tdse.arrays import Complexes, Reals
from mpi_tdse.bases import StencilBasis
from mpi_tdse.grid.grid import Grid
from mpi_tdse.operators.axis_kinetic import AxisKinetic, direction_of
from mpi_tdse.operators.gauge import AxialField, AxisPhase, Gauge
from mpi_tdse.operators.spectral import SpectralDerivatives


class Kinetic(ABC):
    """Applies K to one component's values on this rank's points. All methods are collective.

    `case` is the component's own case, and `walls` marks the points where it is held at zero.
    Where the mass varies, `masses` has its least value.
    """

    highest: float  # K's eigenvalues lie below this
    typical: float  # the same, but without the finest parts of a graded grid
    spectral: SpectralDerivatives | None = None

    def __init__(self, grid: Grid, component: int, masses: Sequence[float]) -> None:
        self.grid, self.component, self.case = grid, component, grid.components[component]
        case, self.walls, self.masses = self.case, grid.walls[component], masses
        self.direction = direction_of(case)
        self.coefficients = [case.equation.hbar**2 / (2 * mass) for mass in masses]
        pairs = zip(self.coefficients, grid.axes, strict=True)
        # ħ²/2mL² of the longest axis: a scale for energies where ⟨K⟩ is 0, as on a ring.
        self.lowest = min(c / (axis.max - axis.min) ** 2 for c, axis in pairs)
        self.stencils = {  # by the number of each uniform axis
            number: AxisKinetic(basis, case.equation.hbar, masses[number], self.direction)
            for number, basis in enumerate(grid.bases)
            if isinstance(basis, StencilBasis)
        }
        self.absorbs = any(axis.layer for axis in grid.axes)
        kind = AxialField if "theta" in case.grid else Gauge
        self.gauge = kind(grid, case) if case.traits.has_gauge else None

    @cached_property
    def axes(self) -> tuple[AxisKinetic, ...]:
        """The `stencils` of a grid whose axes are all uniform."""
        return tuple(self.stencils[number] for number in range(len(self.grid.axes)))

    def phases(self, t: float) -> list[AxisPhase]:
        """Returns each axis's gauge phase at the time t, or no phases if there is no gauge."""
        return self.gauge.phases(t) if self.gauge else []

    def without_phase(self, psi: Complexes, axis: int, t: float) -> Complexes:
        """Returns U*ψ: ψ in the gauge where A is zero along that axis. Do not modify it.

        On a periodic axis it is periodic, so a little of A is left.
        """
        if self.gauge is None:
            return psi
        phase = self.gauge.phases(t)[axis]
        return psi * (phase.untwisted if self.spectral else phase.periodic).factor.conj()

    @abstractmethod
    def apply(
        self,
        psi: Complexes,
        phases: Sequence[AxisPhase],
        potential: Reals | float = 0.0,
        *,
        layers: bool = False,
    ) -> Complexes:
        """Returns (K + potential)ψ with these gauge phases, as a new array.

        The absorbing layers are left out, unless there are phases and `layers` is set.
        """

    def change(self, psi: Complexes, t: float, phases: Sequence[AxisPhase]) -> Complexes:
        """Returns (K(t) − K₀)ψ with the layers, where K₀ has these untwisted phases."""
        return self.apply(psi, self.phases(t), layers=True) - self.apply(psi, phases, layers=True)


class Moments(NamedTuple):
    """Sums for `Grid.integral`. ∂ is the covariant derivative, so that −iħ∂ = p − qA."""

    density: Reals  # |ψ|² at each point, which the next call overwrites
    norm: float  # Σ|ψ|²
    overlap: complex  # Σ conj(other)·ψ
    offsets: Reals  # Σ|ψ|²(x − middle), for each of the `positions`
    squares: Reals  # Σ|ψ|²(x − middle)²
    current: Reals  # Σ Im ψ̄∂ψ, for each of the `directions`
    laplacian: Reals  # Σ Re ψ̄∂²ψ
    angular: Reals  # [i, j] is Σ xᵢ Im ψ̄∂ⱼψ, for Cartesian axes i ≠ j
    kinetic: float = 0.0  # Σ Re ψ̄Kψ
