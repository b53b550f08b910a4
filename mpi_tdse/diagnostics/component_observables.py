"""The observables of several components: each one's as NAME.observable, and the totals."""

import math

import numpy as np

from mpi_tdse.arrays import Complexes, density_of
from mpi_tdse.diagnostics.observables import Observer
from mpi_tdse.problem import Problem


class ComponentObserver:
    """A component's means are per particle of its own, and the totals per particle of all."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._names = problem, list(problem.case.components)
        self._observers = [Observer(part) for part in problem.components]
        hamiltonian = problem.hamiltonian
        self._initial_norm = problem.grid.norm(problem.initial_state)
        is_open = not all(traits.hermitian for traits in hamiltonian.traits)
        self._absorbs = is_open and not hamiltonian.sources

    def __call__(self, psi: Complexes, t: float) -> dict[str, float | complex]:
        problem, terms = self._problem, self._problem.hamiltonian.terms
        parts = [observer(part, t) for observer, part in zip(self._observers, psi, strict=True)]
        # Neither belongs to one component: the joint terms have energy, and move probability.
        shared = ("energy", "absorbed")
        totals = {name: self._total(name, parts) for name in parts[0] if name != "absorbed"}
        density, norm = density_of(psi), totals["norm"].real
        sums = np.array([term.energy(psi, density, t) for term in terms], float)
        for term, energy in zip(terms, problem.grid.integrals(sums) / (norm or 1), strict=True):
            totals[term.key] = float(energy)
            totals["energy"] += float(energy)
        if self._absorbs:
            totals["absorbed"] = self._initial_norm - norm
        return totals | {
            f"{component}.{name}": value
            for component, values in zip(self._names, parts, strict=True)
            for name, value in values.items()
            if name not in shared
        }

    def _total(self, name: str, parts: list[dict[str, float | complex]]) -> float | complex:
        if name in self._observers[0].integrals:
            return sum(values[name] for values in parts)
        if not name.endswith("_spread"):
            return _mean(parts, [values[name] for values in parts])
        centre = name.removesuffix("_spread")
        middle = _mean(parts, [values[centre] for values in parts])
        squares = [values[name] ** 2 + (values[centre] - middle) ** 2 for values in parts]
        return math.sqrt(_mean(parts, squares))


def _mean(parts: list[dict[str, float | complex]], values: list[float | complex]) -> float:
    norms = [part["norm"].real for part in parts]
    return sum(n * value.real for n, value in zip(norms, values, strict=True)) / (sum(norms) or 1)


def observer_of(problem: Problem) -> Observer | ComponentObserver:
    return ComponentObserver(problem) if problem.case.components else Observer(problem)
