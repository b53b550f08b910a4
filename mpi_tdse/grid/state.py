"""What a simulation yields at each step."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

from mpi_tdse.arrays import Complexes
from mpi_tdse.errors import TdseError
from mpi_tdse.grid.grid import Grid

Observables = Mapping[str, float | complex]


@dataclass(eq=False)
class State:
    """ψ after `step` steps, at the time `t`. The next step overwrites it: copy what you keep."""

    step: int
    t: float
    _grid: Grid
    _psi: Complexes | None
    _observe: Callable[[Complexes, float], Observables]

    @property
    def rows(self) -> slice:
        """This rank's part of the first axis."""
        return self._grid.decomposition.rows

    @property
    def slices(self) -> tuple[slice, ...]:
        """This rank's part of each axis. Only x is split, unless `process_grid` asks for more."""
        return self._grid.decomposition.slices

    @property
    def local(self) -> Complexes:
        """A read-only view of ψ on this rank's points, indexed [x, y, z]."""
        view = self._grid.public(self._grid.physical(self._current())).view()
        view.flags.writeable = False
        return view

    @cached_property
    def observables(self) -> Observables:
        """The norm, energy, means and so on, by name. All ranks must ask together."""
        with self._grid.comm.clock("observables"):
            return self._observe(self._current(), self.t)

    def gather(self, root: int = 0) -> Complexes | None:
        """Returns a copy of the whole ψ on `root`, and None elsewhere. All ranks must call it."""
        return self._grid.decomposition.gather(self.local, root)

    def _current(self) -> Complexes:
        if self._psi is None:
            raise TdseError(
                f"The state of step {self.step} is gone: the simulation has moved on. Take "
                "state.gather(), state.local.copy() or state.observables inside the loop."
            )
        return self._psi

    def _expire(self) -> None:
        self._psi = None

    def __repr__(self) -> str:
        return f"<State at step {self.step}, t = {self.t:g}>"
