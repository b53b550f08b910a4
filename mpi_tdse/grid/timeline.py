"""Where in time the equation's fields are smooth, and where they have kicks and switches.

A propagator samples a field at a few times in a step, and cannot tell what it missed between them.
So the whole run is scanned once. An interval is smooth if a polynomial through Chebyshev points
has converged there, and also passes through every scanned value within it.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from mpi_tdse.arrays import Reals, Values
from mpi_tdse.grid.grid import Grid
from mpi_tdse.grid.sampling import all_fields
from mpi_tdse.grid.signals import Signal, signals, special_times

_DEGREE, _CONVERGED = 24, 20  # the coefficients from the second on must be negligible
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_ROUGH = 1e-4  # a step's polynomial misses this fraction of the variation within the step
_BRANCHES, _FOLLOWED = 128, 8  # of the search for rough steps


class RoughStep(NamedTuple):
    step: int
    key: str  # of the field
    share: float  # about the part of ∫|f| dt that the step may miss


class Timeline:
    """It is false if no field depends on t. All methods are collective; rank 0 does the work."""

    def __init__(self, grid: Grid) -> None:
        self._comm, self._time = grid.comm, grid.case.time
        inert = ("initial", "exact", "observables")
        fields = {
            key: field
            for key, field in all_fields(grid.case).items()
            if field.depends_on_time and not {*key.split(".")[::2]}.intersection(inert)
        }
        self._varies, self._scans = bool(fields), list[_Scan]()
        low, high = sorted((self._time.start, self._time.end))
        # Times within this of an interval's end count as beyond it, so that a jump may lie there.
        self._margin = 8 * np.spacing(max(abs(low), abs(high)))
        ends = low + self._margin, high - self._margin
        blind = 4096 if grid.case.method.time_error is None else 2**14  # without a formula
        with self._comm.clock("fields"), self._comm.collective_errors():
            for key, field in fields.items() if self._comm.rank == 0 else ():
                coarse = np.linspace(*ends, min(max(2048, 8 * self._time.steps), 2**17))
                near = special_times(grid, field, coarse)
                count = max(2048 if near.size else blind, 32 * self._time.steps)
                for signal in signals(grid, key, field):
                    even = np.linspace(*ends, min(count, signal.samples))
                    self._scans.append(_Scan(signal, even, near, self._margin))

    def __bool__(self) -> bool:
        return self._varies

    def smooth_until(self, start: float, end: float, tolerance: float) -> float:
        """`end`, or else the time before it up to which the fields are smooth.

        What is not smooth may make up `tolerance` of ∫|f| dt. A jump is located to round-off.
        """
        if not self._varies:
            return end

        def misfit(until: float) -> float:
            edges = np.sort([start, until])
            shares = (scan.misfit(edges, _CONVERGED)[0][0] for scan in self._scans)
            return float(max(shares, default=0.0)) / tolerance

        good, bad = start, end
        with self._comm.collective_errors():
            if misfit(end) <= 1:
                good = end
            while abs(bad - good) > self._margin / 2:
                middle = (good + bad) / 2
                if (share := misfit(middle)) > 1:
                    bad = middle
                    continue
                good = middle
                if share > 0.01 and abs(bad - good) < 0.2 * abs(good - start):
                    break
        return self._comm.broadcast(float(good))

    def rough_steps(self, order: int, tolerance: float) -> list[RoughStep]:
        """The worst of the case's steps that a scheme of this order cannot follow, worst first."""
        found, degree = list[RoughStep](), min(max(order, 6), _CONVERGED)
        with self._comm.collective_errors():
            for scan in self._scans:
                spans = [(np.inf, 0, self._time.steps)]
                while spans:
                    parts = [
                        part for _, *span in spans for part in self._split(scan, degree, *span)
                    ]
                    parts = sorted(part for part in parts if part[0] > tolerance)[::-1]
                    found += [RoughStep(a, scan.key, share) for share, a, b in parts if b == a + 1]
                    spans = [part for part in parts if part[2] > part[1] + 1][:_FOLLOWED]
        return self._comm.broadcast(sorted(found, key=lambda step: -step.share))

    def _split(
        self, scan: "_Scan", degree: int, first: int, last: int
    ) -> list[tuple[float, int, int]]:
        """The rough parts of a range of steps, with their shares."""
        steps = np.unique(np.linspace(first, last, _BRANCHES + 1).round().astype(int)).tolist()
        forward = slice(None, None, 1 if self._time.step > 0 else -1)
        shares, rough = scan.misfit(np.array([self._time.at(n) for n in steps])[forward], degree)
        parts = zip((shares * rough)[forward].tolist(), steps, steps[1:], strict=False)
        return list(parts)


class _Scan:
    """One signal, with its values throughout the run."""

    def __init__(self, signal: Signal, even: Reals, more: Reals, margin: float) -> None:
        self.key, self._signal, self._margin = signal.key, signal.values, margin
        self._times = np.union1d(even, more[(even[0] < more) & (more < even[-1])])
        self._values: Values = signal.values(self._times)
        evenly = self._values[np.searchsorted(self._times, even)]
        sizes = np.abs(self._values - np.median(evenly.real) - 1j * np.median(evenly.imag))
        # The lower of each two neighbours, so that a singular value cannot swell it.
        self._integral = np.minimum(sizes[1:], sizes[:-1]) @ np.diff(self._times)
        self._integral = self._integral or sizes.max() * (even[1] - even[0]) or 1.0
        # Differences of order 8 show the noise of a function that is computed in single precision.
        scatter = min(np.quantile(np.abs(np.diff(evenly, 8)), 0.5) / 5, 1e-6 * sizes.max())
        self._noise = signal.noise + scatter

    def misfit(self, edges: Reals, degree: int) -> tuple[Reals, Values]:
        """For each interval between rising `edges`: what a polynomial below `degree` misses there.

        That is given as a share of ∫|f| dt, and as whether it is large beside f's variation there.
        """
        middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2 - self._margin
        halves = np.maximum(halves, self._margin / 16)
        values = self._signal((middles + np.outer(_NODES, halves)).ravel()).reshape(-1, len(halves))
        coefficients = _TO_COEFFICIENTS @ values
        missed = np.abs(coefficients[degree:]).max(axis=0)
        within = slice(*np.searchsorted(self._times, edges[[0, -1]], side="right"))
        times, scanned = self._times[within], self._values[within]
        owner = np.searchsorted(edges[1:-1], times)
        place = (times - middles[owner]) / halves[owner]
        fitted = chebyshev.chebval(place.clip(-1, 1), coefficients[:, owner], tensor=False)
        np.maximum.at(missed, owner, np.abs(fitted - scanned) * (np.abs(place) < 1))
        variation = np.abs(values - values[0]).max(axis=0)
        missed -= self._noise + 1e-14 * np.abs(values).max(axis=0)
        missed -= 4 * variation * self._margin / halves  # the times themselves are rounded
        return np.maximum(missed, 0) * 2 * halves / self._integral, missed > _ROUGH * variation
