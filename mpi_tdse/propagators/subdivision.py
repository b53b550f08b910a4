"""An implicit scheme as a propagator: a step whose iteration fails is taken again in halves."""

from typing import Protocol

import numpy as np

from mpi_tdse.arrays import Complexes
from mpi_tdse.errors import SolverError
from mpi_tdse.propagators.base import Notify
from mpi_tdse.linalg.shifted import ConvergenceError, ShiftedSolver

_MOST_PARTS = 1024


class Scheme(Protocol):
    solver: ShiftedSolver

    def step(self, psi: Complexes, t: float, dt: float) -> None:
        """In place; raises NotConvergedError and leaves `psi` spoilt where it fails."""


class Subdividing:
    name = "pade"

    def __init__(self, scheme: Scheme, dt: float, notify: Notify) -> None:
        self.reason: str | None = None
        self.subdivided = 0
        self._scheme, self._dt, self._notify = scheme, dt, notify
        self._before = np.empty(scheme.solver.adi.decomposition.local_shape, complex)
        self._parts_told = 1

    @property
    def iterations(self) -> int:
        return self._scheme.solver.iterations

    def advance(self, psi: Complexes, t: float) -> None:
        np.copyto(self._before, psi)
        parts = 1
        while not self._succeeds(psi, t, parts):
            np.copyto(psi, self._before)
            parts *= 2
            if parts > _MOST_PARTS:
                raise SolverError(
                    f"the step from t = {t:.6g} does not converge, even in {_MOST_PARTS} parts: "
                    "the solution overflows, or the step is far too long. Raise time.steps, and "
                    "check the signs and units of the potential and the interaction."
                )
        self.subdivided += parts > 1
        if parts > self._parts_told:
            self._parts_told = parts
            self._notify(
                f"the step from t = {t:.6g} did not converge and was subdivided into {parts}. "
                f"No accuracy is lost, but {parts} times as many time.steps would run faster."
            )

    def _succeeds(self, psi: Complexes, t: float, parts: int) -> bool:
        dt = self._dt / parts
        try:
            for part in range(parts):
                self._scheme.step(psi, t + part * dt, dt)
        except ConvergenceError:
            return False
        return True
