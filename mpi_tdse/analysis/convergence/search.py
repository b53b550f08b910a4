"""The cheapest settings that stay close enough to a reference: the grid first, then the steps."""

from functools import partial
from math import ceil, floor, inf, log10, sqrt

from mpi_tdse import registry
from mpi_tdse.analysis.convergence import probes, variants
from mpi_tdse.analysis.convergence.bracketing import least
from mpi_tdse.analysis.convergence.reference import RADIUS, OutOfReachError, Reference
from mpi_tdse.analysis.convergence.runs import Runs, cost
from mpi_tdse.analysis.convergence.variants import with_method
from mpi_tdse.case import Case
from mpi_tdse.errors import InputError, SolverError

# Few, since the cost is flat near its minimum.
_RADII = (RADIUS, 8, 4)
# Optional trials stop when the study has cost both of these: seconds, and runs of its best case.
_BUDGET_SECONDS, _BUDGET_RUNS = 7.0, 18


class SettingsSearch:
    """No trial is run twice, so asking again with another stride costs little."""

    def __init__(self, runs: Runs, reference: Reference) -> None:
        self._runs, self._reference, self._stride = runs, reference, 1
        self._name, self._is_auto = (
            runs.case.method.propagator,
            runs.case.method.propagator == "auto",
        )
        self._kind = registry.propagator(
            reference.start.propagator if self._is_auto else self._name
        )
        self._is_exact = self._kind.order(runs.case) is None
        self.fastest = reference.start.cost  # the least that a run within the target has cost
        self._tried = {reference.start.case: (reference.start_error, reference.start.cost)}
        spare = reference.allowed**2 - reference.start_error**2
        self._for_grid = sqrt(reference.allowed**2 - (0.1 if self._is_exact else 0.3) * spare)

    def cheapest(self, stride: int, *, fixed_grid: bool) -> tuple[Case, float, float]:
        """The case, whose steps are a multiple of `stride`, its error and its cost."""
        self._stride = stride
        grid = self._narrowest_stencil() if fixed_grid else self._cheapest_grid()
        is_adaptive = self._is_auto or self._runs.case.method.time_error is not None
        if is_adaptive or probes.missed_pulse(self._runs.case, self._runs.comm):
            case = self._largest_time_error(grid)
        else:
            case = self._loosest(
                self._stepped(grid, None, 1) if self._is_exact else self._steps(grid)
            )
        error, seconds = self._trial(case)
        if error > self._reference.allowed:
            raise OutOfReachError(f"the best settings that were found give {error:.1e}.")
        return case, error, seconds

    def _trial(self, case: Case) -> tuple[float, float]:
        if case not in self._tried:
            try:
                solution = self._runs.solve(case, "trial")
                error = self._runs.distance(solution, self._reference.solution)
                self._tried[case] = (error, solution.cost)
                if error <= self._reference.allowed:
                    self.fastest = min(self.fastest, solution.cost)
            except (InputError, SolverError):  # a point on a singularity, or far too long a step
                self._tried[case] = (inf, inf)
        return self._tried[case]

    def _error(self, case: Case) -> float:
        return self._trial(case)[0]

    def _is_spent(self, best: Case | None = None) -> bool:
        """Before the steps are chosen, the given run stands for one with the case's propagator."""
        expected = self.fastest if self._is_auto else max(self.fastest, self._runs.given.cost / 2)
        if best is not None:
            expected = self._trial(best)[1]
        seconds = _BUDGET_SECONDS * self._runs.comm.size
        return self._runs.spent > max(seconds, _BUDGET_RUNS * expected)

    def _grid_cost(self, case: Case) -> float:
        exact = probes.exact_in_time(case, self._runs.comm) if self._is_exact else None
        name = self._reference.start.propagator if self._is_auto else self._name
        return cost(with_method(case, 1, propagator=name), exact[1] if exact else 100)

    def _narrowest_stencil(self) -> Case:
        best = self._reference.start.case
        for radius in _RADII[1:]:
            case = with_method(best, stencil_radius=radius)
            if self._error(case) > self._for_grid:
                break
            best = case
        return best

    def _cheapest_grid(self) -> Case:
        best = self._reference.start.case
        if self._is_auto and self._kind.takes_spectral:
            spectral = with_method(best, derivatives="spectral")
            best = spectral if self._error(spectral) <= self._for_grid else best
        best = self._trimmed(self._fewest_points(best, 1) or best)
        for radius in _RADII[1:]:
            narrow = with_method(best, stencil_radius=radius)
            gain = (self._grid_cost(best) / self._grid_cost(narrow)) ** (1 / len(best.axes))
            case = None if gain < 1.02 or self._is_spent() else self._fewest_points(narrow, gain)
            if case is None or self._grid_cost(case) >= self._grid_cost(best):
                break
            best = case
        return best

    def _fewest_points(self, case: Case, most: float) -> Case | None:
        """All axes scaled alike, by at most `most`."""
        longest = max(map(variants.cells, case.axes))
        choices = range(min(variants.FEWEST_CELLS, longest), floor(most * longest) + 1)
        if not choices:
            return None

        def error_at(count: int) -> float:
            return self._error(variants.scaled(case, count / longest))

        order = min(2 * case.method.stencil_radius, 12)
        count = least(error_at, self._for_grid, choices[-1], order, choices, resolution=0.04)
        return None if count is None else variants.scaled(case, count / longest)

    def _trimmed(self, case: Case) -> Case:
        """With fewer points on any axis that has more than it needs."""
        for index, axis in enumerate(case.axes if len(case.axes) > 1 else ()):
            counts = list(map(variants.cells, case.axes))
            while (fewer := round(0.8 * counts[index])) >= variants.fewest_cells(axis):
                counts[index] = fewer
                trimmed = variants.with_cells(case, counts)
                if self._is_spent() or self._error(trimmed) > self._for_grid:
                    break
                case = trimmed
        return case

    def _largest_time_error(self, grid: Case) -> Case:
        """The true error is usually well below `time_error`, so it starts above what is left."""
        left = sqrt(max(self._reference.allowed**2 - self._error(grid) ** 2, 0)) / self._runs.size
        for factor in (2, 0.6, 0.2, 0.03):
            case = with_method(variants.adaptive(grid, factor * left, self._name), self._stride)
            if self._error(case) <= self._reference.allowed:
                break
        return case

    def _steps(self, grid: Case) -> Case:
        """From a middle order, raises it while that pays. Each starts from the last one's steps."""
        useful: tuple[int | None, ...] = self._kind.useful_orders(grid) or (None, None)
        lowest, *orders = useful[1:] if len(useful) > 4 else useful
        best, count = None, ceil(self._runs.case.time.steps / self._stride)
        for order in orders[1:] if self._runs.given.cost > 1 and len(orders) > 1 else orders:
            if (found := self._fewest_steps(grid, order, count)) is None:
                continue
            case = self._stepped(grid, order, found)
            if best is not None and self._trial(case)[1] >= self._trial(best)[1]:
                break
            best, count = case, ceil(found * 0.6)
            if found == 1 or self._is_spent(best):
                break
        if best is None:
            raise OutOfReachError('short enough steps take too long. Try propagator = "auto".')
        if best == self._stepped(grid, orders[0], 1):
            lower = self._stepped(grid, lowest, 1)  # the snapshots leave steps to spare
            return lower if self._error(lower) <= self._reference.allowed else best
        return best

    def _fewest_steps(self, grid: Case, order: int | None, start: int) -> int | None:
        with_count, grid_error = partial(self._stepped, grid, order), self._error(grid)

        def in_time(count: int) -> float:
            return sqrt(max(self._error(with_count(count)) ** 2 - grid_error**2, 0))

        most = start
        if in_time(start) > (allowed := sqrt(self._reference.allowed**2 - grid_error**2)):
            seconds = min(self._trial(with_count(start))[1], self._runs.given.cost * 10)
            while most < 4096 * start and 2 * seconds * most / start <= self._runs.limit:
                most *= 2
        power = self._kind.order(with_count(start)) or 1
        return least(in_time, allowed, start, power, range(1, most + 1), 0.1)

    def _stepped(self, grid: Case, order: int | None, count: int) -> Case:
        """With a tolerance whose errors stay small even if they all add up."""
        steps = count * self._stride
        tolerance = _rounded(self._reference.allowed / self._runs.size / (20 * steps))
        own = {self._kind.order_key: order} if self._kind.order_key and order else {}
        given = self._runs.case.method
        case = with_method(grid, steps, propagator=self._name, derivatives=given.derivatives)
        return with_method(case, None, time_error=None, tolerance=tolerance, **own)

    def _loosest(self, case: Case) -> Case:
        for _ in range(6):
            looser = case.replace({"method.tolerance": _rounded(10.1 * case.method.tolerance)})
            if self._is_spent(case) or self._error(looser) > self._reference.allowed:
                break
            case = looser
        return case


def _rounded(tolerance: float) -> float:
    return float(f"1e{min(-4, max(-14, floor(log10(tolerance))))}")
