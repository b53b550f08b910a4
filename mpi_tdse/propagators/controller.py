"""The step controller without `method.time_error`."""

from collections.abc import Callable

import numpy as np

from mpi_tdse.arrays import Complexes
from mpi_tdse.errors import SolverError
from mpi_tdse.linalg.shifted import ConvergenceError
from mpi_tdse.propagators.base import Propagator

_MAX_PARTS = 1024


class FixedSteps:
    """Takes a step whole, and again in 2, 4, 8 … equal parts if it does not converge."""

    control = None  # it learns nothing that a resumed run would need

    def __init__(self, propagator: Propagator, notify: Callable[[str], None]) -> None:
        self.propagator, self._notify = propagator, notify
        self.subdivided = 0  # steps that had to be taken in parts
        self._parts_reported = 1
        self._before: Complexes | None = None

    @property
    def iterations(self) -> int:
        return self.propagator.iterations

    def advance(self, psi: Complexes, t: float, dt: float) -> None:
        """From t to t + dt, in place. Collective, and so is a SolverError."""
        if not self.propagator.may_fail:
            self.propagator.step(psi, t, dt)
            return
        if self._before is None:
            self._before = np.empty_like(psi)
        self._before[...] = psi
        parts = 1
        while not self._succeeds(psi, t, dt / parts, parts):
            psi[...] = self._before
            parts *= 2
            if parts > _MAX_PARTS:
                raise SolverError(
                    f"the step from t = {t:.6g} does not converge, even in {_MAX_PARTS} parts: "
                    "the solution overflows, or the step is far too long. Raise time.steps, and "
                    "check the signs and units of the potential and the interaction."
                )
        self.subdivided += parts > 1
        if parts > self._parts_reported:
            self._parts_reported = parts
            self._notify(
                f"the step from t = {t:.6g} did not converge and was subdivided into {parts}. "
                f"No accuracy is lost, but {parts} times as many time.steps would run faster."
            )

    def _succeeds(self, psi: Complexes, t: float, dt: float, parts: int) -> bool:
        try:
            for part in range(parts):
                self.propagator.step(psi, t + part * dt, dt)
        except ConvergenceError:
            return False
        return True
