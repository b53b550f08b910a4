"""Events: at given times, ψ is multiplied by a field, and is not rescaled."""

from math import ceil
from typing import NamedTuple

import numpy as np

from mpi_tdse.arrays import Complexes, Values
from mpi_tdse.grid.grid import Grid

_SAME_TIME = 1e-9  # of a step: an event this near a step's end is taken to be at it


class Moment(NamedTuple):
    name: str
    t: float


class Events:
    """A case's events, by the step that they fall in. Making and applying them is collective."""

    def __init__(self, grid: Grid) -> None:
        self._grid, case = grid, grid.case
        self._by_step: dict[int, list[Moment]] = {}
        self.keep_density = True  # whether all after the start are pure phases
        if not (case.events and case.has_time):
            return
        places = {n: (e.t - case.time.start) / case.time.step for n, e in case.events.items()}
        for name in sorted(places, key=lambda name: round(places[name], 9)):
            step, t = ceil(places[name] - _SAME_TIME), case.events[name].t
            if places[name] >= -_SAME_TIME and step <= case.time.steps:
                t = case.time.at(step) if step - places[name] <= _SAME_TIME else t
                self._by_step.setdefault(step, []).append(Moment(name, t))
                factors = self._factors(name, t).values()  # now, so that a fault shows at once
                is_phase = all(np.allclose(abs(f), 1, rtol=0, atol=1e-13) for f in factors)
                self.keep_density &= grid.comm.min(is_phase or not step)

    def leading_to(self, step: int) -> list[Moment]:
        """Returns the events after the step before, up to this one's time, in their order."""
        return self._by_step.get(step, [])

    def apply(self, psi: Complexes, event: Moment) -> None:
        for number, factor in self._factors(*event).items():
            psi[number] *= factor

    def _factors(self, name: str, t: float) -> dict[int, Values]:
        grid, chosen = self._grid, self._grid.case.events[name].component
        numbers = (n for n, component in enumerate(grid.names) if chosen in (None, component))
        return {n: grid.field(f"events.{name}.multiply", n)(t) for n in numbers}
