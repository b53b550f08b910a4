"""The cheapest settings that stay close enough to a reference: the grid first, then the steps."""

from collections.abc import Callable, Sequence
from functools import partial
from math import ceil, floor, inf, log, log10, sqrt

from mpi_tdse.analysis.convergence import probes, variants
from mpi_tdse.analysis.convergence.reference import RADIUS, OutOfReachError, Reference
from mpi_tdse.analysis.convergence.runs import Runs, cost
from mpi_tdse.analysis.convergence.variants import with_method
from mpi_tdse.case import Case
from mpi_tdse.errors import InputError, SolverError
from mpi_tdse.propagators.base import propagator_class

# Few, since the cost is flat near its minimum.
_RADII = (RADIUS, 8, 4)
# Optional trials stop when the study has cost both of these: seconds, and runs of its best case.
_BUDGET_SECONDS, _BUDGET_RUNS = 7.0, 10


class SettingsSearch:
    """Searches for cheap settings. No trial is run twice, so a second search costs little."""

    def __init__(self, runs: Runs, reference: Reference) -> None:
        self._runs, self._reference, self._stride = runs, reference, 1
        self._name, self._is_auto = (
            runs.case.method.propagator,
            runs.case.method.propagator == "auto",
        )
        self._kind = propagator_class(reference.start.propagator if self._is_auto else self._name)
        self._is_exact = self._kind.order(runs.case) is None
        self.fastest = reference.start.cost  # the least that a run within the target has cost
        self._tried = {reference.start.case: (reference.start_error, reference.start.cost)}
        spare = reference.allowed**2 - reference.start_error**2
        self._for_grid = sqrt(reference.allowed**2 - (0.1 if self._is_exact else 0.3) * spare)

    def cheapest(self, stride: int, *, fixed_grid: bool) -> tuple[Case, float, float]:
        """Returns the cheapest case that was found, its error and its cost.

        Its number of steps is a multiple of `stride`.
        """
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
        """Returns whether the study has used up its budget for optional trials.

        The budget is a multiple of the cost of `best`, or until there is one, of an estimate of
        that cost.
        """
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
        for radius in _RADII[1:] if any(axis.is_uniform for axis in best.axes) else ():
            narrow = with_method(best, stencil_radius=radius)
            gain = (self._grid_cost(best) / self._grid_cost(narrow)) ** (1 / len(best.axes))
            case = None if gain < 1.02 or self._is_spent() else self._fewest_points(narrow, gain)
            if case is None or self._grid_cost(case) >= self._grid_cost(best):
                break
            best = case
        return best

    def _fewest_points(self, case: Case, most: float) -> Case | None:
        """Returns the case with the fewest points that meets the grid's part of the error, or None.

        All axes are scaled alike, by a factor of at most `most`.
        """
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
        """Returns the case with fewer points on any axis that has more than it needs."""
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
        """Returns the case with the largest `time_error` that meets the target.

        The true error is usually well below `time_error`, so the first trial asks for twice what is
        left.
        """
        left = sqrt(max(self._reference.allowed**2 - self._error(grid) ** 2, 0)) / self._runs.size
        for factor in (2, 0.6, 0.2, 0.03):
            case = with_method(variants.adaptive(grid, factor * left, self._name), self._stride)
            if self._error(case) <= self._reference.allowed:
                break
        return case

    def _steps(self, grid: Case) -> Case:
        """Returns the case with the cheapest order and number of steps.

        It starts from a middle order, and raises the order while that lowers the cost.
        """
        useful: tuple[int | None, ...] = self._kind.cost(grid).orders or (None, None)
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
        """Returns the case with that order and `count` strides of steps.

        Its tolerance is so small that the solves' errors are negligible even if they all add up.
        """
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


def least(
    error_at: Callable[[int], float],
    allowed: float,
    start: int,
    order: float,
    choices: Sequence[int],
    resolution: float = 0.03,
) -> int | None:
    """Returns the least n in `choices` with error_at(n) ≤ `allowed`, to `resolution`, or None.

    It assumes error ∝ n^−order, and refits the order to the last two runs.
    """
    seen: dict[int, float] = {}
    low, high, guess = 0, None, float(start)
    while True:
        between = [n for n in choices if low < n and (high is None or n < high)]
        if not between or (high is not None and high <= low * (1 + resolution)):
            return high
        count = next((n for n in between if n >= guess), between[-1])
        error = max(error_at(count), 1e-16)
        if seen and max(error, [*seen.values()][-1]) < 0.3:
            before, error_before = [*seen.items()][-1]
            order = max(1.5, log(error_before / error) / log(count / before))
        seen[count] = error
        guess = count * min(3, max(0.4, (error / allowed) ** (1 / order)))
        if error > allowed:
            low, guess = count, max(guess * (1 + resolution / 3), count * (1 + resolution))
        elif guess * (1 + resolution) >= count:
            return count
        else:
            high = count
        if high is not None and low and not low < guess < high:
            guess = ceil((low * high) ** 0.5)
