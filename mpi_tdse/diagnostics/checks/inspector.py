"""Which checks there are, and at which steps they run. A new check is one more entry here."""

from collections.abc import Callable

from mpi_tdse.diagnostics.checks import edges, potential, spacing, time_step
from mpi_tdse.diagnostics.checks.sample import Findings, Sample
from mpi_tdse.diagnostics.measures import squared
from mpi_tdse.grid.state import State
from mpi_tdse.problem import Problem

# Each check, and about how many times it runs after the initial state, at most.
CHECKS: dict[Callable[[Sample], Findings], int] = {
    edges.reflection: 256,
    spacing.short_waves: 32,
    spacing.aliasing: 0,
    time_step.phase_error: 32,
    potential.unresolved: 32,
}


class Inspector:
    """Gives each warning once. Unless it is `thorough`, it checks only the ends of the run."""

    def __init__(
        self, problem: Problem, warn: Callable[[str], None], propagator: str, *, thorough: bool
    ) -> None:
        self._problem, self._warn, self._propagator = problem, warn, propagator
        self._steps, self._thorough = problem.case.time.steps, thorough
        self._topics: set[str] = set()
        self._peak = 0.0

    def inspect(self, state: State) -> None:
        """Collective."""
        problem, psi, is_initial = self._problem, state.local, state.step == 0
        if not (due := [check for check, most in CHECKS.items() if self._is_due(state.step, most)]):
            return
        with problem.comm.clock("observables"):
            weight = problem.comm.sum(squared(psi))
            self._peak = peak = max(self._peak, weight)
            sample = Sample(problem, self._propagator, psi, state.t, is_initial, weight, peak)
            for check in due if weight else ():  # ψ is zero until a source has acted
                for topic, message in check(sample):
                    if topic not in self._topics:
                        self._topics.add(topic)
                        self._warn(message)

    def _is_due(self, step: int, most: int) -> bool:
        """A short run gets fewer checks, in proportion."""
        if step == 0 or not most:
            return step == 0
        every = max(1 if most >= 256 else 512 // most, self._steps // most)
        return step == self._steps or (self._thorough and step % every == 0)
