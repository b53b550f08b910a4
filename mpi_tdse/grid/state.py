"""What a simulation yields at each step."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

from mpi_tdse.arrays import Complexes
from mpi_tdse.errors import TdseError
from mpi_tdse.grid.grid import Grid

Observables = Mapping[str, float | complex]


class ReadOnlyError(TdseError, AttributeError):
    """A script has assigned to an attribute of a State."""


@dataclass(eq=False)
class State:
    """ψ after `step` steps, at the time `t`. The next step overwrites it: copy what you keep."""

    step: int
    t: float
    _grid: Grid
    _psi: Complexes | None
    _observe: Callable[[Complexes, float], Observables]
    _multiply: Callable[[object, str | None], None] | None = None

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_") and "_multiply" in vars(self):
            raise ReadOnlyError(
                f"state.{name} cannot be set. To change ψ, use state.apply(f), which multiplies it "
                "by a field, or give the case [events]."
            )
        super().__setattr__(name, value)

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

    def apply(self, f: object, component: str | None = None) -> None:
        """Multiplies ψ, or one component, by a field, as an event does. All ranks must call it.

        `f` is an expression, a number, an array of the whole grid or a function. The result file
        shows the change from the next step on.
        """
        self._current()
        if self._multiply is None:
            raise TdseError("This run has finished, so its state cannot be changed.")
        self._multiply(f, component)
        vars(self).pop("observables", None)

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
