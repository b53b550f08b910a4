"""The terms of the equation. Each is a function that adds itself to a Hamiltonian's normal form.

registry.py lists them by the key that sets them. All are collective.
"""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from pkgutil import resolve_name

import numpy as np

from mpi_tdse import registry
from mpi_tdse.arrays import Complexes, Reals, Values, density_of, stack, total
from mpi_tdse.case import Case
from mpi_tdse.errors import InputError
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import all_fields, find_field, probe_times
from mpi_tdse.operators.hamiltonian import Element, Hamiltonian, MeanField, StateCoupling
from mpi_tdse.operators.state_function import StateFunction

_Evaluate = Callable[[Mapping[str, Complexes], float], Values]


def hamiltonian_of(grid: Grid) -> Hamiltonian:
    """Returns the Hamiltonian with every term whose key the case sets to something but zero."""
    hamiltonian, tables = Hamiltonian(grid), (grid.case.equation, *grid.case.components.values())
    for key, location in registry.TERMS.items():
        if any(getattr(table, key, None) for table in tables):
            resolve_name(location)(hamiltonian)
    add_couplings(hamiltonian)
    return hamiltonian


def arrays_needed(case: Case) -> float:
    """Returns the terms' memory beyond one potential, in complex arrays of a state's size."""
    traits, arrays = case.traits, 0.0
    if traits.has_gauge:  # the phases and their conjugates; if they vary, those of each stage
        stages = case.method.pade_order * traits.gauge_varies
        arrays += (3 + stages) * len(case.axes) + 2 * stages + 3
    if case.equation.convolution:
        arrays += 1 + 1.25 * 2.0 ** sum(axis.boundary != "periodic" for axis in case.axes)
    return arrays + 3 * any(key.endswith("nonlinear") for key in all_fields(case))


def add_potential(hamiltonian: Hamiltonian) -> None:
    """Adds the external potential V(x, t), which may be complex."""
    grid = hamiltonian.grid
    for number, case in enumerate(grid.components):
        values = grid.potential(number)
        element = Element("potential", number, number, values, case.equation.potential)
        hamiltonian.add_potential(element, is_complex=grid.is_complex("potential", values, number))


def add_rotation(hamiltonian: Hamiltonian) -> None:
    """Adds −Σ a²/2m with a = mΩ(−y, x), for a frame that rotates about z.

    −ΩLz = Σ [(p − a)² − p² − a²]/2m, and the kinetic energy takes a as a vector potential.
    """
    grid = hamiltonian.grid
    x, y, *_ = grid.mesh
    for number, case in enumerate(grid.components):
        mass_x, mass_y, *_ = case.masses
        centrifugal = -(case.equation.rotation**2) / 2 * (mass_x * y**2 + mass_y * x**2)
        values = np.broadcast_to(centrifugal, grid.local_shape).copy()
        hamiltonian.add_potential(Element("rotation", number, number, partial(_constant, values)))


def _constant(values: Values, t: float) -> Values:
    return values


def add_source(hamiltonian: Hamiltonian) -> None:
    """Adds the source S(x, t) in iħ ∂ψ/∂t = Hψ + S."""
    for number, case in enumerate(hamiltonian.grid.components):
        if case.equation.source:
            hamiltonian.sources[number] = hamiltonian.grid.field("source", number)


class Interaction(MeanField):
    """The contact interaction g·n, where n is the density of all components together."""

    term, feels_phase = "interaction", False

    def __init__(self, grid: Grid) -> None:
        self._grid, self._strength = grid, grid.case.equation.interaction
        self.density_matrix = np.full((len(grid.components),) * 2, self._strength)

    def potential(self, psi: Complexes, t: float) -> Values:
        return self._strength * total(density_of(self._grid.physical(psi)))

    def energy(self, psi: Complexes, density: Reals, t: float) -> float:
        summed = total(density)
        summed = self._grid.physical(summed)  # one factor of the weights stays in the square
        return self._strength / 2 * self._grid.local_inner(summed, summed).real


def add_interaction(hamiltonian: Hamiltonian) -> None:
    hamiltonian.add_mean_field(Interaction(hamiltonian.grid))


class Nonlinear(MeanField):
    """Any local formula N(ψ, x, t). Each component has the one in [equation], plus its own."""

    term = "nonlinear"

    def __init__(self, grid: Grid) -> None:
        self._names, given = [name or "psi" for name in grid.names], all_fields(grid.case)
        self._physical = grid.physical
        keys = [("nonlinear", f"components.{name}.nonlinear") for name in grid.names]
        used = sorted({key for own in keys for key in own} & given.keys())
        functions = {key: StateFunction(grid, key) for key in used}
        self._functions = [[functions[key] for key in own if key in given] for own in keys]
        self.is_constant = not any(given[key].depends_on_time for key in used)
        self.feels_phase = any(function.feels_phase for function in functions.values())
        self.density_matrix = self._as_matrix()
        # Only its values tell whether a file or an array in a formula is complex.
        state = dict.fromkeys(["psi", *self._names], grid.zeros() + 1)
        values = [function(state, grid.case.start_time) for function in functions.values()]
        self.is_real = not grid.comm.max(any(map(np.iscomplexobj, values)))

    def potential(self, psi: Complexes, t: float) -> Values:
        return self._evaluate(lambda function: function, psi, t)

    def energy(self, psi: Complexes, density: Reals, t: float) -> float:
        return float(np.sum(density * self._evaluate(lambda function: function.mean, psi, t).real))

    def _evaluate(
        self, choose: Callable[[StateFunction], _Evaluate], psi: Complexes, t: float
    ) -> Values:
        psi = self._physical(psi)
        state, parts = dict(zip(self._names, psi, strict=True)), []
        for own, functions in zip(psi, self._functions, strict=True):
            values = [choose(function)(state | {"psi": own}, t) for function in functions]
            parts.append(np.broadcast_to(reduce(np.add, values or [np.zeros(())]), own.shape))
        return stack(parts)

    def _as_matrix(self) -> Reals | None:
        matrix = np.zeros((len(self._names),) * 2)
        for row, functions in enumerate(self._functions):
            for function in functions:
                if function.density_weights is None:
                    return None
                for other, weight in function.density_weights.items():
                    matrix[row, row if other == "psi" else self._names.index(other)] += weight
        return matrix


def add_nonlinear(hamiltonian: Hamiltonian) -> None:
    hamiltonian.add_mean_field(Nonlinear(hamiltonian.grid))


def add_couplings(hamiltonian: Hamiltonian) -> None:
    """Adds the elements of [couplings]. Of a pair that is given on both sides, one is taken."""
    grid, names, given = hamiltonian.grid, hamiltonian.grid.names, hamiltonian.grid.case.couplings
    for row, column in ((names.index(a), names.index(b)) for a in given for b in given[a]):
        key, mirrored = (
            f"couplings.{names[a]}.{names[b]}" for a, b in [(row, column), (column, row)]
        )
        field = find_field(grid.case, key)[1]
        function = StateFunction(grid, key) if field.depends_on_state else None
        if function and "psi" in function.names:
            raise InputError(f"{key}: psi could be either component. Use their names.")
        if names[row] in given.get(names[column], ()):
            if row > column:
                continue
            _require_conjugates(grid, key, mirrored)
        if function is None:
            hamiltonian.couplings.append(Element("couplings", row, column, grid.field(key), field))
        else:
            values, mean = (partial(_by_name, each, grid) for each in (function, function.mean))
            coupling = StateCoupling(row, column, values, mean, not field.depends_on_time)
            hamiltonian.state_couplings.append(coupling)


def _by_name(function: _Evaluate, grid: Grid, psi: Complexes, t: float) -> Values:
    return function(dict(zip(grid.names, grid.physical(psi), strict=True)), t)


def _require_conjugates(grid: Grid, key: str, mirrored: str) -> None:
    case, upper, lower = grid.case, grid.field(key), grid.field(mirrored)
    varies = case.has_time and case.traits.time_dependent
    for t in probe_times(case.time.start, case.time.end) if varies else [case.start_time]:
        sizes = [np.abs(part).max(initial=0) for part in (upper(t) - lower(t).conj(), upper(t))]
        gap, size = grid.comm.max(np.array(sizes))
        if gap > 1e-12 * size:
            raise InputError(
                f"{mirrored}: it is not the complex conjugate of {key}, so H is not Hermitian. "
                "Remove it, and the conjugate is implied. For gain or loss, give a component a "
                "complex potential."
            )
