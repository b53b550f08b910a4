"""The observables of [overlaps] and [integrals]."""

import cmath
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpi_tdse.arrays import Complexes, Values
from mpi_tdse.case.fields import GroundField
from mpi_tdse.errors import InputError, blaming
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import all_fields
from mpi_tdse.operators.state_function import StateFunction

_Parts = dict[int, Callable[[float], Values]]  # a state's components that are not zero, by number


class Overlaps:
    """Measures |⟨f|ψ⟩|², and its phase or its sum over several states f. It is collective."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._states = grid, dict[str, _Parts]()
        self._sums: dict[str, list[str]] = {}
        for name, field in grid.case.overlaps.items():
            # The states of one component alone have no part in the others.
            homes = {data.component for data in field.data if isinstance(data, GroundField)}
            is_anywhere = None in homes or not homes
            numbers = [n for n, own in enumerate(grid.names) if is_anywhere or own in homes]
            if isinstance(field, GroundField) and field.states:
                self._sums[name] = [f"{name}_{state}" for state in range(field.states)]
                for state, own in enumerate(self._sums[name]):
                    self._states[own] = {n: self._level(name, n, state) for n in numbers}
            else:
                self._states[name] = {n: grid.field(f"overlaps.{name}", n) for n in numbers}

    def _level(self, name: str, component: int, state: int) -> Callable[[float], Values]:
        from mpi_tdse.storage.fields import read_field

        grid = self._grid
        field = grid.components[component].overlaps[name]
        assert isinstance(field, GroundField)
        field = replace(field, reading=replace(field.reading, index=state))
        with grid.comm.collective_errors(), blaming(f"overlaps.{name}"):
            values = read_field(field, grid.axes, grid.coordinates)
        return lambda t: values

    def __call__(self, psi: Complexes, t: float) -> dict[str, float | complex]:
        if not self._states:
            return {}
        grid, weighted = self._grid, self._grid.scaled(psi)
        local = [
            sum((grid.local_inner(part(t), weighted[n]) for n, part in parts.items()), 0j)
            for parts in self._states.values()
        ]
        amplitudes = dict(zip(self._states, grid.integral(np.array(local)).tolist(), strict=True))
        found: dict[str, float | complex] = {}
        for name in grid.case.overlaps:
            own = {each: abs(amplitudes[each]) ** 2 for each in self._sums.get(name, [name])}
            found |= {name: sum(own.values()), **own}
            if name not in self._sums:
                found[f"{name}_phase"] = cmath.phase(amplitudes[name])
        return found


class Integrals:
    """Measures ∫ f, where the formula f may hold ψ or its components. It is collective."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._names = grid, [name or "psi" for name in grid.names]
        self._functions = {n: StateFunction(grid, f"integrals.{n}") for n in grid.case.integrals}
        self._is_complex = {}
        for name, function in self._functions.items():
            if "psi" in function.names - {*self._names}:
                raise InputError(f"integrals.{name}: psi could be any component. Use their names.")
            key = f"integrals.{name}"
            trial = function(dict.fromkeys(self._names, grid.zeros() + 1), grid.case.start_time)
            self._is_complex[name] = grid.comm.max(np.iscomplexobj(trial))
            if not all_fields(grid.case)[key].depends_on_state:
                grid.field(key)(grid.case.start_time)  # this refuses values that are not finite

    def __call__(self, psi: Complexes, t: float) -> dict[str, float | complex]:
        if not self._functions:
            return {}
        grid = self._grid
        state = dict(zip(self._names, grid.physical(psi), strict=True))
        values = (np.broadcast_to(f(state, t), grid.local_shape) for f in self._functions.values())
        sums = np.array([grid.scaled(grid.scaled(each)).sum() for each in values], complex)
        pairs = zip(self._is_complex.items(), grid.integral(sums).tolist(), strict=True)
        return {name: value if is_complex else value.real for (name, is_complex), value in pairs}
